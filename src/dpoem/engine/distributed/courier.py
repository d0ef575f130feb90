"""Exact values for all agents, for the solvers that need no rounds of gossip."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch

from dpoem.engine.distributed.exact import column_sums
from dpoem.engine.distributed.forwarding import Forwarding
from dpoem.engine.distributed.group import Group
from dpoem.networks.routes import Errand, Routes
from dpoem.networks.topology import Topology

_COUNTERS = ("calls", "exchanges", "floats_sent", "bits_sent")
_CALLS_DRAWN_AT_ONCE = 256


class Courier:
    """Carries NumPy rows along the arcs, uncompressed, and counts what that costs.

    All processes make the same calls. To links that fail or change, each call is one round.
    """

    def __init__(self, topology: Topology, group: Group | None = None, seed: int = 0) -> None:
        self._topology = topology
        self._group = group or Group()
        self._seed = seed
        self._unreliable = topology.links.unreliable
        self.calls = self.exchanges = self.floats_sent = self.bits_sent = 0
        self._n, self._epoch = topology.n_agents, -1
        self.center = 0  # an agent that is close to all others
        self._forwarding: Forwarding | None = None
        # On a reliable complete graph every agent is one exchange away, and no route is searched.
        self._is_direct = (
            topology.is_complete
            and not (self._unreliable or topology.links.redraw_every)
            and self._group.size == 1
        )
        self._follow_the_graph()

    @property
    def counts(self) -> dict[str, int]:
        """All that a courier remembers."""
        return {name: getattr(self, name) for name in _COUNTERS}

    def restore(self, counts: Mapping[str, int]) -> None:
        for name in _COUNTERS:
            setattr(self, name, int(counts[name]))

    def gather(self, rows: np.ndarray) -> np.ndarray:
        """All agents' rows, (agent, width), from those of this process's agents."""
        self._charge("gathering", self._n * (rows.size // len(rows)), rows.itemsize)
        own = rows.copy()
        return self._forwarding.gather(torch.from_numpy(own)).numpy() if self._forwarding else own

    def add_up(self, rows: np.ndarray) -> np.ndarray:
        """The sum of all agents' rows, (width,), rounded once. NaN where a term is not finite."""
        table = rows.reshape(len(rows), math.prod(rows.shape[1:]))
        self._charge("adding", 2 * table.shape[1], rows.itemsize)
        if self._forwarding:
            return self._forwarding.add_up(table, self.center).reshape(rows.shape[1:])
        return column_sums(table).reshape(rows.shape[1:])

    def announce(self, message: Any, sender: int, floats: Callable[[Any], int]) -> Any:
        """The message of this agent's process. `floats` says how many numbers one holds."""
        self._follow_the_graph()
        if self._forwarding:
            message = self._forwarding.announce(message, sender)
        self._charge(sender, floats(message), 8)
        return message

    def _follow_the_graph(self) -> None:
        if self._is_direct or (epoch := self._topology.epoch(self.calls)) == self._epoch:
            return
        edges, self._epoch = self._topology.edges_in(epoch), epoch
        self._routes = Routes(self._topology.links, edges, epoch, [self._seed])
        self.center = int(self._routes.up_and_down[0].depths.argmin())
        self._lengths: dict[Errand, int] = {}
        self._waits: dict[Errand, tuple[int, list[int]]] = {}
        if self._group.size > 1:
            self._forwarding = Forwarding(edges, self._group)

    def _charge(self, errand: Errand, floats_for_each_agent: int, itemsize: int) -> None:
        self._follow_the_graph()
        if self._is_direct:
            self.exchanges += (self._n > 1) * (2 if errand == "adding" else 1)
        elif self._unreliable:
            self.exchanges += self._wait(errand)
        else:
            if errand not in self._lengths:
                self._lengths[errand] = self._routes.length(errand)
            self.exchanges += self._lengths[errand]
        floats = (self._n - 1) * floats_for_each_agent
        self.floats_sent += floats
        self.bits_sent += 8 * itemsize * floats
        self.calls += 1

    def _wait(self, errand: Errand) -> int:
        first, waits = self._waits.get(errand, (0, []))
        if not first <= self.calls < first + len(waits):
            count = min(_CALLS_DRAWN_AT_ONCE, self._topology.links.redraw_every or np.inf)
            drawn = self._routes.exchanges(self._routes.hops(errand), self.calls, int(count))
            first, waits = self._waits[errand] = self.calls, drawn[0].tolist()
        return waits[self.calls - first]

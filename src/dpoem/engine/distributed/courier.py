"""Exact values for all agents, for code that runs in lockstep outside the engine's rounds."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from dpoem.engine.distributed.group import Group
from dpoem.networks.routes import Routes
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
        self._plan(epoch=0)

    @property
    def counts(self) -> dict[str, int]:
        """All that a courier remembers."""
        return {name: getattr(self, name) for name in _COUNTERS}

    def restore(self, counts: Mapping[str, int]) -> None:
        for name in _COUNTERS:
            setattr(self, name, int(counts[name]))

    def gather(self, rows: np.ndarray) -> np.ndarray:
        """All agents' rows, (agent, width), from those of this process's agents."""
        self._charge(rows, adding=False)
        return self._forwarding.gather_array(rows) if self._forwarding else rows.copy()

    def add_up(self, rows: np.ndarray) -> np.ndarray:
        """The sum of all agents' rows, (width,), with the same bits in any number of processes."""
        self._charge(rows, adding=True)
        if self._forwarding:
            return self._forwarding.add_up(rows, self._up)
        partial = list(rows.reshape(len(rows), -1).copy())
        for child, parent in self._additions:
            partial[parent] += partial[child]
        return partial[self._root].reshape(rows.shape[1:]).copy()

    def _plan(self, epoch: int) -> None:
        edges = self._topology.edges_in(epoch)
        self._epoch = epoch
        self._routes = Routes(self._topology.links, edges, epoch, [self._seed])
        self._up, down = self._routes.up_and_down
        self._up_and_down = int(self._up.depths.max() + down.depths.max())
        *children, self._root = np.argsort(-self._up.depths, kind="stable").tolist()
        self._additions = [(child, int(self._up.parents[child])) for child in children]
        self._waits: dict[bool, tuple[int, list[int]]] = {}
        self._forwarding = None
        if self._group.size > 1:
            from dpoem.engine.distributed.forwarding import Forwarding

            self._forwarding = Forwarding(edges, self._group)

    def _charge(self, rows: np.ndarray, adding: bool) -> None:
        if (epoch := self._topology.epoch(self.calls)) != self._epoch:
            self._plan(epoch)
        n = self._routes.n
        if self._unreliable:
            self.exchanges += self._wait(adding)
        else:
            self.exchanges += self._up_and_down if adding else self._routes.diameter
        floats = (2 if adding else n) * (n - 1) * (rows.size // len(rows))
        self.floats_sent += floats
        self.bits_sent += 8 * rows.itemsize * floats
        self.calls += 1

    def _wait(self, adding: bool) -> int:
        first, waits = self._waits.get(adding, (0, []))
        if not first <= self.calls < first + len(waits):
            hops = self._routes.adding if adding else self._routes.gathering
            count = min(_CALLS_DRAWN_AT_ONCE, self._topology.links.redraw_every or np.inf)
            drawn = self._routes.exchanges(hops, self.calls, int(count))
            first, waits = self._waits[adding] = self.calls, drawn[0].tolist()
        return waits[self.calls - first]

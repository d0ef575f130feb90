"""This process's agents, and how all agents' numbers reach it."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from torch import nn

from dpoem.engine import Courier
from dpoem.engine.distributed.agreement import agree, furthest
from dpoem.engine.distributed.group import Group
from dpoem.errors import DpoemError, InputError, RunError
from dpoem.interrupts import Interrupts
from dpoem.networks.topology import Topology
from dpoem.training.log import Log
from dpoem.training.modes import Buffers, Generators
from dpoem.training.site import Caller, Fault, Site


class Stopped(Exception):
    """An agent, here or in another process, broke a round off."""


class Team:
    """A wish to stop travels in place of an agent's numbers, so all processes stop in one round."""

    def __init__(
        self,
        model: nn.Module,
        loaders: Sequence[Iterable[Any] | None],
        loss: Callable[[Any, Any], Any],
        topology: Topology,
        group: Group,
        seed: int,
    ) -> None:
        self.group, self._topology = group, topology
        # A site without data passes the others' numbers on, and is no agent of the fit.
        self._working = [place for place in range(topology.n_agents) if place not in group.idle]
        self.nodes = [topology.nodes[place] for place in self._working]
        self.courier = Courier(topology, group, seed)
        self.caller = Caller(model, loss, Buffers(model), Generators(model), Interrupts())
        self.sites = [
            Site(self.nodes[agent], agent, loader, self.caller, seed)
            for agent, loader in enumerate(loaders[place] for place in self._working)
            if loader is not None
        ]
        self.stopping = False
        self.error: BaseException | None = None

    def require_agreement(self, log: Log, **settings: Any) -> None:
        graph = repr(self._topology.nodes).encode() + self._topology.edges.ends.tobytes()
        mine = settings | {
            "method": "fit",
            "models (seed them alike, or load the same weights)": log.start,
            "modes of batch norm": list(self.caller.buffers.statistics),
            "seed": log.seed,
            "lr": log.lr,
            "graph or order of nodes": zlib.crc32(graph),
            "links": repr(replace(self._topology.links, compression=None)),  # which fit ignores
        }
        agree(self.group, mine)

    def latest(self, own: Log) -> Log:
        """Each site keeps a log, and all go on from the longest."""
        told = furthest(self.group, own.rounds, own.as_message)
        return Log.from_message(told) if told else own

    def from_main(self, read: Callable[[], Log]) -> Log:
        """Only the main process needs the checkpoint's disk."""
        found: Log | InputError | None = None
        try:
            found = read() if self.group.is_main else None
        except InputError as error:
            found = error
        if isinstance(found := self.group.broadcast(found), InputError):
            raise found
        assert found
        return found

    def ask(self, round: int, width: int, task: Callable[[Site], list[float]]) -> list[list[float]]:
        """Every agent's answer."""
        rows = []
        for site in self.sites:
            row = Fault.STOP.row(width)
            try:
                if not self.stopping:
                    site.catch_up(round)
                    row = task(site)
            except BaseException as error:
                self.fail(_blame(error, site, round))
            rows.append(row)
        if self.stopping and self.group.size == 1:
            raise Stopped
        rows = rows or [Fault.STOP.row(width) if self.stopping else [0.0] * width]
        answers = self.courier.gather(np.array(rows)).tolist()
        if any(math.isnan(row[0]) and row[1] == Fault.STOP for row in answers):
            raise Stopped
        return [answers[place] for place in self._working]

    def fail(self, error: BaseException) -> None:
        self.stopping, self.error = True, self.error or error

    def last_loss(self, round: int) -> float | None:
        """The mean over the agents' last sound batches, at the present point."""
        losses = [loss for loss, has_batch in self.ask(round, 2, Site.check) if has_batch]
        return math.fsum(losses) / len(losses) if losses else None

    def pool_statistics(self, round: int) -> bool:
        """Give the norm layers the mean statistics of all agents' recent batches, if sound."""
        buffers = self.caller.buffers
        if buffers.statistics:
            width = 1 + len(buffers.read_statistics())
            count, *sums = map(
                math.fsum, zip(*self.ask(round, width, Site.statistics), strict=True)
            )
            if count and np.isfinite(sums).all():
                buffers.write_statistics(np.array(sums) / count)
                return True
        return not buffers.statistics


def _blame(error: BaseException, site: Site, round: int) -> BaseException:
    if isinstance(error, DpoemError) or not isinstance(error, Exception):
        return error
    blamed = RunError(
        f"The loss or loader of agent {site.node!r} raised {type(error).__name__} in round "
        f"{round + 1}: {error}",
        round=round + 1,
        agent=site.node,
    )
    blamed.__cause__ = error
    return blamed

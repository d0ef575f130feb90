"""`dpoem.SharedObjective`: the network as one function."""

from __future__ import annotations

import atexit
import math
import zlib
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import suppress
from itertools import product
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from dpoem import checks
from dpoem.api.agents import by_agent, default_graph, listed, topology_of
from dpoem.api.leading.calls import Agents, Batched, Order, Plain
from dpoem.api.results import Spending
from dpoem.api.sites import own_share
from dpoem.costs import Costs
from dpoem.engine import Courier
from dpoem.engine.distributed.agreement import require_alike
from dpoem.engine.distributed.group import Group
from dpoem.engine.hardware import resolve_device
from dpoem.errors import InputError, RunError
from dpoem.interrupts import Interrupts
from dpoem.networks.topology import Topology
from dpoem.problems.domains import Domain
from dpoem.search.archive import Call
from dpoem.search.region import region_of
from dpoem.search.space import Space
from dpoem.sites.network import SiteNetwork

ON_FAILURE = ("skip", "raise")
_SERVING, _CLOSING = 0, -1  # in place of the length of a batch
_OUT_OF_STEP = (
    "The agents have fallen out of step: they asked for different points. Give every process the "
    "same optimizer, seed, libraries and processor, or let all processes but one call serve()."
)


class SharedObjective:
    """The mean of the agents' functions, for any optimizer.

    Each agent evaluates the same points, and the values are added up along the graph's edges.
    Either every process runs the same optimizer, or one does, while the others `serve()`.
    On a network, only the second way outlasts a site's restart.

    The arguments that are not listed here are those of `dpoem.minimize`. A function's `rng` is in
    the same state for all points of a batch.

    Args:
        on_failure: `raise` a RunError where a function raises or gives no finite number, or
            `skip`: count the point in `failures`, and give it the value infinity.
        group: The processes, where `funcs` is a list with only this one's share filled in.
    """

    def __init__(
        self,
        funcs: Any,
        graph: Any = None,
        *,
        executor: Executor | None = None,
        on_failure: str = "raise",
        seed: int = 0,
        device: str = "cpu",
        timeout: float = 60.0,
        group: Group | None = None,
        **link_options: Any,
    ) -> None:
        funcs = listed(funcs)
        if isinstance(graph, SiteNetwork):
            funcs, group = own_share(funcs, graph)
        network = graph
        if not isinstance(graph, Topology):
            graph = topology_of(default_graph(funcs) if graph is None else graph, **link_options)
        elif link_options:
            raise InputError(f"A Topology has its links already: leave out {min(link_options)}.")
        self.topology = graph
        self.on_failure = checks.one_of("on_failure", on_failure, ON_FAILURE)
        self.seed = checks.whole_number("seed", seed, 0)
        checks.executor(executor)
        if isinstance(funcs, Mapping):
            funcs, group = by_agent(funcs, graph.nodes, device, timeout)
        self.group = group or Group()
        held = self.group.owned(graph.n_agents)
        self.own, self.speaker = [agent for agent in held if agent not in self.group.idle], held[0]
        self.agents: Agents
        if callable(funcs):
            if executor is not None:
                raise InputError(
                    "An executor needs one function for each agent, not a batched one."
                )
            self.agents = Batched(funcs, self.n_agents, resolve_device(device))
        elif len(funcs) != graph.n_agents:
            raise InputError(
                f"There are {len(funcs)} objectives but {graph.n_agents} nodes in the graph: "
                "each agent needs one of each."
            )
        else:
            self.agents = Plain({agent: funcs[agent] for agent in self.own}, graph.nodes, executor)
        self.courier = Courier(graph, self.group, self.seed)
        self._open = True  # whether other processes may be waiting for this one
        self.space: Space | None = None  # for a search's messages
        self.penalty_is_fatal = False  # for a search, which tells a penalty from a value
        self.points = 0  # that have been asked
        self.failures = 0  # of those
        self._retries = 0  # of this process's programs
        self.first_failure: str | None = None
        self._asked: tuple[int, int] | None = None  # the batch, as the points before and a checksum
        self._answered: dict[tuple[int, int], tuple[Call, BaseException | None]] = {}
        if isinstance(network, SiteNetwork):
            network.farewells.append(self.close)

    @property
    def n_agents(self) -> int:
        """That have a function. On a network it is known from the first batch on."""
        return self.topology.n_agents - len(self.group.idle)

    @property
    def calls(self) -> int:
        """Of all agents' functions together."""
        return self.points * self.n_agents + self._retries

    @property
    def exchanges(self) -> int:
        return self.courier.exchanges

    @property
    def floats_sent(self) -> int:
        return self.courier.floats_sent

    @property
    def bits_sent(self) -> int:
        return self.courier.bits_sent

    @property
    def spent(self) -> Spending:
        costs = Costs(self.calls, self.exchanges, self.floats_sent, self.bits_sent)
        return Spending(self.seed, self.n_agents, self.points, costs)

    def __call__(self, x: ArrayLike) -> float:
        return float(self.batch([np.atleast_1d(x)])[0])

    def batch(self, points: ArrayLike, known: ArrayLike = ()) -> np.ndarray:
        """The mean at each row, for the exchanges of one. `known` has those of the first rows."""
        try:
            points, known = np.array(points, dtype=np.float64, order="C"), np.asarray(known)
        except (TypeError, ValueError):
            raise InputError("The points must be vectors of numbers, all of one length.") from None
        if points.ndim != 2 or not points.size:
            raise InputError(f"A batch has one point in each row, not the shape {points.shape}.")

        def ask() -> np.ndarray:
            if self._meet(len(points)) is not None:
                self.courier.announce(points, self.speaker, np.size)
            return self._means(points, known)

        return self.group.persist(ask, finishes=False)

    def serve(self, domain: Domain | None = None, max_points: int | None = None) -> None:
        """Evaluate the points that another process asks, until it calls `close()` or ends.

        A point outside `domain`, or beyond `max_points` in this call, ends the run for all.
        """
        left = math.inf if max_points is None else checks.whole_number("max_points", max_points, 0)

        def work() -> None:
            nonlocal left
            while (asker := self._meet(_SERVING)) is not None:
                points = self.courier.announce(None, asker, np.size)
                self.admit(points, domain)
                if (self.points, zlib.crc32(points.data)) != self._asked:
                    left -= len(points)
                if left < 0:
                    self.refuse("more points than it serves")
                self._means(points, np.empty(0))

        self.group.persist(work)

    def admit(self, points: Any, domain: Domain | None) -> None:
        """No process takes another's word for what was agreed."""
        if not (isinstance(points, np.ndarray) and points.dtype == float and points.ndim == 2):
            self.refuse("something that is no table of points")
        if domain is not None and not region_of(domain, points.shape[1]).holds(points).all():
            self.refuse("a point outside the agreed domain")

    def refuse(self, what: str) -> NoReturn:
        self.group.abort(
            f"The run ends, as {self.group.name(self.group.rank)} was asked for {what}."
        )

    def close(self) -> None:
        """Let the processes that serve this one go on. Leaving a `with` block does the same."""
        if self._open:
            self.group.persist(lambda: self._meet(_CLOSING))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if error is None:
            self.close()

    def note_failure(self, x: np.ndarray, what: str, agent: Any = None) -> None:
        """Keep the first cause, or raise it."""
        message = at_point(what, x)
        self.first_failure = self.first_failure or message
        if self.on_failure == "raise":
            raise RunError(message, agent=agent)

    def blame(self, agent: int, call: Call) -> str:
        return f"The function of agent {self.topology.nodes[agent]!r} {call.cause}"

    @property
    def unseen_failure(self) -> str:
        if self.group.size > 1:
            return "A function of another process failed"
        return "The sum of the values overflowed"

    def _meet(self, length: int) -> int | None:
        """The agent that asks, if the other processes serve it."""
        # Messages of unequal length would break the transport before any checksum arrived.
        terms = {"method": "SharedObjective", "seed": self.seed, "on_failure": self.on_failure}
        mine = length, self.speaker, self.points, not self.own, terms
        lengths, agents, counts, idle, all_terms = zip(*self.group.collect(mine), strict=True)
        if self.group.private:  # any site may be new, so all is settled at every meeting
            require_alike(self.group, all_terms)
            self.group.idle = frozenset(np.flatnonzero(idle).tolist())
            self.points = counts[lengths.index(max(lengths))]
        atexit.unregister(self._close_at_exit)
        self._open = max(lengths) > 0
        if len(set(lengths)) == 1 or not self._open:
            return None
        if lengths.count(_SERVING) != len(lengths) - 1:
            raise RunError(_OUT_OF_STEP)
        if length:
            atexit.register(self._close_at_exit)
        return int(agents[lengths.index(max(lengths))])

    def _close_at_exit(self) -> None:
        with suppress(RunError, ValueError):  # the others, or the process group, may be gone
            self.close()

    def _means(self, points: np.ndarray, known: np.ndarray) -> np.ndarray:
        values = np.zeros((self.topology.n_agents, len(points) + 1))
        values[:, -1] = checksum = zlib.crc32(points.data)
        failed: dict[int, tuple[int, Call, BaseException | None]] = {}
        # After another site's restart the same batch comes again, and costs no second call.
        if not self.group.private or self._asked != (self.points, checksum):
            self._asked, self._answered = (self.points, checksum), {}

        def keep(row: int, agent: int, call: Call, error: BaseException | None) -> None:
            values[agent, row] = call.value
            self._retries += call.retries * ((row, agent) not in self._answered)
            self._answered[row, agent] = call, error
            if call.cause:
                failed.setdefault(row, (agent, call, error))
                if self.on_failure == "raise" and self.group.size == 1:
                    self.points, self.failures = self.points + row + 1, self.failures + 1
                    self._report(points[row], *failed[row])

        for place, outcome in list(self._answered.items()):
            keep(*place, *outcome)
        places = product(range(len(known), len(points)), self.own)
        wanted = [place for place in places if place not in self._answered]
        self.agents.ask(Order(points, wanted, [self.seed, self.points], keep, Interrupts()))
        *sums, checksums = self.courier.add_up(values[self.own] if self.own else 0 * values[:1])
        if checksums != checksum * self.n_agents:
            raise RunError(_OUT_OF_STEP)
        means = np.array(sums) / self.n_agents
        means[: len(known)] = known
        rows = np.flatnonzero(~np.isfinite(means))
        means[rows] = np.inf
        self.points, self.failures = self.points + len(points), self.failures + len(rows)
        for row in rows[rows >= len(known)][:1].tolist():
            if row in failed:
                self._report(points[row], *failed[row])
            else:
                self.note_failure(points[row], self.unseen_failure)
        return means

    def _report(self, x: np.ndarray, agent: int, call: Call, cause: BaseException | None) -> None:
        try:
            self.note_failure(x, self.blame(agent, call), self.topology.nodes[agent])
        except RunError as error:
            raise error from cause


def at_point(what: str, x: np.ndarray, space: Space | None = None) -> str:
    if space:
        return f"{what} at x = {space.named(x)!r:.400}."
    return f"{what} at x = {np.array2string(x, threshold=8, precision=6)}."

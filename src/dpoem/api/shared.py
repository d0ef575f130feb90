"""`dpoem.SharedObjective`: the network as one function."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpoem import checks
from dpoem.api.agents import by_agent, default_graph, listed
from dpoem.api.calls import Answer, Batched, Plain
from dpoem.api.journal import Journal
from dpoem.engine import Courier
from dpoem.engine.distributed.group import Group
from dpoem.engine.hardware import resolve_device
from dpoem.errors import InputError, RunError
from dpoem.networks.topology import Topology

ON_FAILURE = ("skip", "raise")
_OUT_OF_STEP = (
    "The agents have fallen out of step: they asked for different points. Give every process the "
    "same optimizer, seed, library versions and number of threads."
)


class SharedObjective:
    """The mean of the agents' functions, for any optimizer that every process runs alike.

    Each agent evaluates the same points, and the values are added up along the graph's edges.

    Args:
        funcs, graph, executor, device, timeout: As in `dpoem.minimize`, and so are `links` and
            its keywords. A function's `rng` is in the same state for all points of a batch.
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
        if not isinstance(graph, Topology):
            graph = Topology(default_graph(funcs) if graph is None else graph, **link_options)
        elif link_options:
            raise InputError(f"A Topology has its links already: leave out {min(link_options)}.")
        self.topology, self.n_agents = graph, graph.n_agents
        self.on_failure = checks.one_of("on_failure", on_failure, ON_FAILURE)
        self.seed = checks.whole_number("seed", seed, 0)
        checks.executor(executor)
        if isinstance(funcs, Mapping):
            funcs, group = by_agent(funcs, graph.nodes, device, timeout)
        self.group = group or Group()
        self._own = self.group.owned(self.n_agents)
        self._agents: Plain | Batched
        if callable(funcs):
            if executor is not None:
                raise InputError(
                    "An executor needs one function for each agent, not a batched one."
                )
            self._agents = Batched(funcs, self.n_agents, resolve_device(device))
        elif len(funcs) != self.n_agents:
            raise InputError(
                f"There are {len(funcs)} objectives but {self.n_agents} nodes in the graph: "
                "each agent needs one of each."
            )
        else:
            self._agents = Plain(funcs, self._own, executor)
        self._courier = Courier(graph, self.group, self.seed)
        self.journal: Journal | None = None
        self.points = 0  # that have been asked
        self.failures = 0  # of those
        self.first_failure: str | None = None

    @property
    def calls(self) -> int:
        """Of all agents' functions together."""
        return self.points * self.n_agents

    @property
    def exchanges(self) -> int:
        return self._courier.exchanges

    @property
    def floats_sent(self) -> int:
        return self._courier.floats_sent

    @property
    def bits_sent(self) -> int:
        return self._courier.bits_sent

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
        # Messages of unequal length would break the transport before any checksum arrived.
        most, least = self.group.largest(len(points), -len(points))
        if most != -least:
            raise RunError(_OUT_OF_STEP)
        values, failed = self._own_values(points, len(known))
        checksum = zlib.crc32(points.data)
        with np.errstate(over="ignore", invalid="ignore"):
            sums = self._courier.add_up(np.column_stack([values, [checksum] * len(values)]))
        if sums[-1] != checksum * self.n_agents:
            raise RunError(_OUT_OF_STEP)
        means = sums[:-1] / self.n_agents
        means[: len(known)] = known
        self.points += len(points)
        if len(rows := np.flatnonzero(~np.isfinite(means))):
            means[rows] = np.inf
            self.failures += len(rows)
            if rows[-1] >= len(known):
                row = rows[rows >= len(known)][0]
                self._report(points[row], min((a for a in failed if a.row == row), default=None))
        return means

    def note_failure(self, x: np.ndarray, what: str, agent: Any = None) -> None:
        """Keep the first cause, or raise it."""
        message = f"{what} at x = {np.array2string(x, threshold=8, precision=6)}."
        self.first_failure = self.first_failure or message
        if self.on_failure == "raise":
            raise RunError(message, agent=agent)

    def _own_values(self, points: np.ndarray, skipped: int) -> tuple[np.ndarray, list[Answer]]:
        values = np.zeros((len(self._own), len(points)))
        wanted = np.ones(values.T.shape, dtype=bool)
        wanted[:skipped] = False
        failed, journal, first = [], self.journal, self.points
        marks = [zlib.crc32(point.data) for point in points] if journal else []

        def keep(row: int, agent: int, value: float, *failure: Any) -> None:
            values[agent, row] = value
            cause = failure[0] if failure else None
            if cause:
                failed.append(Answer(row, agent, value, *failure))
            # A failure that ends the run stays out, so that a mended function is asked again.
            if journal and wanted[row, agent] and not (cause and self.on_failure == "raise"):
                journal.note_call(first + row, self._own[agent], marks[row], value, cause)
            if cause and self.on_failure == "raise" and self.group.size == 1:
                self.points += row + 1
                self.failures += 1
                self._report(points[row], failed[-1])

        for row, agent in np.argwhere(wanted).tolist() if journal and journal.calls else ():
            assert journal is not None
            if entry := journal.calls.pop((first + row, self._own[agent]), None):
                if entry[0] != marks[row]:
                    raise another_path(f"the checkpoint {journal.path}")
                wanted[row, agent] = False
                keep(row, agent, *entry[1:])
        self._agents.ask(points, wanted, [self.seed, first], keep)
        return values, failed

    def _report(self, x: np.ndarray, answer: Answer | None) -> None:
        if answer is None:
            where = "A function of another process failed" if self.group.size > 1 else ""
            return self.note_failure(x, where or "The sum of the values overflowed")
        node = self.topology.nodes[self._own[answer.agent]]
        try:
            self.note_failure(x, f"The function of agent {node!r} {answer.cause}", node)
        except RunError as error:
            raise error from answer.error


def another_path(source: str) -> InputError:
    return InputError(
        f"This run asks other points than {source} did, as happens on another machine or with "
        "other versions of dpoem, NumPy, SciPy or cma. Go back to those, or start anew."
    )

"""All trials of a run: its log, its cache, its history and a later run's warm start."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from dpoem.errors import InputError
from dpoem.search.space import Space

GIVEN = "given"  # the stage of evaluations that were handed in
PROFILE = "profile"

Note: TypeAlias = dict[str, Any]  # its "kind" says what: a budget, an outage, a verdict, and so on
Task: TypeAlias = dict[str, Any]  # what the agents add up beside the values, as JSON


class Call(NamedTuple):
    """One agent's outcome at one point. It never leaves that agent's process."""

    value: float  # NaN for a failure
    cause: str | None = None
    detail: Any = None  # a vector that the function returned beside the value
    retries: int = 0  # a program's failed runs before this one
    retried_as: str | None = None  # the cause of the first of them


@dataclass(eq=False, slots=True)
class Batch:
    """Points that are asked together, and then what all agents learn about them."""

    stage: str
    points: np.ndarray
    draw: int = 0  # seeds the functions' `rng`
    # The answer before this batch and its value, where that is not simply the best trial.
    estimate: list[float] | None = None
    values: np.ndarray = field(default_factory=lambda: np.empty(0))  # infinity for a failure
    costs: dict[str, int] | None = None  # the courier's counts since the run began
    causes: dict[int, str] = field(default_factory=dict)  # by row; these stay in the process
    task: Task | None = None
    sums: list[float] | None = None  # for the task, or without one equally many for each trial
    retries: int = 0  # of all agents' programs together
    constraints: list[list[float]] | None = None  # of each trial: the agents', then known ones

    @property
    def limits(self) -> np.ndarray:
        return np.reshape(self.constraints or (), (len(self.points), -1))

    @property
    def violations(self) -> np.ndarray:
        return np.where(self.values < math.inf, self.limits.max(1, initial=0), math.inf)

    @property
    def aside(self) -> str | None:
        """The piece of work that it belongs to, if that is not the search for the answer."""
        return self.task.get("aside") if self.task else None

    def shared(self) -> dict[str, Any]:
        """What other processes are told."""
        return {
            "stage": self.stage,
            "points": self.points,
            "values": self.values,
        } | self.particulars()

    def particulars(self) -> dict[str, Any]:
        """What belongs to the batch, and to none of its trials."""
        fields: dict[str, Any] = {"draw": self.draw, "estimate": self.estimate, "costs": self.costs}
        fields |= {"task": self.task, "sums": self.sums, "retries": self.retries or None}
        fields |= {"constraints": self.constraints}
        return {name: value for name, value in fields.items() if value is not None}


Calls: TypeAlias = dict[tuple[int, int], Call]  # by row and agent
Absorb: TypeAlias = Callable[[Batch, Calls], None]


class Archive:
    """Events are only ever appended, and are the same in all processes, so any can lead."""

    def __init__(self, settings: dict[str, Any], n_agents: int, absorb: Absorb | None = None):
        self.settings, self.n_agents = settings, n_agents
        self._absorb = absorb  # sees each finished batch's calls, which are then dropped
        self.events: list[Batch | Note] = []
        self.size = self.paid = 0  # trials, and those of them that were not handed in
        self.profiled = 0  # trials for profiles, which have budgets of their own and are not `paid`
        self.pending: Batch | None = None
        self.calls: Calls = {}  # of the pending batch
        self.costs: dict[str, int] | None = None
        self.outages: set[int] = set()  # trials whose failure had nothing to do with the point
        self.failures = 0  # trials that were paid for and have no value
        self.retries = 0  # calls beyond one for each agent and trial
        self.first_retry: str | None = None  # its cause, which stays in the process
        self.best: tuple[np.ndarray, float] | None = None
        self.violation, self.width = 0.0, 0  # of the best trial, and its number of constraints
        self.counts: list[int] | None = None  # of each agent's constraints, once a call has shown
        self.workers = 1
        self.estimate: list[float] | None = None
        self.listener: Callable[[str, Any], None] = _ignore

    def ask(self, batch: Batch) -> None:
        self.pending, self.calls = batch, {}
        self.estimate = batch.estimate or self.estimate
        self.listener("asked", batch)

    def keep(self, row: int, agent: int, call: Call) -> None:
        self.calls[row, agent] = call
        self.first_retry = self.first_retry or call.retried_as
        self.listener("call", (row, agent, call))

    def append(self, event: Batch | Note) -> None:
        """A note, or a batch with its values: the pending one, unless it was handed in."""
        if isinstance(event, Batch):
            self._take(event)
        elif event["kind"] == "outage":
            self.outages.update(range(self.size - event["trials"], self.size))
        elif event["kind"] == "constraints":
            self.counts = event["counts"]
        elif event["kind"] == "anew" and "workers" in event:
            self.workers, self.pending = event["workers"], self.pending if self.calls else None
        self.events.append(event)
        self.listener("event", event)

    def adopt(self, other: Archive, skipped: int = 0) -> None:
        """Take on what another copy of this run knows, which lacks so many of the first events."""
        if not all(map(_same, self.events[skipped:], other.events)):
            raise InputError(
                "Two logs of this run hold different trials. Keep the longer one and move the "
                "other away: its trials can be handed in as history=."
            )
        for event in other.events[len(self.events) - skipped :]:
            self.append(event)
        if other.pending is not None and skipped + len(other.events) == len(self.events):
            if self.pending is None:
                self.ask(Batch(**other.pending.shared()))
            for place in other.calls.keys() - self.calls.keys():
                self.keep(*place, other.calls[place])

    def notes(self, kind: str) -> list[Note]:
        return [event for event in self.events if isinstance(event, dict) and event["kind"] == kind]

    def batches(self) -> Iterator[tuple[int, Batch]]:
        """Each with the number of its first trial."""
        first = 0
        for event in self.events:
            if isinstance(event, Batch):
                yield first, event
                first += len(event.points)

    @property
    def charged(self) -> int:
        """What the budget has lost, in calls of each agent."""
        return self.paid + math.ceil(self.retries / self.n_agents)

    @property
    def answer(self) -> tuple[np.ndarray, float] | None:
        return (np.array(self.estimate[:-1]), self.estimate[-1]) if self.estimate else self.best

    def pending_values(self) -> np.ndarray:
        """The pending batch's means, with NaN where a call is missing or in another process."""
        terms: list[list[float]] = [[] for _ in (self.pending.points if self.pending else ())]
        for (row, _), call in self.calls.items():
            terms[row].append(math.inf if call.cause else call.value)
        return np.array([sum(t) / len(t) if len(t) == self.n_agents else np.nan for t in terms])

    def table(self, space: Space | None = None) -> pd.DataFrame:
        rows = [row for first, batch in self.batches() for row in trials(first, batch)]
        if self.pending is not None:
            so_far = Batch(self.pending.stage, self.pending.points, values=self.pending_values())
            rows += trials(self.size, so_far)
        for trial in self.outages:
            rows[trial]["status"] = "outage"
        for row in rows if space else ():
            row["x"] = space.named(row["x"])  # type: ignore[union-attr]
        columns = ["trial", "stage", "x", "value", "status", "cause"]
        known = len(self.settings.get("constraints at the start", ()))  # which are not listed
        for first, batch in self.batches():
            if batch.sums and not batch.task:
                for at, sums in enumerate(np.reshape(batch.sums, (len(batch.points), -1)), first):
                    rows[at]["sums"] = sums
            for trial, limits in enumerate(batch.constraints or (), first):
                if len(limits) > known and rows[trial]["status"] == "ok":
                    rows[trial]["constraints"] = limits[: len(limits) - known]
        more = "violation", "constraints", "sums"
        columns += [name for name in more if any(name in row for row in rows)]
        return pd.DataFrame(rows, columns=columns).astype({"value": float})

    def _take(self, batch: Batch) -> None:
        self.size += len(batch.points)
        self.retries += batch.retries
        if batch.stage == PROFILE:
            self.profiled += len(batch.points)
        elif batch.stage != GIVEN:
            self.paid += len(batch.points)
            self.failures += int(np.count_nonzero(batch.values == math.inf))
        if batch.stage != GIVEN:
            if self._absorb:
                self._absorb(batch, self.calls)
            self.pending, self.calls = None, {}
        self.costs, self.estimate = batch.costs or self.costs, batch.estimate or self.estimate
        least, over = batch.values.argmin(), 0.0
        if batch.constraints:
            least, self.width = np.lexsort((batch.values, batch.violations))[0], len(batch.limits.T)
            over = float(batch.violations[least])
        if batch.aside or (value := float(batch.values[least])) == math.inf:
            return
        if batch.stage != GIVEN:
            self.counts = self.counts or []
        if not self.best or (over, value) < (self.violation, self.best[1]):
            self.best, self.violation = (batch.points[least], value), over


def trials(first: int, batch: Batch) -> list[dict[str, Any]]:
    """The rows of the history, and of the file."""
    pairs = zip(batch.points.tolist(), batch.values.tolist(), strict=True)
    over = batch.violations.tolist() if batch.constraints else None
    return [
        {
            "trial": first + row,
            "stage": batch.stage,
            "x": x,
            "value": value if math.isfinite(value) else None,
            "status": "ok" if math.isfinite(value) else "failed" if value > 0 else "pending",
            "cause": batch.causes.get(row),
        }
        | ({"violation": over[row]} if over and value < math.inf else {})
        for row, (x, value) in enumerate(pairs)
    ]


def _same(ours: Batch | Note, theirs: Batch | Note) -> bool:
    if isinstance(ours, Batch) and isinstance(theirs, Batch):
        return np.array_equal(ours.points, theirs.points)
    return isinstance(ours, dict) and isinstance(theirs, dict) and ours["kind"] == theirs["kind"]


def _ignore(kind: str, item: Any) -> None:
    pass

"""No process takes another's word for what was agreed, whether in an order or in a log."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpoem.api.leading.constraints import MOST_CONSTRAINTS
from dpoem.api.shared import SharedObjective
from dpoem.errors import DpoemError
from dpoem.search.archive import GIVEN, PROFILE, Archive, Batch, Note
from dpoem.search.region import Region

_OVER_BUDGET = "more calls than the agreed budget"


@dataclass(frozen=True)
class Admission:
    shared: SharedObjective
    archive: Archive
    dim: int
    region: Region
    budget: int
    calls_left: Callable[[Batch], int]
    read_verdict: Callable[[Note], Any]

    @contextmanager
    def readable(self) -> Iterator[None]:
        """Around work on what was sent. An error in a user's function never comes this way."""
        try:
            yield
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            if isinstance(error, DpoemError) or not self.shared.group.private:
                raise
            self.shared.refuse("something that it cannot read")

    def order(self, message: Any) -> Batch | Note:
        if "kind" in message:
            self._note(message, self.archive.size)
            if message["kind"] == "verdict" and self.shared.group.private:
                self.read_verdict(message)  # before it enters the log
            return message
        batch, pending = Batch(**message), self.archive.pending
        self._batch(batch, has_values=batch.stage == GIVEN)
        if batch.stage == GIVEN:
            return batch
        if pending is not None and not np.array_equal(batch.points, pending.points):
            self.shared.refuse("new points before the last were added up")
        if len(batch.points) > self.calls_left(batch):
            self.shared.refuse(_OVER_BUDGET)
        return batch

    def log(self, told: Archive, skipped: int) -> None:
        """Another process's, of which this one may have to make the calls."""
        paid, size, profiled = self.archive.paid, self.archive.size, 0
        for event in [*told.events[len(self.archive.events) - skipped :], told.pending]:
            if isinstance(event, Batch):
                self._batch(event, has_values=event is not told.pending)
                size += len(event.points)
                paid += len(event.points) * (event.stage not in (GIVEN, PROFILE))
                profiled += len(event.points) * (event.stage == PROFILE)
                if event.stage == PROFILE and profiled > self.calls_left(event):
                    self.shared.refuse(_OVER_BUDGET)
            elif event is not None:
                self._note(event, size)
        if paid > self.budget:
            self.shared.refuse(_OVER_BUDGET)

    def _batch(self, batch: Batch, has_values: bool) -> None:
        points, dim = batch.points, self.dim
        self.shared.admit(points, None)
        if points.shape[1] != dim or not (
            np.isfinite(points).all() and self.region.holds(points).all()
        ):
            self.shared.refuse("a point outside the agreed domain")
        if not (
            len(points)
            and isinstance(batch.stage, str)
            and isinstance(batch.draw, int)
            and batch.draw >= 0
            and batch.values.dtype == float
            and batch.values.shape == (len(points) * has_values,)
            and (batch.estimate is None or np.array(batch.estimate, float).shape == (dim + 1,))
            and isinstance(batch.task, dict | None)
            and np.isfinite(batch.limits).all()
        ):
            self.shared.refuse("a batch that is malformed")

    def _note(self, note: Note, trials: int) -> None:
        match note:
            case {"kind": "budget", "points": int(points)}:
                if points > self.budget:
                    self.shared.refuse(_OVER_BUDGET)
            case {"kind": "outage", "trials": int(count)} if 0 <= count <= trials:
                pass
            case {"kind": "verdict" | "found", "ending": str()}:
                if "x" in note and np.array(note["x"], float).shape != (self.dim,):
                    self.shared.refuse("an answer that is malformed")
            case {"kind": "constraints", "counts": list(counts)} if all(
                count in range(MOST_CONSTRAINTS + 1) for count in counts
            ):
                pass
            case {"kind": "anew"} | {"kind": "profile", "name": str(), "profile": dict()}:
                pass
            case _:
                self.shared.refuse("something of an unknown kind")

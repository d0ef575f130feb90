"""The portfolio on a SharedObjective: its trace, its replay and its result."""

from __future__ import annotations

import math
import time
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from dpoem.api.results import CALLS_IN_A_ROUND, MinimizeResult, trace_row
from dpoem.api.settings import network_settings
from dpoem.api.shared import SharedObjective, another_path
from dpoem.engine import Checkpoint
from dpoem.engine.metrics import logarithmic_rounds
from dpoem.errors import InputError, RunError
from dpoem.methods.portfolio import MOST_DIMENSIONS, Ledger, Stop, region_of, search, verdict
from dpoem.problems.domains import Domain

NAME = "portfolio"


class Lockstep:
    """One run. Its checkpoint is the means so far, from which the search finds its way back.

    Args:
        budget: The points that may be asked.
        watch: Called after each new batch. A true answer in any process stops the run.
    """

    def __init__(
        self,
        shared: SharedObjective,
        x0: np.ndarray,
        domain: Domain,
        budget: int,
        *,
        objective: Callable[[np.ndarray], float] | None = None,
        f_star: float | None = None,
        watch: Callable[[Lockstep], bool | None] | None = None,
    ) -> None:
        self.shared, self._objective, self._watch = shared, objective, watch
        self._f_star = math.nan if f_star is None else f_star
        region = region_of(domain, len(x0))
        self.ledger = Ledger(self._evaluate, region, x0, budget, self._penalty, shared.n_agents)
        if self.ledger.region.dim > MOST_DIMENSIONS:
            raise InputError(
                f"The portfolio takes at most {MOST_DIMENSIONS:,} free parameters, not "
                f"{self.ledger.region.dim:,}: use the method relay."
            )
        self.settings = network_settings(shared.topology) | {
            "method": NAME,
            "seed": shared.seed,
            "x0": x0.tolist(),
            "domain": domain.describe(),
        }
        self._means: list[float] = []
        self._marks: list[int] = []
        self._budgets = [budget]
        self._rows: list[dict[str, float]] = []
        self._due = logarithmic_rounds(budget)[:0:-1]
        self._replayed = 0
        self._began = time.perf_counter()

    @property
    def round(self) -> int:
        return math.ceil(self.shared.points / CALLS_IN_A_ROUND)

    @property
    def x(self) -> np.ndarray:
        return self.ledger.region.embed(self.ledger.answer.x)

    def run(self, start: Checkpoint | None = None) -> MinimizeResult:
        shared, journal, budget = self.shared, self.shared.journal, self.ledger.budget
        earlier = set(journal.budgets if journal else ())
        if start is not None:
            books = start.books
            self._means, self._marks = books["means"].tolist(), books["marks"].tolist()
            self._replayed = len(self._means)
            self._began -= start.seconds
            shared.first_failure = str(books["first_failure"]) or None
            earlier |= set(books["budgets"].tolist())
        if max(earlier, default=0) > budget:
            raise InputError(
                f"The run had a budget of {max(earlier) * shared.n_agents:,} calls, so it cannot "
                "continue with less."
            )
        self._budgets = sorted(earlier | {budget})
        if journal:
            journal.note_budget(budget)
        try:
            ending = search(self.ledger, shared.seed, self._budgets[:-1])
            self._require_a_foothold(at_the_end=ending != "stopped")
            return self.result(ending)
        except (RunError, KeyboardInterrupt) as error:
            error.result, error.round = self.result("stopped"), self.round  # type: ignore[union-attr]
            raise

    def result(self, ending: str) -> MinimizeResult:
        shared, x = self.shared, self.x
        success, message, warnings = verdict(self.ledger, ending, shared.failures)
        if shared.failures:
            warnings.append(
                f"{shared.failures:,} of {shared.points:,} points failed and were passed over. "
                f"The first: {shared.first_failure}"
            )
        rows = [row for row in self._rows if row["round"] < self.round]
        books = {
            "means": np.array(self._means),
            "marks": np.array(self._marks, dtype=np.uint32),
            "budgets": np.array(self._budgets),
            "first_failure": np.array(shared.first_failure or ""),
        }
        seconds = time.perf_counter() - self._began
        return MinimizeResult.at(
            shared,
            x,
            [*rows, self._row()],
            self.settings,
            books,
            seconds,
            finished=ending != "stopped",
            warnings=warnings,
            fun=self.ledger.answer.f,
            success=success,
            message=" ".join([message, *warnings]),
        )

    def _evaluate(self, points: np.ndarray) -> np.ndarray:
        shared, first = self.shared, self.shared.points
        if first:
            self._between_batches()
        marks = [zlib.crc32(point.tobytes()) for point in points]
        known = self._means[first : first + len(points)]
        if marks[: len(known)] != self._marks[first : first + len(known)]:
            raise another_path("the one that it continues")
        on_failure = shared.on_failure
        shared.on_failure = on_failure if first else "raise"
        try:
            means = shared.batch(points, known)
        except RunError as error:
            if not first and shared.failures:
                error.args = (f"{error} That is the start: choose an x0 at which all work.",)
            raise
        finally:
            shared.on_failure = on_failure
        self._means += means[len(known) :].tolist()
        self._marks += marks[len(known) :]
        return means

    def _between_batches(self) -> None:
        self._require_a_foothold(at_the_end=False)
        if not self._rows:
            costs = ("round", "oracle_calls", "comm_rounds", "floats_sent", "bits_sent")
            self._rows.append(self._row() | dict.fromkeys(costs, 0))
        if self._due and self.round >= self._due[-1]:
            self._due = [due for due in self._due if due > self.round]
            self._rows.append(self._row())
        watched = self._watch is not None and self.shared.points > self._replayed
        if watched and self.shared.group.largest(bool(self._watch(self)))[0]:  # type: ignore[misc]
            raise Stop

    def _require_a_foothold(self, at_the_end: bool) -> None:
        ledger = self.ledger
        if ledger.starts_on_a_penalty():
            raise RunError(
                f"The value at the start and around it is {ledger.start.f:g}, a penalty: choose "
                "an x0 at which all functions work."
            )
        if at_the_end and self.shared.failures > 2 and not ledger.works_elsewhere:
            raise RunError(
                f"All points but the start failed. The first: {self.shared.first_failure}"
            )

    def _penalty(self, x: np.ndarray, value: float) -> None:
        self.shared.failures += 1
        self.shared.note_failure(x, f"The mean was {value:g}, which counts as a penalty,")

    def _row(self) -> dict[str, Any]:
        shared, value = self.shared, self.ledger.answer.f
        if objective := self._objective:
            try:
                value = float(objective(self.x))
            except Exception as error:
                self._objective = None  # so that the result so far can still be put together
                raise RunError(f"`objective` raised {error!r}.") from error
        return trace_row(shared, value, self._f_star)

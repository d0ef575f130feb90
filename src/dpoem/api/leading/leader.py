"""The leader's part: it runs the search, which finds its way back through the archive."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from dpoem.api.leading.team import Team
from dpoem.api.shared import at_point
from dpoem.errors import RunError
from dpoem.search.archive import GIVEN, PROFILE, Batch, Note, Task
from dpoem.search.failures import Outage
from dpoem.search.journal import Brief, ledger_for
from dpoem.search.ledger import Ledger
from dpoem.search.mixed import Mixed
from dpoem.search.proposer import MOST_TRIALS
from dpoem.search.region import Region
from dpoem.search.schedule import search
from dpoem.search.verdict import judge
from dpoem.search.view import Point
from dpoem.watch import Ending, Watch

_ASIDE, _FRESH = "target", 12  # the stage that checks a target under noise, and its calls


class Diverged(Exception):
    """The search asks other points than the archive holds, as it does with other arithmetic."""


class _Constrained(Exception):
    """The first values have come with constraints, which need another search."""


class Stopped(Exception):
    pass


class Leader:
    """`pause` is called before each new batch, and a true answer stops the search."""

    brief: Brief | None = None  # without one, no stage learns from all trials
    _ledger: Ledger

    def __init__(
        self, team: Team, region: Region, x0: np.ndarray, watch: Watch, pause: Callable[[], bool]
    ) -> None:
        self._team, self._region, self._x0 = team, region, x0
        self._watch, self._pause, self._doubt_until = watch, pause, 0
        self._archive, self.n_agents = team.archive, team.shared.n_agents
        self._penalties: list[str] = []
        self.sums, self.seed = np.empty(0), team.shared.seed

    def lead(self, given: Batch | None, budget: int) -> Note:
        """The verdict, which has yet to be sent."""
        team, archive, self._budget = self._team, self._archive, budget
        last = archive.events[-1] if archive.events else None
        is_verdict = isinstance(last, dict) and "message" in last and not archive.pending
        ending = last.get("ending") if is_verdict else None  # type: ignore[union-attr]
        same_budget = budget in (note["points"] for note in archive.notes("budget"))
        if given is not None:
            team.order(given)
        elif ending == "converged" or (ending == "spent" and same_budget):
            return last  # type: ignore[return-value]
        if not same_budget:
            team.order({"kind": "budget", "points": budget})
        if archive.pending is not None:
            team.order(archive.pending)
        if self.brief and self.brief.workers not in (0, archive.workers):
            team.order({"kind": "anew", "workers": self.brief.workers})
        while True:
            try:
                verdict = self._search()
                break
            except _Constrained:
                continue
            except Diverged:
                team.order({"kind": "anew"})
        x, value = self._answer() or (self._x0, np.nan)
        penalties = {"penalties": len(self._penalties), "first_penalty": self._penalties[:1]}
        if archive.width:
            verdict["violation"] = float(self._ledger.violations(self._ledger.answer.x[None])[0])
        return {"kind": "verdict", "x": x.tolist(), "value": value, **penalties, **verdict}

    def values(self, points: np.ndarray, stage: str, task: Task | None = None) -> np.ndarray:
        """From the archive as far as it goes, and then from the agents."""
        draw, parts, row, estimate = self._position, [], 0, self._new_estimate()
        self._position += len(points)
        sums: list[float] = []
        limits = []
        while self._path and row < len(points):
            earlier, values, earlier_limits, batch = self._path.popleft()
            if batch.task != task or not np.array_equal(earlier, points[row : row + len(earlier)]):
                raise Diverged
            parts.append(values)
            limits.append(earlier_limits)
            sums += batch.sums or ()
            row += len(values)
            self._ledger.forgo(batch.retries / self.n_agents)
        size = self._archive.workers if self._archive.workers > 1 else len(points)
        for first in range(row, len(points), size):
            batch = Batch(stage, points[first:][:size], 0 if task else draw, estimate, task=task)
            self._archive.estimate = estimate or self._archive.estimate  # for the pause
            if self._archive.size and (self._pause() or self._team.wished):
                raise Stopped
            if estimate and self._watch.reaches(estimate[-1]) and not self._width:
                self._confirm_target(np.array(estimate[:-1]), len(points))
            self._team.order(batch)
            self._ledger.forgo(batch.retries / self.n_agents)
            if self._archive.width != self._width:
                raise _Constrained
            parts.append(batch.values)
            limits.append(self._limits(batch))
            sums += batch.sums or ()
        if sums:
            self.sums = np.array(sums)
        self.limits = np.concatenate(limits)
        return np.concatenate(parts)

    def penalty(self, x: np.ndarray, value: float) -> None:
        self._penalties.append(at_point(f"The mean was {value:g}, which counts as a penalty,", x))
        if self._team.shared.penalty_is_fatal:
            raise RunError(self._penalties[0])

    def _limits(self, batch: Batch) -> np.ndarray:
        return batch.limits if batch.constraints else np.zeros((len(batch.points), self._width))

    def _confirm_target(self, x: np.ndarray, reserved: int) -> None:
        """Under noise only fresh values can tell. They are no part of the search's path."""
        ledger, values = self._ledger, []
        if (
            self._position < self._doubt_until
            or self._archive.charged + _FRESH + reserved > self._budget
        ):
            return
        for _ in range(_FRESH):
            self._team.order(batch := Batch(_ASIDE, x[None], 2**40 + self._archive.size))
            values.append(batch.values[0])
        ledger.forgo(_FRESH)
        self._doubt_until = int(1.3 * self._position) + 10 * _FRESH
        if self._watch.reaches(np.mean(values) + 2 * stats.sem(values)):
            ledger.estimate, ledger.anchors = Point(self._region.reduce(x), np.mean(values)), []
            self._watch.ending = Ending.TARGET
            raise Stopped

    def _search(self) -> dict[str, Any]:
        archive, shared = self._archive, self._team.shared
        budgets = self._rewind()
        left, ledger = budgets[-1] - self._lost, None
        if self.brief:
            brief = self.brief._replace(
                workers=archive.workers, width=self._width, is_short=budgets[0] <= MOST_TRIALS
            )
            ledger = ledger_for(self, self._region, self._x0, left, brief)
        self._ledger = ledger = ledger or Ledger(self, self._region, self._x0, left)
        try:
            findings = search(ledger, shared.seed, budgets)
            if self._path:
                raise Diverged
        except Stopped:
            return {"ending": "stopped"}
        except Outage as outage:
            if self._path:
                raise Diverged from None
            self._team.order({"kind": "outage", "trials": int(outage.trials)})
            return {"ending": "outage" if archive.best else "no start"}
        failures = archive.failures - len(archive.outages) + len(self._penalties)
        return judge(findings, failures)._asdict()

    def _rewind(self) -> list[int]:
        """Find where the present search began, and return the budgets that it has had."""
        archive, batches, began, self._width = self._archive, [], 0, self._archive.width
        for event in archive.events:
            if isinstance(event, Batch):
                batches.append(event)
            if event.stage == GIVEN if isinstance(event, Batch) else event["kind"] == "anew":
                began = len(batches)
        parts, first = [], 0
        for batch in batches:
            rows: Any = slice(None)
            if batch.stage == _ASIDE or batch.aside:
                rows = slice(0)
            elif archive.outages:
                rows = ~np.isin(first + np.arange(len(batch.points)), list(archive.outages))
            parts.append((batch.points[rows], batch.values[rows], self._limits(batch)[rows], batch))
            first += len(batch.points)
        nothing = np.empty((0, len(self._x0))), np.empty(0), np.empty((0, self._width)), None
        points, values, limits, _ = zip(nothing, *parts[:began], strict=True)
        self.known = np.concatenate(points), np.concatenate(values)
        self.known_limits = np.concatenate(limits)
        self._path = deque(part for part in parts[began:] if len(part[1]))
        estimates = [batch.estimate for batch in batches[:began] if batch.estimate]
        self.known_estimate = self._estimate = estimates[-1] if estimates else None
        self._position, self._penalties = len(self.known[1]), []
        since = sum(len(batch.points) for batch in batches[began:] if batch.stage != PROFILE)
        self._lost = since - sum(len(part[1]) for part in self._path)
        retries = archive.retries - sum(batch.retries for *_, batch in self._path)
        self._lost += math.ceil(retries / self.n_agents)
        budgets = sorted(
            note["points"] - (archive.paid - since) for note in archive.notes("budget")
        )
        return [budget for budget in budgets if budget > 0] or [0]

    def _answer(self) -> tuple[np.ndarray, float] | None:
        ledger, best = self._ledger, self._archive.best
        if np.isnan(ledger.best.f):
            return self._archive.answer
        if best and ledger.answer.f == best[1] and isinstance(self._region, Mixed):
            return best  # a point that was handed in may not survive its logarithm
        return self._region.embed(self._ledger.answer.x), self._ledger.answer.f

    def _new_estimate(self) -> list[float] | None:
        if self._ledger.estimate is None and not self._ledger.anchors:
            return None
        x, value = self._ledger.answer
        earlier, self._estimate = self._estimate, [*self._region.embed(x).tolist(), value]
        return None if earlier == self._estimate else self._estimate

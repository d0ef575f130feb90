"""The leader of a fit: it counts the data, searches, and then works aside from the search."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from dpoem.api.leading.leader import Diverged, Leader, Stopped
from dpoem.api.squares import profiles
from dpoem.api.squares.errors import Errors
from dpoem.api.squares.options import Options
from dpoem.api.squares.outcomes import FIT
from dpoem.search.archive import PROFILE, Archive, Batch, Note, Task
from dpoem.search.ledger import Spent
from dpoem.search.squares import sums
from dpoem.search.squares.newton import Newton, Study
from dpoem.search.view import Point

T = TypeVar("T")

_COUNT = {"do": "count"}
_CALLS_UNDER_NOISE = 200  # for each parameter, if no budget was given
_NOISY = (
    "The model gives other residuals each time, and the best fit may be more than a standard error "
    "away: give it a fixed seed, average several of its runs in each call, or raise max_calls."
)


class TooFewRows(Exception):
    pass


def counted(archive: Archive) -> Study | None:
    for _, batch in archive.batches():
        if batch.task == _COUNT and batch.values[0] < np.inf:
            totals = sums.named(np.array(batch.sums), _COUNT, 0)
            private = totals["private"]
            return Study(int(totals["rows"]), int(private.sum()), int(np.count_nonzero(private)))
    return None


class FitLeader(Leader):
    def __init__(self, *arguments: Any, options: Options, has_budget: bool) -> None:
        super().__init__(*arguments)
        self._options, self.has_budget = options, has_budget
        self.study = counted(self._archive)
        self.best_descent: Newton | None = None

    def fit(self, budget: int) -> Note:
        """The verdict, with its `analysis`."""
        archive, self._budget = self._archive, budget
        ends = [
            event
            for event in archive.events
            if isinstance(event, dict) and event["kind"] in ("budget", "found", "anew")
        ]
        found = ends[-1] if ends and ends[-1]["kind"] == "found" else None
        if not found or not (found["ending"] == "converged" or found["budget"] == budget):
            notes = [event["kind"] for event in archive.events if isinstance(event, dict)]
            if "outage" in notes and "anew" not in notes[-notes[::-1].index("outage") - 1 :]:
                self._team.order({"kind": "anew"})  # the sites have moved on with the failures
            try:
                found = self.lead(None, budget)
            except TooFewRows:
                return {"kind": "verdict", "ending": "too few rows"}
            if found["ending"] not in ("converged", "spent"):
                return found
            found |= {"kind": "found", "budget": budget}
            if best := self.best_descent:
                found |= {"steps": best.ruler.steps.tolist(), "central": best.central}
                x = self._region.embed(best.at.x)
                # A twin of the first answer, as with two rates swapped, is no better an answer.
                if not (best.is_beaten_by(found["value"]) or np.allclose(x, found["x"], 1e-3, 0)):
                    found |= {"x": x.tolist(), "value": best.at.f}
            self._team.order(found)
        verdict = found | {"kind": "verdict"}
        try:
            analysis = self._aside(
                FIT, FIT, lambda: budget - archive.charged, found, partial(self._errors, found)
            )
        except Stopped:
            return verdict | {"ending": "stopped"}
        if analysis:
            x = self._region.embed(np.array(analysis["x"]))
            verdict |= {"x": x.tolist(), "value": analysis["value"]}
            # Under noise the search judges by the fall so far. What counts is the data's error.
            if archive.estimate and (not verdict["doubt"] or "max_calls" in verdict["doubt"]):
                is_close = analysis["promise"] < analysis["rise"] and analysis["whole"]
                verdict["doubt"] = None if is_close else _NOISY
        return verdict | {"analysis": analysis}

    def profile(self, verdict: Note, name: str, axis: int, height: float, calls: int) -> Note:
        found, archive = verdict["analysis"], self._archive

        def work(newton: Newton) -> dict[str, Any]:
            newton.central = found["rough"]
            return profiles.profile(newton, found, axis, height)

        def left() -> int:
            return calls - calls_for(archive, name)

        return {
            "kind": PROFILE,
            "name": name,
            "profile": self._aside(PROFILE, name, left, verdict, work),
        }

    def values(self, points: np.ndarray, stage: str, task: Task | None = None) -> np.ndarray:
        if self._is_counted:
            return super().values(points, stage, task)
        values = super().values(points, stage, _COUNT)
        if values[0] < np.inf:
            self.study = counted(self._archive)
            self._make_room()
        return values

    def _rewind(self) -> list[int]:
        self._budgets = budgets = super()._rewind()
        points, values = self.known
        if len(values):  # with other private parameters, the same point has had other values
            self.known = points[[values.argmin()]], values[[values.argmin()]]
        self._is_counted, self.best_descent = False, None
        return budgets

    def _make_room(self) -> None:
        """Keep calls back for the errors, and for the fits with new weights."""
        study, options = self.study, self._options
        assert study is not None
        unknowns = self._region.dim + study.private
        if study.rows < unknowns + (options.noise != "known"):
            raise TooFewRows
        probes = self._region.dim + study.most_private + 1
        weighs = options.noise == "site" or (
            options.loss.name != "linear" and not options.loss.corner
        )
        share = min(probes * (80 if weighs else 24), self._ledger.left // (2 if weighs else 5))
        reserve = max(share, 2 * probes) if self._ledger.left > 4 * probes else 0
        self._ledger.forgo(reserve)
        # Under noise the search plans with these, and would use all of a budget that nobody gave.
        most = np.inf if self.has_budget else _CALLS_UNDER_NOISE * probes
        self._budgets[:] = [int(min(budget - reserve, most)) for budget in self._budgets]
        self._is_counted = True

    def _errors(self, found: Note, newton: Newton) -> dict[str, Any]:
        if "steps" in found:
            newton.ruler = replace(newton.ruler, steps=np.array(found["steps"]))
            newton.central = found["central"]
        newton.origin, best = "best", self._archive.best
        assert best is not None
        try:
            if newton.at.f != best[1] or self._archive.estimate:
                newton.start(newton.at.x)
        except Spent:
            return {}
        errors = Errors(newton, self._options, self._team.shared.topology.n_agents)
        if newton.at.f < np.inf:
            errors.run()
        return errors.found

    def _aside(
        self, stage: str, name: str, left: Callable[[], int], at: Note, work: Callable[[Newton], T]
    ) -> T:
        """Do work that is no part of the search. It too finds its way back through the archive."""
        archive, region, caller = self._archive, self._region, np.geterr()
        assert self.study is not None
        if archive.pending is not None:
            self._team.order(archive.pending)
        path = _earlier(archive, name)
        first = True

        def survey(points: np.ndarray, task: Task) -> tuple[np.ndarray, np.ndarray]:
            nonlocal first
            task = task | {"aside": name, "first": first}
            batch, first = Batch(stage, region.embed(points), task=task), False
            if path:
                earlier = path.popleft()
                if earlier.task != task or not np.array_equal(earlier.points, batch.points):
                    raise Diverged
                return earlier.values, np.array(earlier.sums)
            if len(points) > left():
                raise Spent
            if stage != PROFILE and (self._pause() or self._team.wished):
                raise Stopped
            with np.errstate(**caller):  # type: ignore[arg-type]
                self._team.order(batch)
            return batch.values, np.array(batch.sums)

        start = Point(region.reduce(np.array(at["x"])), at["value"])
        with np.errstate(all="ignore"):
            try:
                return work(Newton(survey, region, self.study, start))
            except Diverged:
                path.clear()
                first = True
                return work(Newton(survey, region, self.study, start))


def calls_for(archive: Archive, name: str | None) -> int:
    """Of each site, for this piece of work."""
    return sum(len(batch.points) for _, batch in archive.batches() if batch.aside == name)


def _earlier(archive: Archive, name: str) -> deque[Batch]:
    """This work's batches, as long as the sites are still where it has left them."""
    path: deque[Batch] = deque()
    for event in reversed(archive.events):
        if isinstance(event, dict):
            if event["kind"] == "found":
                break
        elif event.task and event.aside == name:
            path.appendleft(event)
            if event.task["first"]:
                return path
        elif name != FIT:
            break
    return deque()

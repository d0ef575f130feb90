"""The leader's part in Gauss–Newton: a trust region, in which it orders probes and steps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dpoem.search.archive import Task
from dpoem.search.region import Region
from dpoem.search.squares import sums
from dpoem.search.squares.differences import Ruler
from dpoem.search.squares.model import Model, Room
from dpoem.search.view import Point

Survey = Callable[[np.ndarray, Task], tuple[np.ndarray, np.ndarray]]

_MOST_JACOBIANS, _MOST_FAILURES = 200, 12


class Study(NamedTuple):
    """What the leader knows about the sites' data."""

    rows: int
    private: int  # parameters, of all sites together
    most_private: int  # of one site


class Trial(NamedTuple):
    at: Point
    sums: sums.Sums


@dataclass
class Newton:
    survey: Survey
    region: Region
    study: Study
    at: Point
    origin: str = "here"  # of the next task, as the sites know it: here, best, trial or bent
    central: bool = False  # differences, which cost twice as much and see through roughness
    final: bool = False  # whether probes also bring what the errors need

    def __post_init__(self) -> None:
        self.ruler, self.free = Ruler.at(self.at.x), np.ones(self.region.dim, bool)
        self.metric, self.damping = np.zeros(self.region.dim), 0.0
        self._pressed, self.is_whole = ~self.free, False
        self.promise = np.inf  # what the latest exact model could still gain
        self.ending = "hopeless"  # or converged, stalled, or misfit

    def ask(self, points: np.ndarray, **task: Any) -> tuple[np.ndarray, sums.Sums]:
        task["from"], self.origin = self.origin, "here"
        values, totals = self.survey(self.region.project(points), task)
        return values, sums.named(totals, task, self.region.dim)

    def start(self, x: np.ndarray, **changes: Any) -> sums.Sums:
        """Make this point the sites' centre."""
        values, totals = self.ask(x[None], do="start", **changes)
        self.at, self.metric = Point(x, float(values[0])), np.zeros(len(x))
        return totals

    def probe(self, stretch: float = 1.0, once: bool = False) -> bool:
        """Measure the slopes, with steps so many times as long. False if they overflow."""
        x, region = self.at.x, self.region
        ruler, more = self.ruler.begun(stretch, once, self.free), {"stretch": stretch, "once": once}
        own, self.walled = self.study.most_private, np.zeros(len(x), bool)
        while True:
            axes = np.flatnonzero(ruler.todo)
            offsets = ruler.offsets(x, self.central, region.lower, region.upper)
            sides = len(offsets)
            points = np.tile(x, (max(sides * (len(axes) + own), 1), 1))
            points[range(sides * len(axes)), axes.repeat(sides)] += offsets[:, axes].T.ravel()
            task = {
                "axes": axes.tolist(),
                "offsets": offsets[:, axes].tolist(),
                "final": self.final,
            }
            values, self.sums = self.ask(
                points, do="probe", round=ruler.round, damping=self.damping, **task, **more
            )
            failed = np.zeros(offsets.shape, bool)
            # A probe that a round or slanted edge has cut short is as useless as one that fails.
            cut = np.abs(region.project(points) - points).sum(1) > 1e-5 * np.abs(points - x).sum(1)
            failed[:, axes] = (np.isinf(values) | cut)[: sides * len(axes)].reshape(-1, sides).T
            self.walled[axes] = failed[:, axes].any(0)
            self.norms, bends = np.sqrt(self.sums["norms"]), np.sqrt(self.sums["bends"])
            self.ruler = ruler = ruler.after(x, offsets, failed, self.norms, bends, self.at.f**0.5)
            own = own if self.sums["unsettled"] else 0
            if not (own or ruler.todo.any()):
                break
        self.norms[self.walled | (self.central & (ruler.errors > 1))] = 0
        self.metric, self.square = np.maximum(self.metric, self.norms), self.sums["damped"]
        if not (np.isfinite(self.square).all() and np.isfinite(self.norms).all()):
            return False
        exact = self.model(self.sums["exact"])
        move = exact.step(self.norms, np.inf, self._room(whole=True))
        self.promise, self.is_whole = self.at.f - exact.value(move), exact.is_whole
        return True

    def model(self, square: np.ndarray) -> Model:
        errors = self.ruler.errors[self.norms > 0] if self.central else np.array([3e-7])
        return Model(square, self.norms, self.free, np.clip(errors.max(initial=0) / 3, 1e-7, 0.03))

    def step(self, move: np.ndarray) -> Trial:
        x = self.region.project(self.at.x + move)
        dampings = [self.damping / 10, max(10 * self.damping, 1e-3)]
        task = {"move": (x - self.at.x).tolist(), "damping": self.damping, "dampings": dampings}
        values, totals = self.ask(x[None], do="step", **task)
        works = np.isfinite(totals["moved"]).all()
        at = Point(x, float(values[0]) if works else np.inf)
        return Trial(at, totals)

    def accept(self, trial: Trial) -> None:
        self.at, self.square, self.origin = trial.at, trial.sums["moved"], "trial"
        self.damping /= 10

    def descend(self, record: float = np.inf, enough: float = 0.0, reach: Any = None) -> None:
        """Until less than `enough` can be gained, or the record cannot be reached.

        The first step is no longer than the move `reach`.
        """
        self.ending = self._descend(record, enough, reach)

    @property
    def variance(self) -> float:
        """About what the sum of squares rises by, one standard error from its least."""
        return self.at.f / self.study.rows

    @property
    def has_pattern(self) -> bool:
        """Whether neighbouring residuals are alike, beyond round-off."""
        return bool(self.sums["pattern"] > 0.5 * self.at.f > 1e6 * self.rounding())

    def is_beaten_by(self, value: float) -> bool:
        """By more than round-off, if it has converged."""
        return value < self.at.f * (1 - 1e-9 * (self.ending == "converged"))

    def _descend(self, record: float, enough: float, reach: np.ndarray | None) -> str:
        values: list[float] = []
        self._radius, self._pressed = self.at.f**0.5, np.zeros_like(self.free)
        while len(values) < _MOST_JACOBIANS and self.probe():
            value = self.at.f
            if reach is not None and not values:
                self._radius = min(self._radius, self._length(reach) or np.inf)
            values.append(value)
            if self.promise <= max(1e-12 * value, enough, self.rounding()) or not value:
                return "converged"
            recent = values[-9] - value if len(values) > 8 else np.inf
            if value - record > max(1e3 * self.promise, 30 * recent):
                return "hopeless"
            # A misfit that is plainly systematic is not worth a crawl that no data could confirm.
            if recent < min(1e-3 * self.variance, 1e-2 * self.promise) and self.has_pattern:
                return "misfit"
            is_blind = not self.central and self.ruler.floors.any()
            if not is_blind and recent > 1e-7 * value and self._advance(enough):
                continue
            # Roughness may hide a gain, but not one as large as a tenth of a standard error.
            if self.promise <= value * (1e-2 / self.study.rows if self.central else 1e-9):
                return "converged"
            if self.central:
                break
            self.central, self.damping, self._radius, values = True, 0.0, value**0.5, []
        return "stalled"

    def _advance(self, enough: float) -> bool:
        """Steps with fresh slopes until one succeeds, and then with updated ones while they pay."""
        gain, failures = 0.0, 0
        while failures < _MOST_FAILURES:
            model, value = self.model(self.square), self.at.f
            move = model.step(self.metric, self._radius, self._room())
            promised, length = value - model.value(move), self._length(move)
            if not (gain or failures or promised > 1e-3 * self.promise or self._pressed.all()):
                self._pressed = np.ones_like(self.free)
                continue
            scale = gain or self.promise * bool(failures)
            if not promised > max(1e-13 * value, self.rounding(), enough / 10, 1e-5 * scale):
                break
            trial = self.step(move)
            if not gain and value <= trial.at.f < np.inf:
                trial = self._corrected(trial, move, promised)
            if (ratio := (value - trial.at.f) / promised) > 0.75:
                self._radius = max(self._radius, 2 * length)
            elif not (gain or ratio > 0.25):
                self._radius = min(self._radius, length or np.inf) / (2 if failures < 2 else 5)
            if ratio > 1e-4:
                self._pressed = np.isclose(move, self._room().bounds, rtol=1e-6, atol=0).any(0)
                gain = value - trial.at.f
                self.accept(trial)
            elif not gain:
                failures += 1
                self.square = trial.sums["damped"] if trial.at.f < np.inf else self.square
                self.damping = max(10 * self.damping, 1e-3)
            if (gain and not ratio > 0.25) or (failures and self.promise <= 1e-9 * value):
                break
        return bool(gain)

    def _corrected(self, trial: Trial, move: np.ndarray, promised: float) -> Trial:
        """A curved valley spoils a straight step. The trial's residuals say how to bend it."""
        model, length = self.model(trial.sums["bent"]), self._length(move)
        bent = model.step(self.metric, max(self._radius, length), self._room())
        is_slight = self._length(bent - move) <= 0.75 * length
        if not (is_slight and self.at.f - model.value(bent) > 0.25 * promised):
            return trial
        self.origin = "bent"
        return self.step(bent)

    def _length(self, move: np.ndarray) -> float:
        return float(np.linalg.norm(self.metric * move))

    def _room(self, whole: bool = False) -> Room:
        """A model is often degenerate on a bound or at 0, so only a second step gets there."""
        x = self.at.x
        room = np.array([self.region.lower, self.region.upper]) - x
        near = np.where([x > 0, x < 0], -x, room).clip(*room)
        return Room(x, self.region, np.where(self._pressed | whole, room, 0.9 * near))

    def rounding(self) -> float:
        """What the last digits of the parameters are worth."""
        return float(np.sum((2 * np.spacing(np.abs(self.at.x)) * self.norms) ** 2))

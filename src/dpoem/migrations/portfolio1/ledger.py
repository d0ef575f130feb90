"""The one door to the function: it keeps the budget, the best point and the signs of trouble."""

from __future__ import annotations

from collections.abc import Callable
from statistics import fmean
from typing import NamedTuple

import numpy as np

from dpoem.migrations.portfolio1.region import Region

_HUGE = 1e6  # times the size of the start's value, or of 1
_SAME_HUGE_VALUES = 3  # a function that blows up never gives the same value so often


class Stop(Exception):
    """Ends the search, which then returns what it has. The function may raise it too."""


class Spent(Stop):
    """The budget has run out."""


class Noisy(Exception):
    """The same point gave two values."""


class Point(NamedTuple):
    x: np.ndarray
    f: float


class Ledger:
    """Values at points of the region, with infinity for a failure.

    Args:
        evaluate: From the user's points (batch, dim) to their values, NaN for a failure.
        on_penalty: Told of each of the user's points at which the value is a penalty.
    """

    def __init__(
        self,
        evaluate: Callable[[np.ndarray], np.ndarray],
        region: Region,
        x0: np.ndarray,
        budget: int,
        on_penalty: Callable[[np.ndarray, float], None] = lambda x, value: None,
        n_agents: int = 1,
    ) -> None:
        self.region = region
        self.budget = budget
        self.used = 0
        self.works_elsewhere = False  # than at the start
        self.rested = np.inf  # the least value at which a descent could go no further
        self.start = self.best = Point(region.reduce(x0), np.nan)
        self.varies = False  # whether any value has differed from the start's
        self.noisy = False
        self.estimate: Point | None = None  # under noise, where the least value is a lucky draw
        self.confirmed = False  # by searches from other starts, or under noise by fresh values
        self.roughness = 0.0  # of values that repeat, where it was last measured
        self.jitter: Callable[[np.ndarray], np.ndarray] | None = None  # moves each point asked
        self.hurried = False  # too few calls to spend any on measuring the noise
        self.on_penalty = on_penalty
        self.anchors: list[float] = []  # the start's values, while it goes with every batch
        self._evaluate, self._n_agents = evaluate, n_agents
        self._huge: dict[float, dict[bytes, np.ndarray]] = {}
        self._caller_errors = np.geterr()

    @property
    def answer(self) -> Point:
        if self.anchors:
            return Point(self.best.x, self.best.f - self.start.f + fmean(self.anchors))
        return self.estimate or self.best

    @property
    def left(self) -> int:
        return self.budget - self.used

    def __call__(self, points: np.ndarray) -> np.ndarray:
        asked = points[: max(self.left - bool(self.anchors), 0)]
        if not len(asked):
            raise Spent
        if np.isnan(asked).any():  # from an overflow in the search, which no function should see
            asked = np.where(np.isnan(asked).any(1, keepdims=True), self.best.x, asked)
        values = self._against_the_start(asked) if self.anchors else self._ask(asked)
        finite = np.isfinite(values)
        values = np.where(finite, values, np.inf)
        if np.isnan(self.start.f):
            self.start = self.best = Point(asked[0], float(values[0]))
        self.works_elsewhere = self.works_elsewhere or bool((asked[finite] != self.start.x).any())
        self.varies = self.varies or bool((values[finite] != self.start.f).any())
        for row in np.flatnonzero(finite & (values >= _HUGE * max(abs(self.start.f), 1))):
            self._note_huge(asked[row], float(values[row]))
        least = values.argmin()
        if values[least] < self.best.f:
            self.best = Point(asked[least].copy(), float(values[least]))
        if len(asked) < len(points):
            raise Spent
        return values

    def at(self, x: np.ndarray) -> Point:
        """The nearest point of the region, with its value."""
        x = self.region.project(x)
        return Point(x, float(self(x[None])[0]))

    def is_failure(self, value: float) -> bool:
        return value == np.inf or len(self._huge.get(value, ())) >= _SAME_HUGE_VALUES

    def repeat(self, point: Point) -> None:
        """Ask a point again, to see if the function is noisy."""
        if self.noisy:
            return
        again = float(self(point.x[None])[0])
        # A sum over threads can differ in its last bits, which the descent copes with.
        slack = 1e-13 * abs(point.f) + (1e-6 * np.ptp(self.anchors[:3]) if self.anchors else 0)
        if np.isfinite(again) and abs(again - point.f) > slack:
            raise Noisy

    def anchor(self, step: np.ndarray) -> bool:
        """If noise only shifts whole batches, as it can through `rng`, cancel it from now on."""
        pair = self.region.project(np.array([self.start.x, self.start.x + step]))
        here, there = np.array([self(pair) for _ in range(3)]).T
        self.best = self.start
        if (here != there).all() and np.ptp(there - here) < 1e-7 * np.ptp(here):
            self.anchors = here.tolist()
        return bool(self.anchors)

    def starts_on_a_penalty(self) -> bool:
        """Whether the start's value is huge, and the same for a good way around it."""
        return self.start.f >= 1e15 and self.used >= 8 and self.works_elsewhere and not self.varies

    def is_rough(self) -> bool:
        """Whether values that repeat scatter enough, between close points, to pick the best."""
        return self.roughness > 1e-3 * (self.start.f - self.best.f) > 1e-12 * abs(self.best.f)

    def _ask(self, points: np.ndarray) -> np.ndarray:
        if self.jitter:
            points = self.region.project(self.jitter(points))
        with np.errstate(**self._caller_errors):  # type: ignore[arg-type]
            values = self._evaluate(self.region.embed(points))
        self.used += len(points)
        return values

    def _against_the_start(self, points: np.ndarray) -> np.ndarray:
        values = self._ask(np.vstack([self.start.x, points]))
        if np.isfinite(values[0]):
            self.anchors.append(float(values[0]))
        return values[1:] - values[0] + self.start.f

    def _is_round(self, value: float) -> bool:
        """Whether the agents' sum has three digits, as when some of them return a penalty."""
        total = value * self._n_agents
        return abs(float(f"{total:.2e}") - total) <= 1e-6 * total

    def _note_huge(self, x: np.ndarray, value: float) -> None:
        # Close points of a steep function share a value by rounding, but hardly a round one.
        if value < 1e300 and not self._is_round(value):
            return
        places = self._huge.setdefault(value, {})
        if len(places) >= _SAME_HUGE_VALUES:
            self.on_penalty(self.region.embed(x), value)
            return
        places[x.tobytes()] = x.copy()
        if len(places) == _SAME_HUGE_VALUES:
            for place in places.values():
                self.on_penalty(self.region.embed(place), value)

"""The one door to the function: it keeps the budget, and asks no point twice without a reason."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from statistics import fmean
from typing import Protocol

import numpy as np

from dpoem.search.archive import Task
from dpoem.search.failures import Outage, Penalties, Streak
from dpoem.search.region import Region
from dpoem.search.view import Point, View

_TRIES_AT_THE_START = 3
_MOST_IDLE = 2000  # batches in a row that hold no new point


class Spent(Exception):
    """The budget has run out."""


class Noisy(Exception):
    """The same point gave two values."""


class Source(Protocol):
    """Whoever has the function. Its points are the user's."""

    n_agents: int
    seed: int
    known: tuple[np.ndarray, np.ndarray]  # the points and values from before this search
    known_estimate: list[float] | None  # the answer of a noisy search among them, and its value
    known_limits: np.ndarray  # their constraints' values
    limits: np.ndarray  # and those of the latest points
    sums: np.ndarray  # what the agents added up beside the latest values

    def values(self, points: np.ndarray, stage: str, task: Task | None = None) -> np.ndarray: ...
    def penalty(self, x: np.ndarray, value: float) -> None: ...


class Ledger(View):
    plain = True  # all parameters are real numbers, and there are no constraints
    boxed = False  # the bounds show where to look, and a model of the trials is affordable
    extent: np.ndarray  # of each parameter's likely values
    bands = np.empty(0)  # for each constraint: how far inside an equality holds exactly, or 0

    def __init__(self, source: Source, region: Region, x0: np.ndarray, budget: int) -> None:
        super().__init__(region, Point(region.reduce(x0), np.nan))
        self._budget: float = budget
        self._limit, self.used = math.inf, 0
        self.stage = ""  # that is asking
        self.works_elsewhere = False  # than at the start
        self.varies = False  # whether any value has differed from the start's
        self.estimate: Point | None = None  # under noise, where the least value is a lucky draw
        self.anchors: list[float] = []  # the start's values, while it goes with every batch
        self.source, self._caller_errors = source, np.geterr()
        self._penalties = Penalties(
            source.n_agents, lambda x, value: source.penalty(region.embed(x), value)
        )
        self._streak, self._idle = Streak(), 0
        self._cache: dict[int, float] = {}
        self._earlier: set[int] = set()
        self._jitter: tuple[np.ndarray, np.random.Generator] | None = None

    @property
    def answer(self) -> Point:
        if self.anchors:
            return Point(self.best.x, self.best.f - self.start.f + fmean(self.anchors))
        return self.estimate or self.best

    @property
    def is_complete(self) -> bool:
        """Whether every point of the space has been asked."""
        return False

    @property
    def fall(self) -> float:
        """How much the search has gained."""
        return self.start.f - self.best.f

    @property
    def left(self) -> int:
        return int(min(self._budget, self._limit)) - self.used

    @property
    def exhausted(self) -> bool:
        """Whether no call is left, or no stage finds a new point to ask."""
        return self.left <= bool(self.anchors) or self._idle > _MOST_IDLE

    @contextmanager
    def until(self, used: float) -> Iterator[None]:
        """What runs inside ends quietly once so many calls are used."""
        outer, self._limit = self._limit, min(used, self._limit)
        try:
            with suppress(Spent):
                yield
        finally:
            self._limit = outer

    def forgo(self, calls: float) -> None:
        """They were spent outside the search."""
        self._budget -= calls

    def begin(self) -> None:
        """Take in what is known, and find the start's value."""
        points, values = self.source.known
        inner = self.region.reduce(points)
        keys, x0, works = self._keys(inner), self.start.x, values < np.inf
        self._earlier, (first,) = set(keys), self._keys(x0[None])
        self._cache.update(zip(keys, values.tolist(), strict=True))
        if works.any():
            self.start = self.best = Point(inner[values.argmin()], float(values.min()))
        value = self._cache.get(first, np.inf)
        for _ in range(min(self.left, 1 if works.any() else _TRIES_AT_THE_START)):
            if value == np.inf and not (works.any() and first in self._earlier):
                value = float(self._ask(x0[None])[0])
        if value < np.inf:
            self.start = self.best = Point(x0, value)
        elif not works.any():
            raise Outage(self.used)
        if works.any():
            self._learn(inner, values)
            if estimate := self.source.known_estimate:
                self.best = Point(self.region.reduce(np.array(estimate[:-1])), estimate[-1])
                raise Noisy
            latest = np.array([self._cache[key] for key in keys])
            if (np.abs(latest - values) > 1e-13 * np.abs(values))[works & (latest < np.inf)].any():
                raise Noisy

    def is_failure(self, value: float) -> bool:
        return value == np.inf or value in self._penalties

    def violations(self, points: np.ndarray, errors: float = 0) -> np.ndarray:
        """Of points that have been asked: by how much the worst constraint is broken."""
        return self.limits_at(points, errors).max(1, initial=0)

    def limits_at(self, points: np.ndarray, errors: float = 0) -> np.ndarray:
        return np.empty((len(points), 0))

    def starts_on_a_penalty(self) -> bool:
        """Whether the start's value is huge, and all others are the same or of another order."""
        huge, values = self.start.f, self._cache.values()
        others = (1e-6 * huge < value < np.inf and value != huge for value in values)
        return huge >= 1e15 and len(values) >= 8 and not (self.anchors or self.noisy or any(others))

    def repeat(self, point: Point) -> None:
        """Ask a point again, to see if the function is noisy."""
        if self.noisy:
            return
        if self._keys(point.x[None])[0] in self._earlier:  # a finished call is never made again
            point = self.at(point.x + self.region.hair(point.x, point.x == 0))
        again = float(self.afresh(point.x[None])[0])
        # A sum over threads can differ in its last bits, which the descent copes with.
        slack = 1e-13 * abs(point.f) + (1e-6 * np.ptp(self.anchors[:3]) if self.anchors else 0)
        if np.isfinite(again - point.f) and abs(again - point.f) > slack:
            raise Noisy

    def survey(self, points: np.ndarray, task: Task) -> tuple[np.ndarray, np.ndarray]:
        """New values, and the sums for a task. Half a task is of no use, so none is begun."""
        if self.left < len(points):
            if self._budget - self.used < len(points):
                self._budget = self.used
            raise Spent
        return self.afresh(points, task), self.source.sums

    def afresh(self, points: np.ndarray, task: Task | None = None) -> np.ndarray:
        """New values, also at points that have been asked."""
        anchored = bool(self.anchors) and not task
        room = self.left - anchored
        if room <= 0:
            raise Spent
        asked = points[:room]
        values = self._against_the_start(asked) if anchored else self._ask(asked, task)
        self._learn(asked, values)
        self._penalties.look_at(asked, values, self.start.f)
        for _ in range(tries := self._streak.tries_needed()):
            if self.left <= 0 or self._ask(self.best.x[None])[0] < np.inf:
                break
        else:
            if tries:
                raise Outage(self._streak.length)
        if len(asked) < len(points):
            raise Spent
        return values

    def anchor(self, sizes: np.ndarray) -> bool:
        """If noise only shifts whole batches, as it can through `rng`, cancel it from now on."""
        ends = self.region.project(self.start.x + np.outer([0, 1e-8, 1e-5, 1e-2], sizes))
        earlier, values = self.best, np.array([self.afresh(ends) for _ in range(3)])
        self.best, noise = self.start, np.ptp(values[:, 0])
        rises = values[:, 1:] - values[:, :1]
        rises = rises[:, np.abs(rises).max(0) < 1e6 * noise]  # in a huge one, no noise would show
        if rises.any() and np.ptp(rises, axis=0).max() < 1e-7 * noise + 8 * np.spacing(
            abs(self.start.f)
        ):
            self.anchors = values[:, 0].tolist()
        if self._earlier:
            self.afresh(earlier.x[None])
        return bool(self.anchors)

    def turn_noisy(self) -> None:
        self.noisy, self.anchors, self.estimate = True, [], self.best
        self.evidence.confirmed = False

    def shake(self, sizes: np.ndarray, rng: np.random.Generator) -> None:
        """Noise that the point fixes, as a simulator's own seed does, is fresh close by."""
        self._jitter = sizes, rng

    def __call__(self, points: np.ndarray) -> np.ndarray:
        if np.isnan(points).any():  # from an overflow in the search, which no function should see
            points = np.where(np.isnan(points).any(1, keepdims=True), self.best.x, points)
        return self._values(points)

    def _values(self, points: np.ndarray) -> np.ndarray:
        if self.noisy or self.anchors:
            return self.afresh(points)
        keys = self._keys(points)
        new = {key: row for row, key in enumerate(keys) if key not in self._cache}
        self._idle = 0 if new else self._idle + 1
        if self._idle > _MOST_IDLE:
            raise Spent
        if len(new) == len(points):
            return self.afresh(points)
        if new:
            self.afresh(points[list(new.values())])
        return np.array([self._cache[key] for key in keys])

    def _learn(self, points: np.ndarray, values: np.ndarray) -> None:
        super()._learn(points, values)
        if not (self.works_elsewhere and self.varies):
            works = values < np.inf
            self.works_elsewhere |= bool((points[works] != self.start.x).any())
            self.varies |= bool((values[works] != self.start.f).any())

    def _ask(self, points: np.ndarray, task: Task | None = None) -> np.ndarray:
        if self._jitter:
            sizes, rng = self._jitter
            hair = np.maximum(1e-14 * sizes, 1e-14 * np.abs(points))
            points = self.region.project(points + hair * rng.uniform(-1, 1, points.shape))
        with np.errstate(**self._caller_errors):  # type: ignore[arg-type]
            values = self.source.values(self.region.embed(points), self.stage, task)
        self.used += len(points)
        self._streak.look_at(values)
        if not (self.noisy or self.anchors):
            self._cache.update(zip(self._keys(points), values.tolist(), strict=True))
        return values

    def _against_the_start(self, points: np.ndarray) -> np.ndarray:
        values = self._ask(np.vstack([self.start.x, points]))
        if values[0] == np.inf:
            return np.full(len(points), np.inf)
        self.anchors.append(float(values[0]))
        return values[1:] - values[0] + self.start.f

    def _keys(self, points: np.ndarray) -> list[int]:
        return [hash(x.tobytes()) for x in points]

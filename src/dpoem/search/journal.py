"""The ledger of a search that learns from every trial: with few calls, kinds or constraints."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dpoem.search.archive import Task
from dpoem.search.ledger import Ledger, Noisy, Source
from dpoem.search.mixed import Mixed
from dpoem.search.proposer import MOST_MODELLED, Proposer
from dpoem.search.region import Region
from dpoem.search.rules import Rules
from dpoem.search.trials import Trials
from dpoem.search.view import Point

_LIKE = 1e3  # a box that is at most so many times the start is taken at its word
_OTHER_STARTS = 20


class Brief(NamedTuple):
    """What the user has said, beside the region and the start."""

    has_start: bool = True
    is_random: bool = False  # so that a point may be asked again, to see if values differ
    is_short: bool = False  # so that a model of all trials is affordable
    workers: int = 1
    width: int = 0  # of the constraints
    known: Callable[[np.ndarray], np.ndarray] | None = None  # the last of them, at users' points
    bands: np.ndarray = np.empty(0)  # how far inside a known equality holds exactly, and else 0


def ledger_for(source: Source, region: Region, x0: np.ndarray, budget: int, brief: Brief) -> Ledger:
    """A cheap function of a plain vector does not pay for a journal."""
    is_named = isinstance(region, Mixed) or not brief.has_start
    is_usual = brief.workers == 1 and not (brief.width or is_named or brief.is_short)
    ledger = (
        Ledger(source, region, x0, budget)
        if is_usual
        else Journal(source, region, x0, budget, brief)
    )
    start = ledger.start.x
    is_meant = ((region.width <= _LIKE * abs(start)) | (start == 0) | is_named) & (
        region.width < 1e30
    )
    ledger.boxed = region.is_box and bool(is_meant.all()) and region.dim <= MOST_MODELLED
    ledger.extent = np.where(is_meant, region.width, 4 * np.where(start == 0, 1, abs(start))).clip(
        max=region.width
    )
    return ledger


class Journal(Ledger):
    """The best point is a feasible one, if any is. With workers, it fills up each batch."""

    def __init__(self, source: Source, region: Region, x0: np.ndarray, budget: int, brief: Brief):
        super().__init__(source, region, x0, budget)
        self.brief = brief
        self.plain = not (brief.width or region.discrete.any())
        self.trials = Trials(region, brief.width)
        self.bands = np.concatenate([np.zeros(brief.width), brief.bands])[len(brief.bands) :]
        self._rng = np.random.default_rng(source.seed)

    @cached_property
    def proposer(self) -> Proposer:
        return Proposer(self.trials, self.start.x, self.rules, self._rng)

    @cached_property
    def rules(self) -> Rules:
        return Rules(self.brief.known, self.brief.bands, self.region, self.extent)

    @property
    def is_complete(self) -> bool:
        return not self.noisy and len(self._cache) >= self.region.levels.prod()

    @property
    def fall(self) -> float:
        """A start that is not feasible, or is a lucky one, is no measure on its own."""
        first = self.trials.values[self.trials.values < np.inf][:10]
        return max(abs(super().fall), float(np.median(first)) - self.best.f if len(first) else 0)

    def begin(self) -> None:
        points, values = self.source.known
        trials = self.trials
        trials.add(self.region.reduce(points), values, self.source.known_limits)
        if not self.brief.has_start:
            x = self.start.x[None]
            for _ in range(_OTHER_STARTS):
                if (trials.values < np.inf).any() or self.left <= 0 or not len(x):
                    break
                self._ask(x)
                x = self.proposer.scattered(1)
            if trials.size:
                self.start = Point(trials.points[trials.ranking()[0]].copy(), np.nan)
        super().begin()
        self._learn(trials.points, trials.values)

    def limits_at(self, points: np.ndarray, errors: float = 0) -> np.ndarray:
        return self.trials.limits_at(points, errors)

    def turn_noisy(self) -> None:
        super().turn_noisy()
        self.proposer.is_wary = True

    def repeat(self, point: Point) -> None:
        """Noise shows a hair's breadth away too, where a function without it is straight."""
        is_vector = self.plain and self.brief.workers == 1 and not isinstance(self.region, Mixed)
        if is_vector or self.brief.is_random:
            return super().repeat(point)
        sizes = np.where(self.region.discrete, 0, self.extent)
        hair = np.where(self.region.discrete, 0, self.region.hair(point.x, sizes))
        if self.noisy or not hair.any():
            return
        seen = [np.append(point.f, self.trials.limits_at(point.x[None]))]
        slack = 1e-11 * np.maximum(abs(seen[0]), abs(self.start.f))
        slack[slack == 0] = 1e-11
        for times in 1, 2:
            if self.left <= 0 or not len(x := self.trials.new(point.x[None] + times * hair)):
                return
            seen.append(np.append(self._ask(x), self.trials.limits_at(x)))
            change = abs(np.diff(seen, times, axis=0)[0])
            if not ((change > slack) & (seen[-1] != seen[-2])).any() or np.isinf(seen).any():
                return
            slack += 0.05 * change
        self.shake(sizes, self._rng)
        raise Noisy

    def anchor(self, sizes: np.ndarray) -> bool:
        return self.plain and super().anchor(sizes)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        # On a curved edge a second projection moves the last digits, by which trials are found.
        return super().__call__(self.region.project(points) if self.region.is_box else points)

    def _keys(self, points: np.ndarray) -> list[int]:
        return self.trials.keys(points)

    def _learn(self, points: np.ndarray, values: np.ndarray) -> None:
        x, value = self.best
        super()._learn(points, values)
        if self.brief.width:
            points, values = np.vstack([x, points]), np.append(value, values)
            row = np.lexsort((values, self.violations(points)))[0]
            self.best = Point(points[row], float(values[row]))

    def _ask(self, points: np.ndarray, task: Task | None = None) -> np.ndarray:
        count = len(points)
        spare = min(-count % self.brief.workers, int(self._budget) - self.used - count)
        if spare > 0 and not (self.noisy or self.anchors):
            points = np.vstack([points, self.proposer.propose(spare, beside=points)])
        values = super()._ask(points, task)
        self.trials.add(points, values, self.source.limits)
        if len(points) > count:
            self._learn(points[count:], values[count:])
        return values[:count]

"""The function as a stage sees it: in some coordinates, and inside a region."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dpoem.search.region import Region


class Point(NamedTuple):
    x: np.ndarray
    f: float


class Outlook(NamedTuple):
    """What more steps of a search would bring, going by its last ones."""

    value: float
    gain: float
    move: np.ndarray | float = 0.0  # of those last steps


@dataclass
class Evidence:
    """What the stages have shown, for the verdict."""

    rested: float = np.inf  # the least value at which a descent could go no further
    crawled: bool = False  # along a curved valley, where slow steps say nothing of what is left
    kinked: bool = False  # there, so that a rest may be a ridge
    outlook: Outlook | None = None  # of the search that got furthest
    roughness: float = 0.0  # of values that repeat, where it was last measured
    confirmed: bool = False  # by searches from other starts, or under noise by fresh values
    gain: float = 0.0  # under noise, over the start by fresh values

    def expect(self, outlook: Outlook, noisy: bool) -> None:
        if noisy or self.outlook is None or outlook.value <= self.outlook.value:
            self.outlook = outlook


class View(ABC):
    noisy = False
    hurried = False  # too few calls to spend any on measuring the noise

    def __init__(self, region: Region, start: Point) -> None:
        self.region = region
        self.start = self.best = start
        self.evidence = Evidence()

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The value at each row, with infinity for a failure."""
        values = self._values(points)
        self._learn(points, values)
        return values

    def at(self, x: np.ndarray) -> Point:
        """The nearest point of the region, with its value."""
        x = self.region.project(x)
        return Point(x, float(self(x[None])[0]))

    @abstractmethod
    def is_failure(self, value: float) -> bool: ...

    @abstractmethod
    def _values(self, points: np.ndarray) -> np.ndarray: ...

    def _learn(self, points: np.ndarray, values: np.ndarray) -> None:
        least = values.argmin()
        if values[least] < self.best.f:
            self.best = Point(points[least].copy(), float(values[least]))


class Chart(View):
    """Another view's function in a region of its own, from `origin` on."""

    def __init__(self, outer: View, region: Region, origin: Point) -> None:
        super().__init__(region, Point(region.reduce(origin.x), origin.f))
        self.outer, self.noisy, self.hurried = outer, outer.noisy, outer.hurried

    def is_failure(self, value: float) -> bool:
        return self.outer.is_failure(value)

    def natural(self, point: Point) -> Point:
        """In the outer view's coordinates."""
        return Point(self._outward(point.x), point.f)

    def _outward(self, points: np.ndarray) -> np.ndarray:
        return self.region.embed(points)

    def _values(self, points: np.ndarray) -> np.ndarray:
        return self.outer(self._outward(points))

"""The region of a space with kinds: only allowed values, and logarithms where asked for."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dpoem.search.kinds import Choice, Kind
from dpoem.search.region import Region


class Mixed(Region):
    """A logarithm is that of the ratio to the start, so that the start is asked exactly."""

    def __init__(self, kinds: Sequence[Kind], x0: np.ndarray) -> None:
        super().__init__(*np.array([kind.bounds for kind in kinds], float).T)
        self._kinds = [kind for kind, free in zip(kinds, self.free, strict=True) if free]
        self._logs, self._x0 = np.array([kind.log for kind in self._kinds], bool), x0[self.free]
        self._sides = self.lower, self.upper
        self._steps = np.array([kind.step or 0 for kind in self._kinds], float)
        self.discrete = self._steps > 0
        steps = self._steps[self.discrete]
        self.unordered = np.array([isinstance(kind, Choice) for kind in self._kinds], bool)
        self.levels[self.discrete] = (self.width[self.discrete] / steps + 1 + 1e-9) // 1
        self.lower, self.upper = self._inner(self.lower), self._inner(self.upper)
        self.width = self.upper - self.lower

    def reduce(self, x: np.ndarray) -> np.ndarray:
        return self._inner(self._allowed(x[..., self.free]))

    def embed(self, points: np.ndarray) -> np.ndarray:
        return super().embed(self._allowed(self._outer(points)))

    def holds(self, points: np.ndarray) -> np.ndarray:
        return (super().embed(self._allowed(points[..., self.free])) == points).all(-1)

    def project(self, points: np.ndarray) -> np.ndarray:
        points = super().project(points)
        if not self.discrete.any():
            return points
        return np.where(self.discrete, self._inner(self._allowed(self._outer(points))), points)

    def stepped(self, x: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """With each discrete parameter so many steps further, as far as its bounds allow."""
        moved = self._inner(self._allowed(self._outer(x) + counts * self._steps))
        return np.where(self.discrete, moved, x)

    def _allowed(self, x: np.ndarray) -> np.ndarray:
        allowed = np.clip(x, *self._sides)
        for axis in np.flatnonzero(self.discrete):
            allowed[..., axis] = self._kinds[axis].nearest(x[..., axis])
        return allowed + 0.0

    def _inner(self, x: np.ndarray) -> np.ndarray:
        points = x.copy()
        points[..., self._logs] = np.log(x[..., self._logs] / self._x0[self._logs])
        return points

    def _outer(self, points: np.ndarray) -> np.ndarray:
        x = points.copy()
        x[..., self._logs] = self._x0[self._logs] * np.exp(points[..., self._logs])
        low, high = self._sides  # which exp would miss by a rounding error
        return np.where(points <= self.lower, low, np.where(points >= self.upper, high, x))

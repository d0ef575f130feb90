"""The known constraints in the search's coordinates. They cost no call to ask."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dpoem.search.region import Region

_STEP, _MOST_STEPS = 1e-7, 8


@dataclass(frozen=True)
class Rules:
    known: Callable[[np.ndarray], np.ndarray] | None  # at points that are the user's
    bands: np.ndarray
    region: Region
    extent: np.ndarray

    def breach(self, points: np.ndarray) -> np.ndarray:
        if self.known is None or not len(points):
            return np.zeros(len(points))
        return self.known(self.region.embed(points)).max(1, initial=0)

    def mended(self, points: np.ndarray) -> np.ndarray:
        """With the real parameters moved onto the equalities, which chance would never hit."""
        region, reals = self.region, ~self.region.discrete
        if not (self.bands.any() and reals.any() and len(points)):
            return points
        points, todo = points.copy(), np.arange(len(points))
        held = np.zeros(points.shape, bool)  # by a bound
        for _ in range(_MOST_STEPS):
            misses = self._misses(points[todo])
            todo, misses = todo[off := abs(misses).max(1) > 0.1], misses[off]
            if not len(todo):
                break
            x, slopes = points[todo], np.zeros((*misses.shape, region.dim))
            for axis in np.flatnonzero(reals):
                step = np.where(x[:, [axis]] < region.upper[axis], _STEP, -_STEP)
                moved = x + step * self.extent * (np.arange(region.dim) == axis)
                slopes[..., axis] = (self._misses(moved) - misses) / step * ~held[todo, axis, None]
            wanted = x - (np.linalg.pinv(slopes) @ misses[..., None])[..., 0] * self.extent
            points[todo] = region.project(wanted)
            held[todo] |= points[todo] != wanted
        return points

    def _misses(self, points: np.ndarray) -> np.ndarray:
        """In bands. Of an equality's two columns, the first says all."""
        assert self.known is not None
        equal = np.flatnonzero(self.bands)[: np.count_nonzero(self.bands) // 2]
        return self.known(self.region.embed(points))[:, equal] / self.bands[equal] + 1

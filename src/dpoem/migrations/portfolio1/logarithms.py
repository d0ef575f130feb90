"""The function seen through the logarithms of its parameters.

Rates and amplitudes enter a model as factors. Their valleys are then curved, and a descent crawls
along them, but in logarithms they are nearly straight. No sign changes there either.
"""

from __future__ import annotations

import numpy as np

from dpoem.migrations.portfolio1.ledger import Ledger, Point
from dpoem.migrations.portfolio1.region import Region

_FARTHEST = 25.0  # about eleven orders of magnitude
_SIZE = 0.3


def factors(ledger: Ledger, x: np.ndarray) -> np.ndarray:
    """Which parameters may be factors: those with a sign that the box or the start has chosen."""
    region, x0 = ledger.region, ledger.start.x
    one_sign = (region.lower >= 0) | (region.upper <= 0)
    chosen = (x0 != 0) & (region.width > 1e3 * np.abs(x0))
    return (one_sign | chosen) & (x != 0) & region.is_box


class Logarithms(Ledger):
    """A ledger whose start is `origin`, and whose calls are those of `ledger`."""

    def __init__(self, ledger: Ledger, origin: Point, size: np.ndarray) -> None:
        self._origin, self._factors = origin.x, factors(ledger, origin.x)
        self._outer = outer = ledger.region
        sides = np.array([outer.lower, outer.upper])
        logs = np.sort(np.log((sides / origin.x).clip(0)), axis=0).clip(-_FARTHEST, _FARTHEST)
        region = Region(*np.where(self._factors, logs, sides))
        u = np.where(self._factors, 0.0, origin.x)
        super().__init__(lambda points: ledger(self._outside(points)), region, u, ledger.budget)
        self.start = self.best = Point(self.start.x, origin.f)
        self.noisy, self.hurried = ledger.noisy, ledger.hurried
        self.size = np.minimum(np.where(self._factors, _SIZE, size)[region.free], region.width)

    def natural(self, point: Point) -> Point:
        return Point(self._outside(self.region.embed(point.x)), point.f)

    def _outside(self, u: np.ndarray) -> np.ndarray:
        return self._outer.project(np.where(self._factors, self._origin * np.exp(u), u))

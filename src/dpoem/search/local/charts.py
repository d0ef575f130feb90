"""Other coordinates and bounds, for where a descent crawls or jams."""

from __future__ import annotations

import numpy as np

from dpoem.search.region import Region
from dpoem.search.view import Chart, Point, View

_FARTHEST = 25.0  # about eleven orders of magnitude
_SIZE_IN_LOGS = 0.3
_HALVINGS = 20


def factors(view: View, x: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Which parameters may be factors: those with a sign that the box or the start has chosen.

    One that is far from 0 for its size, as a date is, has only another origin.
    """
    region, x0 = view.region, view.start.x
    one_sign = (region.lower >= 0) | (region.upper <= 0)
    chosen = (x0 != 0) & (region.width > 1e3 * np.abs(x0))
    return (one_sign | chosen) & (x != 0) & (size > 1e-3 * np.abs(x)) & region.is_box


class Logarithms(Chart):
    """Rates and amplitudes enter a model as factors. Their valleys are then curved, and a descent
    crawls along them, but in logarithms they are nearly straight. No sign changes there either.
    """

    def __init__(self, outer: View, origin: Point, size: np.ndarray) -> None:
        self._origin, self._factors = origin.x, factors(outer, origin.x, size)
        sides = np.array([outer.region.lower, outer.region.upper])
        logs = np.sort(np.log((sides / origin.x).clip(0)), axis=0).clip(-_FARTHEST, _FARTHEST)
        region = Region(*np.where(self._factors, logs, sides))
        super().__init__(outer, region, Point(np.where(self._factors, 0.0, origin.x), origin.f))
        size = np.where(self._factors, _SIZE_IN_LOGS, size)
        self.size = np.minimum(size[region.free], region.width)

    def _outward(self, points: np.ndarray) -> np.ndarray:
        u = self.region.embed(points)
        return self.outer.region.project(np.where(self._factors, self._origin * np.exp(u), u))


def fence(view: View, origin: Point, failed: np.ndarray) -> Chart | None:
    """Bound each axis whose move to `failed` fails by itself, unless the edge is oblique.

    A descent that meets such an edge only halves its way towards it. With a bound there, it slides.
    """
    outer, move = view.region, failed - origin.x

    def fail(moves: np.ndarray) -> np.ndarray:
        return np.array([view.is_failure(f) for f in view(outer.project(origin.x + moves))])

    blocked = fail(np.diag(move))
    if not blocked.any():
        return None
    moves = np.diag(move)[blocked]
    safe = np.zeros_like(moves)
    for number in range(1, _HALVINGS):
        further = safe + moves / 2**number
        safe = np.where(fail(further)[:, None], safe, further)
    corner = np.where(blocked, safe.sum(0), move)
    lower = np.where(blocked & (move < 0), origin.x + corner, outer.lower)
    upper = np.where(blocked & (move > 0), origin.x + corner, outer.upper)
    if fail(corner[None])[0] or not (lower < upper).any():
        return None
    return Chart(view, Region(lower, upper), origin)

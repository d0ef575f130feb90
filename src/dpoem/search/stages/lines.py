"""A global search along each axis, for a function whose parameters act nearly on their own."""

from __future__ import annotations

import numpy as np

from dpoem.search.ledger import Ledger
from dpoem.search.stage import Stage
from dpoem.search.view import Point


class AlongAxes(Stage):
    rank = 30

    def run(self) -> None:
        findings = self.findings
        if not separable(self.ledger, findings.near / 5, self.rng):
            return
        lines = Lines(self.ledger, *findings.window(findings.near), findings.tolerance())
        for patience in (40, 150):
            found = lines.search(patience)
            if found.f < findings.record - findings.tolerance():
                findings.note(findings.polish(found))
            if not lines.rippled():
                return


def separable(ledger: Ledger, spread: np.ndarray, rng: np.random.Generator) -> bool:
    """Whether the effects of long moves in two random halves of the coordinates add up."""
    (x, f), region = ledger.best, ledger.region
    if not region.is_box or len(x) == 1:
        return len(x) == 1
    for _ in range(3):
        far = region.project(x + spread * rng.standard_normal(len(x)))
        half = rng.permutation(len(x)) % 2 == 0
        one, other, both = (
            ledger(np.array([np.where(half, far, x), np.where(half, x, far), far])) - f
        )
        if not abs(both - one - other) < 0.01 * min(abs(one), abs(other)):
            return False
    return True


class Lines:
    """Brent-STEP (Baudiš and Pošík, 2015) through the best point, with all axes in one batch."""

    def __init__(self, ledger: Ledger, lower: np.ndarray, upper: np.ndarray, tolerance: float):
        self._ledger, self._tolerance = ledger, tolerance
        self._base = self._joined = ledger.best
        self._places = [np.array([own]) for own in self._base.x]
        self._rises = [np.zeros(1) for _ in lower]
        self._grid = np.linspace(lower, upper, 5)
        self._last_gain = np.zeros(len(lower))
        self._turn = 0

    def search(self, patience: int) -> Point:
        """The best places joined, once each axis has gone so many calls without a gain."""
        ledger = self._ledger
        while axes := np.flatnonzero(self._turn - self._last_gain < patience).tolist():
            points = np.tile(self._base.x, (len(axes), 1))
            points[range(len(axes)), axes] = [self._propose(axis) for axis in axes]
            points = ledger.region.project(points)
            for point, axis, value in zip(points, axes, ledger(points), strict=True):
                self._learn(axis, point[axis], value - self._base.f)
            if self._turn in self._last_gain:
                pairs = zip(self._places, self._rises, strict=True)
                self._joined = ledger.at(np.array([own[rises.argmin()] for own, rises in pairs]))
            self._turn += 1
        return self._joined

    def rippled(self) -> bool:
        """Whether some line has shown a hill between two valleys."""
        slopes = map(np.diff, self._rises)
        return any(((s[:-1] > self._tolerance) & (s[1:] < -self._tolerance)).any() for s in slopes)

    def _propose(self, axis: int) -> float:
        if self._turn < len(self._grid):
            return float(self._grid[self._turn, axis])
        places, rises = self._places[axis], self._rises[axis]
        if len(places) == 1:
            return float(places[0])
        return _next_place(places, rises, self._tolerance, refine=self._turn % 4 > 0)

    def _learn(self, axis: int, place: float, rise: float) -> None:
        places, rises = self._places[axis], self._rises[axis]
        if rise < rises.min() - max(self._tolerance, 1e-3 * abs(rises.min())):
            self._last_gain[axis] = self._turn
        if place not in places:
            at = np.searchsorted(places, place)
            self._places[axis] = np.concatenate([places[:at], [place], places[at:]])
            self._rises[axis] = np.concatenate([rises[:at], [rise], rises[at:]])


def _next_place(places: np.ndarray, rises: np.ndarray, tolerance: float, refine: bool) -> float:
    """The bottom of a dip that promises a gain, else the middle of the easiest interval."""
    heights = rises - rises.min()
    unit = heights[heights < np.inf].max() or 1
    heights = np.minimum(heights / unit, 1e100)
    margin = max(tolerance / unit, 1e-4 * float(np.sort(heights)[len(heights) // 2]))
    widths = np.diff(places)
    if refine:
        slopes = np.diff(heights) / widths
        bends = np.diff(slopes) / (widths[:-1] + widths[1:])
        middle = slopes[:-1] + bends * widths[:-1]
        dips = (slopes[:-1] < 0) & (slopes[1:] > 0)
        bottoms = np.where(dips, heights[1:-1] - middle**2 / (4 * bends), np.inf)
        if bottoms.min(initial=np.inf) < -margin:
            dip = bottoms.argmin()
            return float(places[dip + 1] - middle[dip] / (2 * bends[dip]))
    # The least curvature with which a parabola through an interval's ends could beat the best.
    roots = np.sqrt(heights + margin)
    easiest = ((roots[:-1] + roots[1:]) / widths).argmin()
    return float(places[easiest] + widths[easiest] / 2)

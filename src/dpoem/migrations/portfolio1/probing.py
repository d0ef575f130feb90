"""Measure what the user did not say: the noise, and how long a step is along each axis."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dpoem.migrations.portfolio1.ledger import Ledger, Point

_EPS = float(np.finfo(float).eps)
_TINY = 1e-150
_PROBING_ROUNDS = 9


class Probes(NamedTuple):
    steps: np.ndarray  # (axis, dim)
    slope: np.ndarray  # the first difference over each step
    bend: np.ndarray  # the second


def rounding(value: float) -> float:
    return max(_EPS * abs(value), _TINY)


def is_coarse(noise: float, value: float) -> bool:
    """Whether the noise is far more than round-off."""
    return noise >= 1e-9 * abs(value)


def shortest_stretch(x: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The multiple of each step that still moves `x` by several of its last digits."""
    return 1 / (np.abs(steps) / (16 * np.spacing(np.abs(x)).clip(_TINY))).max(1)


def measure_noise(
    ledger: Ledger, at: Point, size: np.ndarray, rng: np.random.Generator
) -> tuple[Point, float]:
    """The point, with a fair value if its own may be a lucky draw, and the noise there."""
    if ledger.noisy:
        values = np.array([ledger.at(at.x).f for _ in range(3 if ledger.hurried else 6)])
        if len(values := values[np.isfinite(values)]) > 1 and (extent := np.ptp(values)):
            return Point(at.x, float(values.mean())), float(
                extent * np.std((values - values[0]) / extent, ddof=1)
            )
    return at, rounding(at.f) if ledger.hurried else _roughness(ledger, at, size, rng)


def _roughness(ledger: Ledger, at: Point, size: np.ndarray, rng: np.random.Generator) -> float:
    """The scatter of the values about a parabola, on the shortest line along which they change.

    It sees round-off, rounded values and a solver's tolerance alike (Moré and Wild, 2011).
    """
    region = ledger.region
    line = np.maximum(1e-14 * size, 1e-12 * np.abs(at.x)) * rng.uniform(0.5, 1, len(size))
    line *= np.where(region.upper - at.x < at.x - region.lower, -1, 1)
    places = np.array([0, 0.17, 0.41, 0.59, 0.87, 1])
    for attempt in range(14):
        end = ledger.at(at.x + line)
        if end.f != at.f:
            inner = ledger(region.project(at.x + places[1:-1, None] * (end.x - at.x)))
            rises = np.array([at.f, *inner, end.f]) - at.f
            works = np.isfinite(rises)
            if works.sum() < 5:
                break
            if len(set(rises)) > 3:
                fit = np.polyval(np.polyfit(places[works], rises[works], 2), places[works])
                scatter = 1.5 * float(np.std(rises[works] - fit))
                if not attempt and at.f <= ledger.best.f + 10 * scatter:
                    ledger.roughness = scatter
                return max(scatter, rounding(at.f))
            gap = float(np.diff(np.unique(rises[works])).min(initial=np.inf))
            if gap < np.inf:
                return max(gap / 2, rounding(at.f))
        if (np.abs(line) > np.minimum(region.width, 1e3 * size)).all():
            break
        line *= 30
    return rounding(at.f)


def probe(
    ledger: Ledger, at: Point, steps: np.ndarray, low: float, high: float, *, rise: bool = False
) -> Probes:
    """Stretch each step until its second difference lies between `low` and `high`.

    With `rise`, the first difference counts too.
    """
    region, count = ledger.region, len(steps)
    longest = 0.25 / (np.abs(steps) / region.width).max(1)
    shortest = shortest_stretch(at.x, steps)
    stretch = np.minimum(np.maximum(1.0, shortest), longest)
    too_short, too_long = np.zeros(count), np.full(count, np.inf)
    found = Probes(stretch[:, None] * steps, np.zeros(count), np.zeros(count))
    todo, target = np.arange(count), min(10 * low, np.sqrt(low) * np.sqrt(high))
    for attempt in range(_PROBING_ROUNDS):
        now = stretch[todo]
        tried = _differences(ledger, at, now[:, None] * steps[todo])
        size = np.maximum(np.abs(tried.bend), np.abs(tried.slope) * (1 if rise else 1e-9))
        works = np.isfinite(size)
        for kept, new in zip(found, tried, strict=True):
            kept[todo[works]] = new[works]
        size[~works] = np.inf
        too_short[todo] = np.where(size < low, now, too_short[todo])
        too_long[todo] = np.where(size > high, now, too_long[todo])
        leap = 10.0 ** min(attempt + 1, 4)  # a blank or failed probe says little about how far
        factor = np.where(size < low / 10, leap, np.sqrt(target / size))
        new = now * np.where(works, factor.clip(1e-2 / leap), 1 / leap)
        below, above = too_short[todo], too_long[todo]
        new = np.where((below > 0) & (above < np.inf), np.sqrt(below * above), new)
        stretch[todo] = np.minimum(np.maximum(new, shortest[todo]), longest[todo])
        moves = np.abs(np.log(stretch[todo] / now)) > 0.3
        todo = todo[((size < low) | (size > high)) & moves]
        if not len(todo):
            break
    return found


def _differences(ledger: Ledger, at: Point, steps: np.ndarray) -> Probes:
    """Central differences, or at the edge one-sided ones of the same order."""
    region = ledger.region
    steps, central = region.inward(at.x, steps)
    second = np.where(central[:, None], -steps, 2 * steps)
    one, two = np.split(ledger(region.project(at.x + np.concatenate([steps, second]))) - at.f, 2)
    slope = np.where(central, (one - two) / 2, 2 * one - two / 2)
    bend = np.where(central, one + two, two - 2 * one)
    # Next to where the function fails, look the other way.
    walled = np.flatnonzero(central & (np.isinf(one) != np.isinf(two)))
    if len(walled):
        steps[walled] *= np.where(np.isinf(one[walled]), -1, 1)[:, None]
        one = np.minimum(one, two)[walled]
        two = ledger(region.project(at.x + 2 * steps[walled])) - at.f
        slope[walled], bend[walled] = 2 * one - two / 2, two - 2 * one
    return Probes(steps, slope, bend)

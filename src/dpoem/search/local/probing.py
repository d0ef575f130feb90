"""Measure what the user did not say: the noise, and how long a step is along each axis."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dpoem.search.view import Point, View

_EPS = float(np.finfo(float).eps)
_TINY = 1e-290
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


def spread(values: np.ndarray) -> float:
    """Like the standard deviation, but less swayed by an outlier, and right at any scale."""
    gaps = np.abs(values[:, None] - values)[np.triu_indices(len(values), 1)]
    return float(min(0.9 * gaps.mean(), 3 * np.median(gaps) or np.inf))


def measure_noise(
    view: View, at: Point, size: np.ndarray, rng: np.random.Generator
) -> tuple[Point, float]:
    """The point, with a fair value if its own may be a lucky draw, and the noise there."""
    if view.noisy:
        values = np.array([view.at(at.x).f for _ in range(4 if view.hurried else 10)])
        if len(values := values[np.isfinite(values)]) > 1 and np.ptp(values):
            noise = spread(values)
            # The points of a batch may share their noise, and a difference then has far less.
            if not view.hurried and not np.ptp(view(np.array([at.x] * 2))):
                noise /= 30
            return Point(at.x, float(np.median(values))), noise
    return at, rounding(at.f) if view.hurried else _roughness(view, at, size, rng)


def _roughness(view: View, at: Point, size: np.ndarray, rng: np.random.Generator) -> float:
    """The scatter of the values about a parabola, on the shortest line along which they change.

    It sees round-off, rounded values and a solver's tolerance alike (Moré and Wild, 2011).
    """
    region = view.region
    line = 50 * region.hair(at.x, size / 50) * rng.uniform(0.5, 1, len(size))
    places = np.array([0, 0.17, 0.41, 0.59, 0.87, 1])
    for attempt in range(14):
        end = view.at(at.x + line)
        if end.f != at.f:
            inner = view(region.project(at.x + places[1:-1, None] * (end.x - at.x)))
            rises = np.array([at.f, *inner, end.f]) - at.f
            works = np.isfinite(rises)
            if works.sum() < 5:
                break
            if len(set(rises)) > 3:
                unit, known = np.ptp(rises[works]), places[works]
                fit = np.polyval(np.polyfit(known, rises[works] / unit, 2), known)
                scatter = 1.5 * unit * float(np.std(rises[works] / unit - fit))
                if not attempt and at.f <= view.best.f + 10 * scatter:
                    view.evidence.roughness = scatter * (scatter > 0.03 * unit)
                return max(scatter, rounding(at.f))
            gap = float(np.diff(np.unique(rises[works])).min(initial=np.inf))
            if gap < np.inf:
                return max(gap / 2, rounding(at.f))
        if (np.abs(line) > np.minimum(region.width, 1e3 * size)).all():
            break
        line *= 30
    return rounding(at.f)


def probe(view: View, at: Point, steps: np.ndarray, low: float, high: float) -> Probes:
    """Stretch each step until its second difference lies between `low` and `high`."""
    region, count = view.region, len(steps)
    longest = 0.25 / (np.abs(steps) / region.width).max(1)
    shortest = shortest_stretch(at.x, steps)
    stretch = np.minimum(np.maximum(1.0, shortest), longest)
    too_short, too_long = np.zeros(count), np.full(count, np.inf)
    found = Probes(stretch[:, None] * steps, np.zeros(count), np.zeros(count))
    todo, target = np.arange(count), min(10 * low, np.sqrt(low) * np.sqrt(high))
    for attempt in range(_PROBING_ROUNDS):
        now = stretch[todo]
        tried = differences(view, at, now[:, None] * steps[todo])
        size = np.maximum(np.abs(tried.bend), 1e-9 * np.abs(tried.slope))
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


def differences(view: View, at: Point, steps: np.ndarray) -> Probes:
    """Central differences, or at the edge one-sided ones of the same order."""
    region = view.region
    steps, central = region.inward(at.x, steps)
    second = np.where(central[:, None], -steps, 2 * steps)
    ends = region.project(at.x + np.concatenate([steps, second]))
    if view.noisy:  # the points of a batch may share their noise, and single values may be wild
        values = view(np.vstack([ends, [at.x] * 3]))
        at = Point(at.x, float(np.median(values[-3:])))
    else:
        values = view(ends)
    one, two = np.split(values[: len(ends)] - at.f, 2)
    slope = np.where(central, (one - two) / 2, 2 * one - two / 2)
    bend = np.where(central, one + two, two - 2 * one)
    # Next to where the function fails, look the other way.
    walled = np.flatnonzero(central & (np.isinf(one) != np.isinf(two)))
    if len(walled):
        steps[walled] *= np.where(np.isinf(one[walled]), -1, 1)[:, None]
        one = np.minimum(one, two)[walled]
        two = view(region.project(at.x + 2 * steps[walled])) - at.f
        slope[walled], bend[walled] = 2 * one - two / 2, two - 2 * one
    return Probes(steps, slope, bend)

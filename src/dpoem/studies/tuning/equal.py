"""A search with a fixed number of trials, whatever the size of the grid that it starts from."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpoem.errors import RunError
from dpoem.studies.tuning.grid import Grid, Setting

_FIRST_SHARE = 0.4  # of the trials covers the grid
_ZOOMS = (1.0, 0.6, 0.3)  # the later waves' reach, in spacings of the first
_PAST_AN_EDGE = 2.5  # notches of the grid
_MOST_DRAWS = 50


@dataclass(frozen=True)
class Axis:
    """Position k is the grid's k-th value. Between and beyond, values keep the grid's pace."""

    values: Sequence[Any]
    limits: Sequence[float] | None  # None for an axis that has only the grid's values
    linear: bool

    def at(self, position: float) -> Any:
        last = len(self.values) - 1
        if self.limits is None:
            return self.values[min(max(round(position), 0), last)]
        k = min(max(math.floor(position), 0), last - 1)
        a, b, share = self.values[k], self.values[k + 1], position - k
        value = a + (b - a) * share if self.linear else a * (b / a) ** share
        return min(max(float(f"{value:.4g}"), self.limits[0]), self.limits[1])

    def position(self, value: Any) -> float:
        if self.limits is None:
            return self.values.index(value) if value in self.values else 0
        k = min(max(int(np.searchsorted(self.values, value)) - 1, 0), len(self.values) - 2)
        a, b = self.values[k : k + 2]
        return k + ((value - a) / (b - a) if self.linear else math.log(value / a, b / a))


def search_equally(
    measure: Callable[[Sequence[dict[str, Any]]], Sequence[float]],
    grid: Grid,
    default: Mapping[str, Any],
    trials: int,
    *,
    discrete: Sequence[str],
    accepts: Callable[[dict[str, Any]], bool],
) -> tuple[dict[str, Any], dict[str, str]]:
    """The winner, and for each axis on whose edge it lies: `limit` of its range, or else `open`.

    The first wave has the default setting and covers the grid. Later ones close in on the winner,
    and reach far out where it lies near an edge. Only a finite space can end the search early.
    """
    axes = [
        Axis(values, None if name in discrete or len(values) < 2 else grid.limits(name), linear)
        for name, values in grid.axes.items()
        for linear in [name not in discrete and grid.is_linear(name)]
    ]
    smooth = np.array([axis.limits is not None for axis in axes])
    ends = np.array([len(axis.values) - 1 for axis in axes])
    rng = np.random.default_rng(0)
    scores: dict[Setting, float] = {}

    def wave(size: int, low: np.ndarray, high: np.ndarray, first: Sequence[Setting] = ()) -> None:
        chosen: dict[Setting, None] = {}
        for setting in (*first, *_scatter(axes, low, high, size - len(first), rng)):
            if len(chosen) < size and setting not in scores and accepts(grid.named(setting)):
                chosen[setting] = None
        if chosen:
            scores.update(zip(chosen, measure([*map(grid.named, chosen)]), strict=True))

    def positions(setting: Setting) -> np.ndarray:
        return np.array([axis.position(value) for axis, value in zip(axes, setting, strict=True)])

    size = math.ceil(_FIRST_SHARE * trials) if smooth.any() else trials
    start = tuple(default[name] for name in grid.axes)
    fits = all(a.linear or not a.limits or v > 0 for a, v in zip(axes, start, strict=True))
    listed = grid.settings() if len(grid.settings()) <= size else []
    margin = np.where(smooth, 0.0, 0.5)
    wave(size, -margin, ends + margin, [*dict.fromkeys([*listed, *[start] * fits])])
    spacing = np.maximum(ends / size ** (1 / max(smooth.sum(), 1)), 0.5)
    zooms = _ZOOMS[: 2 * smooth.sum()]  # a wave takes the time of one run, however wide it is
    for done, zoom in enumerate(zooms):
        centre, reach = positions(min(scores, key=scores.__getitem__)), zoom * spacing
        tried = np.array([*map(positions, scores)])
        down = np.where(centre - tried.min(0) < reach / 4, _PAST_AN_EDGE, reach)
        up = np.where(tried.max(0) - centre < reach / 4, _PAST_AN_EDGE, reach)
        size = math.ceil((trials - len(scores)) / (len(zooms) - done))
        wave(size, centre - smooth * down, centre + smooth * up)

    winner = min(scores, key=scores.__getitem__)
    if scores[winner] == math.inf:
        raise RunError("No setting gave a finite score: put smaller steps in the method's grid.")
    edges = {}
    columns = zip(*scores, strict=True)
    for name, axis, value, seen in zip(grid.axes, axes, winner, columns, strict=True):
        if len(set(seen)) > 1 and not isinstance(value, str | bool):
            if value in (axis.limits or ()):
                edges[name] = "limit"
            elif value in (min(seen), max(seen)):
                edges[name] = "open"
    return grid.named(winner), edges


def _scatter(
    axes: Sequence[Axis], low: np.ndarray, high: np.ndarray, count: int, rng: np.random.Generator
) -> Iterator[Setting]:
    """A Latin hypercube of `count` settings, then more of them, for those that prove repeats."""
    count = max(count, 1)
    for draw in range(_MOST_DRAWS):
        cells = np.array([rng.permutation(count) for _ in axes]).T
        shares = (cells + (rng.random(cells.shape) if draw else 0.5)) / count
        for point in low + shares * (high - low):
            yield tuple(axis.at(float(at)) for axis, at in zip(axes, point, strict=True))

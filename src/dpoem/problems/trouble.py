"""Signs that a run's answer is poor, whatever the method. None of them costs a call."""

from __future__ import annotations

import warnings
from collections import deque
from typing import TYPE_CHECKING

import numpy as np
import torch

from dpoem.problems.domains import Box, Domain, Simplex

if TYPE_CHECKING:
    import pandas as pd

ENOUGH_ROUNDS = 100  # to expect anything of a run
_KEPT = 50  # queries, at the start and at the end
_JUMP = 1e6
_MISSED_SHARE = 0.05
_UNEQUAL_SIDES = 100
_TRY_PORTFOLIO = "method='portfolio', which finds each parameter's scale"


class SeenValues:
    """The first and the latest values that a black box gave, and the largest."""

    def __init__(self) -> None:
        self._first: list[np.ndarray] = []
        self._latest: deque[np.ndarray] = deque(maxlen=_KEPT)
        self._largest = 0.0

    def add(self, values: np.ndarray) -> None:
        """One query's values, (probe, replica, agent, 1), with NaN for an agent that slept."""
        if len(self._first) < _KEPT:
            self._first.append(values[0])
        self._latest.append(values[0])
        self._largest = max(self._largest, np.fmax.reduce(np.abs(values), axis=None))

    def levels(self) -> np.ndarray:
        """Summed over these agents: the first value, and the latest ones' low end and middle."""
        if len(self._first) < _KEPT:
            return np.full(3, np.nan)
        first = np.array(self._first)
        first = np.take_along_axis(first, np.isnan(first).argmin(0)[None], axis=0)[0]
        with warnings.catch_warnings(action="ignore"):  # of an agent that slept throughout
            low, middle = np.nanquantile(self._latest, [0.1, 0.5], axis=0)
        return np.array([first, low, middle]).mean(1).sum((1, 2))

    def jump(self) -> list[str]:
        if not self._first:
            return []
        sizes = (np.nan_to_num(np.abs(values)).max() for values in self._first)
        first = next((size for size in sizes if size), 0.0)
        if self._largest < _JUMP * max(first, 1):
            return []
        return [
            f"The values jumped from {first:.3g} to {self._largest:.3g}, and one such value can "
            f"freeze or throw the steps: narrow the domain, or use {_TRY_PORTFOLIO} and steps "
            "back from penalties."
        ]


def ended_worse(first: float, last: float, doubt: float = 0.0) -> list[str]:
    if not last - doubt > first + 1e-3 * abs(first) + 1e-9:
        return []
    return [
        f"The run seems to have ended worse than it began, at about {last:.5g} against "
        f"{first:.5g}: run more rounds. For unscaled data use method=relay, and for a function "
        f"{_TRY_PORTFOLIO}."
    ]


def stuck_coordinate(domain: Domain, x0: np.ndarray, answers: np.ndarray) -> list[str]:
    if not isinstance(domain, Box):
        return []
    sides = np.broadcast_to((domain.upper - domain.lower).cpu().numpy(), x0.shape)
    shortest = sides[sides > 0].min(initial=np.inf)
    moved = np.median(np.abs(answers - x0), axis=0)
    wide = np.isfinite(sides) & (sides >= _UNEQUAL_SIDES * shortest)
    if not len(stuck := np.flatnonzero(wide & (moved < 0.01 * sides))):
        return []
    j = stuck[0]
    return [
        f"Coordinate {j} has barely moved: by {moved[j]:.3g}, within a side of {sides[j]:.3g}, in "
        f"a box whose shortest side is {shortest:.3g}. One step size cannot serve both: rescale "
        f"the parameters, or use {_TRY_PORTFOLIO}."
    ]


def only_small_ones_moved(x0: np.ndarray, answers: np.ndarray) -> list[str]:
    moved, sizes = np.median(np.abs(answers - x0), axis=0), np.abs(x0)
    j = sizes.argmax()
    if moved.max() >= 1e-3 * sizes[j] or not ((sizes > 0) & (moved > 0.1 * sizes)).any():
        return []
    return [
        f"Only the smallest parameters have moved: coordinate {j} is still about {x0[j]:.3g}. One "
        f"step size cannot serve them all: rescale the parameters, or use {_TRY_PORTFOLIO}."
    ]


def wide_probes(domain: Domain, apart: np.ndarray) -> list[str]:
    """`apart` is the distance between the last two probes, in each coordinate."""
    if not isinstance(domain, Box):
        return []
    sides = np.broadcast_to((domain.upper - domain.lower).cpu().numpy(), apart.shape)
    narrow = (sides > 0) & (_UNEQUAL_SIDES * sides <= sides.max())
    if not len(wide := np.flatnonzero(narrow & (apart > 10 * sides))):
        return []
    j = wide[0]
    return [
        f"The last probes lay {apart[j]:.3g} apart in coordinate {j}, whose side of the box is "
        f"{sides[j]:.3g}: rescale the parameters, or use {_TRY_PORTFOLIO}."
    ]


def far_above_optimum(first: float, last: float, f_star: float | None) -> str | None:
    """Judged by the decrease that was possible, since most of f* may be the labels' noise."""
    if f_star is None:
        return None
    gap, possible = last - f_star, first - f_star
    # A start that is all but optimal leaves nothing to miss.
    if not gap > max(_MISSED_SHARE * possible, 0.01 * abs(f_star)):
        return None
    return f"The run went from {first:.4g} to {last:.4g}, still far above f* = {f_star:.4g}"


def uneven_columns(features: np.ndarray) -> bool:
    """Whether the columns that vary differ tenfold in range, or one lies far from 0 for its own."""
    ranges = np.ptp(features, axis=0)
    ranges, sizes = ranges[ranges > 0], np.abs(features[0, ranges > 0])
    return bool((np.maximum(sizes, ranges) > 10 * ranges.min(initial=np.inf)).any())


def on_the_edge(domain: Domain, answers: np.ndarray) -> list[str]:
    if isinstance(domain, Simplex):  # it is all edge
        return []
    points = torch.from_numpy(answers).double()
    domain = domain.to(torch.float64, "cpu")
    inner = domain.project(torch.zeros_like(points))
    beyond = inner + 1.02 * (points - inner)
    if (domain.project(beyond) != beyond).any(-1).double().mean() < 0.5:
        return []
    return [
        "The answer lies on the domain's edge, so a better model may lie outside. Unless that "
        "limit is meant, raise domain.radius; relay and auto also take domain=none."
    ]


def first_and_last(trace: pd.DataFrame) -> tuple[float, float]:
    """The objective at the start and at the answer, as medians over the replicas."""
    objective = trace["objective_weighted"].fillna(trace["objective"]).to_numpy()
    rounds = trace["round"].to_numpy()
    first, last = (np.median(objective[rounds == at]) for at in (rounds.min(), rounds.max()))
    return float(first), float(last)

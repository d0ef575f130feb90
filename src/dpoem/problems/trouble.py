"""Signs that a run's answer is poor, whatever the method. None of them costs a call."""

import numpy as np
import pandas as pd
import torch

from dpoem.problems.domains import Box, Domain, Simplex

ENOUGH_ROUNDS = 100  # to expect anything of a run
_JUMP = 1e6
_MISSED_SHARE = 0.05
_MOST_STANDARD_ERRORS = 1.5
_UNEQUAL_SIDES = 100
_TRY_PORTFOLIO = "method='portfolio', which finds each parameter's scale"


def jump(first: float, largest: float) -> list[str]:
    if not largest > _JUMP * abs(first) > 0:
        return []
    return [
        f"The values jumped from {first:.3g} to {largest:.3g}, and one such value can freeze or "
        f"throw the steps: narrow the domain, or use {_TRY_PORTFOLIO} and steps back from "
        "penalties."
    ]


def ended_worse(first: float, last: float, doubt: float = 0.0) -> list[str]:
    if not last - doubt > first + 1e-3 * abs(first):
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


def only_small_ones_moved(
    domain: Domain, x0: np.ndarray, way: np.ndarray, scatter: np.ndarray
) -> list[str]:
    """Steep coordinates hold still and keep the steps short, while gentle ones only drift."""
    room = float(domain.reach(torch.from_numpy(x0))) if domain.bounded else np.abs(x0).max()
    if not (np.linalg.norm(way) < 0.01 * room and 0 < 4 * scatter.min() < scatter.max()):
        return []
    j = scatter.argmax()
    return [
        f"Only the smallest parameters have moved to a resting place: coordinate {j} drifts near "
        f"{x0[j] + way[j]:.3g}. One step size cannot serve them all: rescale the parameters, or "
        f"use {_TRY_PORTFOLIO}."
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


def inexact_coefficients(standard_errors_off: np.ndarray | None, rounds: int) -> list[str]:
    """Of each replica and coefficient. They fall as the root of the rounds, or faster."""
    if standard_errors_off is None:
        return []
    worst = np.median(standard_errors_off.max(1))
    if not worst > _MOST_STANDARD_ERRORS:
        return []
    count = np.median((standard_errors_off > 1).sum(1))
    enough = float(f"{rounds * worst**2:.2g}")
    return [
        f"The coefficients are less exact than the data allow: {count:.0f} of "
        f"{standard_errors_off.shape[1]} are over one standard error from the exact fit, and the "
        f"worst by {worst:.2g}. About {enough:,.0f} rounds would do, or fewer with a larger "
        "oracle.batch_size."
    ]

"""Solvers that only multiply by the features, so that wide sparse data stays sparse."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count, islice

import numpy as np
from scipy import optimize

from dpoem.problems.domains import Ball
from dpoem.problems.optimum.certificate import Bracket
from dpoem.problems.optimum.risk import Risk

_OFFER_EVERY = 10
_STEPS_PER_MULTIPLIER = 100


class _Progress:
    """Tells when the gap has not halved for `patience` offers."""

    def __init__(self, bracket: Bracket, patience: int) -> None:
        self._bracket, self._patience = bracket, patience
        self._gap, self._waited = math.inf, 0

    def offer(self, x: np.ndarray, slopes: np.ndarray) -> bool:
        """Offer a pair, and say whether to go on."""
        self._bracket.offer(x, slopes)
        self._waited += 1
        if self._bracket.best.gap < self._gap / 2:
            self._gap, self._waited = self._bracket.best.gap, 0
        return not self._bracket.closed and self._waited < self._patience


def ascend_ball_dual(risk: Risk, ball: Ball, bracket: Bracket, patience: int) -> None:
    """L-BFGS-B on the dual, which is smooth where the ball's constraint is tight."""
    center = 0.0 if ball.center is None else ball.center.numpy()
    progress = _Progress(bracket, patience)
    # In these units a merged row has the curvature that its copies had.
    unit = np.sqrt(risk.weights)

    def lowest_point(slopes: np.ndarray) -> np.ndarray:
        gradient = risk.gradient(slopes)
        return center - float(ball.radius) * gradient / (np.linalg.norm(gradient) or 1.0)

    def negated_dual(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        ascent = unit * (risk.features @ lowest_point(scaled / unit) - risk.targets)
        return -scaled @ ascent, -ascent

    steps = count(1)

    def check(scaled: np.ndarray) -> None:
        slopes = scaled / unit
        if next(steps) % _OFFER_EVERY == 0 and not progress.offer(lowest_point(slopes), slopes):
            raise StopIteration

    low, high = risk.slope_range()
    start = np.where(risk.features @ bracket.best.x > risk.targets, high, low)
    found = optimize.minimize(
        negated_dual,
        unit * start,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(unit * low, unit * high),
        callback=check,
        options={"ftol": 0, "gtol": 0, "maxcor": 5},
    )
    bracket.offer(lowest_point(found.x / unit), found.x / unit)


def descend_smooth(risk: Risk, bracket: Bracket, patience: int) -> None:
    progress = _Progress(bracket, patience)
    iterates = _accelerated_descent(bracket, risk.slopes, bracket.best.x)
    for x in islice(iterates, 0, None, _OFFER_EVERY):
        if not progress.offer(x, risk.slopes(x)):
            return


def descend_kinked(risk: Risk, bracket: Bracket, patience: int) -> None:
    """The method of multipliers: round each kink off around the current slope, descend, repeat."""
    progress = _Progress(bracket, patience)
    low, high = risk.slope_range()
    sharpness = 3 / (risk.weights @ abs(risk.targets) or 1.0)
    # A sharper kink moves the slopes faster, and makes each descent harder.
    sharpest = 1000 * sharpness

    def rounded_slopes(anchor: np.ndarray, x: np.ndarray) -> np.ndarray:
        return np.clip(anchor + sharpness * (risk.features @ x - risk.targets), low, high)

    x, slopes = bracket.best.x, np.zeros_like(low)
    while progress.offer(x, slopes):
        iterates = _accelerated_descent(bracket, partial(rounded_slopes, slopes), x)
        x = next(islice(iterates, _STEPS_PER_MULTIPLIER, None))
        slopes = rounded_slopes(slopes, x)
        sharpness = min(1.2 * sharpness, sharpest)


def _accelerated_descent(
    bracket: Bracket, slopes_at: Callable[[np.ndarray], np.ndarray], x: np.ndarray
) -> Iterator[np.ndarray]:
    """Projected gradient steps with momentum, restarts and backtracking (FISTA).

    Its tests use gradients alone, because differences of f drown in rounding long before the
    gradient is small enough for the certificate.
    """
    risk = bracket.risk
    ahead, since_restart = x, 0
    width = bracket.horizon().diameter(risk.dim)
    step = width / (float(np.linalg.norm(risk.gradient(slopes_at(x)))) or 1.0)
    while True:
        slopes = slopes_at(ahead)
        gradient = risk.gradient(slopes)
        while True:
            new = bracket.proximal(ahead - step * gradient, step)
            move = new - ahead
            bend = (risk.weights * (slopes_at(new) - slopes)) @ (risk.features @ move)
            if not step * bend > move @ move:
                break
            step /= 2
        since_restart = 0 if move @ (new - x) < 0 else since_restart + 1
        x, ahead = new, new + since_restart / (since_restart + 3) * (new - x)
        if bend > 0:
            step *= 1.05
        yield x

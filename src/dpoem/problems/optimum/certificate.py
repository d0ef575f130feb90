"""Brackets the optimum from what solvers propose, without trusting any of them."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np
import torch

from dpoem.problems.domains import Box, Domain
from dpoem.problems.optimum.risk import Risk
from dpoem.problems.proximal import proximal

TOLERANCE = 1e-8
# No gradient is exactly zero in floating point, so where the domain has no bound, the lower bound
# covers coefficients up to half this many times the point's largest, in their columns' units.
_HORIZON = 20
_DUST = 1e-9


@dataclass(frozen=True, eq=False)
class Optimum:
    """lower_bound ≤ f* ≤ value, where value is f at the feasible point x."""

    value: float
    lower_bound: float
    x: np.ndarray

    @property
    def gap(self) -> float:
        return self.value - self.lower_bound

    @property
    def is_tight(self) -> bool:
        return self.is_within(TOLERANCE)

    def is_within(self, tolerance: float) -> bool:
        """Whether f* is known to `tolerance`, which is relative for values above 1."""
        return self.gap <= tolerance * max(1.0, self.lower_bound)


class Bracket:
    """The best point and the best lower bound so far. Solvers work until it is `closed`."""

    def __init__(self, risk: Risk, domain: Domain, seconds: float = math.inf) -> None:
        self.risk = risk
        self.domain = domain.to(torch.float64, "cpu")
        self._deadline = time.monotonic() + seconds
        start = self.project(np.zeros(risk.dim))
        # No loss is negative.
        self.best = Optimum(risk.value(start), 0.0, start)
        self._extent = max(self._size(start), abs(risk.targets).max())

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    @property
    def closed(self) -> bool:
        return self.best.is_tight or self.seconds_left <= 0

    def project(self, x: np.ndarray) -> np.ndarray:
        return self.domain.project(torch.from_numpy(x)).numpy()

    def proximal(self, x: np.ndarray, step: float) -> np.ndarray:
        """The projection that also takes a step on the penalty."""
        if self.risk.penalty is None:
            return self.project(x)
        point = torch.from_numpy(x)
        return proximal(point, torch.full_like(point, step), self.domain, self.risk.penalty).numpy()

    def horizon(self) -> Domain:
        """The domain, with its infinite bounds drawn in to far beyond the best point."""
        if self.domain.bounded or not isinstance(self.domain, Box):
            return self.domain
        far = _HORIZON * self._extent / self.risk.column_sizes
        lower, upper = self.domain.lower.numpy(), self.domain.upper.numpy()
        return Box(np.where(np.isinf(lower), -far, lower), np.where(np.isinf(upper), far, upper))

    def offer(self, x: np.ndarray, slopes: np.ndarray) -> None:
        """Keep what improves either side. Both are made feasible first, and NaN never wins."""
        x = self.project(self._without_dust(x))
        value = self.risk.value(x)
        if value < self.best.value:
            self.best = replace(self.best, value=value, x=x)
            if not self.domain.bounded and self._size(x) > 2 * self._extent:
                # The horizon moves out, and the old bound does not cover the new ground.
                self._extent, self.best = self._size(x), replace(self.best, lower_bound=0.0)
        bound = max(self.best.lower_bound, self.lower_bound(slopes))
        self.best = replace(self.best, lower_bound=min(bound, self.best.value))

    def gradient(self, slopes: np.ndarray) -> np.ndarray:
        """That of the rows' tangents, and of the penalty's tangent that best cancels it."""
        risk = self.risk
        gradient = risk.gradient(slopes) + risk.l2 * self.best.x
        return gradient - np.clip(gradient, -risk.l1, risk.l1)

    def lower_bound(self, slopes: np.ndarray) -> float:
        """The least value on the domain of the sum of tangents, which lies below f everywhere."""
        risk = self.risk
        slopes = np.clip(slopes, *risk.slope_range())
        intercepts = risk.tangents.intercept(slopes, risk.targets)
        at_zero = float(risk.weights @ intercepts - risk.l2 @ self.best.x**2 / 2)
        return at_zero - float(self.horizon().support(torch.from_numpy(-self.gradient(slopes))))

    def _size(self, x: np.ndarray) -> float:
        return float(abs(x * self.risk.column_sizes).max())

    def _without_dust(self, x: np.ndarray) -> np.ndarray:
        """An interior-point solver only comes close to the zeros of an L1 answer."""
        if not self.risk.l1.any():
            return x
        sizes = abs(x * self.risk.column_sizes)
        return np.where((self.risk.l1 > 0) & (sizes < _DUST * max(sizes.max(), 1.0)), 0.0, x)

"""Problems whose minimizer, Lipschitz constant and smoothed gradient are known in closed form."""

import math
from collections.abc import Callable

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from dpoem.problems.base import Problem, Sample
from dpoem.problems.domains import Ball


class RidgeProblem(Problem):
    """F_i(x; ξ) = (tilt_i + ξ)·p + kink·|p| on the unit ball, where p = ⟨a_i, x − x*⟩.

    The a_i are the rows of `normals` scaled to length 1, and ξ is uniform on [−jitter, jitter].
    The caller chooses the tilts so that x* is a minimizer, and then f* = 0. Runs use float64 on
    the CPU and start at 0.
    """

    pure = True

    def __init__(
        self,
        normals: ArrayLike,
        x_star: ArrayLike,
        tilts: ArrayLike = 0.0,
        kink: float = 0.0,
        jitter: float = 0.0,
    ) -> None:
        self.normals = torch.nn.functional.normalize(_tensor(normals), dim=-1)
        self.x_star = _tensor(x_star)
        self.tilts = _tensor(tilts).reshape(-1, 1)
        self.kink, self.jitter = kink, jitter
        n_agents, dim = self.normals.shape
        if dim % 2 == 0:
            raise ValueError("The smoothed kink is a polynomial only in odd dimensions.")
        super().__init__(n_agents, np.zeros(dim), Ball(), f_star=0.0)
        self.lipschitz = float(self.tilts.abs().max()) + kink + jitter
        self.diameter = self.domain.diameter(dim)

    def value(self, x: Tensor, sample: Sample) -> Tensor:
        return self._value(x, self.jitter * (2 * sample.uniform - 1))

    def pair(
        self, x: Tensor, mu: Tensor, v: Tensor, plus: Sample, minus: Sample
    ) -> tuple[Tensor, Tensor]:
        return self.value(x + mu * v, plus), self.value(x - mu * v, minus)

    def objective(self, points: Tensor, add_up: Callable[[Tensor], Tensor]) -> Tensor:
        return self.gap(points)

    def gap(self, points: Tensor) -> Tensor:
        """f − f* at each row."""
        return self._value(points[:, None], 0.0).mean((1, 2))

    def smoothed_gradient(self, x: Tensor, mu: Tensor) -> Tensor:
        """∇ E f_i(x_i + μ_i u), for u uniform in the unit ball."""
        s = (self._position(x) / mu).clamp(-1, 1)
        # E sign(s + u₁), where u₁ has a density proportional to (1 − u₁²)^((d − 1)/2).
        rest, series = 1 - s * s, torch.zeros_like(s)
        for k in reversed(range((self.dim + 1) // 2)):
            series = series * rest + math.comb(2 * k, k) / 4**k
        return (self.tilts + self.kink * s * series) * self.normals

    def _position(self, x: Tensor) -> Tensor:
        return ((x - self.x_star) * self.normals).sum(-1, keepdim=True)

    def _value(self, x: Tensor, xi: Tensor | float) -> Tensor:
        position = self._position(x)
        return (self.tilts + xi) * position + self.kink * position.abs()


def unequal_slopes() -> RidgeProblem:
    """f = (10x, −x, −x) on [−1, 1], up to constants. The minimizer is −1."""
    return RidgeProblem(np.ones((3, 1)), x_star=[-1.0], tilts=[10.0, -1.0, -1.0])


def opposed_ramps() -> RidgeProblem:
    """f = (max(0, −x), max(0, x)) on [−1, 1]."""
    return RidgeProblem(np.ones((2, 1)), x_star=[0.0], tilts=[-0.5, 0.5], kink=0.5)


def noisy_kinks(n_agents: int, dim: int) -> RidgeProblem:
    """A benign problem: agents of equal scale that share a minimizer, 0.5 from the start."""
    normals = np.random.default_rng(0).normal(size=(n_agents, dim))
    toward = normals.sum(0)
    return RidgeProblem(normals, 0.5 * toward / np.linalg.norm(toward), kink=1.0, jitter=1.0)


def _tensor(values: ArrayLike) -> Tensor:
    return torch.tensor(np.asarray(values, dtype=np.float64))

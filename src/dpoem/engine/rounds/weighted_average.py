"""The paper's output x̃_τ, kept online in O(d) memory by an observer outside the network."""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor


class WeightedAverage(NamedTuple):
    """x̃_t = Σ_{k<t} r̄_k x̄_k / R_t at the t with the greatest R_t / r̄_t so far. All float64."""

    total: Tensor  # Σ r̄_k x̄_k, shape (replica, dim)
    weight: Tensor  # R_t, shape (replica, 1)
    best: Tensor
    best_ratio: Tensor

    @classmethod
    def starting_at(cls, x0: Tensor) -> WeightedAverage:
        x0 = x0.to(torch.float64, copy=True)
        zero = torch.zeros_like(x0[:, :1])
        return cls(torch.zeros_like(x0), zero, x0, zero.clone())

    def observe(self, x_mean: Tensor, r_mean: Tensor) -> WeightedAverage:
        """Judge x̃_t by r̄_t, then add round t's term."""
        x_mean, r_mean = x_mean.double(), r_mean.double()
        ratio = self.weight / r_mean
        better = ratio > self.best_ratio
        return WeightedAverage(
            self.total + r_mean * x_mean,
            self.weight + r_mean,
            torch.where(better, self.total / self.weight, self.best),
            torch.where(better, ratio, self.best_ratio),
        )

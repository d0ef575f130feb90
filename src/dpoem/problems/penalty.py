"""What an objective adds to its loss."""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor


class Penalty(NamedTuple):
    """Σ l1_j·|x_j| + l2_j·x_j² / 2, with a float64 weight of each kind for each coordinate.

    It is the known part of an objective, which a method may treat exactly.
    """

    l1: Tensor
    l2: Tensor

    def __call__(self, x: Tensor) -> Tensor:
        """In float64, with a last axis of length 1."""
        size = x.double().abs()
        return (size * (self.l1 + self.l2 / 2 * size)).sum(-1, keepdim=True)

    def along(self, x: Tensor, mu: Tensor, v: Tensor) -> tuple[Tensor, Tensor]:
        """At x + μv and x − μv."""
        move = mu.double() * v
        return self(x + move), self(x - move)

    def shrink(self, x: Tensor, steps: Tensor | float) -> Tensor:
        """The p that minimizes the penalty plus Σ (p_j − x_j)² / (2·steps_j)."""
        l1, l2 = self.l1.to(x), self.l2.to(x)
        return (x - x.clamp(-steps * l1, steps * l1)) / (1 + steps * l2)

    def to(self, device: torch.device) -> Penalty:
        return Penalty(self.l1.to(device), self.l2.to(device))


class NonconvexPenalty(NamedTuple):
    """Σ capped_j·min(|x_j|, cap) + smooth_j·x_j² / (1 + x_j²). Methods see it only in values."""

    capped: Tensor
    cap: Tensor
    smooth: Tensor

    def __call__(self, x: Tensor) -> Tensor:
        size, square = x.double().abs(), x.double().square()
        terms = self.capped * size.minimum(self.cap) + self.smooth * square / (1 + square)
        return terms.sum(-1, keepdim=True)

    def to(self, device: torch.device) -> NonconvexPenalty:
        return NonconvexPenalty(*(part.to(device) for part in self))

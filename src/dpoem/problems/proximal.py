"""The nearest point of a domain, with a penalty, when each coordinate has a step of its own."""

import torch
from torch import Tensor

from dpoem.problems.domains import Ball, Domain, L1Ball, Simplex
from dpoem.problems.penalty import Penalty

_NEWTON_STEPS = 5


def proximal(
    x: Tensor, steps: Tensor, domain: Domain, penalty: Penalty | None, weight: Tensor | float = 1.0
) -> Tensor:
    """The p of the domain that minimizes weight·penalty(p) + Σ (p_j − x_j)² / (2·steps_j)."""
    if penalty is not None:
        x = penalty.shrink(x, weight * steps)
        steps = steps / (1 + weight * steps * penalty.l2.to(x))
    steps = steps / steps.amax(-1, keepdim=True)
    if isinstance(domain, Ball):
        center = 0.0 if domain.center is None else domain.center.to(x)
        x = center + _into_ball(x - center, steps, domain.radius.to(x))
    elif isinstance(domain, L1Ball):
        cut = steps * _level(x.abs(), steps, domain.radius.to(x)).relu()
        x = x - x.clamp(-cut, cut)
        # Unlike a projection, this mends the rounding and leaves every zero in place.
        return x / (x.abs().sum(-1, keepdim=True) / domain.radius.to(x)).clamp(min=1)
    elif isinstance(domain, Simplex):
        x = (x - steps * _level(x, steps, domain.total.to(x))).relu()
    # A box needs no more than this, and the others only lose their rounding.
    return domain.project(x)


def _into_ball(x: Tensor, steps: Tensor, radius: Tensor) -> Tensor:
    """x / (1 + λ·steps). 1 / ‖·‖ is nearly straight in λ, so Newton's method takes few steps."""
    multiplier = torch.zeros_like(x[..., :1])
    for _ in range(_NEWTON_STEPS):
        damping = 1 / (1 + multiplier * steps)
        squares = (x * damping).square()
        size = squares.sum(-1, keepdim=True)
        fall = (squares * steps * damping).sum(-1, keepdim=True)
        excess = size.sqrt() / radius - 1
        multiplier = multiplier + torch.where(excess > 0, excess * size / fall, 0.0)
    return x / (1 + multiplier * steps)


def _level(x: Tensor, steps: Tensor, total: Tensor) -> Tensor:
    """The λ at which the entries of max(x − λ·steps, 0) add up to `total`."""
    order = (x / steps).argsort(dim=-1, descending=True)
    sums, widths = (part.gather(-1, order).cumsum(-1) for part in (x, steps))
    return ((sums - total) / widths).amax(-1, keepdim=True)

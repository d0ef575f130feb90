"""Gradient estimates from function values, and the norms that methods share."""

import torch
from torch import Tensor

from dpoem.problems.oracle import Oracle


def squared_norm(x: Tensor) -> Tensor:
    return (x * x).sum(-1, keepdim=True)


def norm(x: Tensor) -> Tensor:
    return squared_norm(x).sqrt()


def ratio(top: Tensor, bottom: Tensor) -> Tensor:
    """top / bottom, or 0 where bottom is 0. An added epsilon would depend on the loss's units."""
    return torch.where(bottom == 0, 0.0, top / bottom)


def slope(oracle: Oracle, x: Tensor, mu: Tensor | float, v: Tensor) -> Tensor:
    """(F(x + μv) − F(x − μv)) / 2μ. The difference is taken in float64, before it is rounded."""
    plus, minus = oracle.pair(x, mu, v)
    return ((plus - minus) / (2 * mu)).to(x.dtype)


def two_point_estimate(oracle: Oracle, x: Tensor, mu: Tensor | float, v: Tensor) -> Tensor:
    """g = d/(2μ) · (F(x + μv) − F(x − μv)) · v, for a direction v of length 1."""
    return x.shape[-1] * slope(oracle, x, mu, v) * v

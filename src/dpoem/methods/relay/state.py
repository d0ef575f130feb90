"""What relay remembers, and the small measures that its parts share."""

from typing import NamedTuple

import torch
from torch import Tensor

from dpoem.methods.base import Environment
from dpoem.methods.estimates import squared_norm


class State(NamedTuple):
    """Equal in all agents."""

    x: Tensor
    N: Tensor  # the mean D² between equal points: the noise
    unit: Tensor  # in which a function's D is counted, or 0 while every D has been 0
    # The opening
    guesses: Tensor  # of each column's centre
    widths: Tensor  # about how far the column's values lie from that
    sizes: Tensor  # the first widths: how far they lie from 0
    narrowest: Tensor  # of the widths, in the early passes
    widest: Tensor  # in the last ones
    sums: Tensor  # (replica, 1, 2, d): this pass's |D| on either side of each guess, or a tour's D
    counts: Tensor
    centres: Tensor  # the guesses that are used, and 0 for the rest; p is in centred columns
    lengths: Tensor  # of the probes along each axis
    Q: Tensor  # each axis's mean squared slope
    hidden: Tensor  # what Q lacks, by the probes along all axes
    L0: Tensor  # the length at which the objective bends, at x₀
    spans: Tensor  # that length for each axis
    # The descent
    k: Tensor  # its rounds; float64, so that it never saturates
    L: Tensor  # the length at which the objective bends now, in units of A
    C: Tensor  # the mean |D| at that length
    H: Tensor  # the mean squared slope
    G: Tensor  # the mean absolute slope
    V: Tensor  # the mean squared weight in B's update
    B: Tensor
    y: Tensor  # the way covered lately, in units of A
    p: Tensor  # the iterate, before the last projection
    force: Tensor  # with which the domain and the penalty hold p
    weight: Tensor  # the sum of the step sizes, which multiplies the penalty
    p_bar: Tensor  # running averages; this one in float64
    force_bar: Tensor
    weight_bar: Tensor


def mean(values: Tensor) -> Tensor:
    """Over all agents."""
    return values.mean(1, keepdim=True)


def size(vectors: Tensor) -> Tensor:
    """The root mean square of the entries."""
    return (squared_norm(vectors) / vectors.shape[-1]).sqrt()


def reach(env: Environment) -> Tensor:
    """A domain of one point has no reach, but lengths must stay positive."""
    distance = env.domain.reach(env.x0[0, 0])
    return torch.where(distance > 0, distance, 1.0)

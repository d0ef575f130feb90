"""Losses of a linear model's prediction p = ⟨a, x⟩ against a target y. None is negative.

A new loss is one entry of `LOSSES`. The config's checks read that table, so importing it must not
load PyTorch.

f* is certified through the loss's tangents: ℓ(p) = max over s of s·p + intercept(s). A loss that
has none, such as a nonconvex one, runs all the same, without a gap.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from torch import Tensor

# Elementwise in two arrays, of which the second holds the targets.
RowRule: TypeAlias = Callable[[np.ndarray, np.ndarray], np.ndarray]
SlopeRange: TypeAlias = Callable[[np.ndarray], tuple[np.ndarray | float, np.ndarray | float]]


@dataclass(frozen=True)
class Kinked:
    """Two straight pieces that meet in zero at p = y, with the slopes that `slope_range` gives."""

    slope_range: SlopeRange

    def intercept(self, slope: np.ndarray, target: np.ndarray) -> np.ndarray:
        return -slope * target


@dataclass(frozen=True)
class Smooth:
    """The first two derivatives in p, and the value at p = 0 of the tangent with a given slope."""

    slope_range: SlopeRange
    slope: RowRule
    curvature: RowRule
    intercept: RowRule


@dataclass(frozen=True)
class Loss:
    """An elementwise loss. A classification loss expects targets of ±1."""

    name: str
    classification: bool
    function: Callable[[Tensor, Tensor], Tensor]
    tangents: Kinked | Smooth | None = None
    # Positive at every margin, so that separable classes leave it without a minimizer.
    never_zero: bool = False

    def __call__(self, prediction: Tensor, target: Tensor) -> Tensor:
        return self.function(prediction, target)


def _hinge(prediction: Tensor, target: Tensor) -> Tensor:
    # 1 − y·p in one pass over the predictions
    return prediction.new_ones(()).addcmul(target, prediction, value=-1).relu()


def _logistic(prediction: Tensor, target: Tensor) -> Tensor:
    from torch.nn.functional import softplus

    # Past 40 the loss is linear to float64's precision; the default of 20 leaves a step of 2e-9.
    return softplus(-target * prediction, threshold=40)


def _sigmoid(prediction: Tensor, target: Tensor) -> Tensor:
    return (-target * prediction).sigmoid()


def _absolute(prediction: Tensor, target: Tensor) -> Tensor:
    return (prediction - target).abs()


def _squared(prediction: Tensor, target: Tensor) -> Tensor:
    return 0.5 * (prediction - target).square()


def _against_the_label(target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.minimum(-target, 0), np.maximum(-target, 0)


def _logistic_slope(prediction: np.ndarray, target: np.ndarray) -> np.ndarray:
    from scipy.special import expit

    return -target * expit(-target * prediction)


def _logistic_curvature(prediction: np.ndarray, target: np.ndarray) -> np.ndarray:
    from scipy.special import expit

    return expit(prediction) * expit(-prediction)


def _entropy(slope: np.ndarray, target: np.ndarray) -> np.ndarray:
    from scipy.special import entr

    return entr(abs(slope)) + entr(1 - abs(slope))


_LOGISTIC = Smooth(_against_the_label, _logistic_slope, _logistic_curvature, _entropy)
_SQUARED = Smooth(
    slope_range=lambda y: (-np.inf, np.inf),
    slope=lambda p, y: p - y,
    curvature=lambda p, y: np.ones_like(y),
    intercept=lambda s, y: -s * (y + s / 2),
)

LOSSES = {
    loss.name: loss
    for loss in (
        Loss("hinge", True, _hinge, Kinked(_against_the_label)),
        Loss("logistic", True, _logistic, _LOGISTIC, never_zero=True),
        Loss("sigmoid", True, _sigmoid),
        Loss("absolute", False, _absolute, Kinked(lambda y: (-1.0, 1.0))),
        Loss("squared", False, _squared, _SQUARED),
    )
}

"""How far a linear model's coefficients are from the exact fit, in its standard errors.

One Newton step from the answer tells, so the exact fit need not be known. Like the trace, this is
an observer's view of all rows, and no method sees it.
"""

import numpy as np
import torch
from scipy import sparse

from dpoem.data.dataset import Matrix
from dpoem.problems.base import AddUp
from dpoem.problems.losses import Kinked, Loss, Smooth
from dpoem.problems.penalty import Penalty


def newton_step(
    features: Matrix,
    labels: np.ndarray,
    weights: np.ndarray,
    loss: Loss,
    penalty: Penalty | None,
    x: np.ndarray,
    add_up: AddUp,
) -> tuple[np.ndarray, np.ndarray]:
    """The way to the exact fit and the standard errors, from the rows that each process holds."""
    slopes, bends = _derivatives(loss, features @ x, labels, len(x))
    bend = features.T @ (sparse.diags_array(weights * bends) @ features)
    sums = np.array([weights**2 @ slopes**2, weights @ bends, weights @ weights])
    parts = features.T @ (weights * slopes), sparse.csr_array(bend).toarray(), sums
    gradient, hessian, (scatter, mean_bend, per_row) = (
        add_up(torch.from_numpy(part)).numpy() for part in parts
    )
    free = hessian.diagonal() > 0
    if penalty is not None:
        l1, l2 = penalty.l1.cpu().numpy(), penalty.l2.cpu().numpy()
        gradient = gradient + l2 * x + np.where(x == 0, (-gradient).clip(-l1, l1), l1 * np.sign(x))
        hessian = hessian + np.diag(l2)
        free &= (x != 0) | (gradient != 0)
    scales = np.divide(1, np.sqrt(hessian.diagonal()), where=free, out=np.zeros(len(x)))
    outer = np.outer(scales, scales)
    inverse = outer * np.linalg.pinv(outer * hessian, 1e-13, hermitian=True)
    # A likelihood has its own scale, which also holds where the classes are separable.
    dispersion = per_row if loss.never_zero else scatter / (mean_bend or 1)
    return -inverse @ gradient, np.sqrt(dispersion * inverse.diagonal().clip(0))


def _derivatives(
    loss: Loss, predictions: np.ndarray, labels: np.ndarray, dim: int
) -> tuple[np.ndarray, np.ndarray]:
    """A kink's bend is spread over the rows that lie nearest to it."""
    tangents = loss.tangents
    if isinstance(tangents, Smooth):
        return tangents.slope(predictions, labels), tangents.curvature(predictions, labels)
    assert isinstance(tangents, Kinked)
    (low, high), apart = tangents.slope_range(labels), predictions - labels
    width = np.quantile(np.abs(apart), min(0.1 + 20 * dim / len(labels), 0.5)) or 1.0
    bends = np.subtract(high, low) / (2 * width) * np.exp(-np.abs(apart) / width)
    return np.where(apart > 0, high, low), bends

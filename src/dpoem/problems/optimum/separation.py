"""Tells when a loss that never reaches zero has an infimum but no minimizer."""

import numpy as np

from dpoem.data.dataset import Dataset, Matrix, as_dense
from dpoem.problems.model import LinearModel
from dpoem.problems.optimum.certificate import Optimum
from dpoem.problems.optimum.risk import MAX_DENSE_SIDE

# The solvers push a separable row beyond this margin before they are within their tolerance.
_SETTLED_MARGIN = 8.0
_ADVICE = "Coefficients grow for as long as the run lasts; problem.l2=0.001 keeps them finite."


def separation_notice(dataset: Dataset, model: LinearModel, optimum: Optimum) -> str | None:
    features = model.features(dataset.features)
    margins = dataset.labels * (features @ optimum.x)
    if margins.min() > 0:
        return (
            "The classes are separable, so the loss has no minimizer, and the gap is measured "
            f"from its infimum 0. {_ADVICE}"
        )
    contested = np.flatnonzero(margins < _SETTLED_MARGIN)
    if features.shape[1] <= MAX_DENSE_SIDE and _rank(features[contested]) < _rank(features):
        return (
            "Some rows seem separable from the other class, as when a rare column occurs in one "
            f"class only. The loss then has no minimizer, and f* is its infimum. {_ADVICE}"
        )
    return None


def _rank(features: Matrix) -> int:
    gram = as_dense(features.T @ features)
    unit = np.sqrt(gram.diagonal()) + 1e-100
    return int(np.linalg.matrix_rank(gram / np.outer(unit, unit), hermitian=True))

"""The objective Σ_j w_j ℓ(⟨a_j, x⟩, y_j) + penalty(x) in the form that the solvers need.

A convex loss is the upper envelope of its tangents, ℓ(p) = max_s [s·p + intercept(s)]. One slope s
for each row is a point of the dual problem.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from scipy import sparse

from dpoem.data.dataset import Dataset, Matrix, as_dense, count_nonzero
from dpoem.errors import InputError
from dpoem.problems.losses import Kinked, Loss, Smooth
from dpoem.problems.model import PLAIN, LinearModel
from dpoem.problems.penalty import Penalty

# The side of the largest square matrix that a solver may fill.
MAX_DENSE_SIDE = 3000
_SPARSE_BELOW_DENSITY = 0.25


@dataclass(frozen=True, eq=False)
class Risk:
    features: Matrix
    targets: np.ndarray
    weights: np.ndarray
    loss: Loss
    tangents: Kinked | Smooth
    penalty: Penalty | None

    @property
    def dim(self) -> int:
        return self.features.shape[1]

    @property
    def l1(self) -> np.ndarray:
        return np.zeros(self.dim) if self.penalty is None else self.penalty.l1.numpy()

    @property
    def l2(self) -> np.ndarray:
        return np.zeros(self.dim) if self.penalty is None else self.penalty.l2.numpy()

    @cached_property
    def column_sizes(self) -> np.ndarray:
        """Each column's root mean square, or 1 for a column of zeros."""
        sizes = np.sqrt((self.features * self.features).T @ self.weights)
        return np.where(sizes > 0, sizes, 1.0)

    def in_column_units(self) -> Self:
        """The same objective, as a function of x · `column_sizes`."""
        unit = 1 / self.column_sizes
        features = self.features * unit
        weights = map(torch.from_numpy, (self.l1 * unit, self.l2 * unit**2))
        return replace(
            self,
            features=features if isinstance(features, np.ndarray) else features.tocsr(),
            penalty=self.penalty and Penalty(*weights),
        )

    def on_columns(self, kept: np.ndarray) -> Self:
        """Sparse features without their empty columns. `kept` is sorted, and holds all others."""
        rows = sparse.csr_array(self.features)
        entries = rows.data, np.searchsorted(kept, rows.indices), rows.indptr
        return replace(
            self,
            features=sparse.csr_array(entries, shape=(rows.shape[0], len(kept))),
            penalty=self.penalty and Penalty(self.penalty.l1[kept], self.penalty.l2[kept]),
        )

    def value(self, x: np.ndarray) -> float:
        losses = self.loss(torch.from_numpy(self.features @ x), torch.from_numpy(self.targets))
        penalty = 0.0 if self.penalty is None else float(self.penalty(torch.from_numpy(x)))
        return float(self.weights @ losses.numpy()) + penalty

    def gradient(self, slopes: np.ndarray) -> np.ndarray:
        """The gradient in x of the weighted sum of the tangents with these slopes."""
        return self.features.T @ (self.weights * slopes)

    def hessian(self, curvatures: np.ndarray) -> np.ndarray:
        """Dense, of shape (dim, dim)."""
        return as_dense(self.features.T @ (self.features * (self.weights * curvatures)[:, None]))

    def slope_range(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and greatest slope of each row's loss."""
        low, high, _ = np.broadcast_arrays(*self.tangents.slope_range(self.targets), self.targets)
        return low, high

    def slopes(self, x: np.ndarray) -> np.ndarray:
        """Each row's first derivative in its prediction."""
        assert isinstance(self.tangents, Smooth)
        return self.tangents.slope(self.features @ x, self.targets)

    def curvatures(self, x: np.ndarray) -> np.ndarray:
        """Each row's second derivative in its prediction."""
        assert isinstance(self.tangents, Smooth)
        return self.tangents.curvature(self.features @ x, self.targets)


def row_weights(n_rows: int, shards: Sequence[np.ndarray]) -> np.ndarray:
    """Each row's weight in the mean over agents of each shard's mean."""
    if not len(shards) or not all(len(shard) for shard in shards):
        raise InputError("An agent has no row of data: use fewer agents.")
    weights = np.zeros(n_rows)
    for shard in shards:
        np.add.at(weights, shard, 1 / (len(shards) * len(shard)))
    return weights


def make_risk(
    dataset: Dataset,
    weights: np.ndarray,
    loss: Loss,
    model: LinearModel = PLAIN,
    penalty: Penalty | None = None,
) -> Risk:
    """Equal rows are merged: they cost time, and leave the dual without a unique solution."""
    assert loss.tangents is not None
    features = model.features(dataset.features)
    targets = np.asarray(dataset.labels, dtype=np.float64)
    if loss.classification and not (abs(targets) == 1).all():
        raise InputError(f"The {loss.name} loss needs labels of ±1: load the data as two classes.")
    if count_nonzero(features) < _SPARSE_BELOW_DENSITY * np.prod(features.shape):
        features = sparse.csr_array(features)
    first: dict[tuple[bytes, float], int] = {}
    twins = [
        first.setdefault((_fingerprint(features, row), target), row)
        for row, target in enumerate(targets.tolist())
    ]
    merged = np.bincount(twins, weights)
    kept = np.flatnonzero(merged)
    if len(kept) < len(targets):
        features = features[kept]
    return Risk(features, targets[kept], merged[kept], loss, loss.tangents, penalty)


def _fingerprint(features: Matrix, row: int) -> bytes:
    if isinstance(features, np.ndarray):
        return hashlib.sha256(features[row].tobytes()).digest()
    span = slice(features.indptr[row], features.indptr[row + 1])
    return hashlib.sha256(features.indices[span].tobytes() + features.data[span].tobytes()).digest()

"""A dataset, how it is stored, and how a test set is held out of it."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from dpoem.errors import InputError

Matrix: TypeAlias = np.ndarray | sparse.csr_array

# Dense rows are faster to sample, so sparse storage must save real memory to be chosen.
_ALWAYS_DENSE_CELLS = 2**24
_DENSE_FROM_DENSITY = 0.25


@dataclass(frozen=True, eq=False)
class Dataset:
    """Float64 features of shape (rows, dim) and their labels, which are ±1 for classification.

    If the features were standardized, they are (as stored − `feature_means`) / `feature_scales`.
    """

    name: str
    features: Matrix
    labels: np.ndarray
    test: Dataset | None = None
    feature_names: tuple[str, ...] | None = None
    feature_means: np.ndarray | None = None
    feature_scales: np.ndarray | None = None

    @property
    def n_samples(self) -> int:
        return self.features.shape[0]

    @property
    def dim(self) -> int:
        return self.features.shape[1]

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of the values, the test set's too, whatever their file format and storage."""
        rows = _canonical_csr(self.features)
        digest = hashlib.sha256()
        for integers in (rows.shape, rows.indptr, rows.indices):
            digest.update(np.ascontiguousarray(integers, dtype="<i8").data)
        # Adding zero turns -0.0 into 0.0.
        for reals in (rows.data, self.labels + 0.0):
            digest.update(np.ascontiguousarray(reals, dtype="<f8").data)
        if self.test is not None:
            digest.update(self.test.checksum.encode())
        return digest.hexdigest()


def count_nonzero(features: Matrix) -> int:
    return int(np.count_nonzero(features if isinstance(features, np.ndarray) else features.data))


def as_dense(features: Matrix) -> np.ndarray:
    return features if isinstance(features, np.ndarray) else features.toarray()


def _canonical_csr(features: Matrix) -> sparse.csr_array:
    rows = sparse.csr_array(features, dtype=np.float64, copy=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    return rows


def choose_storage(dataset: Dataset) -> Dataset:
    """Store the training and test rows alike, dense or sparse by their size and density."""
    parts = [part.features for part in (dataset, dataset.test) if part is not None]
    cells = sum(part.shape[0] * part.shape[1] for part in parts)
    nonzeros = sum(map(count_nonzero, parts))
    dense = cells <= _ALWAYS_DENSE_CELLS or nonzeros >= _DENSE_FROM_DENSITY * cells

    def store(features: Matrix) -> Matrix:
        if not dense:
            return _canonical_csr(features)
        return np.ascontiguousarray(as_dense(features), dtype=np.float64)

    test = dataset.test and replace(dataset.test, features=store(dataset.test.features))
    return replace(dataset, features=store(dataset.features), test=test)


def hold_out(dataset: Dataset, fraction: float, seed: int) -> Dataset:
    """Move a random `fraction` of the rows into a test set. Both parts keep their order."""
    n_test = round(fraction * dataset.n_samples)
    if not 0 < n_test < dataset.n_samples:
        raise InputError(
            f"dataset.test_fraction={fraction} of {dataset.n_samples} rows leaves no "
            f"{'training' if n_test else 'test'} row; choose one nearer to 0.5."
        )
    order = np.random.default_rng(seed).permutation(dataset.n_samples)

    def select(rows: np.ndarray) -> Dataset:
        rows = np.sort(rows)
        return replace(dataset, features=dataset.features[rows], labels=dataset.labels[rows])

    return replace(select(order[n_test:]), test=select(order[:n_test]))


def standardized(dataset: Dataset) -> Dataset:
    """Centre and scale each feature by the training rows alone, so that the test set is unseen."""
    features = require_dense(dataset)
    # A constant column's deviation is its mean's rounding error, which need not be 0.
    scales = np.where(np.ptp(features, axis=0) > 0, features.std(axis=0), 1.0)
    return scaled(dataset, features.mean(axis=0), scales)


def require_dense(dataset: Dataset) -> np.ndarray:
    if not isinstance(dataset.features, np.ndarray):
        raise InputError("Centring would fill these sparse rows; set dataset.standardize=false.")
    return dataset.features


def scaled(dataset: Dataset, means: np.ndarray, scales: np.ndarray) -> Dataset:
    features = (dataset.features - means) / scales
    test = dataset.test and scaled(dataset.test, means, scales)
    return replace(
        dataset, features=features, test=test, feature_means=means, feature_scales=scales
    )

"""A feature matrix laid out for its two uses: a few random rows a round, and whole products."""

import warnings
from collections.abc import Iterator

import numpy as np
import torch
from scipy import sparse
from torch import Tensor
from torch.nn.functional import embedding

from dpoem.data.dataset import Matrix, as_dense, count_nonzero

_BLOCK_ROWS = 2048
_SPARSE_PRODUCT_DENSITY = 0.1
_DENSE_TABLE_ENTRIES = 2**25


class DenseTable:
    def __init__(self, features: Matrix, dtype: torch.dtype, device: torch.device) -> None:
        values = features.data if isinstance(features, sparse.csr_array) else features
        # One-hot data fits in bytes without loss, and then stays in the processor's cache.
        if np.abs(values).max(initial=0) < 128 and np.array_equal(values, values.astype(np.int8)):
            features, dtype = features.astype(np.int8), torch.int8
        self._table = torch.from_numpy(as_dense(features)).to(device, dtype)

    def dot(self, rows: Tensor, *vectors: Tensor) -> list[Tensor]:
        """⟨a_row, vector⟩ for rows (replica, agent, batch) and vectors (replica, agent, dim)."""
        a = embedding(rows, self._table).to(vectors[0].dtype)
        return [(a * vector.unsqueeze(-2)).sum(-1) for vector in vectors]


class SparseTable:
    """Reads each row through a window as long as the longest, so that shapes stay fixed."""

    def __init__(self, features: sparse.csr_array, dtype: torch.dtype, device: torch.device):
        self._window = torch.arange(_longest_row(features), device=device)
        self._bounds = torch.tensor(features.indptr, dtype=torch.int64, device=device)
        # The entry in front is a zero, which stands in for all that lies past a row's end.
        self._columns = torch.tensor(np.r_[0, features.indices], dtype=torch.int64, device=device)
        self._values = torch.tensor(np.r_[0, features.data], dtype=dtype, device=device)

    def dot(self, rows: Tensor, *vectors: Tensor) -> list[Tensor]:
        at = self._bounds[rows].unsqueeze(-1) + self._window
        at = torch.where(at < self._bounds[rows + 1].unsqueeze(-1), at + 1, 0)
        columns, values = self._columns[at].flatten(-2), self._values[at]
        return [(vector.gather(-1, columns).view_as(values) * values).sum(-1) for vector in vectors]


RowTable = DenseTable | SparseTable


def row_table(features: Matrix, dtype: torch.dtype, device: torch.device) -> RowTable:
    if isinstance(features, sparse.csr_array) and _stays_sparse(features):
        return SparseTable(features, dtype, device)
    return DenseTable(features, dtype, device)


def table_bytes(features: Matrix, rows_at_once: int, itemsize: int) -> int:
    """An upper estimate for the table, the blocks, and the rows that one round gathers."""
    n_rows, dim = features.shape
    if isinstance(features, sparse.csr_array) and _stays_sparse(features):
        return 32 * (features.nnz + 2 * rows_at_once * _longest_row(features))
    return itemsize * dim * (2 * n_rows + 3 * rows_at_once)


def row_blocks(
    features: Matrix, dtype: torch.dtype, device: torch.device
) -> Iterator[tuple[slice, Tensor]]:
    """Blocks of rows, each dense or sparse, whichever multiplies faster."""
    for start in range(0, features.shape[0], _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        block = features[rows]
        if count_nonzero(block) > _SPARSE_PRODUCT_DENSITY * np.prod(block.shape):
            matrix = torch.from_numpy(as_dense(block))
        else:
            block = sparse.csr_array(block)
            with warnings.catch_warnings(action="ignore", category=UserWarning):  # "in beta"
                matrix = torch.sparse_csr_tensor(
                    block.indptr, block.indices, block.data, block.shape, check_invariants=False
                )
        yield rows, matrix.to(device, dtype)


def _stays_sparse(features: sparse.csr_array) -> bool:
    n_rows, dim = features.shape
    return n_rows * dim > _DENSE_TABLE_ENTRIES or dim > 32 * _longest_row(features)


def _longest_row(features: sparse.csr_array) -> int:
    return max(1, int(np.diff(features.indptr).max(initial=0)))

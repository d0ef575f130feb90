"""A linear model's mean loss at many points, for the trace."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import torch
from scipy import sparse
from torch import Tensor
from torch.nn.functional import embedding_bag

from dpoem.data.dataset import Matrix
from dpoem.problems.base import AddUp
from dpoem.problems.rows import row_blocks

Score = Callable[[Tensor, Tensor], Tensor]

_POINTS_AT_ONCE = 96  # so that a block's predictions stay in the cache
_ROWS_AT_ONCE = 2048
_WORTH_SCREENING_AGENTS = 64
_SPARSE_SHARE = 0.4  # below it, adding up a row's entries beats a dense product in float32
_FLOAT32_ERROR = 2e-6


class WeightedRows:
    def __init__(
        self,
        features: Matrix,
        labels: np.ndarray,
        weights: np.ndarray,
        dtype: torch.dtype,
        device: torch.device,
    ) -> None:
        self._features, self._labels, self._weights = features, labels, weights
        self._blocks = [
            (
                block,
                torch.tensor(labels[rows], dtype=dtype, device=device),
                torch.tensor(weights[rows], dtype=dtype, device=device),
            )
            for rows, block in row_blocks(features, dtype, device)
        ]

    def mean(self, score: Score, points: Tensor) -> Tensor:
        """The weighted sum of score(prediction, target) at each point, in bounded memory."""
        means = points.new_zeros(len(points), dtype=torch.float64)
        for some, mean in zip(*(t.split(_POINTS_AT_ONCE) for t in (points, means)), strict=True):
            columns = some.T.contiguous()
            for block, targets, weights in self._blocks:
                # Rows go along the fast axis, as the points may be few. A sparse block can't.
                predictions = (block @ columns).T if block.is_sparse_csr else some @ block.T
                mean += score(predictions, targets) @ weights
        return means

    def gradient(self, loss: Score, points: Tensor) -> Tensor:
        """Of `mean` at each point. Autograd gives each row's slope."""
        gradients = torch.zeros_like(points, dtype=torch.float64)
        for some, total in zip(
            *(t.split(_POINTS_AT_ONCE) for t in (points, gradients)), strict=True
        ):
            columns = some.T.contiguous()
            for block, targets, weights in self._blocks:
                with torch.enable_grad():
                    predictions = (block @ columns).T.contiguous().requires_grad_()
                    means = loss(predictions, targets) @ weights
                    (slopes,) = torch.autograd.grad(means.sum(), predictions)
                total += slopes @ block
        return gradients

    def contenders(self, loss: Score, x: Tensor, add_up: AddUp, penalty: Tensor) -> Tensor:
        """Of each replica's iterates, the few at which a convex loss plus `penalty` can be largest.

        The rest are ruled out by a cheap estimate, with a margin for its rounding.
        """
        if x.shape[1] < _WORTH_SCREENING_AGENTS or not x.isfinite().all():
            return x
        screened = add_up(torch.stack([self._screen(loss, points.double()) for points in x]))
        values, margin = screened[:, :-1] + penalty, screened[:, -1:]
        if not screened.isfinite().all():
            return x
        close = values > values.amax(1, keepdim=True) - margin
        chosen = values.topk(max(1, int(close.sum(1).max()))).indices
        return x.take_along_dim(chosen[..., None], dim=1)

    def _screen(self, loss: Score, points: Tensor) -> Tensor:
        """The mean loss at each point less a common constant, and last a bound on the error."""
        matrix, lengths = self._matrix_and_lengths
        center = points.mean(0)
        offsets = points - center
        middle = torch.from_numpy(matrix @ center.cpu().numpy())
        reach = lengths * float(offsets.norm(dim=1).max())
        targets, weights = torch.tensor(self._labels), torch.tensor(self._weights)
        low, mid, high = (loss(middle + side * reach, targets) for side in (-1, 0, 1))
        # Where the loss is straight over all that the agents can predict, rows add up to one slope.
        straight = low + high - 2 * mid <= 1e-14 * (1 + mid)
        slopes = torch.where(straight & (reach > 0), weights * (high - low) / (2 * reach), 0.0)
        values = offsets @ offsets.new_tensor(matrix.T @ slopes.numpy())

        bent = np.flatnonzero(~straight.numpy())
        columns = [some.T.float().contiguous() for some in points.split(_POINTS_AT_ONCE)]
        for start in range(0, len(bent), _ROWS_AT_ONCE):
            rows = bent[start : start + _ROWS_AT_ONCE]
            predict = _product(matrix[rows], columns[0])
            y, w = targets[rows, None].to(columns[0]), weights[rows].to(columns[0])
            values += torch.cat([w @ loss(predict(some), y) for some in columns])
        # Rounding moves a prediction in proportion to the terms of its sum.
        sway = _FLOAT32_ERROR * (lengths * float(center.norm()) + reach)
        errors = _FLOAT32_ERROR * (low + high)
        for end in (middle - reach, middle + reach):
            errors += (loss(end + sway, targets) - loss(end - sway, targets)).abs()
        return torch.cat([values, values.new_tensor([float(weights[bent] @ errors[bent])])])

    @cached_property
    def _matrix_and_lengths(self) -> tuple[Matrix, Tensor]:
        matrix = self._features
        if not sparse.issparse(matrix) and np.mean(matrix != 0) < _SPARSE_SHARE:
            matrix = sparse.csr_array(matrix)
        return matrix, torch.from_numpy(np.sqrt((matrix * matrix).sum(axis=1)))


def _product(block: Matrix, like: Tensor) -> Callable[[Tensor], Tensor]:
    """The function that multiplies `block` with columns."""
    if isinstance(block, np.ndarray):
        return like.new_tensor(block).mm
    entries = like.new_tensor(block.data)
    places, starts = (torch.tensor(a, device=like.device) for a in (block.indices, block.indptr))
    return lambda columns: embedding_bag(
        places, columns, starts[:-1], mode="sum", per_sample_weights=entries
    )

"""A linear model's loss on a dataset whose rows are spread over the agents."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
import torch
from torch import Tensor

from dpoem import checks
from dpoem.data import Dataset
from dpoem.problems.base import Problem, Sample
from dpoem.problems.domains import Domain
from dpoem.problems.losses import Loss
from dpoem.problems.rows import Features, RowTable, row_blocks, row_table, table_bytes

_POINTS_AT_ONCE = 96  # so that a block's predictions stay in the cache


class LinearProblem(Problem):
    """f = the mean over agents of each shard's mean loss. Keeps only the rows of `agents`."""

    pure = True

    # Set by `to`.
    _table: RowTable
    _targets: Tensor
    _sizes: Tensor
    _starts: Tensor
    _train: _WeightedRows
    _test: _WeightedRows | None = None

    def __init__(
        self,
        dataset: Dataset,
        shards: Sequence[np.ndarray],
        loss: Loss,
        domain: Domain,
        *,
        independent: bool = False,
        batch_size: int = 1,
        noise: float = 0.0,
        f_star: float | None = None,
        agents: Sequence[int] | None = None,
    ) -> None:
        super().__init__(
            len(shards),
            np.zeros(dataset.dim),
            domain,
            f_star=f_star,
            independent=independent,
            noise=noise,
            agents=agents,
        )
        self.loss = loss
        self.batch_size = checks.whole_number("oracle.batch_size", batch_size, 1)
        own = [shards[agent] for agent in self.agents]
        rows = np.concatenate(own)
        self.features = dataset.features[rows]
        self.labels = dataset.labels[rows]
        self._shard_sizes = np.array([len(shard) for shard in own])
        self._test_set = dataset.test

    def to(self, dtype: torch.dtype, device: torch.device) -> Self:
        placed = super().to(dtype, device)
        sizes = self._shard_sizes
        placed._table = row_table(self.features, dtype, device)
        placed._targets = torch.tensor(self.labels, device=device)
        placed._sizes = torch.tensor(sizes, dtype=torch.float64, device=device)
        placed._starts = torch.tensor(sizes.cumsum() - sizes, device=device)
        weights = np.repeat(1 / (self.n_agents * sizes), sizes)
        placed._train = _WeightedRows(self.features, self.labels, weights, dtype, device)
        if (test := self._test_set) is not None:
            weights = np.full(test.n_samples, 1 / test.n_samples)
            placed._test = _WeightedRows(test.features, test.labels, weights, dtype, device)
        return placed

    def bytes_needed(self, queries: int, itemsize: int) -> int:
        return table_bytes(self.features, queries * self.batch_size, itemsize)

    def value(self, x: Tensor, sample: Sample) -> Tensor:
        target, (prediction,) = self._predict(sample, x)
        return self._mean_loss(prediction, target)

    def pair(
        self, x: Tensor, mu: Tensor, v: Tensor, plus: Sample, minus: Sample
    ) -> tuple[Tensor, Tensor]:
        # ⟨a, x ± μv⟩ is formed from two products, in float64, so that a tiny μ survives float32.
        target, (at_x, along_v) = self._predict(plus, x, v)
        ahead = self._mean_loss(at_x + mu * along_v, target)
        if minus is not plus:
            target, (at_x, along_v) = self._predict(minus, x, v)
        return ahead, self._mean_loss(at_x - mu * along_v, target)

    def objective(self, points: Tensor, add_up: Callable[[Tensor], Tensor]) -> Tensor:
        return add_up(self._train.mean(self.loss, points))

    def test_metrics(self, points: Tensor) -> dict[str, Tensor]:
        if self._test is None:
            return {}
        metrics = {"test_loss": self._test.mean(self.loss, points)}
        if self.loss.classification:
            metrics["test_accuracy"] = self._test.mean(_is_right, points)
        return metrics

    def _predict(self, sample: Sample, *vectors: Tensor) -> tuple[Tensor, list[Tensor]]:
        shard = (slice(None), None) if sample.owner is None else sample.owner
        rows = self._starts[shard] + (sample.uniform * self._sizes[shard]).long()
        return self._targets[rows], [dot.double() for dot in self._table.dot(rows, *vectors)]

    def _mean_loss(self, prediction: Tensor, target: Tensor) -> Tensor:
        losses = self.loss(prediction, target)
        return losses if self.batch_size == 1 else losses.mean(-1, keepdim=True)


class _WeightedRows:
    def __init__(
        self,
        features: Features,
        labels: np.ndarray,
        weights: np.ndarray,
        dtype: torch.dtype,
        device: torch.device,
    ) -> None:
        self._blocks = [
            (
                block,
                torch.tensor(labels[rows], dtype=dtype, device=device),
                torch.tensor(weights[rows], dtype=dtype, device=device),
            )
            for rows, block in row_blocks(features, dtype, device)
        ]

    def mean(self, score: Callable[[Tensor, Tensor], Tensor], points: Tensor) -> Tensor:
        """The weighted sum of score(prediction, target) at each point, in bounded memory."""
        means = points.new_zeros(len(points), dtype=torch.float64)
        for some, mean in zip(*(t.split(_POINTS_AT_ONCE) for t in (points, means)), strict=True):
            columns = some.T.contiguous()
            for block, targets, weights in self._blocks:
                # Rows go along the fast axis, as the points may be few. A sparse block can't.
                predictions = (block @ columns).T if block.is_sparse_csr else some @ block.T
                mean += score(predictions, targets) @ weights
        return means


def _is_right(prediction: Tensor, target: Tensor) -> Tensor:
    """A prediction of exactly 0 is a coin toss, and counts half."""
    return (1 + torch.sign(prediction * target)) / 2

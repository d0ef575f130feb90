"""A linear model's loss on a dataset whose rows are spread over the agents."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
import torch
from torch import Tensor

from dpoem import checks
from dpoem.data import Dataset
from dpoem.problems import trouble
from dpoem.problems.base import Problem, Sample
from dpoem.problems.domains import Domain
from dpoem.problems.evaluation import WeightedRows
from dpoem.problems.exactness import newton_step
from dpoem.problems.losses import Loss
from dpoem.problems.model import PLAIN, LinearModel
from dpoem.problems.rows import RowTable, row_table, table_bytes

_MOST_COEFFICIENTS = 300  # whose standard errors are worked out


class LinearProblem(Problem):
    """f = the mean over agents of each shard's mean loss, plus the model's penalty.

    Keeps only the rows of `agents`.
    """

    pure = True
    table = True

    # Set by `to`.
    _table: RowTable
    _targets: Tensor
    _sizes: Tensor
    _starts: Tensor
    _train: WeightedRows
    _test: WeightedRows | None = None

    def __init__(
        self,
        dataset: Dataset,
        shards: Sequence[np.ndarray],
        loss: Loss,
        domain: Domain,
        *,
        model: LinearModel = PLAIN,
        independent: bool = False,
        batch_size: int = 1,
        noise: float = 0.0,
        f_star: float | None = None,
        agents: Sequence[int] | None = None,
    ) -> None:
        super().__init__(
            len(shards),
            np.zeros(model.dim(dataset)),
            domain,
            f_star=f_star,
            independent=independent,
            noise=noise,
            agents=agents,
        )
        self.loss = loss
        self.model = model
        self.intercept = model.intercept
        self.penalty = model.penalty(dataset, domain)
        self.batch_size = checks.whole_number("oracle.batch_size", batch_size, 1)
        own = [shards[agent] for agent in self.agents]
        rows = np.concatenate(own)
        self.features = model.features(dataset.features[rows])
        self.labels = dataset.labels[rows]
        self._shard_sizes = np.array([len(shard) for shard in own])
        self._test_set = dataset.test
        self._standardized = dataset.feature_scales is not None

    def to(self, dtype: torch.dtype, device: torch.device) -> Self:
        placed = super().to(dtype, device)
        placed.penalty = self.penalty and self.penalty.to(device)
        sizes = self._shard_sizes
        placed._table = row_table(self.features, dtype, device)
        placed._targets = torch.tensor(self.labels, device=device)
        placed._sizes = torch.tensor(sizes, dtype=torch.float64, device=device)
        placed._starts = torch.tensor(sizes.cumsum() - sizes, device=device)
        weights = np.repeat(1 / (self.n_agents * sizes), sizes)
        placed._train = WeightedRows(self.features, self.labels, weights, dtype, device)
        if (test := self._test_set) is not None:
            weights = np.full(test.n_samples, 1 / test.n_samples)
            features = self.model.features(test.features)
            placed._test = WeightedRows(features, test.labels, weights, dtype, device)
        return placed

    def bytes_needed(self, queries: int, itemsize: int) -> int:
        return table_bytes(self.features, queries * self.batch_size, itemsize)

    def value(self, x: Tensor, sample: Sample) -> Tensor:
        target, (prediction,) = self._predict(sample, x)
        loss = self._mean_loss(prediction, target)
        return loss if self.penalty is None else loss + self.penalty(x)

    def pair(
        self, x: Tensor, mu: Tensor, v: Tensor, plus: Sample, minus: Sample
    ) -> tuple[Tensor, Tensor]:
        # ⟨a, x ± μv⟩ is formed from two products, in float64, so that a tiny μ survives float32.
        target, (at_x, along_v) = self._predict(plus, x, v)
        ahead = self._mean_loss(at_x + mu * along_v, target)
        if minus is not plus:
            target, (at_x, along_v) = self._predict(minus, x, v)
        behind = self._mean_loss(at_x - mu * along_v, target)
        if self.penalty is None:
            return ahead, behind
        extra_ahead, extra_behind = self.penalty.along(x, mu, v)
        return ahead + extra_ahead, behind + extra_behind

    def objective(self, points: Tensor, add_up: Callable[[Tensor], Tensor]) -> Tensor:
        return add_up(self._train.mean(self.loss, points)) + self._penalty_at(points)

    def contenders(self, x_agents: Tensor, add_up: Callable[[Tensor], Tensor]) -> Tensor:
        return self._train.contenders(self.loss, x_agents, add_up, self._penalty_at(x_agents))

    def standard_errors_off(
        self, answers: np.ndarray, add_up: Callable[[Tensor], Tensor]
    ) -> np.ndarray | None:
        if self.loss.tangents is None or self.dim > _MOST_COEFFICIENTS:
            return None
        weights = np.repeat(1 / (self.n_agents * self._shard_sizes), self._shard_sizes)
        table = self.features, self.labels, weights, self.loss, self.penalty
        domain, found = self.domain.to(torch.float64, "cpu"), []
        for x in answers.astype(np.float64):
            step, errors = newton_step(*table, x, lambda part: add_up(part.to(self._sizes)).cpu())
            exact = torch.from_numpy(x + step)
            if (domain.project(exact) != exact).any():  # the domain holds the fit
                return None
            # Data without noise allow any exactness, but nobody needs more than this.
            errors = np.maximum(errors, 1e-6 * np.abs(x))
            found.append(np.divide(np.abs(step), errors, where=errors > 0, out=np.zeros(len(x))))
        return np.array(found)

    def remedies(self) -> list[str]:
        raw = self.features
        if self._standardized or not isinstance(raw, np.ndarray) or not trouble.uneven_columns(raw):
            return []
        return ["even out the columns with dataset.standardize=true"]

    def test_metrics(self, points: Tensor) -> dict[str, Tensor]:
        if self._test is None:
            return {}
        metrics = {"test_loss": self._test.mean(self.loss, points)}
        if self.loss.classification:
            metrics["test_accuracy"] = self._test.mean(_is_right, points)
        return metrics

    def _penalty_at(self, points: Tensor) -> Tensor | float:
        return 0.0 if self.penalty is None else self.penalty(points)[..., 0]

    def _predict(self, sample: Sample, *vectors: Tensor) -> tuple[Tensor, list[Tensor]]:
        shard = (slice(None), None) if sample.owner is None else sample.owner
        rows = self._starts[shard] + (sample.uniform * self._sizes[shard]).long()
        return self._targets[rows], [dot.double() for dot in self._table.dot(rows, *vectors)]

    def _mean_loss(self, prediction: Tensor, target: Tensor) -> Tensor:
        losses = self.loss(prediction, target)
        return losses if self.batch_size == 1 else losses.mean(-1, keepdim=True)


def _is_right(prediction: Tensor, target: Tensor) -> Tensor:
    """A prediction of exactly 0 is a coin toss, and counts half."""
    return (1 + torch.sign(prediction * target)) / 2

"""A linear model's loss on a dataset whose rows are spread over the agents."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from dpoem import checks
from dpoem.data import Dataset
from dpoem.problems import trouble
from dpoem.problems.base import AddUp, Problem, Sample
from dpoem.problems.domains import Domain
from dpoem.problems.evaluation import WeightedRows
from dpoem.problems.exactness import newton_step
from dpoem.problems.losses import Loss
from dpoem.problems.model import PLAIN, LinearModel
from dpoem.problems.rows import RowTable, row_table, table_bytes

_MOST_COEFFICIENTS = 300  # whose standard errors are worked out


class LinearProblem(Problem):
    """f = the mean over agents of each shard's mean loss, plus the model's penalty.

    With `pooled`, a shard's loss counts in proportion to its rows, so that f is the mean over all
    rows, however they are shared. Keeps only the rows of `agents`, one of `Problem`'s `settings`.
    """

    pure = True
    table = True

    # Set by `to`.
    _table: RowTable
    _targets: Tensor
    _sizes: Tensor
    _starts: Tensor
    _shares: Tensor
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
        pooled: bool = False,
        batch_size: int = 1,
        **settings: Any,
    ) -> None:
        super().__init__(len(shards), np.zeros(model.dim(dataset)), domain, **settings)
        self.loss = loss
        self.model = model
        self.intercept = model.intercept
        self.penalty = model.penalty(dataset, domain)
        self._nonconvex = model.nonconvex_penalty(dataset)
        self._convex = model.convex and loss.tangents is not None
        self.batch_size = checks.whole_number("oracle.batch_size", batch_size, 1)
        own = [shards[agent] for agent in self.agents]
        rows = np.concatenate(own)
        self.features = model.features(dataset.features[rows])
        self.labels = dataset.labels[rows]
        self._shard_sizes = np.array([len(shard) for shard in own])
        self._pooled = pooled
        # The weight in f of each of a shard's rows.
        even = np.full(len(own), sum(map(len, shards)))
        self._row_weights = 1 / (even if pooled else self.n_agents * self._shard_sizes)
        self._test_set = dataset.test
        self._standardized = dataset.feature_scales is not None

    def to(self, dtype: torch.dtype, device: torch.device) -> Self:
        placed = super().to(dtype, device)
        placed.penalty = self.penalty and self.penalty.to(device)
        placed._nonconvex = self._nonconvex and self._nonconvex.to(device)
        sizes = self._shard_sizes
        placed._table = row_table(self.features, dtype, device)
        placed._targets = torch.tensor(self.labels, device=device)
        placed._sizes = torch.tensor(sizes, dtype=torch.float64, device=device)
        placed._starts = torch.tensor(sizes.cumsum() - sizes, device=device)
        placed._shares = torch.tensor(self.n_agents * sizes * self._row_weights, device=device)
        weights = np.repeat(self._row_weights, sizes)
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
        return self._penalized(self._mean_loss(prediction, target, sample), x)

    def pair(
        self, x: Tensor, mu: Tensor, v: Tensor, plus: Sample, minus: Sample
    ) -> tuple[Tensor, Tensor]:
        # ⟨a, x ± μv⟩ is formed from two products, in float64, so that a tiny μ survives float32.
        target, (at_x, along_v) = self._predict(plus, x, v)
        ahead = self._mean_loss(at_x + mu * along_v, target, plus)
        if minus is not plus:
            target, (at_x, along_v) = self._predict(minus, x, v)
        behind = self._mean_loss(at_x - mu * along_v, target, minus)
        if not (self.penalty or self._nonconvex):
            return ahead, behind
        move = mu.double() * v
        return self._penalized(ahead, x + move), self._penalized(behind, x - move)

    def objective(self, points: Tensor, add_up: AddUp) -> Tensor:
        return add_up(self._train.mean(self.loss, points)) + self._penalty_at(points)

    def gradient(self, points: Tensor, add_up: AddUp) -> Tensor:
        of_loss = add_up(self._train.gradient(self.loss, points))
        with torch.enable_grad():
            x = points.double().detach().requires_grad_()
            tangent = (of_loss * x).sum(-1) + self._penalty_at(x)
            return torch.autograd.grad(tangent.sum(), x)[0]

    def contenders(self, x_agents: Tensor, add_up: AddUp) -> Tensor:
        if self.loss.tangents is None:  # screening needs a convex loss
            return x_agents
        return self._train.contenders(self.loss, x_agents, add_up, self._penalty_at(x_agents))

    def standard_errors_off(self, answers: np.ndarray, add_up: AddUp) -> np.ndarray | None:
        if not self._convex or self.dim > _MOST_COEFFICIENTS:
            return None
        weights = np.repeat(self._row_weights, self._shard_sizes)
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

    def _penalized(self, value: Tensor, x: Tensor) -> Tensor:
        for penalty in (self.penalty, self._nonconvex):
            value = value if penalty is None else value + penalty(x)
        return value

    def _penalty_at(self, points: Tensor) -> Tensor:
        zero = torch.zeros_like(points[..., :1], dtype=torch.float64)
        return self._penalized(zero, points)[..., 0]

    def _predict(self, sample: Sample, *vectors: Tensor) -> tuple[Tensor, list[Tensor]]:
        shard = _shard(sample)
        rows = self._starts[shard] + (sample.uniform * self._sizes[shard]).long()
        return self._targets[rows], [dot.double() for dot in self._table.dot(rows, *vectors)]

    def _mean_loss(self, prediction: Tensor, target: Tensor, sample: Sample) -> Tensor:
        losses = self.loss(prediction, target)
        if self._pooled:
            losses = losses * self._shares[_shard(sample)]
        return losses if self.batch_size == 1 else losses.mean(-1, keepdim=True)


def _shard(sample: Sample) -> Any:
    """An index of the agents whose rows the sample draws."""
    return (slice(None), None) if sample.owner is None else sample.owner


def _is_right(prediction: Tensor, target: Tensor) -> Tensor:
    """A prediction of exactly 0 is a coin toss, and counts half."""
    return (1 + torch.sign(prediction * target)) / 2

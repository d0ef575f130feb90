"""What a linear model has beside its loss: an intercept, penalties, and named coefficients."""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from scipy import sparse

from dpoem import checks
from dpoem.data.dataset import Dataset, Matrix
from dpoem.errors import InputError
from dpoem.problems.domains import Ball, Domain, Simplex
from dpoem.problems.penalty import NonconvexPenalty, Penalty

INTERCEPT = "(intercept)"
_MOST_CELLS_CHECKED = 2_000_000

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LinearModel:
    """Predicts ⟨a, w⟩ + b, where b is x's last entry, and adds these penalties to the loss:

    l1·‖w‖₁ + l2·‖w‖² / 2 + capped_l1·Σ min(|w|, cap) + nonconvex_l2·Σ w² / (1 + w²)
    """

    intercept: bool = False
    l1: float = 0.0
    l2: float = 0.0
    capped_l1: float = 0.0
    cap: float = 1.0
    nonconvex_l2: float = 0.0

    def __post_init__(self) -> None:
        for name in ("l1", "l2", "capped_l1", "cap", "nonconvex_l2"):
            checks.positive(f"problem.{name}", getattr(self, name), or_zero=name != "cap")

    @property
    def convex(self) -> bool:
        return not (self.capped_l1 or self.nonconvex_l2)

    def dim(self, dataset: Dataset) -> int:
        return dataset.dim + self.intercept

    def features(self, features: Matrix) -> Matrix:
        """The rows that multiply x."""
        if not self.intercept:
            return features
        ones = np.ones((features.shape[0], 1))
        if isinstance(features, np.ndarray):
            return np.hstack([features, ones])
        return sparse.hstack([features, sparse.csr_array(ones)], format="csr")

    def penalty(self, dataset: Dataset, domain: Domain) -> Penalty | None:
        if not (self.l1 or self.l2):
            return None
        off_center = isinstance(domain, Ball) and domain.center is not None and domain.center.any()
        if self.l1 and (off_center or isinstance(domain, Simplex)):
            raise InputError(
                f"problem.l1 favours zeros only in a domain that is centred on zero, which "
                f"{domain} is not: use domain=none, or leave the penalty out."
            )
        penalized = self._penalized(dataset)
        return Penalty(self.l1 * penalized, self.l2 * penalized)

    def nonconvex_penalty(self, dataset: Dataset) -> NonconvexPenalty | None:
        if self.convex:
            return None
        on = self._penalized(dataset)
        return NonconvexPenalty(self.capped_l1 * on, self.cap * on, self.nonconvex_l2 * on)

    def _penalized(self, dataset: Dataset) -> torch.Tensor:
        return (torch.arange(self.dim(dataset)) < dataset.dim).double()

    def coefficients(self, dataset: Dataset, x: np.ndarray) -> pd.DataFrame:
        """A column for each row of `x`, which multiplies the table as it is stored.

        A model of centred columns has an intercept in the table's units, even if it fitted none.
        """

        x = np.asarray(x, dtype=np.float64)
        weights, offsets = x[:, : dataset.dim], x[:, dataset.dim :]
        if dataset.feature_scales is not None and dataset.feature_means is not None:
            weights = weights / dataset.feature_scales
            offsets = (offsets.sum(1) - weights @ dataset.feature_means)[:, None]
        # Adding zero turns -0.0 into 0.0.
        values = np.hstack([weights, offsets]) + 0.0
        columns = {f"replica_{k}": row for k, row in enumerate(values)}
        return pd.DataFrame({"column": _names(dataset) + [INTERCEPT] * offsets.shape[1]} | columns)

    def name_redundant_columns(self, dataset: Dataset) -> None:
        if self.intercept and (idle := _redundant(dataset.features)):
            log.warning(
                "These columns are constant, or follow from earlier ones: %s%s. Their "
                "coefficients, and those that they trade off with, say little; drop them for a "
                "readable model.",
                ", ".join(repr(_names(dataset)[j]) for j in idle[:5]),
                f", and {len(idle) - 5} more" * (len(idle) > 5),
            )


PLAIN = LinearModel()


def _names(dataset: Dataset) -> list[str]:
    return list(dataset.feature_names or (f"x{j + 1}" for j in range(dataset.dim)))


def _redundant(features: Matrix) -> list[int]:
    """The columns that a constant and the columns before them make up, in a small dense table."""
    rows, dim = features.shape
    if not isinstance(features, np.ndarray) or rows <= 2 * dim or rows * dim > _MOST_CELLS_CHECKED:
        return []
    table = np.column_stack([np.ones(rows), features])
    new_parts = abs(np.asarray(np.linalg.qr(table, mode="r")).diagonal())
    return np.flatnonzero(new_parts[1:] <= 1e-9 * np.linalg.norm(features, axis=0)).tolist()

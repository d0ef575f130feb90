"""The matrix A = diag(spans)·B that turns relay's random vectors into probes and steps."""

from typing import NamedTuple

import torch
from torch import Tensor

from dpoem.methods.estimates import ratio, squared_norm
from dpoem.problems.domains import Domain
from dpoem.problems.penalty import Penalty
from dpoem.problems.proximal import proximal

# A full B takes about d³ slopes to learn, and d² operations for each.
MOST_FULL_DIM = 100


def identity(origin: Tensor) -> Tensor:
    """B at the start: (replica, 1, d, d), or its diagonal (replica, 1, d) for wide problems."""
    ones = torch.ones_like(origin)
    return torch.diag_embed(ones) if origin.shape[-1] <= MOST_FULL_DIM else ones


class Held(NamedTuple):
    nearest: Tensor  # feasible, with the penalty's exact zeros
    point: Tensor
    force: Tensor
    pulled: Tensor  # A times this was taken from the point


class Metric(NamedTuple):
    """Vectors are the rows of (replica, any, d) tensors."""

    spans: Tensor
    B: Tensor

    @property
    def full(self) -> bool:
        return self.B.ndim == 4

    def shape(self, z: Tensor) -> Tensor:
        """Bz."""
        return _times(z, self.B[:, 0].mT) if self.full else z * self.B

    def forward(self, z: Tensor) -> Tensor:
        """Az."""
        return self.spans * self.shape(z)

    def backward(self, force: Tensor) -> Tensor:
        """Aᵀ·force."""
        scaled = self.spans * force
        return _times(scaled, self.B[:, 0]) if self.full else scaled * self.B

    def diagonal(self) -> Tensor:
        """That of AAᵀ."""
        squares = self.B.square()
        return self.spans.square() * (squares.sum(-1) if self.full else squares)

    def whitened(self, z: Tensor, shaped: Tensor, weights: Tensor, pace: Tensor) -> Tensor:
        """B·exp(−β Σ w(zzᵀ − I)), to first order in each pair of agents. It keeps det B.

        `shaped` is Bz. β is as large as the noise in the d² or d entries that are learned allows.
        """
        n, d = z.shape[1:]
        if not self.full:
            exponents = (weights * (1 - z.square())).sum(1, keepdim=True)
            return self.B * (pace / (5 * d + 10 * n) * exponents).exp()
        exponents = pace / (d * d + 10 * n) * weights
        change = ((-d * exponents).expm1() / d * shaped).mT @ z
        return ((self.B[:, 0] + change) * exponents.sum(1, keepdim=True).exp())[:, None]

    def toward_domain(
        self, point: Tensor, force: Tensor, weight: Tensor, domain: Domain, penalty: Penalty | None
    ) -> Held:
        """One step toward the proximal point of `point` + AAᵀ·`force`, in the metric of AAᵀ.

        That point has no closed form. This is dual ascent with an exact line search, and is exact
        at once where B is diagonal.
        """
        steps = self.diagonal()
        nearest = proximal(point + steps * force, steps, domain, penalty, weight)
        change = (point - nearest) / steps
        pulled = self.backward(change)
        if self.full:
            gain = (change * (point - nearest)).sum(-1, keepdim=True)
            share = ratio(gain, squared_norm(pulled)).clamp(max=1)
            change, pulled = share * change, share * pulled
        return Held(nearest, point - self.forward(pulled), force + change, pulled)


def _times(rows: Tensor, matrix: Tensor) -> Tensor:
    """A single row is multiplied out, so that a compiler can fuse it with its neighbours."""
    return (rows.mT * matrix).sum(1, keepdim=True) if rows.shape[1] == 1 else rows @ matrix

"""The product W·x for the agents that one process holds, dense or sparse."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from dpoem.networks.footprint import ALWAYS_DENSE, mixes_densely
from dpoem.networks.weights import Edges


class OwnRows:
    """The entries of W in the rows of one process's agents, in row order.

    Columns count the own agents first and then their neighbours elsewhere, process by process.
    `holders` gives each agent's process.
    """

    def __init__(self, edges: Edges, holders: np.ndarray, rank: int) -> None:
        everyone, (tails, heads, numbers) = np.arange(edges.n), edges.arcs()
        rows, columns = np.r_[heads, everyone], np.r_[tails, everyone]
        sources = np.r_[numbers, len(edges.ends) + everyone]
        own, kept = np.flatnonzero(holders == rank), np.flatnonzero(holders[rows] == rank)
        kept = kept[np.lexsort((columns[kept], rows[kept]))]
        remote = np.setdiff1d(columns[kept], own)
        remote = remote[np.argsort(holders[remote], kind="stable")]
        self.agents = np.r_[own, remote]  # of the columns
        self.position = position = np.zeros(edges.n, dtype=np.int64)
        position[self.agents] = np.arange(len(self.agents))
        self.shape = (len(own), len(self.agents))
        self.rows = position[rows[kept]]
        self.columns = position[columns[kept]]
        self._sources = sources[kept]
        self._incidence = edges.incidence()

    def entries(self, weights: np.ndarray) -> np.ndarray:
        """From the edges' weights (..., edge). What an edge lacks stays with its sender."""
        batch = weights.shape[:-1]
        flat = weights.reshape(int(np.prod(batch)), weights.shape[-1])
        diagonal = (1 - self._incidence @ flat.T).T.clip(min=0)
        return np.concatenate([flat, diagonal], axis=1)[:, self._sources].reshape(*batch, -1)

    def matrix(self, weights: np.ndarray) -> np.ndarray:
        """The same entries, dense."""
        w = np.zeros((*weights.shape[:-1], *self.shape))
        w[..., self.rows, self.columns] = self.entries(weights)
        return w


def _dense_product(w: Tensor, x: Tensor) -> Tensor:
    if x.shape[-1] == 1 and x.shape[1] <= ALWAYS_DENSE:
        # The compiler fuses this form into its neighbours, which saves a call to BLAS.
        return (w * x.mT).sum(-1, keepdim=True)
    return w @ x


class RowSums:
    """Weighted sums of a tensor's rows: entry k adds row `columns[k]` to the sum `rows[k]`.

    Time and memory follow the entries, which must be in the order of `rows`.
    """

    def __init__(
        self,
        rows: np.ndarray,
        columns: np.ndarray,
        shape: tuple[int, int],
        replicas: int,
        device: torch.device,
    ) -> None:
        kind: type = np.int32 if replicas * max(len(rows), shape[1]) < 2**31 else np.int64
        replica: np.ndarray = np.arange(replicas, dtype=kind)[:, None]
        starts: np.ndarray = np.searchsorted(rows, np.arange(shape[0])).astype(kind)
        self._columns = torch.from_numpy(columns.astype(kind) + replica * shape[1]).to(device)
        self._starts = torch.from_numpy(starts + replica * len(rows)).to(device)

    def __call__(self, weights: Tensor, x: Tensor) -> Tensor:
        sums = embedding_bag(
            self._columns.flatten(),
            x.flatten(0, 1),
            self._starts.flatten(),
            mode="sum",
            per_sample_weights=weights.expand(self._columns.shape).flatten(),
        )
        return sums.unflatten(0, self._starts.shape)


class Mixer(NamedTuple):
    operand: Callable[[np.ndarray], np.ndarray]  # the form of W that `apply` takes
    apply: Callable[[Tensor, Tensor], Tensor]  # W·x for x of shape (replica, column, width)


def fastest_mixer(layout: OwnRows, replicas: int, device: torch.device, unreliable: bool) -> Mixer:
    """On unreliable links, W has a replica axis."""
    if mixes_densely(*layout.shape, len(layout.rows), replicas if unreliable else 1):
        return Mixer(layout.matrix, _dense_product)
    return Mixer(
        layout.entries, RowSums(layout.rows, layout.columns, layout.shape, replicas, device)
    )

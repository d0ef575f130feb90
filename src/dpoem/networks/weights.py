"""Mixing weights. A W whose columns sum to 1 is fixed by one weight for each edge."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from dpoem.errors import InputError
from dpoem.memory import require_memory

# Each rule maps the degrees at both ends of every edge, shape (edge, 2), to the edges' weights.
RULES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "metropolis": lambda degrees: 1 / (1 + degrees.max(axis=1)),
    "lazy_metropolis": lambda degrees: 0.5 / (1 + degrees.max(axis=1)),
    "max_degree": lambda degrees: np.full(len(degrees), 1 / (1 + degrees.max(initial=0))),
}

# Admits a matrix that was stored in float32 or printed to seven digits.
_TOLERANCE = 1e-6
_MOST_SWEEPS = 2000
BYTES_PER_EDGE_IN_ARRAYS = 200  # with both its arcs, and their matrices


@dataclass(frozen=True)
class Edges:
    """One graph in numbers: each edge once, shape (edge, 2), and its weight.

    The diagonal takes the rest of each column. A directed edge leads from its first end to its
    second, and is W[second, first].
    """

    n: int
    ends: np.ndarray
    weights: np.ndarray
    directed: bool = False

    @property
    def n_arcs(self) -> int:
        return len(self.ends) * (1 if self.directed else 2)

    def arcs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The sender, the receiver and the edge of each way that a value can take."""
        first, second = self.ends.T
        numbers = np.arange(len(self.ends))
        if self.directed:
            return first, second, numbers
        return np.r_[first, second], np.r_[second, first], np.r_[numbers, numbers]

    def incidence(self) -> sparse.csr_array:
        """Shape (agent, edge), with 1 where the agent sends over the edge."""
        tails, _, numbers = self.arcs()
        shape = self.n, len(self.ends)
        return sparse.csr_array((np.ones(len(tails)), (tails, numbers)), shape=shape)

    def matrix(self) -> sparse.csr_array:
        tails, heads, numbers = self.arcs()
        sent = sparse.coo_array((self.weights[numbers], (heads, tails)), shape=(self.n, self.n))
        return (sent + sparse.diags_array(1 - self.incidence() @ self.weights)).tocsr()


def edges_of_graph(graph: nx.Graph, rule: str) -> Edges:
    """Agent i is the i-th node. Loops, repeated edges and edge attributes are ignored."""
    if not (n := len(graph)):
        raise InputError("The graph has no nodes.")
    agent = {node: i for i, node in enumerate(graph.nodes)}
    pairs = [(agent[u], agent[v]) for u, v in graph.edges() if u != v]
    ends = np.array(pairs, dtype=np.int64).reshape(-1, 2)
    if graph.is_directed():
        tails, heads = np.unique(ends, axis=0).T
        return _one_way(sparse.csr_array((np.ones(len(tails)), (heads, tails)), shape=(n, n)))
    ends = np.column_stack(np.divmod(np.unique(np.sort(ends, axis=1) @ [n, 1]), n))
    degrees = np.bincount(ends.ravel(), minlength=n)
    return Edges(n, ends, RULES[rule](degrees[ends]))


def edges_of_complete_graph(n: int, rule: str) -> Edges:
    require_memory(
        BYTES_PER_EDGE_IN_ARRAYS * n * (n - 1) / 2,
        f"The edges of a complete graph of {n:,} agents",
        "use fewer agents or a sparser graph",
    )
    ends = np.column_stack(np.triu_indices(n, 1)).astype(np.int64, copy=False)
    return Edges(n, ends, np.repeat(weight_in_complete_graph(n, rule), len(ends)))


def weight_in_complete_graph(n: int, rule: str) -> np.ndarray:
    return RULES[rule](np.full((1, 2), n - 1))


def _one_way(shares: sparse.csr_array) -> Edges:
    """Each agent shares out all that it has, so W's columns sum to 1."""
    return _off_diagonal(_balanced(shares).T, directed=True)


def _off_diagonal(matrix: sparse.sparray, directed: bool) -> Edges:
    w = matrix.tocsr().sorted_indices().tocoo()
    used = (w.data > 0) & (w.row != w.col)
    ends = np.column_stack([w.row, w.col]).astype(np.int64)
    return Edges(w.shape[0], ends[used], w.data[used], directed)


def _balanced(shares: sparse.csr_array) -> sparse.csr_array:
    """Scale rows and columns in turn (Sinkhorn and Knopp) until the rows, too, about sum to 1.

    With equal shares, some agents' push-sum weights can be exponentially small, and those agents
    are then hardly heard. Push-sum corrects whatever imbalance is left here.
    """
    if not shares.diagonal().all():  # or values could circle forever
        shares = shares + sparse.eye_array(shares.shape[0])
    transposed, columns = shares.T.tocsr(), np.ones(shares.shape[0])
    for _ in range(_MOST_SWEEPS):
        rows = 1 / (shares @ columns)
        before, columns = columns, 1 / (transposed @ rows)
        if np.abs(columns / before - 1).max() < 1e-14:
            break
    return sparse.diags_array(rows) @ shares @ sparse.diags_array(columns)


def edges_of_matrix(matrix: Any) -> Edges:
    """A user's own W, dense or sparse, checked property by property."""
    try:
        w = sparse.csr_array(matrix if sparse.issparse(matrix) else np.asarray(matrix, dtype=float))
    except (TypeError, ValueError):
        raise InputError("The graph must be a NetworkX graph or a square mixing matrix.") from None
    if w.ndim != 2 or w.shape[0] != w.shape[1] or not w.shape[0]:
        raise InputError(f"The mixing matrix must be square, but its shape is {w.shape}.")
    if not np.isfinite(w.data).all():
        raise InputError("The mixing matrix must be finite, but it holds NaN or infinity.")
    if w.min() < -_TOLERANCE:
        i, j = np.unravel_index(w.argmin(), w.shape)
        raise InputError(f"The mixing matrix must be nonnegative, but W[{i}, {j}] = {w[i, j]:g}.")
    if abs(w - w.T).max() > _TOLERANCE:
        sums = w.sum(axis=0)
        if abs(sums[column := np.abs(sums - 1).argmax()] - 1) > _TOLERANCE:
            raise InputError(
                "The mixing matrix must be symmetric or column-stochastic, but it is not symmetric "
                f"and column {column} sums to {sums[column]:.8g}. W[i, j] is the share that agent "
                "j sends to agent i."
            )
        return _one_way(w.maximum(0))
    sums = w.sum(axis=1)
    if abs(sums[row := np.abs(sums - 1).argmax()] - 1) > _TOLERANCE:
        raise InputError(
            f"The mixing matrix must be doubly stochastic, but row {row} sums to {sums[row]:.8g}."
        )
    return _off_diagonal(sparse.triu((w + w.T) / 2), directed=False)

"""Ways to share a dataset's rows among agents."""

from __future__ import annotations

import math

import numpy as np

from dpoem.checks import one_of, whole_number
from dpoem.errors import InputError

_MOST_CLASSES = 10


def partition(
    labels: np.ndarray, n_agents: int, kind: str = "iid", *, seed: int = 0, alpha: float = 0.5
) -> list[np.ndarray]:
    """Each agent's row indices. Every row goes to one agent, and every agent gets a row."""
    one_of("partition", kind, ("iid", "label", "dirichlet"))
    n_agents = whole_number("The number of agents", n_agents, 1)
    seed = whole_number("partition.seed", seed, 0)
    labels = np.asarray(labels)
    if n_agents > len(labels):
        raise InputError(
            f"There are more agents ({n_agents:,}) than training rows ({len(labels):,}), and "
            f"every agent needs a row; use at most {len(labels):,} agents or a larger dataset."
        )
    rng = np.random.default_rng(seed)
    order = rng.permutation(len(labels))
    if kind == "dirichlet":
        return _dirichlet(order, _classes(labels)[order], n_agents, alpha, rng)
    if kind == "label":
        order = order[np.argsort(labels[order], kind="stable")]
    return np.array_split(order, n_agents)


def _classes(labels: np.ndarray) -> np.ndarray:
    """The labels themselves, or the deciles of real targets."""
    if len(np.unique(labels)) <= _MOST_CLASSES:
        return labels
    return np.digitize(labels, np.quantile(labels, np.arange(1, _MOST_CLASSES) / _MOST_CLASSES))


def _dirichlet(
    rows: np.ndarray, classes: np.ndarray, n_agents: int, alpha: float, rng: np.random.Generator
) -> list[np.ndarray]:
    """Share out each class in proportions drawn from Dirichlet(alpha)."""
    if not 0 < alpha < math.inf:
        raise InputError(f"partition.alpha must be a finite number above 0, not {alpha}.")
    shards: list[list[int]] = [[] for _ in range(n_agents)]
    for value in np.unique(classes):
        members = rows[classes == value]
        shares = rng.dirichlet(np.full(n_agents, alpha))
        cuts = np.rint(np.cumsum(shares)[:-1] * len(members)).astype(int)
        for shard, piece in zip(shards, np.split(members, cuts), strict=True):
            shard.extend(piece.tolist())

    # An agent that drew nothing takes one row from the largest shard.
    sizes = np.array([len(shard) for shard in shards])
    for agent in np.flatnonzero(sizes == 0):
        largest = sizes.argmax()
        shards[agent].append(shards[largest].pop())
        sizes[largest] -= 1
    return [np.array(shard) for shard in shards]

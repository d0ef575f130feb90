"""Ways to share a dataset's rows among agents."""

import numpy as np

from dpoem.checks import one_of, positive, whole_number
from dpoem.errors import InputError

_MOST_CLASSES = 10


def partition(
    labels: np.ndarray,
    n_agents: int,
    kind: str = "iid",
    *,
    seed: int = 0,
    alpha: float = 0.5,
    equal_sizes: bool = False,
) -> list[np.ndarray]:
    """Each agent's row indices. Every row goes to one agent, and every agent gets a row.

    Shards differ by a row at most, unless the kind is `dirichlet` without `equal_sizes`.
    """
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
        positive("partition.alpha", alpha)
        share_out = _equal_dirichlet if equal_sizes else _dirichlet
        return share_out(order, _classes(labels)[order], n_agents, alpha, rng)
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


def _equal_dirichlet(
    rows: np.ndarray, classes: np.ndarray, n_agents: int, alpha: float, rng: np.random.Generator
) -> list[np.ndarray]:
    """Each agent draws a mix of classes, and fills its places by it from the rows that are left."""
    left = [rows[classes == value] for value in np.unique(classes)]
    counts = np.array([len(members) for members in left])
    mixes = rng.dirichlet(alpha * counts / counts.mean(), n_agents).clip(np.finfo(float).tiny)
    # Agents take turns. If they shared a scarce class evenly, a small alpha could leave no skew.
    owners = np.arange(len(rows)) % n_agents
    owners = owners[np.argsort(rng.permutation(n_agents)[owners], kind="stable")]
    # Among any classes, the largest of these wishes is a draw in the mix's proportions.
    wishes = np.log(mixes)[owners] + rng.gumbel(size=(len(rows), len(left)))
    given = np.full(len(rows), -1)
    while (given < 0).any():
        wanted = np.where(given < 0, wishes.argmax(axis=1), -1)
        for k, members in enumerate(left):
            places = np.flatnonzero(wanted == k)[: len(members)]
            given[places], left[k] = np.split(members, [len(places)])
            if not len(left[k]):
                wishes[:, k] = -np.inf
    return np.array_split(given[np.argsort(owners, kind="stable")], n_agents)

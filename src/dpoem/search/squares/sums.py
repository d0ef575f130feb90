"""All that the sites add up for each task, as one vector. No part grows with the rows."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dpoem.search.archive import Task

MOST_PRIVATE = 100  # parameters of one site
ROW = ("rows", "misfit", "shift", "chance", "score")  # of the sites' table

Sums = dict[str, Any]


def shapes(task: Task, dim: int) -> dict[str, tuple[int, ...]]:
    """A square is AᵀA for A = [r, J], once each site's own parameters are eliminated."""
    square, line = (dim + 1, dim + 1), (dim,)
    layouts: dict[str, dict[str, tuple[int, ...]]] = {
        "count": {"rows": (), "private": (MOST_PRIVATE,)},  # the sites with more than 0, 1, …
        "start": {"reweighed": ()},
        "probe": {"damped": square, "exact": square, "norms": line, "bends": line}
        | ({"pulls": square} if task.get("final") else {})
        | dict.fromkeys(("unsettled", "pattern", "rank", "inliers", "spread"), ()),
        "step": {"moved": square, "bent": square, "damped": square},
        "judge": {"odd": (), "worst": (), "table": (task.get("sites", 0), len(ROW), 1)},
    }
    return layouts[task["do"]]


def width(task: Task, dim: int) -> int:
    return sum(_size(shape) for shape in shapes(task, dim).values())


def flat(parts: Mapping[str, Any], task: Task, dim: int) -> np.ndarray:
    """What `parts` lacks is 0."""
    arrays = [np.broadcast_to(parts.get(name, 0.0), of) for name, of in shapes(task, dim).items()]
    return np.concatenate(
        [a[np.tri(len(a), dtype=bool)] if a.ndim == 2 else a.ravel() for a in arrays]
    )


def named(vector: np.ndarray, task: Task, dim: int) -> Sums:
    parts = {}
    for name, shape in shapes(task, dim).items():
        part, vector = vector[: _size(shape)], vector[_size(shape) :]
        if len(shape) == 2:
            parts[name], lower = np.empty(shape), np.tri(dim + 1, dtype=bool)
            parts[name][lower] = parts[name].T[lower] = part
        else:
            parts[name] = part.reshape(shape)[()]
    return parts


def _size(shape: tuple[int, ...]) -> int:
    return shape[0] * (shape[0] + 1) // 2 if len(shape) == 2 else math.prod(shape)

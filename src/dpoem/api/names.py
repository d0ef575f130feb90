"""Parameters by name. Solvers see vectors, and the user's functions and results have dicts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dpoem.api.results import MinimizeResult, Progress
from dpoem.problems.functions import takes_rng
from dpoem.search.space import Space


@dataclass(frozen=True)
class _Named:
    """A class, so that a process pool can pickle it."""

    func: Callable[..., Any]
    space: Space

    def __call__(self, x: np.ndarray, *others: Any) -> Any:
        return self.func(self.space.named(x), *others)


class _NamedAndRandom(_Named):
    def __call__(self, x: np.ndarray, *others: Any, rng: Any = None) -> Any:
        return self.func(self.space.named(x), *others, rng=rng)


def on_vectors(func: Any, space: Space | None) -> Any:
    if space is None or not callable(func):
        return func
    return (_NamedAndRandom if takes_rng(func) else _Named)(func, space)


def named_result(result: MinimizeResult, space: Space | None) -> MinimizeResult:
    if space is None:
        return result
    weighted = None if result.x_weighted is None else space.named(result.x_weighted)
    return replace(result, x=space.named(result.x), x_weighted=weighted, space=space)


def named_progress(now: Progress, space: Space) -> Progress:
    weighted = None if now.x_weighted is None else space.named(now.x_weighted)
    return Progress(now.round, space.named(now.x), *now[2:]).with_answer(weighted, now.fun)

"""What a trial step needs: an objective that costs nothing, and a reason to be taken."""

import copy
import inspect

from torch import Tensor

from dpoem.methods.base import Method
from dpoem.problems.base import Problem, Sample


def stand_in(problem: Problem) -> Problem:
    """The problem with a gentle wave for its objective, so that no real call is made."""

    def wave(x: Tensor, *_: Sample) -> Tensor:
        return 1e-3 * (x.double() + 1).sin().sum(-1, keepdim=True)

    def pair(x: Tensor, mu: Tensor, v: Tensor, *_: Sample) -> tuple[Tensor, Tensor]:
        return wave(x + mu * v), wave(x - mu * v)

    copied = copy.copy(problem)
    vars(copied).update(value=wave, pair=pair)
    return copied


def may_gather(method: Method) -> bool:
    """Other methods are spared the trial, as an uncompiled `step` may log what it sees."""
    functions = inspect.getmembers(type(method), inspect.isfunction)
    return bool(method.common) or any("gather" in f.__code__.co_names for _, f in functions)

"""DGFM of Lin, Xia, Deng and Luo (arXiv 2310.11973), with a projection added."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from dpoem.methods.base import Environment, Method, option
from dpoem.methods.estimates import two_point_estimate


class State(NamedTuple):
    x: Tensor
    y: Tensor
    g: Tensor


@dataclass(frozen=True)
class DGFM(Method):
    """Gradient tracking on a two-point estimate g, with a constant step η and smoothing.

        y ← W(y + g − g_before)       x ← Π(W(x − ηy))

    The defaults are ours.
    """

    step_: Tensor = option(0.001)
    smoothing: Tensor = option(0.01)

    def init(self, env: Environment) -> State:
        zero = torch.zeros_like(env.x0)
        return State(env.x0, y=zero, g=zero)

    def step(self, state: State, env: Environment) -> State:
        g = two_point_estimate(env.oracle, state.x, self.smoothing, env.draws.sphere)
        y = env.network.mix(state.y + g - state.g)
        return State(env.domain.project(env.network.mix(state.x - self.step_ * y)), y, g)

    def report(self, state: State, env: Environment) -> dict[str, Tensor]:
        return {"step_size": env.scalar(self.step_)}

"""Mhanna and Assaad's gradient tracking on one value a round, with a projection added."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from dpoem.methods.base import Environment, Method, option


class State(NamedTuple):
    x: Tensor
    y: Tensor  # already mixed
    g: Tensor


@dataclass(frozen=True)
class OnePointTracking(Method):
    """A single value along a vector Φ with entries ±1/√d, for k = 1, 2, …

        α = step / k^step_decay       γ = smoothing / k^smoothing_decay
        g = F(x + γΦ) Φ               y ← Wy + g − g_before         x ← Π(W(x − αy))

    g is not divided by γ, so its mean is about γ/d times the gradient. Two rounds cost the
    oracle calls of a two-point method's one. The defaults are ours.
    """

    step_: Tensor = option(1.0)
    step_decay: Tensor = option(0.75, zero_allowed=True)
    smoothing: Tensor = option(3.0)
    smoothing_decay: Tensor = option(0.25, zero_allowed=True)

    def init(self, env: Environment) -> State:
        zero = torch.zeros_like(env.x0)
        return State(env.x0, y=zero, g=zero)

    def step(self, state: State, env: Environment) -> State:
        k = env.t + 1
        alpha = self.step_ / k**self.step_decay
        gamma = self.smoothing / k**self.smoothing_decay
        phi = env.draws.signs / math.sqrt(env.dim)
        g = env.oracle.value(state.x + gamma * phi).to(phi.dtype) * phi
        y = state.y + g - state.g
        z, y = env.network.mix(state.x - alpha * y, y)
        return State(env.domain.project(z), y, g)

    def report(self, state: State, env: Environment) -> dict[str, Tensor]:
        return {"step_size": env.scalar(self.step_ / env.t**self.step_decay)}

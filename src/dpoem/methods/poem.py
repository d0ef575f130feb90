"""POEM, the centralized method of Ren and Luo (arXiv 2502.05600)."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from dpoem.methods.base import Environment, Method, option
from dpoem.methods.estimates import norm, ratio, squared_norm, two_point_estimate


class State(NamedTuple):
    x: Tensor
    r_bar: Tensor
    G: Tensor


@dataclass(frozen=True)
class POEM(Method):
    """One agent that holds all the data. n of its rounds cost the oracle calls of a network's one.

        r̄ ← max(r̄, ‖x − x₀‖)        μ = r̄ √(d / (t + 1))
        G ← G + ‖g‖²                x ← Π(x − r̄ g / √G)

    Args:
        r_eps: The radius floor, a length.
    """

    r_eps: Tensor = option(0.1)

    centralized: ClassVar[bool] = True
    needs_bounded_domain: ClassVar[bool] = True

    def init(self, env: Environment) -> State:
        return State(env.x0, r_bar=env.scalar(self.r_eps), G=env.scalar(0.0))

    def step(self, state: State, env: Environment) -> State:
        r_bar = self.weight(state, env)
        mu = r_bar * torch.sqrt(env.dim / (env.t + 1))
        g = two_point_estimate(env.oracle, state.x, mu, env.draws.sphere)
        G = state.G + squared_norm(g)
        return State(env.domain.project(state.x - ratio(r_bar, G.sqrt()) * g), r_bar, G)

    def weight(self, state: State, env: Environment) -> Tensor:
        return torch.maximum(state.r_bar, norm(state.x - env.x0))

    def report(self, state: State, env: Environment) -> dict[str, Tensor]:
        return {"radius": state.r_bar, "step_size": ratio(state.r_bar, state.G.sqrt())}

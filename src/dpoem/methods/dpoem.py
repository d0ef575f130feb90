"""D-POEM, exactly as Algorithm 1 of Chen and Rogozin (arXiv 2603.15219)."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from dpoem.methods.base import Environment, Method, option
from dpoem.methods.estimates import norm, squared_norm, two_point_estimate


class State(NamedTuple):
    x: Tensor
    r_bar: Tensor
    G: Tensor


@dataclass(frozen=True)
class DPOEM(Method):
    """Each agent sets its smoothing and its step from the distance that the network has covered.

        r̄ ← W max(r̄, ‖x − x₀‖)        μ = r̄ √(d / (t + 1))
        G ← G + ‖g‖²                  x ← Π(Wx − r̄ g / √G)

    Args:
        r_eps: The radius floor, a length.
        fused: Send the radius and the iterate in one message. Neither depends on the other's
            mixing, so the iterates are the same.
    """

    r_eps: Tensor = option(0.1)
    fused: bool = False

    locally_adaptive: ClassVar[bool] = True
    needs_bounded_domain: ClassVar[bool] = True

    def init(self, env: Environment) -> State:
        return State(env.x0, r_bar=env.scalar(self.r_eps), G=env.scalar(self.r_eps**2))

    def step(self, state: State, env: Environment) -> State:
        r_hat = self.weight(state, env)
        if self.fused:
            r_bar, z = env.network.mix(r_hat, state.x, positive=[0])
        else:
            r_bar = env.network.mix(r_hat, positive=True)
            z = env.network.mix(state.x)
        mu = r_bar * torch.sqrt(env.dim / (env.t + 1))
        g = two_point_estimate(env.oracle, state.x, mu, env.draws.sphere)
        G = state.G + squared_norm(g)
        x = env.domain.project(z - r_bar / G.sqrt() * g)
        return State(x, r_bar, G)

    def weight(self, state: State, env: Environment) -> Tensor:
        """r̂. Mixing keeps its network mean, which is the paper's r̄_t."""
        return torch.maximum(state.r_bar, norm(state.x - env.x0))

    def report(self, state: State, env: Environment) -> dict[str, Tensor]:
        return {"radius": state.r_bar, "step_size": state.r_bar / state.G.sqrt()}

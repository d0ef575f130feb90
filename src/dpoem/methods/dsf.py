"""The distributed subgradient-free method of Wang, Zhao, Hong and Zamani (arXiv 1806.08537)."""

from dataclasses import dataclass
from typing import NamedTuple

from torch import Tensor

from dpoem.methods.base import Environment, Method, option
from dpoem.methods.estimates import slope


class State(NamedTuple):
    x: Tensor


@dataclass(frozen=True)
class DSF(Method):
    """Two-sided random differences along a vector Δ of independent signs, for k = 1, 2, …

        α = step / k^step_decay       β = smoothing / k^smoothing_decay
        x ← Π(Wx − α (F(x + βΔ) − F(x − βΔ)) / 2β · Δ)

    The default schedule is ours.
    """

    step_: Tensor = option(1.0)
    step_decay: Tensor = option(1.0, zero_allowed=True)
    smoothing: Tensor = option(1.0)
    smoothing_decay: Tensor = option(0.25, zero_allowed=True)

    def init(self, env: Environment) -> State:
        return State(env.x0)

    def step(self, state: State, env: Environment) -> State:
        k = env.t + 1
        alpha = self.step_ / k**self.step_decay
        beta = self.smoothing / k**self.smoothing_decay
        delta = env.draws.signs
        g = slope(env.oracle, state.x, beta, delta) * delta
        return State(env.domain.project(env.network.mix(state.x) - alpha * g))

    def report(self, state: State, env: Environment) -> dict[str, Tensor]:
        return {"step_size": env.scalar(self.step_ / env.t**self.step_decay)}

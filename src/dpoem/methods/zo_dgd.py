"""The two-point method of Tang, Zhang and Li (arXiv 1908.11444), with a projection added."""

from dataclasses import dataclass
from typing import NamedTuple

from torch import Tensor

from dpoem.methods.base import Environment, Method, option
from dpoem.methods.estimates import two_point_estimate


class State(NamedTuple):
    x: Tensor


@dataclass(frozen=True)
class ZODGD(Method):
    """Decentralized gradient descent on a two-point estimate g, for k = 1, 2, …

        η = step / √k       μ = smoothing / √k       x ← Π(W(x − ηg))

    The defaults are ours.
    """

    step_: Tensor = option(0.1)
    smoothing: Tensor = option(1.0)

    def init(self, env: Environment) -> State:
        return State(env.x0)

    def step(self, state: State, env: Environment) -> State:
        root = (env.t + 1).sqrt()
        g = two_point_estimate(env.oracle, state.x, self.smoothing / root, env.draws.sphere)
        return State(env.domain.project(env.network.mix(state.x - self.step_ / root * g)))

    def report(self, state: State, env: Environment) -> dict[str, Tensor]:
        return {"step_size": env.scalar(self.step_ / env.t.sqrt())}

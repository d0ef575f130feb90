"""Runs D-POEM unchanged, and keeps the sums of the paper's decomposition beside its state."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import torch
from torch import Tensor

from dpoem.methods.base import Environment, Method
from dpoem.methods.dpoem import DPOEM, State
from dpoem.methods.estimates import norm
from dpoem.paper.audit.problems import RidgeProblem

DELTA = 0.05


class Books(NamedTuple):
    """After t rounds. All but the first five fields are network-wide, and equal at every agent."""

    x: Tensor
    r_bar: Tensor  # r̄_{i,t−1}
    G: Tensor  # G_{i,t−1}
    G_first: Tensor  # G_{i,0}
    x_sum: Tensor  # Σ r̄_k x_{i,k}
    R: Tensor
    W: Tensor
    N: Tensor
    B: Tensor
    E: Tensor
    E_bound: Tensor
    disagreement: Tensor  # Σ ‖X̃_k‖_F
    # The greatest N_k over its bound so far, for both θ. The lemma speaks of all rounds at once.
    noise_ratio: Tensor


def thetas(t: Tensor) -> Tensor:
    """θ_{t,δ} as the preprint prints it, and as DoG has it."""
    printed = torch.log(60 * torch.log(6 * t / DELTA))
    return torch.stack([printed, torch.log(60 * torch.log(6 * t) / DELTA)])


def noise_bounds(problem: RidgeProblem, t: Tensor, r_before: Tensor, G_max: Tensor) -> Tensor:
    """The estimator-noise lemma's right side, with both θ along the last axis."""
    theta = thetas(t)
    variance = theta * G_max + (2 * problem.lipschitz * problem.dim * theta) ** 2
    return 8 * problem.diameter * r_before * variance.sqrt()


class _Witness:
    """Stands in for the oracle and the network, and notes what passes through them."""

    mu: Tensor
    g: Tensor
    z: Tensor

    def __init__(self, env: Environment, x: Tensor) -> None:
        self._env, self._x = env, x

    def pair(self, x: Tensor, mu: Tensor, v: Tensor) -> tuple[Tensor, Tensor]:
        plus, minus = self._env.oracle.pair(x, mu, v)
        self.mu, self.g = mu, self._env.dim * (plus - minus) / (2 * mu) * v
        return plus, minus

    def mix(self, *tensors: Tensor, **options: Any) -> Any:
        mixed = self._env.network.mix(*tensors, **options)
        parts = [mixed] if isinstance(mixed, Tensor) else list(mixed)
        for sent, received in zip(tensors, parts, strict=True):
            if sent is self._x:
                self.z = received
        return mixed


@dataclass(frozen=True)
class Observed(Method):
    """D-POEM under observation. It averages over all agents, so it needs them in one process."""

    method: DPOEM
    problem: RidgeProblem

    def init(self, env: Environment) -> Books:
        state, zero = self.method.init(env), env.scalar(0.0)
        empty = Books._make([zero] * len(Books._fields))
        return empty._replace(
            x_sum=0 * env.x0, noise_ratio=zero.expand(-1, -1, 2), **state._asdict()
        )

    def step(self, state: Books, env: Environment) -> Books:
        seen = _Witness(env, state.x)
        watched = replace(env, oracle=cast(Any, seen), network=cast(Any, seen))
        new = self.method.step(State(*state[:3]), watched)

        x, z, g, mu = state.x, seen.z, seen.g, seen.mu
        x_star, L, n = self.problem.x_star, self.problem.lipschitz, env.n_agents
        r, offset = _mean(new.r_bar), x - _mean(x)
        disagreement = _frobenius(offset)
        error = self.problem.smoothed_gradient(x, mu) - g
        N = state.N + r * _mean_product(error, x - x_star)
        N_bounds = noise_bounds(self.problem, env.t + 1, r, new.G.amax(1, keepdim=True))
        return Books(
            *new,
            G_first=torch.where(env.t == 0, new.G, state.G_first),
            x_sum=state.x_sum + r * x,
            R=state.R + r,
            W=state.W + r * _mean_product(g, z - x_star),
            N=N,
            B=state.B + 2 * L * r * _mean(mu),
            E=state.E + r * (_mean_product(g, x - z) + L * _mean(norm(offset))),
            E_bound=state.E_bound + r * disagreement * (2 / n * _frobenius(g) + L / math.sqrt(n)),
            disagreement=state.disagreement + disagreement,
            noise_ratio=torch.maximum(state.noise_ratio, N / N_bounds),
        )

    def weight(self, state: Books, env: Environment) -> Tensor:
        return self.method.weight(State(*state[:3]), env)


def _mean(values: Tensor) -> Tensor:
    return values.mean(1, keepdim=True)


def _mean_product(first: Tensor, second: Tensor) -> Tensor:
    return _mean((first * second).sum(-1, keepdim=True))


def _frobenius(rows: Tensor) -> Tensor:
    return torch.linalg.vector_norm(rows, dim=(1, 2), keepdim=True)

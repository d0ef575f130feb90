"""D-POEM+, our own variant of D-POEM. It was found by experiment, and has no proof.

docs/reference/methods.md has the pseudocode, and the reason for each part.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from dpoem.methods.base import Environment, Method, option
from dpoem.methods.estimates import norm, ratio

SEARCH_ROUNDS = 100


class State(NamedTuple):
    x: Tensor
    y: Tensor  # the way from x₀, before projection
    y_bar: Tensor  # its running average
    m: Tensor  # a running estimate of the agent's own gradient
    c: Tensor  # cancels the agent's steady pull away from its neighbours
    k: Tensor  # the agent's own rounds of descent; float64, so that it never saturates
    r: Tensor  # the radius
    C: Tensor  # the recent size of a difference D, for the search
    H: Tensor  # the mean squared slope
    N: Tensor  # the mean of D² between equal points: the noise
    U: Tensor  # the evidence that the minimizer lies farther off


@dataclass(frozen=True)
class DPOEMPlus(Method):
    """Search for the length at which the objective bends, then descend with one shared step size.

    A round is one pair of oracle calls and one message of d + 5 floats. Both phases are computed
    and one is kept, because a compiled round cannot branch. The recommended point is
    `x_weighted`. The constants are pure numbers, the same for every problem.

    Args:
        r_eps: The length at which the search starts. It hardly matters.
    """

    r_eps: Tensor = option(1e-6)

    needs_bounded_domain: ClassVar[bool] = True
    phases: ClassVar[tuple[int, ...]] = (SEARCH_ROUNDS,)  # y changes its unit there

    def init(self, env: Environment) -> State:
        origin, zero = torch.zeros_like(env.x0), env.scalar(0.0)
        r = self._bounded(env.scalar(self.r_eps), env)
        return State(env.x0, origin, origin, origin, origin, zero.double(), r, *[zero] * 4)

    def step(self, state: State, env: Environment) -> State:
        searching = self.searching(env)
        measuring = ~searching & (state.k.sqrt().floor().square() == state.k)
        k = state.k.to(state.x.dtype)

        # The search probes ten radii away along v. The noise is measured between equal points.
        v = torch.where(measuring, 0.0, env.draws.signs / math.sqrt(env.dim))
        far = torch.minimum(10 * state.r, _reach(env))
        center = torch.where(searching, env.domain.project(state.x + far * v), state.x)
        mu = torch.where(searching, far / 2, self.smoothing(state, k, env))
        plus, minus = env.oracle.pair(center, mu, v)
        D = ((plus - minus) / 2).to(v.dtype)
        N = state.N + measuring * 2 / (k.sqrt() + 2) * (D.square() - state.N)
        slope = torch.where(measuring, 0.0, ratio(env.dim * D, mu))

        own = _either(searching, _search(state, D, v, env), self._descend(state, slope, v, k, env))
        y, log_r, U, C, H, N = self.exchange(env, own.y, own.r.log(), own.U, own.C, own.H, N)
        r, U = self._bounded(log_r.exp(), env), U.relu()

        # Taking c's change out of y keeps the pair stable on any graph.
        drift = torch.where(searching, 0.0, self.correction(y - own.y))
        y = torch.where(searching, r * y, y - drift)
        x = env.domain.project(env.x0 + y)
        r = torch.where(searching, r, self._bounded(self.radius(r, U, norm(x - env.x0), k), env))
        y_bar = torch.lerp(state.y_bar, y, self.recency(k))
        return State(x, y, y_bar, own.m, own.c + drift, own.k, r, C, H, N, U)

    def _descend(
        self, state: State, slope: Tensor, v: Tensor, k: Tensor, env: Environment
    ) -> State:
        """The estimate m + surprise has the mean of slope · v, and less variance."""
        surprise = (slope - env.dim * _dot(state.m, v)) * v
        H = state.H + 2 / (k + 2) * (slope.square() - state.H)
        move = state.c - self.step_size(state.r, H, k, env) * (state.m + surprise)
        way = state.x - env.x0
        return state._replace(
            y=state.y + move - self.pull(k) * (state.y - way),
            m=state.m + self.learning_rate(k, env) * surprise,
            k=state.k + 1,
            H=H,
            U=state.U + _dot(move, way),
        )

    def searching(self, env: Environment) -> Tensor:
        return env.t < SEARCH_ROUNDS

    def descends(self, env: Environment) -> Tensor:
        return env.t >= SEARCH_ROUNDS

    def smoothing(self, state: State, k: Tensor, env: Environment) -> Tensor:
        """D-POEM's μ, raised until the noise is only a small part of a difference."""
        width, decay = state.r * math.sqrt(env.dim), (k + 1).rsqrt()
        above_noise = 2 * env.dim * ratio(state.N, state.H).sqrt()
        return above_noise.clamp(width * decay, 1.5 * width * decay.sqrt())

    def learning_rate(self, k: Tensor, env: Environment) -> Tensor:
        """Slow enough that m adds little noise of its own."""
        return 2 / (k + 20 * env.dim)

    def correction(self, mixed_away: Tensor) -> Tensor:
        """Mixing keeps the network's sum, so the corrections always add up to 0."""
        return mixed_away / 100

    def step_size(self, r: Tensor, H: Tensor, k: Tensor, env: Environment) -> Tensor:
        """The mean of n estimates has 1/n of their variance, so the step can be √n larger."""
        return ratio(2 * r, (H * (k / env.n_agents + 5)).sqrt())

    def pull(self, k: Tensor) -> Tensor:
        """Beyond the boundary y fades as the steps do, so that all gradients count alike."""
        return 1 / (2 * k + 3)

    def exchange(self, env: Environment, *message: Tensor) -> tuple[Tensor, ...]:
        """Mixing H gives all agents one step size, so the network minimizes the true mean."""
        return env.network.mix(*message, positive=[3, 4, 5])

    def radius(self, r: Tensor, U: Tensor, distance: Tensor, k: Tensor) -> Tensor:
        """Follows the evidence and the distance covered, and fades without them."""
        evidence = 2.5 * U / torch.maximum(r / 2, distance)
        return torch.maximum(r * (1 - 1 / (2 * k + 3)), torch.maximum(evidence, distance / 4))

    def recency(self, k: Tensor) -> Tensor:
        """The newest point's share of the output."""
        return 4 / (k + 4)

    def output(self, state: State, env: Environment) -> Tensor:
        return env.domain.project(env.x0 + state.y_bar)

    def report(self, state: State, env: Environment) -> dict[str, Tensor]:
        return {"radius": state.r, "step_size": self.step_size(state.r, state.H, state.k, env)}

    def _bounded(self, r: Tensor, env: Environment) -> Tensor:
        """Without the floor, a kink at x₀ would let the search shrink r for good."""
        reach = _reach(env)
        # A domain of one point has no reach, but r must stay positive.
        reach = torch.where(reach > 0, reach, 1.0)
        return r.clamp(torch.minimum(self.r_eps, reach / 1e6), reach)


def _search(state: State, D: Tensor, v: Tensor, env: Environment) -> State:
    """Widen r while the way out falls as much as it rises, and narrow it once it mostly rises.

    y is sent in units of r, so that the steps taken so far shrink when r proves too large.
    """
    C = state.C + (D.abs() - state.C) / 4
    rise = ratio(D, 4 * C)
    growth = 5 * (1 - env.t / SEARCH_ROUNDS) * (rise.abs() / 2 - rise)
    # Rounded values look flat at a short length, and only a longer one can show a difference.
    growth = torch.where(C > 0, growth, 1.0)
    return state._replace(y=state.y / state.r - 2 * rise * v, r=state.r * growth.exp(), C=C)


def _either(condition: Tensor, first: State, second: State) -> State:
    return State(
        *(a if a is b else torch.where(condition, a, b) for a, b in zip(first, second, strict=True))
    )


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).sum(-1, keepdim=True)


def _reach(env: Environment) -> Tensor:
    return env.domain.reach(env.x0[0, 0])

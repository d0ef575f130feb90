"""Methods that only the leaderboard runs: ours with a part taken out, and DSF with an average."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor

from dpoem.methods import DSF, DPOEMPlus, Environment, Relay, dpoem_plus, dsf, option
from dpoem.methods.relay.metric import Held, Metric
from dpoem.methods.relay.state import State


@dataclass(frozen=True)
class Ablation:
    """`without` is, for each replica, a part's place in PARTS, counted from 1; 0 takes none out."""

    PARTS: ClassVar[dict[str, str]]
    without: Tensor = option(0.0, zero_allowed=True)

    def _lacks(self, part: str) -> Tensor:
        return self.without == 1 + list(self.PARTS).index(part)


@dataclass(frozen=True)
class AblatedPlus(Ablation, DPOEMPlus):
    PARTS: ClassVar = {
        "search": "The search for the radius",
        "radius": "Adapting the radius later",
        "sharing": "One step size for all",
        "root_n": "The step's factor √n",
        "lazy": "Mixing before projection",
        "noise": "Measuring the noise",
        "gradient": "The running gradient m",
        "drift": "The drift correction c",
        "average": "Averaging the output",
    }

    def searching(self, env: Environment) -> Tensor:
        return super().searching(env) & ~self._lacks("search")

    def radius(self, r: Tensor, U: Tensor, distance: Tensor, k: Tensor) -> Tensor:
        return torch.where(self._lacks("radius"), r, super().radius(r, U, distance, k))

    def exchange(self, env: Environment, *message: Tensor) -> tuple[Tensor, ...]:
        *rest, H, N = super().exchange(env, *message)
        return *rest, torch.where(self._lacks("sharing"), message[-2], H), N

    def step_size(self, r: Tensor, H: Tensor, k: Tensor, env: Environment) -> Tensor:
        alone = super().step_size(r, H, k, replace(env, n_agents=1))
        return torch.where(self._lacks("root_n"), alone, super().step_size(r, H, k, env))

    def pull(self, k: Tensor) -> Tensor:
        return torch.where(self._lacks("lazy"), 1.0, super().pull(k))

    def smoothing(self, state: dpoem_plus.State, k: Tensor, env: Environment) -> Tensor:
        return super().smoothing(state._replace(N=state.N * ~self._lacks("noise")), k, env)

    def learning_rate(self, k: Tensor, env: Environment) -> Tensor:
        return super().learning_rate(k, env) * ~self._lacks("gradient")

    def correction(self, mixed_away: Tensor) -> Tensor:
        return super().correction(mixed_away) * ~self._lacks("drift")

    def recency(self, k: Tensor) -> Tensor:
        return torch.where(self._lacks("average"), 1.0, super().recency(k))


@dataclass(frozen=True)
class AblatedRelay(Ablation, Relay):
    PARTS: ClassVar = {
        "axes": "The axes' scales",
        "check": "Checking the scales",
        "whitening": "Learning B",
        "stretch": "The bound on B",
        "bend": "Following the bend",
        "way": "Longer steps while they add up",
        "guard": "The guards on the radius",
        "noise": "Measuring the noise",
        "metric": "Projecting in the metric",
        "recency": "Adapting the average",
    }

    def step(self, state: State, env: Environment) -> State:
        state = state._replace(
            Q=state.Q * ~self._lacks("axes"),
            hidden=state.hidden * ~self._lacks("check"),
            L=torch.where(self._lacks("bend"), 1.0, state.L),
            N=state.N * ~self._lacks("noise"),
        )
        return super().step(state, env)

    def pace(self, slopes_seen: Tensor, V: Tensor) -> Tensor:
        return super().pace(slopes_seen, V) * ~self._lacks("whitening")

    def stretch(self, probes: Tensor) -> Tensor:
        return super().stretch(probes) * ~self._lacks("stretch")

    def radius(self, L: Tensor, way: Tensor, evidence: Tensor) -> Tensor:
        # A plain projection does not shorten the way, which would then mislead.
        way = way * ~(self._lacks("way") | self._lacks("metric"))
        evidence = torch.where(self._lacks("guard"), 1e9, evidence)
        radius = super().radius(L, way, evidence)
        return torch.where(self._lacks("guard"), radius.maximum(2.5 * way), radius)

    def recency(self, way: Tensor) -> Tensor:
        return torch.where(self._lacks("recency"), 10.0, super().recency(way))

    def hold(
        self, metric: Metric, p: Tensor, force: Tensor, weight: Tensor, env: Environment
    ) -> Held:
        nearest, zero = env.domain.project(p), torch.zeros_like(p)
        plain, lacks = Held(nearest, nearest, zero, zero), self._lacks("metric")
        held = super().hold(metric, p, force, weight, env)
        return Held(*(torch.where(lacks, a, b) for a, b in zip(plain, held, strict=True)))


class Averaging(NamedTuple):
    x: Tensor
    x_bar: Tensor


@dataclass(frozen=True)
class AveragedDSF(DSF):
    """DSF, which also recommends a running average of its iterates."""

    def init(self, env: Environment) -> Any:
        return Averaging(env.x0, env.x0)

    def step(self, state: Any, env: Environment) -> Any:
        x = super().step(dsf.State(state.x), env).x
        return Averaging(x, torch.lerp(state.x_bar, x, (4 / (env.t + 4)).to(x)))

    def output(self, state: Averaging, env: Environment) -> Tensor:
        return state.x_bar

"""relay's round: the probes, the exchange and the step."""

import math
from dataclasses import dataclass

import pandas as pd
import torch
from torch import Tensor

from dpoem.methods.base import Environment, Method
from dpoem.methods.estimates import ratio
from dpoem.methods.relay import centres, changes, lengths
from dpoem.methods.relay.metric import Held, Metric, identity
from dpoem.methods.relay.schedule import Schedule, centres_columns
from dpoem.methods.relay.state import State, mean, size
from dpoem.methods.relay.warnings import did_not_start, still_falling, unseen_axes
from dpoem.problems.domains import Unbounded

_ROUNDING = 1e-14
_OUTPUT_STEPS = 3
_LONG_RUN = 10_000  # rounds of descent


@dataclass(frozen=True)
class Relay(Method):
    """Each agent probes along its own Az, and all learn the same x and A from everyone's numbers.

    A round is one pair of oracle calls and one number from each agent. Every kind of round is
    computed and the others get no weight, because a compiled round cannot branch. The recommended
    point is `x_weighted`. The constants are pure numbers, the same for every problem.
    """

    common = State._fields
    added = ("unit",)
    finds_scales = True
    round_cost = 8.0
    remedy = "quieten the slopes with a larger oracle.batch_size"

    def init(self, env: Environment) -> State:
        x0 = env.x0[:, :1]
        origin, zero = torch.zeros_like(x0), torch.zeros_like(x0[..., :1])
        first = origin + lengths.FIRST_LENGTH
        vectors = {"Q": origin, "y": origin, "force": origin, "force_bar": origin, "x": x0, "p": x0}
        vectors |= {"lengths": changes.first_lengths(x0) if _schedule(env).toured else first}
        vectors |= {"spans": first, "B": identity(x0), "p_bar": x0.double()}
        sides = torch.stack([origin, origin], -2)
        vectors |= dict.fromkeys(["guesses", "sizes", "narrowest", "widest", "centres"], origin)
        vectors |= {"widths": origin + 1, "sums": sides, "counts": sides}
        scalars = {"L0": first[..., :1], "L": zero + 1, "k": zero.double()}
        return State(**dict.fromkeys(State._fields, zero) | vectors | scalars)

    def step(self, state: State, env: Environment) -> State:
        schedule = _schedule(env)
        now = schedule.purpose(env.t)
        z = env.draws.everyone.sphere[:, 0] * math.sqrt(env.dim)
        shaped = Metric(state.spans, state.B).shape(z)
        if schedule.toured:
            along_axis, sides = now.axes | now.check, changes.sides(schedule, env)
            hits = along_axis * (sides[:, 0] - sides[:, 1])
        else:
            along_axis = now.axes
            axes = torch.where(now.axes | now.centre, schedule.axes(env.t), -1).to(z)
            hits = (axes == torch.arange(env.dim, dtype=z.dtype, device=z.device)).to(z)
        u = hits * state.lengths + torch.where(along_axis | now.noise, 0.0, state.spans) * shaped
        if schedule.centred:
            beside = centres.probes(state, hits, schedule, env)
            u = torch.where(now.centre, beside, centres.uncentred(u, state.centres))
        ahead = now.search | now.bend | (along_axis & schedule.toured)
        mu = torch.where(now.descent, self.smoothing(state, env), 1.0)
        mu = torch.where(ahead, state.L / 2, mu)
        D = self.exchange(state.x, mu, u, ahead, env)
        if not env.oracle.table:
            state = state._replace(unit=torch.where(state.unit > 0, state.unit, _unit(D)))
            D = ratio(D, state.unit)

        rate = now.noise.to(D) * min(1.0, env.n_agents / 20)
        state = state._replace(N=torch.lerp(state.N, mean(D.square()), rate))
        if schedule.centred:
            state = centres.narrow(state, D, hits, now, schedule, env)
        if schedule.toured:
            state = changes.even_out(state, D, sides, now, schedule, env)
        else:
            state = lengths.probe_axes(state, D, hits * now.axes, now, schedule, env)
            state = lengths.check_axes(state, D, now, schedule)
        state = lengths.search(state, D, now, schedule, env)
        state = lengths.follow_bend(state, D, now, schedule, env)
        slopes = torch.where(now.descent, ratio(D, mu), 0.0)
        return self._descend(state, slopes, z, shaped, now.descent, env)

    def exchange(self, x: Tensor, mu: Tensor, u: Tensor, ahead: Tensor, env: Environment) -> Tensor:
        """Everyone's half difference D over ±μu without the penalty, from x on if `ahead`."""
        u = env.network.own(u[:, None])
        center = x + ahead * mu * u
        if env.oracle.keeps_inside:
            center = env.domain.project(center)
        plus, minus = env.oracle.pair(center, mu, u)
        difference, rounding = plus - minus, _ROUNDING * (plus.abs() + minus.abs())
        if env.oracle.penalty is not None:
            known_plus, known_minus = env.oracle.penalty.along(center, mu, u)
            difference = difference - (known_plus - known_minus)
        D = torch.where(difference.abs() < rounding, 0.0, difference / 2)
        return env.network.gather(D.to(x.dtype))[:, 0]

    def _descend(
        self, s: State, slopes: Tensor, z: Tensor, shaped: Tensor, active: Tensor, env: Environment
    ) -> State:
        on, k = active.to(slopes), s.k.to(slopes)
        rate = on * (2 / (k + 2)).clamp(min=min(0.5, env.n_agents / 2000))
        H = torch.lerp(s.H, mean(slopes.square()), rate)
        G = torch.lerp(s.G, mean(slopes.abs()), rate)
        radius = self.radius(s.L, size(s.y), _evidence(k, env))
        eta = on * _step_size(radius, H, k, env)
        move = -eta * mean(slopes * z)

        # Old steps fade from the force and the weight, so that all slopes count about alike.
        kept = 1 - on / (k + 2)
        metric = Metric(s.spans, s.B)
        p, force, weight = s.p + metric.forward(move), kept * s.force, kept * s.weight + eta
        y = (1 - on * 2 / (k + 3)) * s.y + move
        if _held(env):
            _, p, force, pulled = self.hold(metric, p, force, weight, env)
            y = y - pulled

        w = torch.where(active & (G > 0), self.weights(ratio(slopes.abs(), G), s.L * shaped), 0.0)
        V = torch.lerp(s.V, mean(w.square()), rate)
        B = metric.whitened(z, shaped, w, self.pace(k * env.n_agents, V))

        power = self.recency(ratio(size(y), radius))
        share = on * power / (k + power)
        return s._replace(H=H, G=G, V=V, B=B, y=y, p=p, force=force, weight=weight)._replace(
            x=_in_x(env.domain.project(p), s, env),
            k=s.k + active,
            p_bar=torch.lerp(s.p_bar, p.double(), share.double()),
            force_bar=torch.lerp(s.force_bar, force, share),
            weight_bar=torch.lerp(s.weight_bar, weight, share),
        )

    def smoothing(self, state: State, env: Environment) -> Tensor:
        """A tenth of L, raised until the noise is only a small part of a difference."""
        above_noise = torch.where(state.N > 0, 3 * (state.N / state.H).sqrt(), 0.0)
        # Wide probes bias a table's coefficients, which shows once a long run has averaged well.
        fade = (_LONG_RUN / state.k).clamp(max=1).sqrt().to(state.L) if env.oracle.table else 1.0
        return above_noise.clamp(fade * state.L / 10, state.L / 2)

    def radius(self, L: Tensor, way: Tensor, evidence: Tensor) -> Tensor:
        """Steps lengthen while they add up.

        The way, and with it L, also grows by the steps' own noise. So neither counts in full while
        the evidence is small, and L bounds the way's part.
        """
        gain = 1.5 + evidence / (evidence + 3)
        return (gain * way).clamp(0.8 * L * (evidence / (evidence + 0.25)).sqrt(), 10 * L)

    def weights(self, steepness: Tensor, probes: Tensor) -> Tensor:
        """Steep probes shrink. So do those far longer than L₀, or a flat direction never stops."""
        stretch = self.stretch(probes)
        return (steepness.clamp(max=10) + stretch) / (1 + mean(stretch)) - 1

    def stretch(self, probes: Tensor) -> Tensor:
        return (size(probes) / 20).square()

    def pace(self, slopes_seen: Tensor, V: Tensor) -> Tensor:
        return 1 / ((1 + slopes_seen / 30_000) * (0.5 + V))

    def recency(self, way: Tensor) -> Tensor:
        """An iterate that only jitters in place is averaged over more of its past."""
        return 1.5 + 8.5 * (8 * way.square()).clamp(max=1)

    def hold(
        self, metric: Metric, p: Tensor, force: Tensor, weight: Tensor, env: Environment
    ) -> Held:
        return metric.toward_domain(p, force, weight, env.domain, env.oracle.penalty)

    def output(self, state: State, env: Environment) -> Tensor:
        """The proximal point of the averages, which has an L1 penalty's exact zeros."""
        metric, force = Metric(state.spans, state.B), state.force_bar
        nearest = p = state.p_bar.to(force)
        for _ in range(_OUTPUT_STEPS if _held(env) else 0):
            nearest, p, force, _ = self.hold(metric, p, force, state.weight_bar, env)
        return _in_x(nearest, state, env)

    def report(self, state: State, env: Environment) -> dict[str, Tensor]:
        """In the units of x, as root mean squares over the directions."""
        spread = Metric(state.spans, state.B).diagonal().mean(-1, keepdim=True)
        k = state.k.to(spread)
        radius = self.radius(state.L, size(state.y), _evidence(k, env))
        eta = _step_size(radius, state.H, k, env) / torch.where(state.unit > 0, state.unit, 1.0)
        return {"radius": radius * (env.dim * spread).sqrt(), "step_size": eta * spread}

    def descends(self, env: Environment) -> Tensor:
        return _schedule(env).purpose(env.t).descent

    def warnings(self, state: State, env: Environment, trace: pd.DataFrame) -> list[str]:
        schedule, moved = _schedule(env), bool((state.p_bar != env.x0[:, :1]).any())
        if doubts := did_not_start(schedule.end, int(env.t), moved, env.oracle.table):
            return doubts
        if env.oracle.table:
            return still_falling(schedule.end, trace)
        return unseen_axes(state.Q, env.domain) if schedule.toured else []


def _schedule(env: Environment) -> Schedule:
    centred = centres_columns(env.oracle.intercept, env.domain)
    return Schedule(env.dim, env.n_agents, centred, env.oracle.table)


def _unit(D: Tensor) -> Tensor:
    """A power of two that keeps D² within float64. It is 1 from 10⁻⁷⁷ to 10⁷⁷, and 0 for 0."""
    return (256 * (D.abs().amax(1, keepdim=True).log2() / 256).trunc()).exp2()


def _in_x(p: Tensor, s: State, env: Environment) -> Tensor:
    """A linear model starts at 0, which centring leaves in place."""
    return centres.uncentred(p, s.centres) if _schedule(env).centred else p


def _step_size(radius: Tensor, H: Tensor, k: Tensor, env: Environment) -> Tensor:
    """The mean of n estimates has 1/n of their variance, so the step can be √n larger."""
    return ratio(radius, (H * (k / env.n_agents + 5)).sqrt())


def _evidence(k: Tensor, env: Environment) -> Tensor:
    """Slopes so far, in units of d²: with fewer than that, a step is mostly noise."""
    return (k * env.n_agents + env.dim) / env.dim**2


def _held(env: Environment) -> bool:
    return env.oracle.penalty is not None or not isinstance(env.domain, Unbounded)

"""How relay finds its lengths from half differences D: one for each axis, and one for all."""

import math

import torch
from torch import Tensor

from dpoem.methods.base import Environment
from dpoem.methods.estimates import ratio
from dpoem.methods.relay.schedule import Purpose, Schedule
from dpoem.methods.relay.state import State, mean, reach

FIRST_LENGTH = 1e-6
_LEAST_LENGTH = 1e-10


def probe_axes(
    s: State, D: Tensor, hits: Tensor, now: Purpose, schedule: Schedule, env: Environment
) -> State:
    """Add to each axis's mean squared slope, and lengthen the probes that have shown nothing."""
    signal = torch.where(D.square() > 16 * s.N, D.square(), 0.0)
    probes_per_axis = max(schedule.axis_rounds, 1) * env.n_agents / env.dim
    Q = s.Q + (hits * signal).sum(1, keepdim=True) / s.lengths.square() / probes_per_axis
    # Without noise only rounding hides a slope, and a black box should not be probed far for that.
    longest = torch.minimum(torch.where(s.N > 0, 1e3, 1.0).to(D), reach(env))
    longer = (8 ** min(1, env.n_agents / env.dim) * s.lengths).minimum(longest)
    return s._replace(Q=Q, lengths=torch.where(now.axes & (Q == 0), longer, s.lengths))


def check_axes(s: State, D: Tensor, now: Purpose, schedule: Schedule) -> State:
    """Find what every axis's Q lacks, if it is to explain the probes along all axes at once.

    A column that is tiny in most rows and huge in a few looks tiny to 30 probes. Probes along all
    axes meet such rows d times as often.
    """
    squares = s.spans.square()
    excess = mean(D.square()) - 3 * (squares * s.Q).sum(-1, keepdim=True)
    lacking = 5 * excess / squares.sum(-1, keepdim=True) / max(schedule.check_rounds, 1)
    return s._replace(hidden=s.hidden + torch.where(now.check, lacking, 0.0))


def search(s: State, D: Tensor, now: Purpose, schedule: Schedule, env: Environment) -> State:
    """Move L₀ to where three quarters of the change along a probe is uphill, and set the spans."""
    typical = geometric_mean(s.Q)
    checked = env.t + 1 >= schedule.check_end
    scales = _scales(s.Q, typical, checked * s.hidden.relu())

    remaining = ((schedule.end - env.t) / schedule.search_rounds).to(D)
    gain = 4 * min(1.0, math.sqrt(env.n_agents / 10)) * remaining
    growth = torch.where(now.search, gain * (0.5 - ratio(mean(D), mean(D.abs()))), 0.0)
    L0 = s.L0 * growth.exp()
    if schedule.toured:
        toured = torch.where(typical > 0, typical.rsqrt(), 1.0) / math.sqrt(env.dim)
        # Far below the tours' length, a kink or a lucky value at x₀ makes every probe go uphill.
        L0 = torch.where(now.check, toured, L0.maximum(now.search * toured / 30))
    else:
        above_noise = ratio(s.N, typical).sqrt().clamp(min=FIRST_LENGTH)
        L0 = torch.where(now.axes, above_noise, L0).clamp(min=_LEAST_LENGTH)
        # At a kink every length is too long. A descent recovers from too long, not from too short.
        L0 = torch.where((env.t + 1 == schedule.end) & (L0 < 10 * _LEAST_LENGTH), 1.0, L0)
    widest = reach(env) / math.sqrt(env.dim)
    L0 = L0.minimum(widest / scales.amin(-1, keepdim=True))
    return s._replace(L0=L0, spans=(L0 * scales).minimum(widest))


def follow_bend(s: State, D: Tensor, now: Purpose, schedule: Schedule, env: Environment) -> State:
    """The same for L during the descent, in smaller and smaller moves."""
    change = mean(D.abs())
    rate = torch.where(now.search, 1.0, now.bend.to(D) * min(1.0, env.n_agents / 100))
    C = torch.lerp(s.C, change, rate)
    gain = min(0.5, 0.3 * math.sqrt(env.n_agents / 20)) / (1 + schedule.bends(env.t) / 20).sqrt()
    growth = gain.to(D) * ratio(change / 2 - mean(D), C.maximum(change / 3))
    longest = 3 * reach(env) / math.sqrt(env.dim) / s.spans.amin(-1, keepdim=True)
    L = (s.L * growth.exp()).minimum(longest)
    return s._replace(L=torch.where(now.bend, L, s.L), C=C)


def geometric_mean(Q: Tensor) -> Tensor:
    """Over the axes that have shown something, or 0 if none has."""
    count = (Q > 0).to(Q).sum(-1, keepdim=True)
    logs = torch.where(Q > 0, Q, 1.0).log().sum(-1, keepdim=True)
    return torch.where(count > 0, (logs / count).exp(), 0.0)


def _scales(Q: Tensor, typical: Tensor, hidden: Tensor) -> Tensor:
    """The inverse root mean square slope along each axis, relative to the typical one."""
    relative = torch.where(Q > 0, ratio(Q, typical), 1.0) + ratio(hidden, typical)
    # Slopes over 10⁻⁶ have few sure digits. Quarter octaves keep their rounding out of the run.
    return ((-2 / math.log(2) * relative.log()).round() * (math.log(2) / 4)).exp()

"""How relay finds a function's lengths: those at which every axis changes it alike.

A column's slope in a row tells its scale. A function's slope does not: it vanishes for a parameter
that starts nearly right. So each axis is probed on both sides of x₀, out to where none falls much.
"""

import math

import torch
from torch import Tensor

from dpoem.methods.base import Environment
from dpoem.methods.estimates import ratio
from dpoem.methods.relay.lengths import FIRST_LENGTH, geometric_mean
from dpoem.methods.relay.schedule import Purpose, Schedule
from dpoem.methods.relay.state import State, reach
from dpoem.problems.domains import Box

_FALL = 0.15  # the deepest that is sought, as a share of the common change
_FARTHEST = 1e15


def first_lengths(x0: Tensor) -> Tensor:
    """Only a guess: short beside a small x₀, and not lost in the rounding of a large one."""
    short = (1e-3 * x0.abs()).clamp(1e-12, FIRST_LENGTH)
    return torch.where(x0 == 0, FIRST_LENGTH, short).maximum(1e-12 * x0.abs())


def sides(schedule: Schedule, env: Environment) -> Tensor:
    """Which axis each agent probes, upward or downward: (agent, 2, d), with a single 1."""
    n, d = env.n_agents, env.dim
    turn = (torch.arange(n, device=env.t.device) + schedule.tours(env.t)) % n
    place = (env.t * n + turn) % (2 * d)
    return (place[:, None] == torch.arange(2 * d, device=env.t.device)).view(n, 2, d).to(env.x0)


def even_out(
    s: State, D: Tensor, probed: Tensor, now: Purpose, schedule: Schedule, env: Environment
) -> State:
    """After each tour of the axes, set their lengths. Q is 1/length² where a change has shown."""
    on = now.axes | now.check
    sums = s.sums + on * (probed * D[..., None]).sum(1, keepdim=True)
    counts = s.counts + on * probed.sum(0)
    changes, noise = ratio(sums, counts), s.N.sqrt()
    change = changes.abs().mean(-2)
    shown = change > 2 * noise
    known = shown | (s.Q > 0)

    level = geometric_mean(change * shown)
    fall = (-changes - 3 * noise[..., None]).relu().amax((-2, -1))[..., None]
    remaining = (1 - schedule.tours(env.t) / schedule.n_tours).to(D)
    longest_move = math.log(30) * max(1, min(2, 12 / schedule.n_tours))
    gain = longest_move * (0.1 + remaining.square())
    wanted = level * (gain * (ratio(fall, _FALL * level) - 1).clamp(max=1)).exp()
    wanted = wanted.maximum(10 * noise)
    # A change grows as the length where the axis slopes, and as its square where it bends.
    power = 1 + ratio(changes.mean(-2), change).relu()
    move = ratio(wanted, change.maximum(noise)).log() / power * (0.3 + 2 * remaining).clamp(max=1)
    lengths = s.lengths * torch.where(known, move.clamp(-3 * gain, gain), longest_move).exp()
    # No change at all may be rounding, or a sample that misses the axis: look a little farther.
    silent = known & (change == 0) & (noise == 0)
    lengths = torch.where(silent, s.Q.rsqrt() * gain.exp(), lengths)

    # Without noise, an axis that stays flat while others change is idle: it is not probed far.
    idle = ~known & (s.N == 0) & known.any(-1, keepdim=True)
    farthest = env.x0[:, :1].abs().clamp(min=1) * torch.where(idle, 1.0, _FARTHEST)
    lengths = lengths.minimum(farthest.minimum(_widths(env)))
    due = on & (schedule.tours(env.t + 1) > schedule.tours(env.t))
    return s._replace(
        sums=sums * ~due,
        counts=counts * ~due,
        lengths=torch.where(due, lengths, s.lengths),
        Q=torch.where(due & ~silent, known / lengths.square(), s.Q),
    )


def _widths(env: Environment) -> Tensor:
    if not isinstance(env.domain, Box):
        return reach(env)
    widths = env.domain.upper - env.domain.lower
    return torch.where(widths > 0, widths, FIRST_LENGTH)

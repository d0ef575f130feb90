"""How relay centres a linear model's columns from half differences D, without seeing them.

A column such as a year is nearly a multiple of the intercept's, and B would take far too many
random probes to tell them apart. But a probe along its axis that takes c times as much from the
intercept has the slope of the column less c, which is flattest where c is the column's centre.
"""

import torch
from torch import Tensor

from dpoem.methods.base import Environment
from dpoem.methods.estimates import ratio
from dpoem.methods.relay.schedule import Purpose, Schedule
from dpoem.methods.relay.state import State

_FAR = 4  # widths from 0; B copes with a nearer centre
_ROUNDING = 1e-6  # of a column's values: a smaller spread may be no more than that


def uncentred(v: Tensor, centres: Tensor) -> Tensor:
    """The move of x that changes the predictions as v does on centred columns."""
    return v - _last(v) * (centres * v).sum(-1, keepdim=True)


def probes(s: State, hits: Tensor, schedule: Schedule, env: Environment) -> Tensor:
    """Along each agent's axis, centred one width above or below the guess."""
    guesses = s.guesses + _sides(schedule, env).to(hits) * _offsets(s, schedule, env)
    return _length(s) * uncentred(ratio(hits, s.widths), guesses)


def narrow(
    s: State, D: Tensor, hits: Tensor, now: Purpose, schedule: Schedule, env: Environment
) -> State:
    """After each pass, move to the side that is clearly flatter, or else look more closely."""
    above = _sides(schedule, env) > 0
    sides = torch.stack([hits * above, hits * ~above], 1) * now.centre
    sums = s.sums + (sides * D.abs()[..., None]).sum(1, keepdim=True)
    counts = s.counts + sides.sum(0)
    # The intercept's column is 1, so its |D|, over all passes, turns the others' into distances.
    unit = ratio(sums[..., -1:].sum(-2), counts[..., -1:].sum(-2))
    high, low = (s.widths * ratio(side, unit) for side in ratio(sums, counts).unbind(-2))

    offsets, distance = _offsets(s, schedule, env), high.minimum(low)
    clear = 2 * distance < high.maximum(low)
    guesses = s.guesses + clear * (low - high).sign() * offsets
    widths = torch.where(offsets > 0, torch.where(clear, distance, distance / 2), (high + low) / 2)
    sizes = torch.where(schedule.passes(env.t) == 0, widths, s.sizes)
    widths = widths.maximum(_ROUNDING / 10 * sizes.maximum(guesses.abs()))

    done = schedule.passes(env.t + 1)
    due = now.centre & (done > schedule.passes(env.t)) & (_last(s.widths) == 0)
    early, late = done <= max(schedule.n_passes - 5, 2), done >= max(schedule.n_passes - 2, 3)
    narrowest = torch.where(done > 2, s.narrowest.minimum(widths), widths)
    s = s._replace(
        sizes=sizes,
        sums=sums * ~due,
        counts=counts * ~due,
        guesses=torch.where(due, guesses, s.guesses),
        widths=torch.where(due, widths, s.widths),
        narrowest=torch.where(due & early, narrowest, s.narrowest),
        widest=torch.where(due & late, s.widest.maximum(widths), s.widest),
    )
    return _adopt(s, unit / _length(s), now)


def _adopt(s: State, unit_slope: Tensor, now: Purpose) -> State:
    """Centre the columns that are far from 0, and keep their Q from being too small.

    A width that keeps shrinking has met no spread. That column is constant, at least in most rows,
    and a step as long as its centred slopes suggest would be ruinous in the others.
    """
    size = s.guesses.abs()
    # The guess for a column of mostly zeros shrinks along with its width.
    far = (size > _FAR * s.widest) & (_FAR * size > s.sizes)
    spread = (4 * s.widest > s.narrowest) & (s.widest > _ROUNDING * size)
    least = far * (unit_slope * torch.where(spread, s.widest, size / _FAR)).square()
    return s._replace(centres=far * s.guesses, Q=s.Q.maximum(now.check * least))


def _length(s: State) -> Tensor:
    """By how much a probe changes a prediction."""
    return 1e-4 + 100 * s.N.sqrt()


def _sides(schedule: Schedule, env: Environment) -> Tensor:
    return 1 - 2 * (schedule.sweeps(env.t) % 2)


def _offsets(s: State, schedule: Schedule, env: Environment) -> Tensor:
    """The first pass only measures how far each column is from 0."""
    return (schedule.passes(env.t) >= 1) * s.widths * (1 - _last(s.widths))


def _last(like: Tensor) -> Tensor:
    """The intercept's axis."""
    dim = like.shape[-1]
    return (torch.arange(dim, device=like.device) == dim - 1).to(like)

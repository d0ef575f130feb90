"""What each of relay's rounds is for."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from dpoem.problems.domains import Domain, Unbounded

_PROBES_PER_AXIS = 30
_MOST_AXIS_ROUNDS = 300
_PROBES_PER_PASS = 16
_MOST_PASS_ROUNDS = 200
_MOST_CENTRE_ROUNDS = 1000
_GOLDEN = (math.sqrt(5) - 1) / 2


class Purpose(NamedTuple):
    """Exactly one of these is true in each round."""

    noise: Tensor  # two values at one point
    centre: Tensor  # the slope along one axis, against the intercept
    axes: Tensor  # the slope along one axis
    check: Tensor  # the slope along all axes at once
    search: Tensor  # whether the objective rises at the first length
    bend: Tensor  # the same, between rounds of descent
    descent: Tensor


def centres_columns(intercept: bool, domain: Domain) -> bool:
    """Centring moves the intercept, so it must be free."""
    return intercept and isinstance(domain, Unbounded)


def opening_rounds(dim: int, n_agents: int) -> int:
    """How long relay stays at x₀ on a function. A round is two calls for each agent."""
    return Schedule(dim, n_agents).end


class Schedule:
    """The rounds at which the opening's parts end. It depends on no value."""

    def __init__(self, dim: int, n_agents: int, centred: bool = False, table: bool = True) -> None:
        self.dim, self.n_agents = dim, n_agents
        rounds = min(max(math.ceil(_PROBES_PER_AXIS * dim / n_agents), 20), _MOST_AXIS_ROUNDS)
        # Fewer than three probes for each axis would mislead.
        self.axis_rounds = rounds if rounds * n_agents >= 3 * dim else 0
        self.check_rounds = min(self.axis_rounds, math.ceil(1500 / n_agents))
        self.search_rounds = 36 + 100 // n_agents
        self.noise_end = math.ceil(20 / n_agents)
        self.pass_rounds = math.ceil(_PROBES_PER_PASS * dim / n_agents)
        self.n_passes = min(max(_MOST_CENTRE_ROUNDS // self.pass_rounds, 3), 20)
        self.centred = centred and self.pass_rounds <= _MOST_PASS_ROUNDS
        self.centre_end = self.noise_end + self.centred * self.n_passes * self.pass_rounds
        self.axes_end = self.centre_end + self.axis_rounds
        self.check_end = self.axes_end + self.check_rounds
        self.end = self.check_end + self.search_rounds
        # A function spends the rounds for the axes and for their check on tours of all axes.
        self.toured = not table and self.axis_rounds > 0
        self.tour_rounds = math.ceil(2 * dim / n_agents)
        self.n_tours = (self.axis_rounds + self.check_rounds) // self.tour_rounds

    def purpose(self, t: Tensor) -> Purpose:
        opened, since = t >= self.end, (t - self.end).relu()
        noise = opened & ((since / 16).sqrt().frac() == 0)
        bend = opened & ~noise & (self.bends(t + 1) > self.bends(t))
        return Purpose(
            noise=noise | (t < self.noise_end),
            centre=(t >= self.noise_end) & (t < self.centre_end),
            axes=(t >= self.centre_end) & (t < self.axes_end),
            check=(t >= self.axes_end) & (t < self.check_end),
            search=(t >= self.check_end) & ~opened,
            bend=bend,
            descent=opened & ~noise & ~bend,
        )

    def passes(self, t: Tensor) -> Tensor:
        """How many of the centring's passes are complete before round t."""
        return ((t - self.noise_end + 0.5) / self.pass_rounds).floor()

    def tours(self, t: Tensor) -> Tensor:
        """How many are complete before round t."""
        return ((t - self.centre_end + 0.5) / self.tour_rounds).floor()

    def bends(self, t: Tensor) -> Tensor:
        """How many are due before round t: 4% of 10⁴ rounds."""
        return ((t - self.end).relu() ** 0.65).floor()

    def axes(self, t: Tensor) -> Tensor:
        """Each agent's axis, shape (n, 1). Sweeps shift, so that an axis meets all agents."""
        return (self._probes(t) + (self.sweeps(t) * (_GOLDEN * self.dim + 1)).floor()) % self.dim

    def sweeps(self, t: Tensor) -> Tensor:
        """How often all axes have been probed before each agent's probe."""
        return ((self._probes(t) + 0.5) / self.dim).floor()

    def _probes(self, t: Tensor) -> Tensor:
        return t * self.n_agents + torch.arange(self.n_agents, device=t.device)[:, None]

"""What the engine needs to know of a problem."""

import copy
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from dpoem import checks
from dpoem.errors import InputError
from dpoem.problems import trouble
from dpoem.problems.domains import Box, Domain
from dpoem.problems.penalty import Penalty

AddUp: TypeAlias = Callable[[Tensor], Tensor]  # sums a tensor over the processes


class Sample(NamedTuple):
    """The randomness ξ behind one value for each replica and agent."""

    uniform: Tensor  # (replica, agent, batch), between 0 and 1
    owner: Tensor | None  # like `uniform`: whose objective is asked; None if each asks its own
    awake: Tensor | None  # (replica, agent, 1); None when everyone is


class Query(NamedTuple):
    """One probe of a user's function, or a pair."""

    points: Sequence[Tensor]  # each (replica, agent, dim), in float64
    values: Sequence[Tensor]  # each (replica, agent, 1), with NaN for an agent that slept


class QueryError(Exception):
    """An agent's function failed. The engine adds the round and the result so far."""

    def __init__(self, agent: int | None, cause: str, *, in_round: bool = True) -> None:
        super().__init__(cause)
        self.agent = agent
        self.in_round = in_round  # else in the evaluation after one


class Problem(ABC):
    """The mean of n objectives over a domain, of which this process holds those of `agents`."""

    # Whether a round is pure tensor code, which the engine may compile without being told to.
    pure: ClassVar[bool] = False
    batch_size = 1
    edge_is_meant = False  # a standard task, whose answer is known to lie on the boundary
    # The known part of the objective, which its values include.
    penalty: Penalty | None = None
    # A user's function keeps its latest query here, and the engine takes it after each round.
    asked: deque[Query] | None = None
    table = False  # whether a value is a linear model's loss on some rows
    intercept = False  # whether x ends with a linear model's intercept, which no penalty reaches

    def __init__(
        self,
        n_agents: int,
        x0: ArrayLike,
        domain: Domain,
        *,
        f_star: float | None = None,
        independent: bool = False,
        noise: float = 0.0,
        probe_margin: ArrayLike | None = None,
        agents: Sequence[int] | None = None,
    ) -> None:
        start = as_vector(x0)
        check_domain(domain, len(start))
        self.n_agents = n_agents
        self.agents = range(n_agents) if agents is None else agents
        self.dim = len(start)
        self.f_star = f_star
        self.independent = bool(independent)
        self.noise = checks.positive("oracle.noise", noise, or_zero=True)
        self.probe_domain = domain
        self.domain = domain if probe_margin is None else domain.shrink(probe_margin)
        self.domain.check_dim(len(start))
        self.probe_margin = None if probe_margin is None else _margins(probe_margin, domain)
        self.x0 = self.domain.project(torch.from_numpy(start))

    def to(self, dtype: torch.dtype, device: torch.device) -> Self:
        """A copy that is ready for tensors of this type and on this device."""
        placed = copy.copy(self)
        placed.x0 = self.x0.to(device, dtype)
        placed.domain = self.domain.to(dtype, device)
        if isinstance(self.probe_margin, Tensor):
            placed.probe_margin = self.probe_margin.to(device, dtype)
        return placed

    def bytes_needed(self, queries: int, itemsize: int) -> int:
        """The memory that `to` and so many simultaneous queries will take."""
        return 0

    @abstractmethod
    def value(self, x: Tensor, sample: Sample) -> Tensor:
        """F_i(x_i; ξ_i) in float64, shape (replica, agent, 1)."""

    @abstractmethod
    def pair(
        self, x: Tensor, mu: Tensor, v: Tensor, plus: Sample, minus: Sample
    ) -> tuple[Tensor, Tensor]:
        """The values at x + μv and x − μv. `plus is minus` when they share their sample."""

    @abstractmethod
    def objective(self, points: Tensor, add_up: AddUp) -> Tensor:
        """f in float64 at each row, NaN if unknown."""

    def contenders(self, x_agents: Tensor, add_up: AddUp) -> Tensor:
        """Of each replica's iterates (replica, agent, dim), some among which f is largest."""
        return x_agents

    def warnings(self, answers: np.ndarray, trace: pd.DataFrame, remedy: str) -> list[str]:
        """Doubts about the answers (replica, dim), with the method's `remedy` for a poor one."""
        if trace["round"].max() < trouble.ENOUGH_ROUNDS:
            return []
        edge = [] if self.edge_is_meant else trouble.on_the_edge(self.domain, answers)
        if self.asked is not None:  # the engine's verdict has the others
            return edge
        first, last = trouble.first_and_last(trace)
        found = trouble.ended_worse(first, last)
        if not found and (far := trouble.far_above_optimum(first, last, self.f_star)):
            found = [f"{far}: {', or '.join(['run more rounds', *self.remedies(), remedy])}."]
        return found + edge

    def standard_errors_off(self, answers: np.ndarray, add_up: AddUp) -> np.ndarray | None:
        """How far each entry of the answers is from the exact fit, if that can be told."""
        return None

    def remedies(self) -> list[str]:
        """Changes that would make this problem easier."""
        return []

    def gradient(self, points: Tensor, add_up: AddUp) -> Tensor | None:
        """∇f in float64 at each row, if it can be known. Only the trace sees it."""
        return None

    def test_metrics(self, points: Tensor) -> dict[str, Tensor]:
        """Further columns of the trace, one value for each row of `points`."""
        return {}


def check_domain(domain: Domain, dim: int) -> None:
    if not isinstance(domain, Domain):
        raise InputError(
            f"The domain must be a dpoem.Ball, Box, L1Ball or Simplex, not {domain!r}."
        )
    domain.check_dim(dim)


def _margins(margin: ArrayLike, domain: Domain) -> float | Tensor:
    """One length, or one for each coordinate. A fixed coordinate does not limit a probe."""
    margins = torch.from_numpy(np.array(margin, dtype=np.float64))
    if margins.ndim and isinstance(domain, Box):
        return torch.where(domain.lower < domain.upper, margins, torch.inf)
    return float(margins)


def as_vector(x0: Any) -> np.ndarray:
    if isinstance(x0, Tensor):
        x0 = x0.tolist()
    try:
        vector = np.atleast_1d(np.array(x0, dtype=np.float64))
    except (TypeError, ValueError):
        raise InputError(f"x0 must be a vector of numbers, not {x0!r}.") from None
    if vector.ndim != 1 or not vector.size:
        raise InputError(f"x0 must be a vector, but its shape is {vector.shape}.")
    if not np.isfinite(vector).all():
        raise InputError("x0 must be finite, but it holds NaN or infinity.")
    return vector

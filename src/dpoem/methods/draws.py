"""The random directions that a method sees in one round."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Literal

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor
from torch.nn.functional import embedding

from dpoem.errors import InputError
from dpoem.methods.estimates import norm

Whose = Literal["own", "shared", "all"]

_LEVELS = 2**16


@cache
def normal_quantiles() -> Tensor:
    """The value of each 16-bit code: the middles of 65,536 equally likely slices of N(0, 1).

    A look-up costs a fraction of a sampler, and gives the same bits compiled and eager, in either
    dtype. The table is symmetric, so E[vvᵀ] = I/d holds exactly, and it has no zero.
    """
    upper = ndtri((np.arange(_LEVELS // 2, _LEVELS) + 0.5) / _LEVELS).astype(np.float32)
    return torch.from_numpy(np.concatenate([-upper[::-1], upper]))


@dataclass(frozen=True, eq=False)
class Draws:
    """This round's random direction for each agent, in three forms of shape (replica, agent, dim).

    The forms are one draw, not three. `draws[k]` is the independent draw for query k.
    """

    _codes: Callable[[Whose], Tensor]  # (seed, agent, query, dim)
    _queries: range  # empty outside a round
    _quantiles: Tensor
    _per_replica: Callable[[Tensor], Tensor]
    _whose: Whose = "own"

    def __getitem__(self, query: int) -> Draws:
        return replace(self, _queries=self._queries[query:])

    @cached_property
    def shared(self) -> Draws:
        """One more draw, which is the same for all agents: shape (replica, 1, dim)."""
        return replace(self, _whose="shared")

    @cached_property
    def everyone(self) -> Draws:
        """The draws of all agents, in the shape of gathered values: (replica, 1, n_agents, dim).

        Each agent can work them out from the seed, so nothing is sent.
        """
        return replace(self, _whose="all", _per_replica=lambda v: self._per_replica(v)[:, None])

    @cached_property
    def normal(self) -> Tensor:
        """Independent standard normal entries."""
        return self._per_replica(self._normal())

    @cached_property
    def sphere(self) -> Tensor:
        """Uniform on the unit sphere."""
        normal = self._normal()
        return self._per_replica(normal * norm(normal).reciprocal())

    @cached_property
    def signs(self) -> Tensor:
        """Independent entries of ±1."""
        codes = self._first_codes().to(self._quantiles.dtype)
        # Unlike sign(), this has no branch for the processor to guess wrong half of the time.
        return self._per_replica(torch.ones_like(codes).copysign(codes))

    def _normal(self) -> Tensor:
        slots = self._first_codes().int() + _LEVELS // 2
        return embedding(slots, self._quantiles[:, None]).squeeze(-1)

    def _first_codes(self) -> Tensor:
        if not self._queries:
            raise InputError(
                "The method asked for a draw that it does not have: `init` has none, and a step "
                "has as many as the class attribute `queries`."
            )
        return self._codes(self._whose)[:, :, self._queries[0]]

"""The network as a method sees it in one round."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import TypeAlias, overload

import torch
from torch import Tensor

from dpoem.errors import InputError

Positions: TypeAlias = bool | Collection[int]
When: TypeAlias = Tensor | bool


class TwoWayLinksNeeded(InputError):
    """The method answers each neighbour in particular, which a directed graph does not allow."""


class Network(ABC):
    """All that a method can send. The engine's subclass moves it and counts the cost.

    Each call takes `when`, a condition that all agents share, such as `env.t % 10 == 0`. In a
    round where it is false, nothing is sent and nothing is charged.

    Args:
        momenta: Chebyshev's factor for each step of an exchange, or None for a plain step.
    """

    def __init__(self, momenta: Sequence[Tensor | None]) -> None:
        self._momenta = momenta
        self._calls = 0
        self._when: Tensor | None = None  # of the present call, as (replica or 1, 1, 1)

    @overload
    def mix(self, tensor: Tensor, /, *, positive: Positions = ..., when: When = ...) -> Tensor: ...

    @overload
    def mix(
        self,
        first: Tensor,
        second: Tensor,
        /,
        *more: Tensor,
        positive: Positions = ...,
        when: When = ...,
    ) -> tuple[Tensor, ...]: ...

    def mix(
        self, *tensors: Tensor, positive: Positions = False, when: When = True
    ) -> Tensor | tuple[Tensor, ...]:
        """W·tensor for each (replica, agent, width) tensor, all sent as one message.

        `positive` marks the tensors that must stay positive: all of them, or those at the given
        positions. They are never compressed, and never take Chebyshev's negative weights.
        """
        if isinstance(positive, bool):
            positive = range(len(tensors) if positive else 0)
        previous = current = list(tensors)
        for momentum in self._momenta if self._sends(when) else ():
            mixed = self._gossip(current, positive)
            if momentum is not None:
                mixed = [
                    new if k in positive else torch.lerp(old, new, momentum.to(new.dtype))
                    for k, (old, new) in enumerate(zip(previous, mixed, strict=True))
                ]
            previous, current = current, mixed
        if self._when is not None:
            current = [self._if_sent(new, old) for new, old in zip(current, tensors, strict=True)]
        return current[0] if len(current) == 1 else tuple(current)

    @abstractmethod
    def gather(self, values: Tensor, *, when: When = True) -> Tensor:
        """Every agent's values, exactly: (replica, 1, n_agents, width), the same for all agents.

        It takes as many exchanges as the last value needs to arrive. If nothing is sent, it is 0.
        """

    @abstractmethod
    def own(self, everyones: Tensor) -> Tensor:
        """Each agent's own row of a (replica, 1, n_agents, width) tensor. This sends nothing."""

    @abstractmethod
    def neighbours(self, values: Tensor, *, when: When = True) -> Tensor:
        """What each neighbour sent, exactly: (replica, agent, neighbour, width), or else 0.

        `values` is (replica, agent, width), or has the result's shape and a row for each neighbour.
        """

    @property
    @abstractmethod
    def weights(self) -> Tensor:
        """This round's W_ij, (replica, agent, neighbour, 1): 0 for a failed link or a spare row."""

    @abstractmethod
    def _gossip(self, tensors: list[Tensor], positive: Collection[int]) -> list[Tensor]:
        """One step of gossip on all the tensors of a message."""

    def _sends(self, when: When) -> bool:
        """Begin a call. A compiled round cannot branch, so a tensor's answer is applied later."""
        self._calls += 1
        if not isinstance(when, Tensor):
            self._when = None
            return bool(when)
        if when.dtype != torch.bool or when.shape[1:].numel() != 1:
            raise InputError(
                "`when` must be one condition for all agents, such as env.t % 10 == 0, but it is "
                f"a tensor of shape {tuple(when.shape)} and type {when.dtype}."
            )
        self._when = when.reshape(-1, 1, 1)
        return True

    def _if_sent(self, value: Tensor, otherwise: Tensor | float) -> Tensor:
        if self._when is None:
            return value
        return torch.where(self._when.view(-1, *[1] * (value.ndim - 1)), value, otherwise)


def chebyshev_momenta(sigma: float, steps: int) -> list[float]:
    """ω₂ … ω_steps of x ← ω·Wx + (1 − ω)·x_before, which builds T_k(W/σ) / T_k(1/σ)."""
    momenta = [2.0]
    for _ in range(steps - 1):
        momenta.append(1 / (1 - sigma**2 * momenta[-1] / 4))
    return momenta[1:]

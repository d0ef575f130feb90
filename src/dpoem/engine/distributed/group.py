"""The processes that share a run, and what they do together outside the rounds."""

import copy
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn, Self, TypeVar

import numpy as np
from torch import Tensor

from dpoem.errors import InputError, RunError

T = TypeVar("T")
Error = TypeVar("Error", bound=BaseException)


class Group:
    """One process on its own, for which every collective call is a no-op."""

    rank = 0
    size = 1
    bytes_sent = 0  # by this process to its neighbours, in the rounds
    idle: frozenset[int] = frozenset()  # agents that hold no data, and only pass messages on
    private = False  # whether each process is a site, with its own data, disk and screen
    _holders: np.ndarray | None = None

    @property
    def is_main(self) -> bool:
        return self.rank == 0

    def name(self, rank: int) -> str:
        return f"process {rank}"

    def holders(self, n_agents: int) -> np.ndarray:
        """The rank that holds each agent: nearly equal runs of agents, unless `assigned`."""
        if self._holders is not None:
            return self._holders
        if n_agents < self.size:
            raise InputError(
                f"{self.size} processes cannot share {n_agents} agents: start at most {n_agents}."
            )
        return np.arange(n_agents) * self.size // n_agents

    def owned(self, n_agents: int) -> list[int]:
        return np.flatnonzero(self.holders(n_agents) == self.rank).tolist()

    def assigned(self, holders: Sequence[int]) -> Self:
        """The same processes, with agent i in process holders[i]."""
        group = copy.copy(self)
        group._holders = np.array(holders)
        return group

    def with_idle(self, agents: Iterable[int]) -> Self:
        group = copy.copy(self)
        group.idle = frozenset(agents)
        return group

    def roll_call(self) -> Self:
        """The same processes, once each has told the others which of its agents are idle."""
        idle = {agent for each in self.collect(sorted(self.idle)) for agent in each}
        if len(idle) == self.size:
            raise everywhere(InputError("No site holds data: each has passed {}."))
        return self.with_idle(idle)

    def own_file(self, path: Path) -> Path:
        """Where this process keeps what each must keep for itself."""
        return (
            path if self.size == 1 or self.private else path.with_name(f"{path.name}.{self.rank}")
        )

    def add_up(self, tensor: Tensor) -> Tensor:
        return tensor

    def largest(self, *values: float) -> list[float]:
        """The maximum of each value over the processes, which is how they agree on a decision."""
        return list(values)

    def gather(self, tensor: Tensor, n_agents: int) -> Tensor:
        """All agents' rows, from each process's own (replica, agent, width)."""
        return tensor

    def swap(self, outgoing: Mapping[int, Tensor], incoming: Mapping[int, Tensor]) -> None:
        """Point to point: send a tensor to some processes, and fill one from some."""

    def send(self, peer: int, value: Any) -> None:
        """Point to point: plain data and arrays, which the peer must `receive`."""

    def receive(self, peer: int) -> Any: ...

    def masks(self, count: int) -> list[int] | None:
        """Secret integers that add up to 0 over the processes, if sums are to hide their terms."""
        return None

    def persist(self, work: Callable[[], T], *, finishes: bool = True) -> T:
        """Do `work`. Processes that outlive each other's restarts do it again after each."""
        return work()

    def abort(self, reason: str) -> NoReturn:
        """End the run in all processes, which may all get to read the reason."""
        raise RunError(reason)

    def collect(self, value: T) -> list[T]:
        """Every process's value, in rank order."""
        return [value]

    def broadcast(self, value: T) -> T:
        """The main process's value."""
        return value


class PeerLost(RunError):
    """Another process died or stopped answering."""


class Restart(BaseException):
    """Some site has started again. No `except Exception` on the way to `persist` may stop this."""


def everywhere(error: Error) -> Error:
    """Mark an error with which all processes end the run, so that they can begin another."""
    error.everywhere = True  # type: ignore[attr-defined]
    return error


def launched_by_torchrun() -> bool:
    return {"RANK", "WORLD_SIZE", "MASTER_ADDR"} <= os.environ.keys()

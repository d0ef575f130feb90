"""Devices, threads, and what a run will cost in time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import torch

from dpoem import checks
from dpoem.errors import InputError

DTYPES = {"float64": torch.float64, "float32": torch.float32}

# What compiling costs: once in a process, and for each shape of round.
_COMPILER_START_SECONDS = 8.0
_SHAPE_SECONDS = 4.0


def resolve_device(name: str) -> torch.device:
    checks.one_of("device", name, ("cpu", "cuda", "auto"))
    if name == "cpu" or (name == "auto" and not torch.cuda.is_available()):
        return torch.device("cpu")
    if not torch.cuda.is_available():
        raise InputError(
            "device=cuda was asked for, but PyTorch finds no CUDA device here: use device=cpu, "
            "or device=auto to take one when there is one."
        )
    return torch.device("cuda")


def estimate_seconds(
    n_agents: int, dim: int, replicas: int, rounds: int, *, compiled: bool = False
) -> float:
    """A rough time for a run on one core: a fixed cost a round, and the arithmetic."""
    per_round, per_entry = (5e-6, 6e-9) if compiled else (400e-6, 20e-9)
    return rounds * (per_round + per_entry * replicas * n_agents * dim)


def worth_compiling(eager_seconds: Sequence[float]) -> list[int]:
    """Which of these shapes to compile in one process, given the eager time of all their runs."""
    gains = {k: s - _SHAPE_SECONDS for k, s in enumerate(eager_seconds) if s > _SHAPE_SECONDS}
    return list(gains) if sum(gains.values()) > _COMPILER_START_SECONDS else []


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)

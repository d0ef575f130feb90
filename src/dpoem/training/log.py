"""A run as its steps: two numbers for each agent and round, from which the model is rebuilt."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from dpoem.errors import InputError
from dpoem.storage import atomic_path
from dpoem.training.directions import Block, Direction, model_block, tensor_blocks
from dpoem.training.weights import Weights

FORMAT_VERSION = 1
_KIND = "dpoem.fit"
_HEADER = ("seed", "lr", "n_agents", "shapes", "start", "end", "statistics", "state")
STEP = np.dtype([("block", "<u4"), ("length", "<f4")])


@dataclass(repr=False)
class Log:
    seed: int
    lr: float | None
    n_agents: int
    shapes: Sequence[Sequence[int]]
    start: int  # the fingerprint of the first parameters
    end: int | None = None  # that of the last, once the run has closed
    steps: list[np.ndarray] = field(default_factory=list)  # one that was taken back has length 0
    statistics: dict[str, list[float]] = field(default_factory=dict)  # of batch norm
    state: dict[str, Any] = field(default_factory=dict)  # what else a continuation needs

    @property
    def rounds(self) -> int:
        return len(self.steps)

    @cached_property
    def blocks(self) -> list[Block]:
        return tensor_blocks(self._shapes) if self.lr is None else [model_block(self._shapes)]

    @cached_property
    def _shapes(self) -> list[tuple[int, ...]]:
        return [tuple(shape) for shape in self.shapes]

    def direction(self, block: int, round: int, agent: int) -> Direction:
        # With the start in the seed, a second fit of the same model tries new directions.
        seed = self.seed << 32 | self.start
        return self.blocks[block].direction(self._shapes, seed, round, agent)

    def apply(self, weights: Weights, rounds: range) -> None:
        for round in rounds:
            for agent, (block, length) in enumerate(self.steps[round]):
                if length:
                    weights.step(self.direction(block, round, agent), length)

    def continued_as(self, fresh: Log, rounds: int) -> Log:
        """This log, if the run that would begin with `fresh` can continue it."""
        for name in ("seed", "lr", "n_agents"):
            if (then := getattr(self, name)) != (now := getattr(fresh, name)):
                raise InputError(
                    f"The checkpoint was made with {name}={then}, so {name}={now} cannot continue "
                    "it. A new run needs a new checkpoint."
                )
        if rounds < self.rounds:
            raise InputError(
                f"The checkpoint has done {self.rounds:,} rounds, so rounds={rounds} cannot "
                "continue it."
            )
        self.is_behind(fresh.start)
        return self

    def is_behind(self, fingerprint: int) -> bool:
        """Whether the steps are still to be applied to the weights with this fingerprint."""
        if fingerprint not in (self.start, self.end):
            raise InputError(
                "The checkpoint holds steps, not weights, and this is not the model that it "
                "began or ended with. Build the model as at first, with the same seed or "
                "pretrained weights, dtype and frozen layers."
            )
        return fingerprint == self.start

    def write_statistics(self, model: nn.Module) -> None:
        for name, values in self.statistics.items():
            model.get_buffer(name).copy_(torch.tensor(values, dtype=torch.float64))

    def as_message(self) -> tuple[str, np.ndarray]:
        header = json.dumps({name: getattr(self, name) for name in _HEADER})
        return header, np.array(self.steps, STEP).reshape(-1).view(np.uint8)

    @classmethod
    def from_message(cls, message: tuple[str, np.ndarray]) -> Log:
        header = json.loads(message[0])
        return cls(**header, steps=list(message[1].view(STEP).reshape(-1, header["n_agents"])))

    def save(self, path: str | Path) -> None:
        header = {"kind": _KIND, "format_version": FORMAT_VERSION}
        text = json.dumps(header | {name: getattr(self, name) for name in _HEADER})
        steps = np.array(self.steps, STEP).reshape(self.rounds, self.n_agents)
        try:
            with atomic_path(Path(path)) as scratch, scratch.open("wb") as file:
                np.savez_compressed(file, header=text.encode(), steps=steps)
        except OSError as error:
            raise InputError(f"Cannot write the checkpoint {path}: {error.strerror}.") from error

    @classmethod
    def load(cls, path: str | Path) -> Log:
        try:
            with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
                header, steps = json.loads(archive["header"].item()), archive["steps"]
            if (kind := header.pop("kind")) != _KIND:
                raise ValueError(kind)
            if header.pop("format_version") != FORMAT_VERSION:
                raise InputError(f"The checkpoint {path} needs a newer dpoem.")
            return cls(**header, steps=list(steps))
        except (InputError, MemoryError):
            raise
        except OSError as error:
            raise InputError(f"Cannot read the checkpoint {path}: {error.strerror}.") from error
        except Exception as error:  # zipfile and NumPy meet damage with errors of many kinds
            raise InputError(f"{path} is damaged, or is no checkpoint of dpoem.fit.") from error

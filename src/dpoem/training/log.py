"""A run as its steps: two numbers for each agent and round, from which the model is rebuilt."""

from __future__ import annotations

import io
import json
import os
import zipfile
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from dpoem.errors import InputError
from dpoem.storage import atomic_path
from dpoem.training.directions import Block, Direction, model_block, tensor_blocks
from dpoem.training.weights import Weights

FORMAT_VERSION = 2
_KIND = "dpoem.fit"
_HEADER = ("seed", "lr", "n_agents", "shapes", "start", "end", "statistics", "state")
_SEPARATOR = b"\nmore rounds of dpoem.fit\n"
_WRAPPERS = ("_orig_mod", "module")  # what torch.compile and DataParallel add to a name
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
        buffers = dict(model.named_buffers())
        if not self.statistics.keys() <= buffers.keys():
            buffers = {_unwrapped(name): buffer for name, buffer in buffers.items()}
        for name, values in self.statistics.items():
            if (buffer := buffers.get(name, buffers.get(_unwrapped(name)))) is None:
                raise InputError(f"The checkpoint holds the buffer {name}, which this model lacks.")
            buffer.copy_(torch.tensor(values, dtype=torch.float64))

    @property
    def has_stale_statistics(self) -> bool:
        measured = self.state.get("books", {}).get("measured")
        current = self.end is not None if measured is None else measured == self.rounds
        return not current and any(name.endswith("running_mean") for name in self.statistics)

    def as_message(self) -> tuple[str, np.ndarray]:
        header = json.dumps({name: getattr(self, name) for name in _HEADER})
        return header, np.array(self.steps, STEP).reshape(-1).view(np.uint8)

    @classmethod
    def from_message(cls, message: tuple[str, np.ndarray]) -> Log:
        header = json.loads(message[0])
        return cls(**header, steps=list(message[1].view(STEP).reshape(-1, header["n_agents"])))

    def save(self, path: str | Path, since: int = 0) -> None:
        """With `since`, the rounds from there on are added to the file as a further archive."""
        header = {"kind": _KIND, "format_version": FORMAT_VERSION, "since": since}
        header |= {name: getattr(self, name) for name in _HEADER}
        if since:
            books = self.state["books"]
            rows = books["rows"][_rows_before(since, books) :]
            header["state"] = self.state | {"books": books | {"rows": rows}}
        steps = np.array(self.steps[since:], STEP).reshape(-1, self.n_agents)
        np.savez_compressed(packed := io.BytesIO(), header=json.dumps(header).encode(), steps=steps)
        try:
            if since:
                with open(path, "ab") as file:
                    file.write(_SEPARATOR + packed.getvalue())
                    file.flush()
                    os.fsync(file.fileno())
            else:
                with atomic_path(Path(path)) as scratch:
                    scratch.write_bytes(packed.getvalue())
        except OSError as error:
            raise InputError(f"Cannot write the checkpoint {path}: {error.strerror}.") from error

    @classmethod
    def _unpack(cls, packed: bytes, path: str | Path, before: Log | None = None) -> Log:
        with np.load(io.BytesIO(packed), allow_pickle=False) as archive:
            header, steps = json.loads(archive["header"].item()), list(archive["steps"])
        if (kind := header.pop("kind")) != _KIND:
            raise ValueError(kind)
        if header.pop("format_version") > FORMAT_VERSION:
            raise InputError(f"The checkpoint {path} needs a newer dpoem.")
        if since := header.pop("since", 0):
            assert before
            earlier, books = before.state["books"], header["state"]["books"]
            books["rows"][:0] = earlier["rows"][: _rows_before(since, earlier)]
            steps[:0] = before.steps[:since]
        return cls(**header, steps=steps)

    @classmethod
    def load(cls, path: str | Path) -> Log:
        try:
            first, *additions = Path(path).read_bytes().split(_SEPARATOR)
            log = cls._unpack(first, path)
            for packed in additions:
                # A kill may have cut the last one short.
                if packed is not additions[-1] or zipfile.is_zipfile(io.BytesIO(packed)):
                    log = cls._unpack(packed, path, log)
            return log
        except (InputError, MemoryError):
            raise
        except OSError as error:
            raise InputError(f"Cannot read the checkpoint {path}: {error.strerror}.") from error
        except Exception as error:  # zipfile and NumPy meet damage with errors of many kinds
            raise InputError(f"{path} is damaged, or is no checkpoint of dpoem.fit.") from error


@dataclass
class LogFile:
    """Adds to the file until it has doubled, so that saving takes time in step with the rounds."""

    path: Path
    settled: int = 0  # the saved rounds that going back can no longer change
    most_bytes: int = 0

    def save(self, log: Log) -> None:
        grows = log.end is None and self.path.exists()
        since = self.settled if grows and self.path.stat().st_size < self.most_bytes else 0
        log.save(self.path, since)
        self.settled = log.state["guard"]["trusted"]
        if not since:
            self.most_bytes = 2 * self.path.stat().st_size


def _rows_before(round: int, books: dict[str, Any]) -> int:
    return bisect_left(books["rows"], round, key=itemgetter("round"))


def _unwrapped(name: str) -> str:
    return ".".join(part for part in name.split(".") if part not in _WRAPPERS)

"""One agent: its batches, its calls of the loss, and the numbers that it sends."""

from __future__ import annotations

import copy
import math
from collections import UserDict, deque
from collections.abc import Callable, Iterable, Iterator, MutableMapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import nn

from dpoem.errors import InputError
from dpoem.interrupts import Interrupts
from dpoem.training.directions import Direction, random_word
from dpoem.training.modes import Buffers, Generators
from dpoem.training.weights import Weights

BATCHES_FOR_STATISTICS = 8
_LARGEST_LOSS = 1e100  # its square must not overflow


class Fault(IntEnum):
    """An agent without finite values sends NaN and one of these, which counts its extra calls."""

    STOP = 0  # the agent broke off
    PROBE = 1  # the point itself is sound
    BATCH = 2  # the point is sound on an earlier batch
    POINT = 3

    @property
    def extra_calls(self) -> int:
        return min(self, 2)

    def row(self, width: int) -> list[float]:
        return [math.nan] + [float(self)] * (width - 1)


class Batch(NamedTuple):
    content: Any
    word: int  # seeds dropout


@dataclass
class Caller:
    """Calls the loss so that its value depends on the parameters and the batch alone."""

    model: nn.Module
    loss: Callable[[Any, Any], Any]
    buffers: Buffers
    generators: Generators
    interrupts: Interrupts
    calls: int = 0

    def __call__(self, batch: Batch) -> float:
        try:
            return self._value(batch)
        finally:
            self.buffers.restore()

    def statistics(self, batch: Batch) -> np.ndarray:
        try:
            with self.buffers.measuring():
                self._value(batch)
            return self.buffers.read_statistics()
        finally:
            self.buffers.restore()

    def _value(self, batch: Batch) -> float:
        self.generators.seed(batch.word)
        torch.clear_autocast_cache()  # it would hide a probe behind weights cast earlier
        self.calls += 1
        returned = self.interrupts.call(self.loss, self.model, _copied(batch.content))
        try:
            value = float(returned)
        except (TypeError, ValueError, RuntimeError):
            shape = f" of shape {tuple(returned.shape)}" if hasattr(returned, "shape") else ""
            raise InputError(
                f"loss(model, batch) must return one number, not {type(returned).__name__}{shape}."
            ) from None
        return value if abs(value) < _LARGEST_LOSS else math.nan


class Site:
    def __init__(self, node: Any, agent: int, loader: Iterable[Any], call: Caller, seed: int):
        self.node, self.agent = node, agent
        self._loader, self._call, self._seed = loader, call, seed
        self._epoch: Iterator[Any] = iter(())
        self._drawn = self._epochs = 0
        self._sound: deque[Batch] = deque(
            maxlen=BATCHES_FOR_STATISTICS if call.buffers.statistics else 1
        )

    def probe(
        self, weights: Weights, direction: Direction, radius: float, with_centre: bool
    ) -> list[float]:
        batch = self._next()
        values = weights.probe(direction, radius, lambda: self._call(batch))
        if with_centre:
            values.append(self._call(batch))
        if not math.isnan(sum(values)):
            self._sound.append(batch)
            return values
        if not math.isnan(self._call(batch)):
            return Fault.PROBE.row(len(values))
        sound_before = not math.isnan(self._call(self._sound[-1] if self._sound else batch))
        return (Fault.BATCH if sound_before or not self._sound else Fault.POINT).row(len(values))

    def check(self) -> list[float]:
        """The loss on the last sound batch, and whether there is one."""
        return [self._call(self._sound[-1]), 1.0] if self._sound else [0.0, 0.0]

    def statistics(self) -> list[float]:
        """The number of recent batches, then the sum of their statistics."""
        rows = [self._call.statistics(batch) for batch in self._sound]
        return [len(rows), *sum(rows, 0 * self._call.buffers.read_statistics())]

    def catch_up(self, round: int) -> None:
        """A loader's state cannot be stored, so after a checkpoint it is read again."""
        while self._drawn < round:
            self._sound.append(self._next())

    def _next(self) -> Batch:
        self._call.generators.seed(random_word("batch", self._seed, self._drawn, self.agent))
        content = self._call.interrupts.call(self._fetch)
        self._drawn += 1
        return Batch(content, random_word("dropout", self._seed, self._drawn, self.agent))

    def _fetch(self) -> Any:
        for content in self._epoch:
            return content
        sampler = getattr(self._loader, "batch_sampler", None)
        parts = [getattr(self._loader, name, None) for name in ("sampler", "dataset")]
        for part in (self._loader, *parts, sampler, getattr(sampler, "sampler", None)):
            if set_epoch := getattr(part, "set_epoch", None):
                set_epoch(self._epochs)
        self._epoch, self._epochs = iter(self._loader), self._epochs + 1
        for content in self._epoch:
            return content
        if not self._drawn:
            raise InputError(f"The loader of agent {self.node!r} has no batch.")
        raise InputError(
            f"The loader of agent {self.node!r} ran out after {self._drawn} batches and cannot "
            "start again: pass a list or a DataLoader, not an iterator."
        )


def _copied(content: Any) -> Any:
    """A loss may pop its labels or scale its inputs in place, which the next call must not see."""
    if isinstance(content, torch.Tensor):
        return content if content.requires_grad else content.clone()
    if isinstance(content, np.ndarray):
        return content.copy(order="K")
    if isinstance(content, dict | UserDict | list):
        fresh = copy.copy(content)
        for key, part in enumerate(content) if isinstance(content, list) else content.items():
            fresh[key] = _copied(part)
        return fresh
    if type(content) is tuple:
        return tuple(map(_copied, content))
    if isinstance(content, tuple) and hasattr(content, "_make"):
        return content._make(map(_copied, content))
    return copy.copy(content) if isinstance(content, MutableMapping) else content

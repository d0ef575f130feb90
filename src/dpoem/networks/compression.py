"""Compressors. Making one loads no PyTorch, so that a config is checked at once."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from dpoem import checks

if TYPE_CHECKING:
    from torch import Tensor


class Codes(NamedTuple):
    """Whole numbers from 0 to 2^bits − 1, in a tensor of any type, that travel in `bits` each."""

    values: Tensor
    bits: int


Part: TypeAlias = "Tensor | Codes"
Draw: TypeAlias = Callable[[], "Tensor"]


@dataclass(frozen=True)
class Compressor(ABC):
    """Turns vectors into a shorter message, and that into nearly the same vectors.

    Only the message travels, and its bits are counted from its parts.

    Args:
        consensus_step: CHOCO's γ, at most 1. By default it follows from the compressor's measured
            error and from the graph.
    """

    consensus_step: float | None = field(default=None, kw_only=True)

    @abstractmethod
    def encode(self, v: Tensor, draw: Draw) -> Sequence[Part]:
        """The message for v of shape (replica, row, width): parts of shape (replica, row, any).

        `draw()` gives this message's uniform numbers between 0 and 1, shaped like v.
        """

    @abstractmethod
    def decode(self, message: Sequence[Tensor], width: int) -> Tensor:
        """The vectors that a message stands for. `Codes` arrive as their values."""

    def __post_init__(self) -> None:
        if self.consensus_step is not None:
            checks.share("compression.consensus_step", self.consensus_step)


@dataclass(frozen=True)
class Sign(Compressor):
    """One bit for each entry, and their mean magnitude in 16."""

    def encode(self, v: Tensor, draw: Draw) -> Sequence[Part]:
        size = v.abs().mean(-1, keepdim=True)
        # With the threshold just off 0, a rounding error cannot decide the sign of a zero.
        return Codes((v > -1e-4 * size).to(v.dtype), 1), _scale_code(size)

    def decode(self, message: Sequence[Tensor], width: int) -> Tensor:
        upward, scale = message
        return (2 * upward - 1) * _scale(scale)


@dataclass(frozen=True)
class Quantized(Compressor):
    """Each entry as the nearest of 2^bits − 1 even levels, and the largest magnitude in 16 bits.

    One bit leaves only the sign.
    """

    bits: int = 4

    def encode(self, v: Tensor, draw: Draw) -> Sequence[Part]:
        if self.bits == 1:
            return Sign().encode(v, draw)
        top, scale = self._top_level, _scale_code(v.abs().amax(-1, keepdim=True))
        levels = (v * (top / _scale(scale.values))).nan_to_num(0.0).round().clamp(-top, top)
        return Codes(levels + top, self.bits), scale

    def decode(self, message: Sequence[Tensor], width: int) -> Tensor:
        if self.bits == 1:
            return Sign().decode(message, width)
        levels, scale = message
        return (levels - self._top_level) * (_scale(scale) / self._top_level)

    @property
    def _top_level(self) -> int:
        return 2 ** (self.bits - 1) - 1

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "bits", checks.whole_number("compression.bits", self.bits, 1))
        checks.between("compression.bits", self.bits, 1, 16)


@dataclass(frozen=True)
class _Sparse(Compressor):
    k: int | None = None
    fraction: float = 0.1

    @abstractmethod
    def _priority(self, v: Tensor, draw: Draw) -> Tensor: ...

    def encode(self, v: Tensor, draw: Draw) -> Sequence[Part]:
        width = v.shape[-1]
        k = min(width, self.k or math.ceil(round(self.fraction * width, 9)))
        places = self._priority(v, draw).topk(k, sorted=False).indices.sort().values
        return v.gather(-1, places), Codes(places, (width - 1).bit_length())

    def decode(self, message: Sequence[Tensor], width: int) -> Tensor:
        import torch

        # Not `scatter`: PyTorch's compiler can read its result before it is written.
        values, places = message
        entries = torch.arange(width, device=values.device).repeat(*values.shape[:-1], 1)
        nearest = torch.searchsorted(places, entries).clamp(max=places.shape[-1] - 1)
        return values.gather(-1, nearest).where(places.gather(-1, nearest) == entries, 0)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.share("compression.fraction", self.fraction)
        if self.k is not None:
            object.__setattr__(self, "k", checks.whole_number("compression.k", self.k, 1))


@dataclass(frozen=True)
class TopK(_Sparse):
    """The k entries of the largest magnitude, with their indices; without k, a `fraction`."""

    def _priority(self, v: Tensor, draw: Draw) -> Tensor:
        # A step along random signs ties all entries. A slight tilt decides that, not rounding.
        tilt = v.new_full(v.shape[-1:], 1e-3 / v.shape[-1]).cumsum(0)
        return v.abs() * (1 - tilt)


@dataclass(frozen=True)
class RandomK(_Sparse):
    """k entries at random, with their indices; without k, a `fraction`."""

    def _priority(self, v: Tensor, draw: Draw) -> Tensor:
        return draw()


COMPRESSORS: dict[str, Callable[..., Compressor]] = {
    "quantized": Quantized,
    "top_k": TopK,
    "random_k": RandomK,
    "sign": Sign,
}


def make_compressor(name: str, **options: float | None) -> Compressor | None:
    checks.one_of("compression", name, ("none", *COMPRESSORS))
    return None if name == "none" else COMPRESSORS[name](**options)


def values_of(message: Sequence[Part]) -> list[Tensor]:
    return [part.values if isinstance(part, Codes) else part for part in message]


def row_bits(part: Part) -> int:
    if isinstance(part, Codes):
        return part.values.shape[-1] * part.bits
    return part.shape[-1] * 8 * part.element_size()


# A scale is one of 16 steps to an octave, over all of float64's range. An exact scale would feed
# rounding errors back until two runs of one seed part. The third keeps round numbers off the ties.
_STEPS, _MIDDLE = 16, 2**15 + 1 / 3


def _scale_code(size: Tensor) -> Codes:
    return Codes((size.log2() * _STEPS + _MIDDLE).round().clamp(0, 2**16 - 1), 16)


def _scale(code: Tensor) -> Tensor:
    return ((code - _MIDDLE) / _STEPS).exp2()

"""The kinds of parameter. Each value has a code: the number itself, or a choice's place."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real as Number
from typing import Any

import numpy as np

from dpoem.errors import InputError


@dataclass(frozen=True)
class Real:
    """A number between two bounds, each of which may be None.

    With `log` it is searched by ratios. With `step` it takes only low, low + step, and so on.
    """

    low: float | None = None
    high: float | None = None
    log: bool = False
    step: float | None = None

    def __post_init__(self) -> None:
        if not all(_is_number(x) and x == x for x in (*self.bounds, self.step or 0)):
            raise InputError(f"{self} needs numbers as its bounds and its step.")
        low, high = self.bounds
        if low > high or low == math.inf or high == -math.inf:
            raise InputError(f"{self} needs a low bound that is at most its high one.")
        if self.log and not 0 < low <= high < math.inf:
            raise InputError(f"{self} is on a log scale, so it needs two bounds above 0.")
        if self.step is not None and not (0 < self.step < math.inf and high - low < math.inf):
            raise InputError(f"{self} needs two finite bounds, and a step above 0.")

    @property
    def bounds(self) -> tuple[float, float]:
        return (
            -math.inf if self.low is None else self.low,
            math.inf if self.high is None else self.high,
        )

    def nearest(self, codes: np.ndarray) -> np.ndarray:
        """The allowed ones. Steps of 0.1 give 0.3, as a person would write it."""
        low, high = self.bounds
        if not self.step:
            return np.clip(codes, low, high)
        steps = np.rint((codes - low) / self.step).clip(0, (high - low) / self.step + 1e-9) // 1
        digits = max(-int(Decimal(repr(float(x))).as_tuple().exponent) for x in (low, self.step))
        exact = low + steps * self.step
        return np.clip(exact.round(digits) if digits < 14 else exact, low, high) + 0.0

    def code(self, value: Any) -> float:
        if not isinstance(value, Number) or not math.isfinite(value):
            raise InputError(f"must be one finite number, not {value!r:.60}")
        near = float(self.nearest(np.array(float(value))))
        return near if self.step and abs(near - float(value)) < 1e-6 * self.step else float(value)

    def value(self, code: float) -> Any:
        return code


@dataclass(frozen=True)
class Integer(Real):
    """A whole number from `low` to `high`, both included."""

    step: int = 1

    def __post_init__(self) -> None:
        numbers = (*self.bounds, self.step)
        if not all(_is_number(x) and abs(x) <= 2**53 and x % 1 == 0 for x in numbers):
            raise InputError(f"{self} needs whole numbers as its two bounds and its step.")
        super().__post_init__()

    def value(self, code: float) -> int:
        return round(code)


@dataclass(frozen=True)
class Choice:
    """One of several options, which have no order."""

    options: Sequence[Any]
    log = False
    step = 1

    def __post_init__(self) -> None:
        if isinstance(self.options, str | set | Mapping) or not isinstance(self.options, Iterable):
            raise InputError(f"Choice takes a list of options, not {self.options!r:.60}.")
        object.__setattr__(self, "options", tuple(self.options))
        if not self.options or len(set(map(self.code, self.options))) < len(self.options):
            raise InputError(f"Choice needs at least one option, and each once: {self.options!r}.")

    @property
    def bounds(self) -> tuple[float, float]:
        return 0, len(self.options) - 1

    def nearest(self, codes: np.ndarray) -> np.ndarray:
        return np.rint(codes).clip(*self.bounds) + 0.0

    def code(self, value: Any) -> float:
        places = [
            (type(option) is not type(value), place)  # True is not 1, if both are options
            for place, option in enumerate(self.options)
            if option is value or np.array_equal(np.array(option, object), np.array(value, object))
        ]
        if not places:
            raise InputError(f"must be one of {list(self.options)!r:.200}, not {value!r:.60}")
        return float(min(places)[1])

    def value(self, code: float) -> Any:
        return self.options[round(code)]


Kind = Real | Choice


def _is_number(value: Any) -> bool:
    return isinstance(value, Number) and not isinstance(value, bool)

"""A grid of settings that can grow at its edges."""

import itertools
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from dpoem.errors import InputError

Setting = tuple[Any, ...]  # one value for each axis, in the grid's order

_MOST_SETTINGS = 100_000
# The exponent of a schedule. Above 1 the steps have a finite sum, and the method stops short.
_DECAY_LIMITS = (0.0, 1.0)


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


class Grid:
    def __init__(
        self, axes: Mapping[str, Sequence[Any]], limits: Mapping[str, Sequence[float]] | None = None
    ) -> None:
        if not axes:
            raise InputError("The grid is empty: list the values to try for at least one option.")
        self.axes = {name: _axis(name, values) for name, values in axes.items()}
        if (size := math.prod(map(len, self.axes.values()))) > _MOST_SETTINGS:
            raise InputError(f"The grid has {size:,} settings: keep it under {_MOST_SETTINGS:,}.")
        self.ranges: Mapping[str, Sequence[float]] = {}  # that the method declares
        self._limits: dict[str, Sequence[float]] = {
            name: _DECAY_LIMITS for name in axes if name.endswith("decay")
        }
        for name, limit in (limits or {}).items():
            if name not in axes or len(limit) != 2 or not limit[0] <= limit[1]:
                raise InputError(
                    f"The limits of {name} must be (low, high) for an axis of the grid."
                )
            self._limits[name] = limit

    def settings(self) -> list[Setting]:
        return list(itertools.product(*self.axes.values()))

    def named(self, setting: Setting) -> dict[str, Any]:
        return dict(zip(self.axes, setting, strict=True))

    def neighbours(self, setting: Setting) -> list[Setting]:
        """One notch away on one axis or two: a larger step and a faster decay offset each other."""
        near = []
        for values, value in zip(self.axes.values(), setting, strict=True):
            at = values.index(value)
            near.append(values[max(at - 1, 0) : at + 2])
        return [
            other
            for other in itertools.product(*near)
            if 1 <= sum(a != b for a, b in zip(other, setting, strict=True)) <= 2
        ]

    def inward(self, setting: Setting, name: str) -> Setting | None:
        """The next setting along a numeric axis, if `setting` lies on that axis's edge."""
        values, named = self.axes[name], self.named(setting)
        if len(values) < 2 or not all(map(is_number, values)):
            return None
        if named[name] not in (values[0], values[-1]):
            return None
        inner = values[1] if named[name] == values[0] else values[-2]
        return tuple((named | {name: inner}).values())

    def limits(self, name: str) -> tuple[float, float]:
        natural = 0.0 if self.axes[name][0] >= 0 else -math.inf, math.inf
        low, high = self._limits.get(name, natural)
        least, most = self.ranges.get(name, (low, high))
        return max(low, least), min(high, most)

    def is_linear(self, name: str) -> bool:
        """Whether the axis goes on in equal steps, not in equal ratios."""
        return self.axes[name][0] <= 0 or (name in self._limits and self._limits[name][0] <= 0)

    def beyond(self, name: str, edge: float) -> float | None:
        """The value that continues an axis past `edge`, or None at a natural limit."""
        values = self.axes[name]
        inner = values[1] if edge == values[0] else values[-2]
        low, high = self.limits(name)
        if not low < edge < high:
            return None
        value = 2 * edge - inner if self.is_linear(name) else edge * edge / inner
        return float(f"{min(max(value, low), high):.6g}")

    def add(self, name: str, value: float) -> None:
        self.axes[name] = _axis(name, [*self.axes[name], value])


def _axis(name: str, values: Sequence[Any]) -> list[Any]:
    if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
        raise InputError(f"The grid needs a list of values for {name}, not {values!r}.")
    if not all(isinstance(value, Real | str) for value in values):
        raise InputError(f"The grid's values for {name} must be numbers, words, true or false.")
    distinct = list(dict.fromkeys(values))
    return sorted(distinct) if all(map(is_number, distinct)) else distinct

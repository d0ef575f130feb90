"""The user's parameters, by name, and the vectors that stand for them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real as Number
from typing import Any

import numpy as np

from dpoem.errors import InputError
from dpoem.problems.base import as_vector, check_domain
from dpoem.problems.domains import Box, Domain, Unbounded


@dataclass(frozen=True)
class Real:
    """A number between two bounds, each of which may be None."""

    low: float | None = None
    high: float | None = None

    @property
    def bounds(self) -> tuple[float, float]:
        return (
            -math.inf if self.low is None else self.low,
            math.inf if self.high is None else self.high,
        )

    def code(self, value: Any) -> float:
        if not isinstance(value, Number) or not math.isfinite(value):
            raise InputError(f"must be one finite number, not {value!r:.60}")
        return float(value)

    def value(self, code: float) -> Any:
        return code


@dataclass(frozen=True)
class Space:
    kinds: dict[str, Real]

    def vector(self, point: Any, what: str = "A point") -> np.ndarray:
        if not isinstance(point, Mapping) or point.keys() != self.kinds.keys():
            raise InputError(
                f"{what} must be a dict with the keys {list(self.kinds)}, not {point!r:.200}."
            )
        codes = []
        for name, kind in self.kinds.items():
            try:
                codes.append(kind.code(point[name]))
            except InputError as error:
                raise InputError(f"{what}'s {name!r} {error}.") from None
        return np.array(codes)

    def named(self, x: np.ndarray) -> dict[str, Any]:
        pairs = zip(self.kinds.items(), np.asarray(x).tolist(), strict=True)
        return {name: kind.value(code) for (name, kind), code in pairs}


def parameters(x0: Any, domain: Any) -> tuple[Space | None, np.ndarray, Domain]:
    """From what the user gave. There is a space only if the parameters have names."""
    by_name = domain if isinstance(domain, Mapping) else getattr(domain, "by_name", None)
    space = None
    if isinstance(x0, Mapping):
        if not all(isinstance(name, str) for name in x0):
            raise InputError(f"The parameters' names must be text, not {list(x0)!r:.80}.")
        space = Space(_kinds(list(x0), by_name or {}, getattr(domain, "otherwise", (None, None))))
        x0 = space.vector(x0, "x0")
        if by_name is not None:
            domain = Box(*np.reshape([kind.bounds for kind in space.kinds.values()], (-1, 2)).T)
    elif by_name is not None:
        raise InputError("Bounds by name need an x0 that is a dict with those names.")
    x0, domain = as_vector(x0), Unbounded() if domain is None else domain
    check_domain(domain, len(x0))
    return space, x0, domain


def _kinds(names: list[str], given: Mapping[str, Any], otherwise: Any) -> dict[str, Real]:
    if unknown := [name for name in given if name not in names]:
        raise InputError(f"There are bounds for {unknown[0]!r}, but x0 has only {names}.")
    kinds = {}
    for name in names:
        kind = given.get(name, otherwise)
        try:
            kinds[name] = kind if isinstance(kind, Real) else Real(*(kind or ()))
            low, high = map(float, kinds[name].bounds)
        except (TypeError, ValueError):
            low = high = math.nan
        if not low <= high:
            raise InputError(
                f"The bounds of {name!r} must be a pair (low, high), not {kind!r:.60}."
            )
    return kinds

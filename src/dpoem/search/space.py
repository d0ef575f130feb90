"""The user's parameters, by name, and the vectors that stand for them."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpoem.errors import InputError
from dpoem.problems.base import as_vector, check_domain
from dpoem.problems.domains import Box, Domain, Unbounded
from dpoem.search.kinds import Choice, Kind, Real


@dataclass(frozen=True)
class Space:
    kinds: dict[str, Kind]
    has_kinds: bool = False  # and not only pairs of bounds

    @property
    def is_continuous(self) -> bool:
        return not any(kind.step for kind in self.kinds.values())

    def describe(self) -> dict[str, str]:
        """The same in every process, so without the addresses of objects."""
        return {
            f"kind of {name!r}": re.sub(r" at 0x\w+", "", repr(kind))
            if kind.step or kind.log
            else "Real"
            for name, kind in self.kinds.items()
        }

    def vector(self, point: Any, what: str = "A point", lenient: bool = False) -> np.ndarray:
        """If `lenient`, an unknown option gets a code outside the space."""
        if not isinstance(point, Mapping) or point.keys() != self.kinds.keys():
            raise InputError(
                f"{what} must be a dict with the keys {list(self.kinds)}, not {point!r:.200}."
            )
        codes = []
        for name, kind in self.kinds.items():
            try:
                codes.append(kind.code(point[name]))
            except InputError as error:
                if not (lenient and isinstance(kind, Choice)):
                    raise InputError(f"{what}'s {name!r} {error}.") from None
                codes.append(-1)
        return np.array(codes)

    def named(self, x: np.ndarray) -> dict[str, Any]:
        pairs = zip(self.kinds.items(), np.asarray(x).tolist(), strict=True)
        return {name: kind.value(code) for (name, kind), code in pairs}


def parameters(x0: Any, domain: Any) -> tuple[Space | None, np.ndarray, Domain]:
    """From what the user gave. There is a space only if the parameters have names."""
    by_name = domain if isinstance(domain, Mapping) else getattr(domain, "by_name", None)
    space = None
    if isinstance(x0, Mapping) or (x0 is None and by_name):
        space = _space(list(x0 or by_name), by_name or {}, getattr(domain, "otherwise", ()))  # type: ignore[arg-type]
        x0 = _start(x0, space)
        if by_name is not None:
            domain = Box(*np.reshape([kind.bounds for kind in space.kinds.values()], (-1, 2)).T)
    elif by_name is not None:
        raise InputError("Bounds by name need an x0 that is a dict with those names.")
    elif x0 is None:
        x0 = (domain.lower + domain.upper).numpy() / 2 if isinstance(domain, Box) else np.nan
        if not (np.ndim(x0) and np.isfinite(x0).all()):
            raise InputError(
                "x0=None needs a space, or a Box with two bounds for each parameter, as the "
                "argument `domain`, which follows `graph`."
            )
    x0, domain = as_vector(x0), Unbounded() if domain is None else domain
    check_domain(domain, len(x0))
    return space, x0, domain


def _start(x0: Mapping[str, Any] | None, space: Space) -> np.ndarray:
    if x0 is None:
        return np.array([_middle(name, kind) for name, kind in space.kinds.items()])
    start = space.vector(x0, "x0")
    for (name, kind), code in zip(space.kinds.items(), start, strict=True):
        if space.has_kinds and kind.nearest(code) != code:
            raise InputError(f"x0's {name!r} is {x0[name]!r}, which is outside {kind}.")
    return start


def _middle(name: str, kind: Kind) -> float:
    low, high = kind.bounds
    if high - low == math.inf:
        raise InputError(f"x0=None needs two bounds for each parameter, and {name!r} lacks one.")
    middle = math.sqrt(low) * math.sqrt(high) if kind.log else low / 2 + high / 2
    return float(kind.nearest(np.array(middle)))


def _space(names: list[str], given: Mapping[str, Any], otherwise: Any) -> Space:
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"The parameters' names must be text, not {names!r:.80}.")
    if unknown := [name for name in given if name not in names]:
        raise InputError(f"There are bounds for {unknown[0]!r}, but x0 has only {names}.")
    has_kinds, kinds = any(isinstance(kind, Kind) for kind in given.values()), {}
    for name in given if has_kinds and len(given) == len(names) else names:
        kind = given.get(name, otherwise)
        if has_kinds and isinstance(kind, list):
            raise InputError(f"Say what {name!r} is: Choice({kind!r:.60}), or Real(low, high).")
        try:
            low, high = (None, None) if isinstance(kind, Kind) else kind or (None, None)
            pair = (None if side is None else float(side) for side in (low, high))
            kinds[name] = kind if isinstance(kind, Kind) else Real(*pair)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            raise InputError(
                f"The bounds of {name!r} must be a pair (low, high), a Real, an Integer or a "
                f"Choice, not {kind!r:.60}."
            ) from None
    return Space(kinds, has_kinds)

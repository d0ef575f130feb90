"""Checks of single arguments, shared by everything that users call directly."""

import math
import os
from collections.abc import Collection, Hashable, Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from dpoem.errors import InputError


def whole_number(name: str, value: Any, least: int) -> int:
    """`value` as an int. A float such as 1e4 counts."""
    if not _is_number(value) or value != int(value) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def number(name: str, value: Any) -> float:
    if not _is_number(value):
        raise InputError(f"{name} must be one finite number, not {value!r:.80}.")
    return float(value)


def single(**values: Any) -> None:
    """An array has no truth value, and NumPy's complaint would name no argument."""
    for name, value in values.items():
        if getattr(value, "ndim", 0):
            raise InputError(f"{name} must be one value, not the array {value!r:.80}.")


def keywords(given: Iterable[str], known: Collection[str], advice: Mapping[str, str]) -> None:
    if unknown := sorted(name for name in given if name not in known):
        hint = f"; {advice[unknown[0]]}" if unknown[0] in advice else ""
        raise InputError(f"There is no argument {unknown[0]}{hint}.")


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    if not _is_number(value) or value < 0 or (value == 0 and not or_zero):
        kind = "a number of at least 0" if or_zero else "a positive number"
        raise InputError(f"{name} must be {kind}, not {value!r}.")
    return float(value)


def between(name: str, value: Any, low: float, high: float) -> float:
    if not _is_number(value) or not low <= value <= high:
        raise InputError(f"{name} must lie between {low:g} and {high:g}, not {value!r}.")
    return float(value)


def chance(name: str, value: Any) -> float:
    return between(name, value, 0, 1)


def share(name: str, value: Any) -> None:
    if positive(name, value) > 1:
        raise InputError(f"{name} must be at most 1, not {value!r}.")


def one_of(name: str, value: Any, choices: Collection[Any]) -> Any:
    """None among the choices stands for an option that is left out."""
    if not isinstance(value, Hashable) or value not in tuple(choices):
        listed = ", ".join(str(choice) for choice in choices if choice is not None)
        raise InputError(f"{name} must be one of {listed}, not {value!r}.")
    return value


def options(owner: str, given: Iterable[str], known: Collection[str]) -> None:
    for option in given:
        if option not in known:
            others = f"its options are {', '.join(known)}" if known else "it has none"
            raise InputError(f"{owner} has no option {option!r}: {others}.")


def path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} must be a path, not {value!r:.80}.")
    return Path(value).expanduser()


def function(name: str, value: Any, *, or_none: bool = False) -> None:
    if not (callable(value) or (or_none and value is None)):
        raise InputError(f"{name} must be a function, not {value!r:.80}.")


def executor(value: Any) -> None:
    if value is not None and not hasattr(value, "submit"):
        raise InputError(
            "executor must be one of concurrent.futures, such as ProcessPoolExecutor(4), not "
            f"{value!r:.80}."
        )


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)

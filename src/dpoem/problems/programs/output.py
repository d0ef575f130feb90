"""Read a number, a vector or JSON from a program's output."""

import json
import re
from typing import Any

import numpy as np

from dpoem.problems.value import Value

FORMS = 'a number, a vector, or JSON such as {"cost": 1.2, "constraints": [-0.5]}'
_R_INDEX = re.compile(r"^\[1\]\s+")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d)")
_SEPARATOR = re.compile(r"\s*[,;]\s*|\s+")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+(?:e[+-]?\d+)?", re.I)


class DecimalCommas(ValueError):
    """`0,5 1,5` would pass for four numbers."""


def last_line(text: str) -> str:
    text = text.rstrip()
    return text[max(text.rfind("\n"), text.rfind("\r")) + 1 :].strip()


def parsed(text: str) -> float | np.ndarray | Value:
    """Raises ValueError for anything else, and FloatingPointError for NaN and infinity."""
    text = _R_INDEX.sub("", text.strip())
    if not text.startswith(("[", "{")):
        text = _FORTRAN_EXPONENT.sub("e", text).removesuffix(",").removesuffix(";")
        words = text.replace(";", " ").split()
        if len(words) > 1 and "." not in text and any(map(_DECIMAL_COMMA.fullmatch, words)):
            raise DecimalCommas
        cells = _SEPARATOR.split(text)
        numbers = _numbers([float("nan" if cell == "NA" else cell) for cell in cells])
        return numbers.item() if len(cells) == 1 else numbers
    match json.loads(text):
        case {"cost": cost} as fields:
            cost, constraints = _numbers(cost).item(), _numbers(fields.get("constraints", []))
            return Value(cost, constraints=constraints.tolist()) if len(constraints) else cost
        case {"residuals": list(vector)} | list(vector) if vector:
            return _numbers(vector)
    raise ValueError(text)


def _numbers(given: Any) -> np.ndarray:
    """JSON has no NaN, so programs write null for it."""
    cells = np.array(given, dtype=object).reshape(-1)
    if not all(cell is None or type(cell) in (int, float) for cell in cells):
        raise ValueError(given)
    if not np.isfinite(numbers := np.array(cells.tolist(), float)).all():
        raise FloatingPointError
    return numbers

"""Read a number, a vector or JSON from a program's output."""

from __future__ import annotations

import json
import re
from typing import Any

import numpy as np

FORMS = 'a number, a vector, or JSON such as {"cost": 1.2}'
_R_INDEX = re.compile(r"^\[1\]\s+")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d)")
_SEPARATOR = re.compile(r"\s*[,;]\s*|\s+")


def last_line(text: str) -> str:
    text = text.rstrip()
    return text[max(text.rfind("\n"), text.rfind("\r")) + 1 :].strip()


def parsed(text: str) -> float | np.ndarray:
    """Raises ValueError for anything else, and FloatingPointError for NaN and infinity."""
    text = _R_INDEX.sub("", text.strip())
    if not text.startswith(("[", "{")):
        cells = _SEPARATOR.split(_FORTRAN_EXPONENT.sub("e", text))
        numbers = _numbers([float("nan" if cell == "NA" else cell) for cell in cells])
        return numbers.item() if len(cells) == 1 else numbers
    match json.loads(text):
        case {"cost": cost} as fields if not fields.get("constraints"):
            return _numbers(cost).item()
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

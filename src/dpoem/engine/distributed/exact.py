"""Sums of floats that are rounded once, so that neither the order nor the processes change a bit.

Every float64 is a whole multiple of 2⁻¹⁰⁷⁴, so integers modulo 2²¹⁷⁶ hold any sum of them.
"""

import math
import secrets

import numpy as np

_BYTES = 272
_MODULUS = 1 << 8 * _BYTES
_ONE = 1 << 1074
_FAILURE = 1 << 2140  # far above any sum of finite terms


def column_sums(rows: np.ndarray) -> np.ndarray:
    """NaN where a term is not finite."""
    try:
        sums = np.array(list(map(math.fsum, rows.T.tolist())))
    except (OverflowError, ValueError):
        return as_floats(as_integers(rows))
    return sums if np.isfinite(sums).all() else as_floats(as_integers(rows))


def as_integers(rows: np.ndarray) -> list[int]:
    """The sum of each column."""
    return [sum(map(_as_integer, column)) for column in rows.T.tolist()]


def as_floats(integers: list[int]) -> np.ndarray:
    return np.array(list(map(_as_float, integers)), dtype=np.float64)


def packed(integers: list[int]) -> np.ndarray:
    data = b"".join((each % _MODULUS).to_bytes(_BYTES) for each in integers)
    return np.frombuffer(data, dtype=np.uint8)


def unpacked(data: np.ndarray) -> list[int]:
    return [int.from_bytes(row.tobytes()) for row in data.reshape(-1, _BYTES)]


def _as_integer(value: float) -> int:
    if not math.isfinite(value):  # the random part hides the sum of the terms that did not fail
        return _FAILURE + secrets.randbelow(_FAILURE)
    numerator, denominator = value.as_integer_ratio()
    return numerator << 1075 - denominator.bit_length()


def _as_float(integer: int) -> float:
    signed = (integer + _MODULUS // 2) % _MODULUS - _MODULUS // 2
    try:
        return signed / _ONE
    except OverflowError:
        return math.nan

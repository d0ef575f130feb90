"""How far to look along each axis."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dpoem.search.ledger import Ledger
from dpoem.search.local.probing import differences
from dpoem.search.local.reach import reach
from dpoem.search.view import Point

_LIKE = 300  # a box that is at most so many times a span is taken at its word


class Spans(NamedTuple):
    near: np.ndarray  # where the function changes about as much as it has so far
    wide: np.ndarray  # the box, or without one a few times the size of what has been seen


def first_sizes(ledger: Ledger) -> np.ndarray:
    """A guess at each parameter's size, which probing then corrects."""
    x0, width = ledger.start.x, ledger.region.width
    return np.minimum(np.where(x0 == 0, 1.0, np.abs(x0)), width)


def runs_away(ledger: Ledger) -> bool:
    """Whether both the best point and its value have grown beyond all reason."""
    (x, value), open_ended = ledger.best, ledger.region.width > 1e50
    far = (np.abs(x - ledger.start.x) > 1e30 * first_sizes(ledger)) & open_ended
    return bool(far.any() and value < -1e12 * abs(ledger.start.f)) or value < -1e290


def measure_spans(ledger: Ledger, at: Point, noise: float, sizes: np.ndarray) -> Spans:
    """`sizes` come from the function. The start's own size is only a hint, for the wide span."""
    width, travelled = ledger.region.width, np.abs(at.x - ledger.start.x)
    if (width < _LIKE * np.maximum(sizes, travelled)).all():
        return Spans(width, width)
    change = max(ledger.start.f - at.f, 30 * noise)
    if change < 1e3 * noise or not ledger.varies:
        change = max(change, 1e-3 * abs(at.f))
    lengths = reach(ledger, at, sizes, change / len(sizes))
    # An axis along which nothing changed has no length of its own.
    lengths = np.where(lengths < 100 * np.maximum(sizes, travelled), lengths, sizes)
    near = np.maximum(5 * lengths, 4 * travelled)
    guess = 4 * np.maximum(first_sizes(ledger), travelled)
    wide = np.where(
        width < 1e30, width, np.where(guess < 1e3 * near, np.maximum(guess, near), 4 * near)
    )
    return Spans(
        np.where((_LIKE * near > wide) & (width < 1e30), wide, np.minimum(near, wide)), wide
    )


def is_kinked(
    ledger: Ledger, at: Point, span: np.ndarray, noise: float, rng: np.random.Generator
) -> bool:
    """Whether the function bends too little more over a longer step to be smooth here."""
    step = span * rng.choice([-1, 1], len(span)) / np.sqrt(len(span))
    short, long = np.abs(differences(ledger, at, np.array([1e-4 * step, 1e-2 * step])).bend)
    return bool(short > max(long / 1e3, 30 * noise)) or not short

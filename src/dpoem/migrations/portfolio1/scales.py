"""How far to look along each axis."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dpoem.migrations.portfolio1.ledger import Ledger, Point
from dpoem.migrations.portfolio1.probing import probe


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
    far = (np.abs(x) > 1e12 * np.maximum(first_sizes(ledger), 1)) & open_ended
    return bool(far.any() and value < -1e12 * max(abs(ledger.start.f), 1)) or value < -1e250


def measure_spans(ledger: Ledger, at: Point, noise: float) -> Spans:
    width, sizes = ledger.region.width, first_sizes(ledger)
    travelled = np.abs(at.x - ledger.start.x)
    guess = np.where(width < 1e3 * sizes, width, 4 * np.maximum(sizes, travelled))
    change = max(ledger.start.f - at.f, 30 * noise)
    if change < 1e-9 * abs(at.f) or not ledger.varies:
        change = max(change, 1e-3 * abs(at.f))
    probes = probe(ledger, at, np.diag(guess / 5), change / 1e3, 10 * change, rise=True)
    reach = np.abs(probes.steps.diagonal())
    # An axis along which nothing changed has no length of its own.
    reach = np.where((probes.slope == 0) & (probes.bend == 0), guess / 5, reach)
    near = np.maximum(5 * reach, 4 * travelled)
    wide = np.where(width < 1e30, width, np.clip(guess, near, 1e4 * near))
    return Spans(np.where(30 * near > wide, np.minimum(wide, np.maximum(near, guess)), near), wide)

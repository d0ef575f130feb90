"""Bounds that the user did not give, found where the function fails.

A descent that meets such an edge only halves its way towards it. With a bound there, it slides.
"""

from __future__ import annotations

import numpy as np

from dpoem.migrations.portfolio1.ledger import Ledger, Point
from dpoem.migrations.portfolio1.region import Region

_HALVINGS = 20


class Fenced(Ledger):
    """A ledger whose start is `origin`, and whose calls are those of `ledger`."""

    def __init__(self, ledger: Ledger, origin: Point, region: Region) -> None:
        super().__init__(ledger, region, origin.x, ledger.budget)
        self.start = self.best = Point(self.start.x, origin.f)
        self.noisy, self.hurried, self._outer = ledger.noisy, ledger.hurried, ledger

    def is_failure(self, value: float) -> bool:
        return self._outer.is_failure(value)


def fence(ledger: Ledger, origin: Point, failed: np.ndarray) -> Fenced | None:
    """Bound each axis whose move to `failed` fails by itself, unless the edge is oblique."""
    outer, move = ledger.region, failed - origin.x

    def fail(moves: np.ndarray) -> np.ndarray:
        return np.array([ledger.is_failure(f) for f in ledger(outer.project(origin.x + moves))])

    blocked = fail(np.diag(move))
    if not blocked.any():
        return None
    moves = np.diag(move)[blocked]
    safe = np.zeros_like(moves)
    for number in range(1, _HALVINGS):
        further = safe + moves / 2**number
        safe = np.where(fail(further)[:, None], safe, further)
    corner = np.where(blocked, safe.sum(0), move)
    lower = np.where(blocked & (move < 0), origin.x + corner, outer.lower)
    upper = np.where(blocked & (move > 0), origin.x + corner, outer.upper)
    if fail(corner[None])[0] or not (lower < upper).any():
        return None
    return Fenced(ledger, origin, Region(lower, upper))

"""What the agents make of their calls. A subclass adds up more than the values."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from dpoem.search.archive import Batch, Call


class Outcomes:
    """Of functions that return one number."""

    # From what a function returned to its call. It runs in the executor, so it must be picklable.
    reader: Callable[[Any], Call] | None = None

    def arguments(self, batch: Batch, row: int, agent: int) -> tuple[Any, ...]:
        """What the function gets after the point."""
        return ()

    def checked(self, batch: Batch, agent: int, call: Call) -> tuple[Call, bool]:
        """The call as it counts, and whether to keep it. If not, `review` has to end the run."""
        return call, True

    def width(self, batch: Batch) -> int:
        """How many sums go with the values. A process without agents must know it too."""
        return 0

    def terms(self, batch: Batch, agent: int, calls: list[Call]) -> np.ndarray:
        """This agent's part of those sums."""
        raise NotImplementedError

    def review(self, sums: np.ndarray) -> np.ndarray:
        """The batch's `sums`, from the totals."""
        return sums

"""What the agents make of their calls. A subclass adds up more than the values."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from dpoem.search.archive import Batch, Call, Calls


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

    def counted(self, calls: Calls) -> Calls:
        """The calls as they enter the sum, wherever they come from."""
        return calls

    def needs_places(self, calls: Calls) -> bool:
        """Whether they hold more than `width` has room for."""
        return False

    def place(self, calls: Calls, row: int, add_up: Callable[[np.ndarray], np.ndarray]) -> None:
        """Agree on that room, going by a row at which no function has failed."""
        raise NotImplementedError

    def record(self, batch: Batch, sums: np.ndarray) -> None:
        """Put the totals into a batch that has its values."""
        batch.sums = sums.tolist() or None

    def width(self, batch: Batch) -> int:
        """How many sums go with the values. A process without agents must know it too."""
        return 0

    def terms(self, batch: Batch, agent: int, calls: list[Call]) -> np.ndarray:
        """This agent's part of those sums."""
        raise NotImplementedError

    def review(self, sums: np.ndarray) -> np.ndarray:
        """The batch's `sums`, from the totals."""
        return sums

"""Failures that a single outcome does not show: penalties in place of values, and outages."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

_HUGE = 1e6  # times the size of the start's value, or of 1
_SAME_HUGE_VALUES = 3  # a function that blows up never gives the same value so often


class Outage(Exception):
    """The last `trials` points failed, and with them one that must not."""

    def __init__(self, trials: int) -> None:
        self.trials = trials


class Penalties:
    """Huge round values that several points share. `report` is told of each such point."""

    def __init__(self, n_agents: int, report: Callable[[np.ndarray, float], None]) -> None:
        self._n_agents, self._report = n_agents, report
        self._places: dict[float, dict[bytes, np.ndarray]] = {}

    def __contains__(self, value: float) -> bool:
        return len(self._places.get(value, ())) >= _SAME_HUGE_VALUES

    def look_at(self, points: np.ndarray, values: np.ndarray, usual: float) -> None:
        for row in np.flatnonzero((values < np.inf) & (values >= _HUGE * max(abs(usual), 1))):
            x, value = points[row], float(values[row])
            if value in self:
                self._report(x, value)
            # Close points of a steep function share a value by rounding, but hardly a round one.
            elif value >= 1e300 or self._is_round(value):
                self._places.setdefault(value, {})[x.tobytes()] = x.copy()
                for place in self._places[value].values() if value in self else ():
                    self._report(place, value)

    def _is_round(self, value: float) -> bool:
        """Whether the agents' sum has three digits, as when some of them return a penalty."""
        total = value * self._n_agents
        return abs(float(f"{total:.2e}") - total) <= 1e-6 * total


class Streak:
    """The failures in a row at the end of the trials."""

    def __init__(self) -> None:
        self.length = 0
        self._trials = self._failures = 0
        self._suspicious = 8

    def look_at(self, values: np.ndarray) -> None:
        works = np.flatnonzero(values < np.inf)
        self._trials += len(values)
        self._failures += len(values) - len(works)
        self.length = len(values) - 1 - works[-1] if len(works) else self.length + len(values)

    def tries_needed(self) -> int:
        """How often the best point must fail to show an outage, or 0 if there is no suspicion."""
        if self.length < self._suspicious:
            return 0
        self._suspicious = min(2 * self._suspicious, 32)
        # A function that fails at random must not pass for one that is down.
        rate = (self._failures - self.length + 0.5) / (self._trials - self.length + 1)
        return min(max(2, math.ceil(-14 / math.log(rate)) - self.length), 30)

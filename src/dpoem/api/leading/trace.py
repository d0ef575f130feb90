"""A search's trace, read from its archive, so that a continued run has an unbroken one's."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dpoem.api.results import CALLS_IN_A_ROUND, Spending, trace_row
from dpoem.costs import Costs
from dpoem.engine.metrics import logarithmic_rounds
from dpoem.errors import RunError
from dpoem.search.archive import GIVEN, PROFILE, Archive, Batch

Objective = Callable[[np.ndarray], float]


class Trace:
    def __init__(
        self, archive: Archive, seed: int, objective: Objective | None, f_star: float | None
    ) -> None:
        self._archive, self._seed = archive, seed
        self._objective, self._f_star = objective, f_star
        self._rows: list[dict[str, Any]] = []
        self._past = Archive(archive.settings, archive.n_agents)  # as far as it has been read
        self._due = logarithmic_rounds(2**50)[:0:-1]

    def spent(self, points: int, counts: Mapping[str, int] | None, more_calls: int = 0) -> Spending:
        sent = (counts[name] if counts else 0 for name in ("exchanges", "floats_sent", "bits_sent"))
        n_agents = self._archive.n_agents
        return Spending(self._seed, n_agents, points, Costs(points * n_agents + more_calls, *sent))

    def read_on(self) -> None:
        past = self._past
        for event in self._archive.events[len(past.events) :]:
            if (
                isinstance(event, Batch)
                and event.stage not in (GIVEN, PROFILE)
                and past.paid
                and past.best
            ):
                past.estimate = event.estimate or past.estimate
                if not self._rows:
                    self._rows.append(self._row(self.spent(0, None), past.answer))
                if past.paid > CALLS_IN_A_ROUND * (self._due[-1] - 1):
                    spent = self.spent(past.paid, past.costs, past.retries)
                    self._rows.append(self._row(spent, past.answer))
                    self._due = [due for due in self._due if due > spent.round]
            past.append(event)

    def rows(self, spent: Spending, answer: Any) -> list[dict[str, Any]]:
        """With a last one for this point and value."""
        self.read_on()
        return [
            *(row for row in self._rows if row["round"] < spent.round),
            self._row(spent, answer),
        ]

    def _row(self, spent: Spending, answer: Any) -> dict[str, Any]:
        x, value = answer
        if objective := self._objective:
            try:
                value = float(objective(x.copy()))
            except Exception as error:
                self._objective = None  # so that the result so far can still be put together
                raise RunError(f"`objective` raised {error!r}.") from error
        return trace_row(spent, value, self._f_star)

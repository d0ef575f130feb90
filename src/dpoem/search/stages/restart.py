"""Descend from a random start. It takes turns with CMA-ES, which says what descents are owed."""

from __future__ import annotations

import numpy as np

from dpoem.search.ledger import Ledger
from dpoem.search.stage import Stage
from dpoem.search.view import Point

_LEAST_CHARGE = 6  # calls for each parameter, so that CMA-ES has its turn after five descents


class Restart(Stage):
    @staticmethod
    def suits(ledger: Ledger) -> bool:
        return ledger.plain or not ledger.noisy

    @property
    def rank(self) -> float:  # type: ignore[override]
        return 40 if self.findings.owed > 0 else 60

    def applies(self) -> bool:
        return self.findings.exploring()

    def run(self) -> None:
        ledger, findings, began = self.ledger, self.findings, self.ledger.used
        span = findings.span(self.runs - 1)
        points = np.array([findings.somewhere(span) for _ in range(3)])
        values = ledger(points)
        # From the far corner of a huge box, the way back is not worth its calls.
        usual = max(ledger.start.f - findings.record, abs(findings.record))
        if values.min() < findings.record + 1e12 * usual:
            start = Point(points[values.argmin()], float(values.min()))
            findings.ends.append(findings.note(findings.polish(start)))
        findings.owed -= max(ledger.used - began, _LEAST_CHARGE * self.dim)

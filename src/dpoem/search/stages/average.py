"""Under noise, fit quadratics to ever more values."""

from __future__ import annotations

import numpy as np

from dpoem.search.quadratics import Surface
from dpoem.search.stage import Stage
from dpoem.search.view import Outlook, Point


class Average(Stage):
    rank = 80
    _surface: Surface | None = None
    _ran_until = -1.0

    def applies(self) -> bool:
        return (
            self.findings.small and not self.findings.collapsed and self._ran_until < self.limit()
        )

    def limit(self) -> float:
        return self.findings.share(1)

    def run(self) -> None:
        ledger, findings, self._ran_until = self.ledger, self.findings, self.limit()
        findings.candidates.append(ledger.answer.x)
        surface = self._surface or Surface(ledger, ledger.answer.x, findings.axes, self.rng)
        self._surface = surface
        earlier = ledger.evidence.outlook.gain if ledger.evidence.outlook else np.inf
        while not surface.collapsed():
            surface.step()
            ledger.estimate = Point(surface.center, ledger.answer.f)
            if surface.gains:
                ledger.evidence.expect(
                    Outlook(ledger.answer.f, min(earlier, surface.gains[-1])), True
                )
        findings.collapsed = True

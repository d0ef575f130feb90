"""Under noise, fit quadratics to ever more values."""

from __future__ import annotations

from dpoem.search.quadratics import Surface
from dpoem.search.stage import Stage
from dpoem.search.view import Point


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
        while not surface.collapsed():
            surface.step()
            ledger.estimate = Point(surface.center, ledger.answer.f)
        findings.collapsed = True

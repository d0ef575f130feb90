"""Find the start's value, and whether values are random."""

from __future__ import annotations

from dpoem.search.ledger import Ledger, Noisy
from dpoem.search.stage import Stage


class Measure(Stage):
    rank = 0

    @staticmethod
    def suits(ledger: Ledger) -> bool:
        return True

    def applies(self) -> bool:
        return not self.runs and not self.ledger.noisy

    def run(self) -> None:
        ledger = self.ledger
        try:
            ledger.begin()
            if self.dim:
                ledger.repeat(ledger.best)
        except Noisy:
            sizes = self.findings.sizes * self.rng.choice([-1, 1], self.dim)
            if ledger.hurried or ledger.left < 16 or not ledger.anchor(sizes):
                raise

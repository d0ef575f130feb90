"""With discrete parameters or constraints: climb down from each new best point until it rests."""

from __future__ import annotations

from itertools import product

import numpy as np

from dpoem.search.findings import Findings
from dpoem.search.journal import Journal
from dpoem.search.ledger import Ledger
from dpoem.search.local.climb import Climb
from dpoem.search.scales import Spans
from dpoem.search.stage import Stage

_MOST_LISTED = 2000  # points of a space that is searched whole
_AMPLE = 40  # calls for each parameter


class Settle(Stage):
    ledger: Journal
    rank = 10
    _settled = np.inf, np.inf

    @staticmethod
    def suits(ledger: Ledger) -> bool:
        return not (ledger.plain or ledger.noisy)

    def __init__(self, findings: Findings) -> None:
        super().__init__(findings)
        findings.descender = Climb

    def applies(self) -> bool:
        (over, value), (was_over, was) = self._standing(), self._settled
        slack = (1e-6 if self._is_ample() else 1e-3) * self.ledger.fall
        return self.dim > 0 and (over < 0.5 * was_over or (not over and value < was - slack))

    def run(self) -> None:
        ledger, findings = self.ledger, self.findings
        findings.spans = Spans(ledger.extent, ledger.extent)
        ample = self._is_ample()
        climb = Climb(ledger, findings.sizes, self.rng, thrifty=not ample, thorough=ample)
        found = climb.run(ledger.best)
        self._settled, findings.noise = self._standing(), climb.noise
        if climb.rested:
            ledger.evidence.rested = min(ledger.evidence.rested, found.f)
        findings.ends.append(findings.note(found))
        if ledger.region.levels.prod() <= min(ledger.trials.size + ledger.left, _MOST_LISTED):
            self._ask_all()

    def _ask_all(self) -> None:
        ledger, region = self.ledger, self.ledger.region
        counts = np.array(list(product(*(range(int(count)) for count in region.levels))))
        ledger(region.stepped(region.lower, counts))  # type: ignore[attr-defined]
        self.findings.done = True

    def _is_ample(self) -> bool:
        return min(self.findings.first_budget, 2 * self.ledger.left) > _AMPLE * self.dim

    def _standing(self) -> tuple[float, float]:
        return self.ledger.violations(self.ledger.best.x[None])[0], self.ledger.best.f

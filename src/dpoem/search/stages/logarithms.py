"""From the start again, in the logarithms of the parameters that may be factors."""

from __future__ import annotations

import numpy as np

from dpoem.search.evolution import Evolution, usual_population
from dpoem.search.local.charts import Logarithms, factors
from dpoem.search.local.reach import reach
from dpoem.search.stage import Stage

_CALLS = 50  # of CMA-ES, for each dimension


class InLogarithms(Stage):
    """A descent and a short run of CMA-ES. The best goes on."""

    rank = 20

    def applies(self) -> bool:
        return super().applies() and any(
            factors(self.ledger, self.ledger.start.x, self.findings.sizes)
        )

    def run(self) -> None:
        ledger, findings = self.ledger, self.findings
        if not all(
            factors(ledger, ledger.start.x, findings.sizes)
        ):  # the others' spreads count too
            change = (ledger.start.f - ledger.best.f) / self.dim / 5
            lengths = reach(
                ledger, ledger.start, findings.sizes / 10, max(change, 30 * findings.noise)
            )
            findings.sizes = np.fmin(findings.sizes, lengths)
        findings.descent(findings.record).in_logs(ledger.start)
        logs = Logarithms(ledger, ledger.start, findings.sizes)
        spread, population = (
            np.minimum(logs.size, logs.region.width / 3),
            usual_population(self.dim),
        )
        run = Evolution(logs, logs.start.x, spread, population, self.rng)
        for _ in range(0, _CALLS * self.dim, population):
            run.step()
        findings.descent(ledger.best.f).in_logs(logs.natural(run.best))
        rested = ledger.evidence.rested
        is_news = ledger.best.f < min(rested, findings.record - findings.tolerance())
        if is_news or rested > findings.record:  # or the first descent was cut short
            findings.note(findings.polish(ledger.best))

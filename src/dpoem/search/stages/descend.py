"""Descend from the best point, and measure the scales where that ends."""

from __future__ import annotations

from dpoem.errors import RunError
from dpoem.search.ledger import Noisy
from dpoem.search.local.charts import factors
from dpoem.search.scales import is_kinked, is_rough, measure_spans
from dpoem.search.stage import Stage


class Descend(Stage):
    rank = 10

    def applies(self) -> bool:
        noisy, findings = self.ledger.noisy, self.findings
        return not self.runs and self.dim > 0 and (not noisy or (findings.faint and findings.small))

    def limit(self) -> float:
        return self.findings.share(0.6)

    def run(self) -> None:
        ledger, findings, descent = self.ledger, self.findings, self.findings.descent()
        if factors(ledger, ledger.start.x).any():
            descent.patience = 2  # it may be crawling the wrong way
        end = descent.run(ledger.answer if ledger.noisy else ledger.best)
        findings.sizes = descent.size
        findings.candidates.append(ledger.answer.x)
        if ledger.starts_on_a_penalty():
            raise RunError(
                f"The value at the start and around it is {ledger.start.f:g}, a penalty: choose "
                "an x0 at which all functions work."
            )
        findings.noise, findings.record = descent.noise, ledger.best.f
        findings.ends.append(findings.note(end))
        findings.spans = measure_spans(ledger, end, descent.noise, descent.size)
        findings.kinked = not ledger.noisy and is_kinked(
            ledger, end, findings.near, descent.noise, self.rng
        )
        # From a start that is a local minimum, round-off alone is as large as the gain.
        beyond_round_off = ledger.evidence.roughness > 1e-6 * abs(ledger.best.f)
        if is_rough(ledger) and beyond_round_off and not (ledger.noisy or ledger.anchors):
            ledger.shake(findings.sizes, self.rng)
            raise Noisy

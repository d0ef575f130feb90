"""Descend from the best point, and measure the scales where that ends."""

from __future__ import annotations

from dpoem.errors import RunError
from dpoem.search.ledger import Noisy
from dpoem.search.local.charts import factors
from dpoem.search.scales import is_kinked, measure_spans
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
        descent.inspect = lambda frame: self._require_smooth(
            1e-4 * (frame.gain + ledger.fall) / self.dim
        )
        if factors(ledger, ledger.start.x, findings.sizes).any():
            descent.patience = 2  # it may be crawling the wrong way
        findings.candidates.append(ledger.answer.x)
        try:
            end = descent.run(ledger.answer if ledger.noisy else ledger.best)
        finally:
            findings.sizes = descent.size
            if ledger.noisy and descent.leg:
                ledger.estimate = descent.leg.latest
        if ledger.starts_on_a_penalty():
            raise RunError(
                f"The value at the start and around it is {ledger.start.f:g}, a penalty: choose "
                "an x0 at which all functions work."
            )
        findings.noise, findings.record = descent.noise, ledger.best.f
        findings.ends.append(findings.note(end))
        findings.spans = measure_spans(ledger, end, descent.noise, descent.size)
        if not ledger.noisy:
            self._require_smooth(1e-3 * (ledger.start.f - end.f))
            ledger.evidence.kinked = descent.kinked or is_kinked(
                ledger, end, findings.near, descent.noise, self.rng
            )

    def _require_smooth(self, matters: float) -> None:
        """Values that repeat may still scatter, from point to point, by as much as matters."""
        ledger, roughness = self.ledger, self.ledger.evidence.roughness
        # From a start that is a local minimum, round-off alone is as large as the gain.
        if roughness > max(matters, 1e-11 * abs(ledger.best.f)) and not (
            ledger.noisy or ledger.anchors
        ):
            ledger.shake(self.findings.sizes, self.rng)
            raise Noisy

"""Conjugate gradients from wide differences, which see through noise and kinks."""

from __future__ import annotations

import numpy as np

from dpoem.search.findings import Findings
from dpoem.search.local.probing import measure_noise
from dpoem.search.local.strides import Strides
from dpoem.search.stage import Stage

_FAINT = 300  # noise is faint once so many deviations have been gained
_FEW = 8  # dimensions in which CMA-ES does better on kinks
_SHARE = 0.25  # of the calls, where quadratics can be fitted afterwards


class Stride(Stage):
    _ran_until = -1.0

    def __init__(self, findings: Findings) -> None:
        super().__init__(findings)
        self.rank = 5 if self.ledger.noisy else 15

    def applies(self) -> bool:
        if not self.ledger.noisy:
            return not self.runs and self.ledger.evidence.kinked and self.dim > _FEW
        is_due = not self.runs if self.findings.small else self._ran_until < self.limit()
        return self.dim > 0 and is_due

    def limit(self) -> float:
        return self.findings.share(_SHARE if self.findings.small else 1)

    def run(self) -> None:
        self._through_noise() if self.ledger.noisy else self._over_kinks()

    def _through_noise(self) -> None:
        ledger, findings, self._ran_until = self.ledger, self.findings, self.limit()
        if self.runs == 1 or not hasattr(self, "_strides"):
            at, findings.noise = measure_noise(ledger, ledger.best, findings.sizes, self.rng)
            ledger.estimate = at
            self._strides = Strides(ledger, at, findings.sizes / 10, findings.noise, 0, self.rng)
        path = [ledger.answer.x]
        while True:
            findings.axes = np.diag(self._strides.spread)
            self._strides.advance()
            ledger.estimate = self._strides.at
            path.append(ledger.answer.x)
            if not findings.small and len(path) > 4:  # the race shows what the last third gained
                findings.candidates[1:] = [path[2 * len(path) // 3 - 1]]
            findings.faint = sum(self._strides.gains) > _FAINT * findings.noise

    def _over_kinks(self) -> None:
        ledger, findings = self.ledger, self.findings
        change = (ledger.start.f - ledger.best.f) / self.dim
        guess = findings.near / 10 / np.sqrt(self.dim)
        strides = Strides(ledger, ledger.best, guess, findings.noise, change, self.rng)
        records = [ledger.best.f]
        while len(records) < 5 or records[-5] - records[-1] > 1e-3 * (ledger.start.f - records[-1]):
            strides.advance()
            records.append(ledger.best.f)
        findings.note(findings.polish(ledger.best))

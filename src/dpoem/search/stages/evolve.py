"""Run CMA-ES, each time with twice the population. The kind with the record gets the calls."""

from __future__ import annotations

import numpy as np

from dpoem.search.evolution import Evolution, usual_population
from dpoem.search.local.frame import MOST_DENSE
from dpoem.search.stage import Stage
from dpoem.search.view import Outlook

_SPREAD = 0.15  # of a span: the first standard deviation
_FOR_RIPPLES = 3  # times the usual population
_WINNERS_SHARE = 6  # calls for descents, for each of a run that did not beat them


class Evolve(Stage):
    rank = 50
    _least = np.inf  # of its runs' ends

    def applies(self) -> bool:
        return self.findings.exploring()

    def run(self) -> None:
        ledger, findings, began = self.ledger, self.findings, self.ledger.used
        run = self._next() if self.runs > 1 else self._first()
        while not run.exhausted():
            run.step()
            scatter = run.scatter()
            if run.best.f <= ledger.best.f and run.narrowed(0.02) and not ledger.noisy:
                ledger.evidence.expect(Outlook(run.best.f, 10 * scatter), False)
            hopeless = run.narrowed() and run.best.f - findings.record > 10 * scatter
            if scatter <= findings.tolerance() or hopeless:
                break
        found = findings.polish(run.best) if run.best.f < findings.record else run.best
        self._least = min(self._least, findings.note(found).f)
        by_descent = min(self._before, *(end.f for end in findings.ends))
        if by_descent <= self._least + 1e3 * findings.tolerance():
            findings.owed = _WINNERS_SHARE * (ledger.used - began)

    def _first(self) -> Evolution:
        findings = self.findings
        self._population, self._before = usual_population(self.dim), self.ledger.best.f
        if findings.disagreed:  # ripples are only averaged out by many samples for each dimension
            self._population = _FOR_RIPPLES * max(self._population, min(self.dim, MOST_DENSE) // 4)
        center = np.mean([end.x for end in findings.ends], axis=0)
        return Evolution(self.ledger, center, findings.near * _SPREAD, self._population, self.rng)

    def _next(self) -> Evolution:
        span = self.findings.span(self.runs - 1)
        self._population = min(2 * self._population, 100 * usual_population(self.dim))
        center = self.findings.somewhere(span) if self.runs % 2 else self.ledger.best.x
        return Evolution(self.ledger, center, span * _SPREAD, self._population, self.rng)

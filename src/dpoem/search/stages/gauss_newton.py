"""For residuals, descend by Gauss–Newton: from the start, and wherever another stage descends."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from dpoem.search.findings import Findings
from dpoem.search.local.descent import Descent
from dpoem.search.squares.newton import Newton
from dpoem.search.stage import Stage
from dpoem.search.view import Point

_UNASKED = 400  # calls for each parameter, which other stages get if no budget was given
_SECOND_OPINIONS = 4


@dataclass
class NewtonFirst(Descent):
    """Where Gauss–Newton stalls, the usual descent takes over, and is polished in turn."""

    def run(self, start: Point) -> Point:
        end = self.newton(start)
        if end.ending not in ("stalled", "misfit") or end.at.f > self.record:
            return end.at
        found = super().run(end.at)
        return self.newton(found).at if found.f < end.at.f else end.at

    def newton(self, start: Point, reach: np.ndarray | None = None) -> Newton:
        ledger: Any = self.view
        newton = Newton(
            ledger.survey, ledger.region, ledger.source.study, start, "best", ledger.noisy
        )
        if ledger.noisy or start.f != ledger.best.f or (start.x != ledger.best.x).any():
            # Of the trials so far, the sites keep the residuals of the best one alone.
            newton.start(ledger.region.project(start.x + ledger.region.hair(start.x)))
        try:
            if newton.at.f < np.inf:
                newton.descend(self.record, reach=reach)
        finally:  # also if the calls run out
            if not (best := ledger.source.best_descent) or best.is_beaten_by(newton.at.f):
                ledger.source.best_descent = newton  # the errors are measured with its steps
                ledger.estimate = newton.at if ledger.noisy else ledger.estimate
        if newton.ending == "converged":
            value = newton.at.f
            # A probe may have been luckier, by less than the data can tell.
            is_best = value - ledger.best.f <= newton.promise + 1e-2 * newton.variance
            ledger.evidence.rested = min(
                ledger.evidence.rested, ledger.best.f if is_best else value
            )
            self.noise = max(newton.promise, 1e-12 * value)
        return newton


class GaussNewton(Stage):
    """Without a budget it also ends the search, once other stages have looked enough."""

    rank = 3

    def __init__(self, findings: Findings) -> None:
        super().__init__(findings)
        self._source: Any = self.ledger.source
        self._until = np.inf

    def applies(self) -> bool:
        ledger, study = self.ledger, getattr(self._source, "study", None)
        if study is None or not (self.dim or study.private):
            return False
        is_enough = ledger.used > self._until or ledger.evidence.confirmed
        return not self.runs or (is_enough and not self._source.has_budget and not ledger.noisy)

    def limit(self) -> float:
        return self.findings.share(0.9)

    def run(self) -> None:
        ledger, findings = self.ledger, self.findings
        if self.runs > 1:
            findings.done = True
            return
        findings.descender = NewtonFirst
        try:
            first = NewtonFirst(ledger, findings.sizes, self.rng).newton(ledger.best)
        finally:
            if ledger.noisy:
                findings.candidates.append(ledger.answer.x)
        if ledger.noisy:
            # The other stages see only the sum of squares, which resolves less under noise.
            is_close = first.promise < (self.dim + 1) * first.variance
            if is_close and first.is_whole and not first.has_pattern:
                findings.done = findings.collapsed = True
            return
        self._until = ledger.used + _UNASKED * (self.dim + first.study.most_private)
        if self.dim and not (first.ending == "converged" and first.is_whole):
            # A bold step can leap onto a plateau, as when the model starts 1000 times too low.
            first = min(first, self._again(ledger.start, first), key=lambda end: end.at.f)
        findings.done = not self.dim or (not self._source.has_budget and self._is_credible(first))

    def _again(self, start: Point, end: Newton) -> Newton:
        sizes = self.findings.sizes
        return NewtonFirst(self.ledger, sizes, self.rng, end.at.f).newton(start, sizes / 3)

    def _is_credible(self, end: Newton) -> bool:
        """A pattern in the residuals may mean another basin, and a lost parameter a plateau."""
        ledger = self.ledger
        if end.ending == "converged" and end.is_whole and not end.has_pattern:
            return True
        for _ in range(_SECOND_OPINIONS):
            if end.ending not in ("converged", "misfit") or (end.has_pattern and not end.is_whole):
                break
            shares = np.expm1(self.rng.normal(0, 0.5, self.dim))
            start = ledger.at(
                ledger.start.x + shares * np.copysign(self.findings.sizes, ledger.start.x)
            )
            other = self._again(start, end)
            if abs(other.at.f - end.at.f) <= 1e-2 * end.variance + 1e-20 * ledger.start.f:
                ledger.evidence.confirmed = True
                return True
            end = other if other.at.f < end.at.f else end
        return False

"""For residuals, descend by Gauss–Newton: from the start, and wherever another stage descends."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dpoem.search.findings import Findings
from dpoem.search.ledger import Ledger
from dpoem.search.local.descent import Descent
from dpoem.search.squares.newton import Newton, Study
from dpoem.search.stage import Stage
from dpoem.search.view import Point

_UNASKED = 400  # calls for each parameter, which other stages get if no budget was given


@dataclass
class NewtonFirst(Descent):
    """Where Gauss–Newton stalls, the usual descent takes over, and is polished in turn."""

    is_whole: bool = False  # whether it converged where the data fix every parameter

    def run(self, start: Point) -> Point:
        end, ending = self.newton(start)
        if ending == "stalled" and end.f <= self.record:
            found = super().run(end)
            return self.newton(found)[0] if found.f < end.f else end
        return end

    def newton(self, start: Point) -> tuple[Point, str]:
        ledger: Ledger = self.view  # type: ignore[assignment]
        newton = Newton(ledger.survey, ledger.region, study(ledger), start, "best")  # type: ignore[arg-type]
        if ledger.noisy or start.f != ledger.best.f or (start.x != ledger.best.x).any():
            # Of the trials so far, the sites keep the residuals of the best one alone.
            newton.start(ledger.region.project(start.x + ledger.region.hair(start.x)))
        if not newton.at.f < np.inf:
            return start, "hopeless"
        ending = newton.descend(self.record)
        end, self.is_whole = newton.at, ending == "converged" and newton.is_whole
        if ending == "converged":
            ledger.evidence.rested = min(
                ledger.evidence.rested,
                end.f,
                *[ledger.best.f]
                * (end.f - ledger.best.f < 1e-2 * end.f / newton.study.rows + newton.promise),
            )
            self.noise = max(newton.promise, 1e-12 * end.f)
        return end, ending


class GaussNewton(Stage):
    rank = 3

    def __init__(self, findings: Findings) -> None:
        super().__init__(findings)
        self._until, self._has_budget = np.inf, getattr(self.ledger.source, "has_budget", True)

    def applies(self) -> bool:
        known = study(self.ledger)
        if known is None or not (self.dim or known.private):
            return False
        return not self.runs or (not self._has_budget and self._has_looked_enough())

    def limit(self) -> float:
        return self.findings.share(0.3)

    def run(self) -> None:
        ledger, findings = self.ledger, self.findings
        known = study(ledger)
        assert known is not None
        if self.runs > 1:
            findings.done = True
            return
        findings.descender = NewtonFirst
        descent = NewtonFirst(ledger, findings.sizes, self.rng)
        end, ending = descent.newton(ledger.best)
        if ledger.noisy:
            ledger.estimate = end
            findings.candidates.append(end.x)
            return
        self._until = ledger.used + _UNASKED * (self.dim + known.most_private)
        # Where a parameter has lost its effect, the descent may have strayed onto a plateau.
        findings.done = not self.dim or (not self._has_budget and descent.is_whole)

    def _has_looked_enough(self) -> bool:
        ledger = self.ledger
        return ledger.used > self._until or (ledger.evidence.confirmed and not ledger.noisy)


def study(ledger: Ledger) -> Study | None:
    """None unless the functions return residuals."""
    return getattr(ledger.source, "study", None)

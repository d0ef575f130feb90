"""Ask where a Gaussian process of all trials expects most. That pays if calls are dear."""

from __future__ import annotations

import numpy as np

from dpoem.search.journal import Journal
from dpoem.search.ledger import Ledger
from dpoem.search.proposer import MOST_MODELLED, MOST_TRIALS
from dpoem.search.stage import Stage
from dpoem.search.view import Outlook, Point

_OPENING, _FEW = 7, 60  # calls for each parameter


class Guess(Stage):
    """It opens the search, and with few calls it gets those that the others leave."""

    ledger: Journal
    _dry = False  # no new point can be found

    @staticmethod
    def suits(ledger: Ledger) -> bool:
        is_wanted = isinstance(ledger, Journal) and (ledger.boxed or not ledger.plain)
        return is_wanted and 0 < ledger.region.dim <= MOST_MODELLED

    @property
    def rank(self) -> float:  # type: ignore[override]
        return 4 if self.ledger.noisy or self.ledger.used < self._opening() else 25

    def applies(self) -> bool:
        ledger = self.ledger
        is_due = ledger.used < self.limit() and ledger.trials.size <= MOST_TRIALS
        return is_due and not ledger.anchors and not self._dry

    def limit(self) -> float:
        ledger, budget = self.ledger, self.findings.first_budget
        if ledger.noisy:
            share = 0.9 if ledger.brief.width else 1  # feasibility needs more fresh values
            return self.findings.share(share) if self._has_few() or not ledger.plain else 0
        is_left_to_it = budget <= MOST_TRIALS if ledger.region.discrete.any() else self._has_few()
        return budget if is_left_to_it and not ledger.plain else self._opening()

    def run(self) -> None:
        ledger, proposer = self.ledger, self.ledger.proposer
        if not len(points := proposer.propose(min(ledger.brief.workers, ledger.left))):
            self._dry = True
            return
        ledger(points)
        if ledger.noisy:
            x, trials = proposer.favourites[0], ledger.trials
            ledger.estimate = Point(x, float(trials.values[(trials.points == x).all(1)].mean()))
            self.findings.noise, self.findings.candidates[1:] = proposer.noise, []
        if not ledger.plain:
            ledger.evidence.outlook = Outlook(ledger.best.f, max(proposer.promises[-6:]))

    def _has_few(self) -> bool:
        return self.findings.first_budget <= min(_FEW * self.dim, MOST_TRIALS)

    def _opening(self) -> float:
        ledger, region, budget = self.ledger, self.ledger.region, self.findings.first_budget
        if not region.discrete.any():  # the other stages would ask one point at a time
            return 0.7 * budget * (ledger.brief.workers > 1 and self._has_few())
        neighbours = np.where(region.unordered, region.levels - 1, 2)[region.discrete].sum()
        settling = neighbours + 6 * (~region.discrete).sum()
        # Under a constraint a neighbour needs new reals too, which a climb finds only slowly.
        enough = (
            np.inf if ledger.brief.width and budget <= MOST_TRIALS else _OPENING * self.dim + 20
        )
        return min(max(budget - settling, 0.7 * budget), enough, 120)

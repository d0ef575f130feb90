"""In a box: COBYQA on points far apart, which see past ripples, and then SLSQP."""

from __future__ import annotations

import numpy as np

from dpoem.search.ledger import Ledger
from dpoem.search.local.section import Section
from dpoem.search.stage import Stage

_CALLS, _MOST = 3.5, 50  # for each parameter: of COBYQA, and in all
_BOLDNESS = 3e3  # BFGS soon mends a curvature that is too low, and slowly one that is too high


class Model(Stage):
    rank = 6

    @staticmethod
    def suits(ledger: Ledger) -> bool:
        return ledger.boxed and not (ledger.noisy or ledger.region.discrete.any())

    def applies(self) -> bool:
        return not self.runs and self.dim > 0 and not self.ledger.anchors

    def limit(self) -> float:
        return self.ledger.used + _MOST * self.dim

    def run(self) -> None:
        ledger, free = self.ledger, np.ones(self.dim, bool)
        wide = Section(ledger, ledger.best, free, 0.25)
        with ledger.until(ledger.used + _CALLS * self.dim):
            wide.by_models(1e-6)
        near = Section(ledger, ledger.best, free, 0.1)
        near.by_slopes(1000, boldness=_BOLDNESS, steepest=30 * wide.slope)

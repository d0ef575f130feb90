"""The search from start to end: whichever stage is due, and ranks first, gets the next calls."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dpoem.search.findings import Findings
from dpoem.search.ledger import Ledger, Noisy
from dpoem.search.stages import STAGES

MOST_DIMENSIONS = 3000  # a gradient's points are a d × d array


def search(ledger: Ledger, seed: int, budgets: Sequence[int]) -> Findings:
    """The points asked follow from the seed, the budgets and the outcomes alone. So a run that is
    given more calls asks the same points again, if it is told the budgets that it had before.
    """
    rng = np.random.default_rng(seed)
    ledger.hurried = budgets[0] < 10 * ledger.region.dim + 20
    with np.errstate(all="ignore"):
        try:
            return _run(Findings(ledger, rng, budgets))
        except Noisy:
            ledger.turn_noisy()
            return _run(Findings(ledger, rng, budgets))


def _run(findings: Findings) -> Findings:
    ledger = findings.ledger
    stages = [kind(findings) for kind in STAGES.values() if kind.suits(ledger)]
    while due := [stage for stage in stages if stage.applies()]:
        stage = min(due, key=lambda stage: stage.rank)
        ledger.stage, stage.runs = stage.name, stage.runs + 1
        with ledger.until(stage.limit()):
            stage.run()
        if ledger.exhausted or findings.done:
            break
    return findings

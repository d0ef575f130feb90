"""The search from start to end, and its verdict."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from dpoem.migrations.portfolio1.ledger import Ledger, Noisy, Spent, Stop
from dpoem.migrations.portfolio1.noisy import NoisySearch
from dpoem.migrations.portfolio1.restarts import Restarts
from dpoem.migrations.portfolio1.scales import first_sizes

MOST_DIMENSIONS = 3000  # a gradient's points are a d × d array


def search(ledger: Ledger, seed: int, earlier_budgets: Sequence[int] = ()) -> str:
    """Leave the answer in the ledger, and say why it ended: converged, spent or stopped.

    The points asked follow from the seed, the budgets and the values alone. So a run that is
    given more calls asks the same points again, if it is told the budgets that it had before.
    """
    rng = np.random.default_rng(seed)
    budgets = [*earlier_budgets, ledger.budget]
    ledger.hurried = budgets[0] < 10 * ledger.region.dim + 20
    try:
        with np.errstate(all="ignore"):
            try:
                start = ledger.at(ledger.start.x)
                if not ledger.region.dim:
                    return "converged"
                try:
                    ledger.repeat(start)
                except Noisy:
                    step = 0.01 * first_sizes(ledger) * rng.choice([-1, 1], ledger.region.dim)
                    if ledger.hurried or not ledger.anchor(step):
                        raise
                restarts = Restarts(ledger, rng)
                restarts.begin(start)
                # From a start that is a local minimum, round-off alone is as large as the gain.
                beyond_round_off = ledger.roughness > 1e-6 * abs(ledger.best.f)
                if ledger.is_rough() and beyond_round_off and not ledger.anchors:
                    ledger.jitter = partial(_jittered, first_sizes(ledger), rng)
                    raise Noisy
                restarts.go_on()
            except Noisy:
                NoisySearch(ledger, rng).run(budgets)
    except Spent:
        return "spent"
    except Stop:
        return "stopped"
    return "converged"


def _jittered(sizes: np.ndarray, rng: np.random.Generator, points: np.ndarray) -> np.ndarray:
    """Noise that the point fixes, as a simulator's own seed does, is fresh a few digits away."""
    return points + np.maximum(1e-14 * sizes, 1e-12 * np.abs(points)) * rng.uniform(
        -1, 1, points.shape
    )

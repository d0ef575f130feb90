"""Signs that relay has not found the minimizer."""

import pandas as pd
from torch import Tensor

from dpoem.problems.domains import Box, Domain

_LATE_SHARE_OF_PROGRESS = 0.1


def did_not_start(opening: int, rounds: int, moved: bool, table: bool) -> list[str]:
    """On a function, the engine's verdict tells whether a short descent was enough."""
    if rounds < (2 * opening if table else opening + 2):
        return [
            f"relay measures the problem in its first {opening} rounds, so {rounds} leave it "
            f"little or no descent: give it {10 * opening} or more"
            + ("." if table else ", or use method='portfolio'.")
        ]
    if not moved:
        return [
            "The answer is the start. Unless that is a minimizer, check that the objective depends "
            "on x, or start elsewhere."
        ]
    return []


def unseen_axes(Q: Tensor, domain: Domain) -> list[str]:
    unseen = (Q == 0).all(0)[0]
    if isinstance(domain, Box):
        unseen &= domain.lower < domain.upper
    if not unseen.any():
        return []
    return [
        f"Coordinate {int(unseen.nonzero()[0])} changed no value around the start, so relay could "
        "not find its scale. If it matters, rescale it, start elsewhere, or use method='portfolio'."
    ]


def still_falling(opening: int, trace: pd.DataFrame) -> list[str]:
    values = trace.groupby("round")["objective_weighted"].median()
    rounds = int(values.index[-1])
    # The answer does not move during the opening.
    start, early = values.loc[:opening], values.loc[opening + 1 : rounds // 2]
    if start.empty or early.empty:
        return []
    first, last = start.iloc[0], values.iloc[-1]
    late = (early.iloc[-1] - last) / (first - last) if last < first else 0.0
    if late > _LATE_SHARE_OF_PROGRESS:
        return [
            f"The objective is still falling: {late:.0%} of its decrease came after round "
            f"{early.index[-1]}. Raise rounds."
        ]
    return []

"""Signs that relay has not found the minimizer."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_LATE_SHARE_OF_PROGRESS = 0.1


def relay_warnings(opening: int, moved: bool, trace: pd.DataFrame) -> list[str]:
    values = trace.groupby("round")["objective_weighted"].median()
    rounds = int(values.index[-1])
    if rounds < 2 * opening:
        return [
            f"relay measures the problem in its first {opening} rounds, so {rounds} leave it "
            f"little or no descent: give it {10 * opening} or more."
        ]
    if not moved:
        return [
            "The answer is the start. Unless that is a minimizer, check that the objective depends "
            "on x, or start elsewhere."
        ]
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

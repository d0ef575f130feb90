"""What methods are compared by. Importing this loads no library, so that a command starts fast."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import pandas as pd


class Metric(NamedTuple):
    title: str
    column: str  # of the trace, which ranks a method's settings as the metric does
    positive: bool = True  # and so on a log scale
    sign: int = 1  # -1 where more is better
    limits: tuple[float, float] = (-math.inf, math.inf)


METRICS = {
    "gap": Metric("Gap f − f*", "objective"),
    "objective": Metric("Objective", "objective", positive=False),
    "gap_worst_agent": Metric("Worst agent's gap", "objective_worst_agent"),
    "consensus_error": Metric("Consensus error", "consensus_error"),
    "test_accuracy": Metric("Test accuracy", "test_accuracy", False, sign=-1, limits=(0, 1)),
    "gradient_norm": Metric("Gradient norm", "gradient_norm"),
    "projected_gradient_norm": Metric("Projected gradient norm", "projected_gradient_norm"),
}


def with_metrics(trace: pd.DataFrame, recommended: bool = True) -> pd.DataFrame:
    """A column for each metric: at the method's own output if it has one, or else the average."""
    own = "objective_weighted" in trace and trace["objective_weighted"].notna().any()
    trace = trace.reindex(columns=[*dict.fromkeys([*trace, *METRICS, "objective_worst_agent"])])
    trace["gap_worst_agent"] = trace["objective_worst_agent"] - (trace["objective"] - trace["gap"])
    for name in METRICS:
        if recommended and own and f"{name}_weighted" in trace:
            trace[name] = trace[f"{name}_weighted"]
    return trace

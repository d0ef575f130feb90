"""The results as tables: for results.csv, LaTeX, `dvc plots` and the report."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dpoem.paper.measurements import at_recommended_output
from dpoem.paper.studies import PLUS
from dpoem.reporting.intervals import mean_interval
from dpoem.reporting.latex import latex_table
from dpoem.reporting.page import Table

_SHOWN_ROUNDS = 3


def results(comparison: pd.DataFrame) -> pd.DataFrame:
    """The paper's three methods at each power of ten and at the end."""
    return summary(comparison[comparison["method"] != PLUS])


def summary(comparison: pd.DataFrame) -> pd.DataFrame:
    last = comparison["round"].max()
    marks = [*(10**power for power in range(1, len(str(last)))), last]
    runs = at_recommended_output(comparison[comparison["round"].isin(marks)])
    rows = []
    for key, part in runs.groupby(["dataset", "method", "round"], sort=False):
        objective = mean_interval(part["objective"])
        rows.append([*key, *objective, part["gap"].mean(skipna=False), len(part)])
    names = ["dataset", "method", "rounds", "objective_mean", "ci_low", "ci_high"]
    return pd.DataFrame(rows, columns=[*names, "gap_mean", "seeds"])


def wide(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each dataset and method, with mean ± half the interval at the last few marks."""
    shown = sorted(table["rounds"].unique())[-_SHOWN_ROUNDS:]
    rows = []
    for (dataset, method), part in table.groupby(["dataset", "method"], sort=False):
        at = part.set_index("rounds").loc[shown]
        cells = {
            f"{rounds:,} rounds": f"{row.objective_mean:.5f} ± {(row.ci_high - row.ci_low) / 2:.5f}"
            for rounds, row in at.iterrows()
        }
        gap = f"{at['gap_mean'].iloc[-1]:.5f}"
        rows.append({"Dataset": dataset, "Method": method, **cells, "Final gap": gap})
    return pd.DataFrame(rows)


def latex(table: pd.DataFrame) -> str:
    caption = "Objective at the network average: mean and 95% interval."
    return latex_table(Table(table, caption), grouped=True)


def log_curves(one_dataset: pd.DataFrame) -> pd.DataFrame:
    """log₁₀ of each method's mean gap: DVC's plots have linear axes."""
    runs = at_recommended_output(one_dataset[one_dataset["round"] > 0])
    gaps = runs.pivot_table(index="round", columns="method", values="gap")
    return np.log10(gaps.reset_index(names="log10_round"))


def tuning_table(tunings: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    def listed(entries: Mapping[str, Any]) -> str:
        return "; ".join(f"{name}: {value}" for name, value in entries.items())

    return pd.DataFrame(
        {
            "Dataset": dataset,
            "Winner": listed(tuning["best"]),
            "Grid": listed(
                {name: ", ".join(f"{v:g}" for v in axis) for name, axis in tuning["grid"].items()}
            ),
            "Winner on an edge": listed(tuning["edges"]) or "no",
            "Settings": tuning["settings"],
            "Run in full": tuning["full_runs"],
            "Oracle calls": tuning["oracle_calls"],
        }
        for dataset, tuning in tunings.items()
    )

"""The figures of the paper's own experiment."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dpoem.paper.figures.parts import GAP, GUIDE, key, legend, method_curves, method_keys
from dpoem.paper.measurements import at_recommended_output
from dpoem.reporting.intervals import mean_interval
from dpoem.reporting.style import figure_text

_COSTS = {"oracle_calls": "Total oracle calls", "comm_rounds": "Communication rounds"}
_OUTPUTS = {"gap": "last iterate", "gap_weighted": "weighted output"}


def objectives(comparison: pd.DataFrame) -> Figure:
    runs = at_recommended_output(comparison[comparison["round"] > 0])
    figure, panels = _two_rows(runs, sharey="col")
    for column, (dataset, part) in zip(panels.T, runs.groupby("dataset", sort=False), strict=True):
        f_star = (part["objective"] - part["gap"]).mean()
        for axes, (cost, label) in zip(column, _COSTS.items(), strict=True):
            method_curves(axes, part, cost, "objective", interval=mean_interval)
            axes.axhline(f_star, **GUIDE)
            axes.set(xscale="log", xlabel=label, ylabel="")
        column[0].set_title(f"{figure_text(dataset)}  ($f^*$ = {f_star:.4f})")
    for axes in panels[:, 0]:
        axes.set_ylabel("Objective at the network average")
    legend(figure, [*method_keys(runs), key("$f^*$", **GUIDE)], runs, mean="mean")
    return figure


def gaps(comparison: pd.DataFrame) -> Figure:
    runs = comparison[comparison["round"] > 0]
    figure, panels = _two_rows(runs, sharey=True)
    ends = runs["round"].max() / np.array([1000, 1])
    for column, (dataset, part) in zip(panels.T, runs.groupby("dataset", sort=False), strict=True):
        for axes, (gap, output) in zip(column, _OUTPUTS.items(), strict=True):
            method_curves(axes, part, "round", gap)
            axes.plot(ends, 2 * np.sqrt(ends[0] / ends), **GUIDE)
            title = f"{figure_text(dataset)}, {output}"
            axes.set(xscale="log", yscale="log", xlabel="Rounds T", ylabel=GAP, title=title)
    legend(figure, [*method_keys(runs), key("$T^{-1/2}$", **GUIDE)], runs)
    return figure


def _two_rows(runs: pd.DataFrame, **sharing: bool | str) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(11, 6.2))
    return figure, figure.subplots(2, runs["dataset"].nunique(), squeeze=False, **sharing)  # type: ignore[call-overload]

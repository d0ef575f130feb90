"""Dolan and Moré's performance profile: the share of tasks within a factor of the best."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dpoem.reporting.panels import WIDTHS, add_legend
from dpoem.reporting.style import tidy_log_axis

_LEAST_END, _MOST_END = 1.2, 1e6


def draw_profile(factors: pd.DataFrame, styles: dict[str, dict[str, Any]]) -> Figure:
    """`factors` has a row for each task and a column for each method."""
    figure = Figure(figsize=(WIDTHS["column"], 2.1))
    axes, values = figure.subplots(), factors.to_numpy(float)
    end = np.clip(values[np.isfinite(values)].max(initial=1) ** 1.1, _LEAST_END, _MOST_END)
    # Lines often coincide, so their markers take turns.
    marks = np.geomspace(1, end, 3 * factors.shape[1] + 2)[1:-1].reshape(3, factors.shape[1]).T
    for (method, own), marked in zip(factors.items(), marks, strict=True):
        steps = np.unique([1, *own[own < end], *marked, end])
        shares = [(own <= step).mean() for step in steps]
        axes.step(
            steps, shares, where="post", markevery=np.isin(steps, marked), **styles[str(method)]
        )
    axes.set(xscale="log", xlim=(end**-0.02, end), xlabel="Factor behind the best method")
    axes.set(ylim=(-0.03, 1.03), ylabel="Share of tasks")
    tidy_log_axis(axes.xaxis)
    add_legend(figure, {str(method): styles[str(method)] for method in factors})
    return figure

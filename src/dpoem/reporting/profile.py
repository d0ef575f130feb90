"""Dolan and Moré's performance profile: the share of tasks within a factor of the best."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from dpoem.reporting.panels import WIDTHS, add_legend

_LEAST_END, _MOST_END = 1.2, 1e6


def draw_profile(factors: pd.DataFrame, styles: dict[str, dict[str, Any]]) -> Figure:
    """`factors` has a row for each task and a column for each method."""
    figure = Figure(figsize=(WIDTHS["column"], 2.1))
    axes, values = figure.subplots(), factors.to_numpy(float)
    end = np.clip(values[np.isfinite(values)].max(initial=1) ** 1.1, _LEAST_END, _MOST_END)
    for method, own in factors.items():
        steps = np.unique([1, *own[own < end], end])
        shares = [(own <= step).mean() for step in steps]
        axes.step(steps, shares, where="post", **styles[str(method)])
    axes.set(xscale="log", xlim=(end**-0.02, end), xlabel="Factor behind the best method")
    axes.set(ylim=(-0.03, 1.03), ylabel="Share of tasks")
    axes.minorticks_off()
    decades = LogLocator(subs=(1, 2, 5) if end < 200 else (1,))
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]) if end < 5 else decades)
    axes.xaxis.set_major_formatter("{x:g}")
    add_legend(figure, {str(method): styles[str(method)] for method in factors})
    return figure

"""A search's best value and each of its parameters, over the trials."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dpoem.reporting.style import figure_text, save_figure, theme, tidy_log_axis
from dpoem.search.kinds import Choice, Integer, Kind

_MOST_PARAMETERS = 35
_MOST_OPTIONS_NAMED = 12
_BEST: dict[str, Any] = {"color": "#009E73", "zorder": 1}
_MARKS: dict[str, dict[str, Any]] = {
    "trial": {"marker": "o", "color": "#0072B2"},
    "breaks a constraint": {"marker": "o", "facecolors": "none", "edgecolors": "#E69F00"},
    "failed": {"marker": "x", "color": "#777777"},
}


def save_trials(
    trials: pd.DataFrame, kinds: Mapping[str, Kind], answer: Mapping[str, Any], path: Path
) -> None:
    trials = trials[trials["status"] != "pending"]
    works = trials["value"].notna().to_numpy()
    breaks = works & np.asarray(trials.get("violation", 0) > 0)
    rows = dict(zip(_MARKS, (works & ~breaks, breaks, ~works), strict=True))
    numbers, names = trials["trial"].to_numpy(), list(kinds)[:_MOST_PARAMETERS]
    columns = min(math.ceil(math.sqrt(len(names) + 1)), 4)
    lines = math.ceil((len(names) + 1) / columns)

    def scatter(axes: Axes, heights: Any) -> None:
        for label, chosen in rows.items():
            if chosen.any():
                points = numbers[chosen], np.asarray(heights, float)[chosen]
                axes.scatter(*points, s=14, linewidths=0.9, zorder=2, label=label, **_MARKS[label])
        axes.set_xlabel("trial")
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))

    with theme():
        figure = Figure(figsize=(4.2 * columns, 2.6 * lines + 0.4))
        first = figure.add_subplot(lines, columns, 1, title="value")
        scatter(first, values := trials["value"])
        best = values.where(rows["trial"]).cummin().ffill()
        first.step(numbers, best, where="post", label="best so far, and the answer", **_BEST)
        if values.max() > 30 * values.min() > 0:
            first.set_yscale("log")
            tidy_log_axis(first.yaxis)
        for place, name in enumerate(names, 2):
            kind, title = kinds[name], figure_text(name)
            axes = figure.add_subplot(lines, columns, place, title=title, sharex=first)
            scatter(axes, [kind.code(x[name]) for x in trials["x"]])
            axes.axhline(kind.code(answer[name]), **_BEST)
            _label(axes, kind)
        if len(names) < len(kinds):
            figure.suptitle(f"The first {len(names)} of {len(kinds):,} parameters")
        figure.legend(*first.get_legend_handles_labels(), loc="outside lower center", ncols=4)
        save_figure(figure, path.with_suffix(""), ["png"])


def _label(axes: Axes, kind: Kind) -> None:
    if isinstance(kind, Choice):
        places = range(0, len(kind.options), math.ceil(len(kind.options) / _MOST_OPTIONS_NAMED))
        axes.set_yticks(places, [figure_text(f"{kind.options[k]!s:.24}") for k in places])
        axes.set_ylim(-0.5, len(kind.options) - 0.5)
    elif kind.log:
        axes.set_yscale("log")
        tidy_log_axis(axes.yaxis)
    elif isinstance(kind, Integer):
        axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))

"""Methods side by side: a panel for each task and cost, at each method's recommended point."""

from __future__ import annotations

import itertools
import logging
import math
import textwrap
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from dpoem.reporting.intervals import half_widths, positive_ends
from dpoem.reporting.style import LINE_STYLES, PALETTE, distinct_colors, figure_text, tidy_log_axis

log = logging.getLogger(__name__)

_COSTS = {
    "oracle_calls": "Oracle calls",
    "comm_rounds": "Communication rounds",
    "floats_sent": "Floats sent",
    "bits_sent": "Bits sent",
    "round": "Rounds",
}
_VALUES = {"gap": "Gap f − f*", "objective": "Objective", "consensus_error": "Consensus error"}
_MOST_LEGEND_ENTRIES = 40


@dataclass(frozen=True)
class Curve:
    label: str
    method: str  # decides the colour
    trace: pd.DataFrame  # of any number of seeds
    task: str = ""

    def has(self, column: str) -> bool:
        """A gap must be positive somewhere, for its log scale."""
        values = self.trace.get(column, pd.Series())
        return bool((values > 0 if column == "gap" else values.notna()).any())


def at_recommended_point(trace: pd.DataFrame) -> pd.DataFrame:
    """`objective` and `gap` become those of the method's own output, if it has one."""
    if "objective_weighted" not in trace or trace["objective_weighted"].isna().all():
        return trace
    return trace.assign(objective=trace["objective_weighted"], gap=trace["gap_weighted"])


def draw_panels(curves: Sequence[Curve], costs: Sequence[str], note: str = "") -> Figure:
    curves = [replace(curve, trace=at_recommended_point(curve.trace)) for curve in curves]
    tasks = list(dict.fromkeys(curve.task for curve in curves))
    styles = line_styles(curves)
    columns = len(costs) if len(costs) > 1 else min(len(tasks), 3 if len(tasks) < 10 else 5)
    columns -= (len(tasks), len(costs)) == (4, 1)
    rows = math.ceil(len(tasks) * len(costs) / columns)
    width = max(5.5, 3.6 * columns)
    figure = Figure(figsize=(width, 3 * rows))
    for number, task in enumerate(tasks):
        own = [curve for curve in curves if curve.task == task]
        value = _value(own)
        for place, cost in enumerate(costs, start=number * len(costs) + 1):
            axes = figure.add_subplot(rows, columns, place)
            axes.set_title(figure_text(_shortened(task, 120)), wrap=len(task) > 36)
            draw_panel(axes, own, cost, value, styles)
    if len(styles) > _MOST_LEGEND_ENTRIES:
        note += f" The legend names {_MOST_LEGEND_ENTRIES} of {len(styles)} curves."
    if note:
        figure.suptitle(textwrap.fill(note, int(15 * width)), fontsize="small", color="#555555")
    add_legend(figure, styles)
    return figure


def line_styles(curves: Sequence[Curve]) -> dict[str, dict[str, Any]]:
    """A method has a colour of its own and its variants differ in dashes, while those last."""
    methods = {curve.label: curve.method for curve in curves}
    colors = distinct_colors(list(methods.values()))
    own = [colors[method] for method in methods.values()]
    looks = [(color, own[:k].count(color)) for k, color in enumerate(own)]
    if max(Counter(own).values()) > len(LINE_STYLES):
        looks = [(PALETTE[k % len(PALETTE)], k // len(PALETTE)) for k in range(len(own))]
    return {
        label: {"color": color, "linestyle": LINE_STYLES[dashes % len(LINE_STYLES)]}
        for label, (color, dashes) in zip(methods, looks, strict=True)
    }


def add_legend(figure: Figure, styles: dict[str, dict[str, Any]]) -> None:
    """Below the panels, which keep their height."""
    shown = dict(itertools.islice(styles.items(), _MOST_LEGEND_ENTRIES))
    # Labels go to the legend directly, since Matplotlib would hide one that starts with "_".
    texts = [figure_text(_shortened(label, 100)) for label in shown]
    fit = max(1, int(12 * figure.get_figwidth()) // (8 + max(map(len, texts))))
    rows = math.ceil(len(texts) / fit)
    keys = [Line2D([], [], **style) for style in shown.values()]
    figure.legend(keys, texts, loc="outside lower center", ncols=math.ceil(len(texts) / rows))
    figure.set_figheight(figure.get_figheight() + 0.3 + 0.2 * rows)


def _shortened(text: str, most: int) -> str:
    """The end of a label tells runs apart, by checksum or folder."""
    return text if len(text) <= most else f"{text[: most // 2]} … {text[-most // 2 + 3 :]}"


def _value(curves: Sequence[Curve]) -> str:
    """The gap if it loses no run that has an objective, else the objective if any run has one."""
    measured = [curve for curve in curves if curve.has("objective") or curve.has("gap")]
    if not measured and any(curve.has("consensus_error") for curve in curves):
        log.warning("No run has an objective, so the figure shows the consensus error.")
        return "consensus_error"
    return "gap" if all(curve.has("gap") for curve in measured) else "objective"


def draw_panel(
    axes: Axes, curves: Sequence[Curve], cost: str, value: str, styles: dict[str, dict[str, Any]]
) -> None:
    axes.set(xlabel=_COSTS[cost], ylabel=_VALUES[value])
    for curve in curves:
        if curve.has(cost) and curve.has(value) and (curve.trace[cost] > 0).any():
            _plot(axes, curve.trace, cost, value, styles[curve.label])
    if not axes.lines:
        axes.text(0.5, 0.5, "None so far", ha="center", transform=axes.transAxes)
        axes.set_xticks([])
        return
    axes.set_xscale("log")
    axes.xaxis.minorticks_off()  # unseen, and slow to draw
    if value == "gap":
        axes.set_yscale("log")
        tidy_log_axis(axes.yaxis, "{x:.3g}")


def _plot(axes: Axes, trace: pd.DataFrame, cost: str, value: str, style: dict[str, Any]) -> None:
    """Seeds may spend differently, so all are read at the costs of the one that spent most."""
    seeds = [rows.drop_duplicates(cost, keep="last") for _, rows in trace.groupby("seed")]
    spent = max((rows[cost].to_numpy(float) for rows in seeds), key=max)
    spent = spent[spent > 0]
    values = np.array([np.interp(spent, rows[cost], rows[value]) for rows in seeds])
    mean, half = values.mean(axis=0), half_widths(values)
    low, high = mean - half, mean + half
    if value == "gap":
        mean = np.maximum(mean, trace.loc[trace[value] > 0, value].min())
        low, high = positive_ends(mean, half)
    axes.plot(spent, mean, marker="o" if len(spent) == 1 else None, **style)
    if len(spent) == 1:
        axes.vlines(spent, low, high, color=style["color"])
    else:
        axes.fill_between(spent, low, high, color=style["color"], alpha=0.18, linewidth=0)

"""Methods side by side: a panel for each task and cost, in the size of a paper's column or page."""

import logging
import math
import textwrap
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count, cycle, islice, product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from dpoem.reporting.intervals import half_widths, metric_ends
from dpoem.reporting.metrics import METRICS
from dpoem.reporting.style import (
    LINE_STYLES,
    MARKERS,
    PALETTE,
    distinct_colors,
    figure_text,
    tidy_log_axis,
)

log = logging.getLogger(__name__)

_COSTS = {
    "oracle_calls": "Oracle calls",
    "comm_rounds": "Communication rounds",
    "floats_sent": "Floats sent",
    "bits_sent": "Bits sent",
    "round": "Rounds",
}
WIDTHS = {"column": 3.25, "page": 6.75}  # in inches, of a paper with two columns
_PAGE_HEIGHT = 8.0
_MOST_LEGEND_ENTRIES, _MOST_LEGEND_COLUMNS = 40, 6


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


def panel_grid(
    titles: Sequence[str], width: str | None, columns: int | None = None
) -> tuple[Figure, list[Axes]]:
    """One panel fits a paper's column, and more its page, unless `width` says otherwise."""
    panels, width = len(titles), width or ("column" if len(titles) == 1 else "page")
    across = {"column": 1 + (panels > 3), "page": 2 if panels == 4 else 3 + (panels > 15)}
    columns = columns or min(panels, across[width])
    rows, each = math.ceil(panels / columns), WIDTHS[width] / columns
    height = rows * np.clip(_PAGE_HEIGHT / rows, 1.2, min(2.1, 0.9 * each))
    figure = Figure(figsize=(WIDTHS[width], height))
    for place, title in enumerate(titles, start=1):
        figure.add_subplot(rows, columns, place).set_title(_wrapped(title, int(13 * each)))
    return figure, figure.axes


def draw_panels(
    curves: Sequence[Curve],
    costs: Sequence[str],
    note: str = "",
    metric: str | None = None,
    width: str | None = None,
    dtypes: Sequence[str] = (),
) -> Figure:
    """Traces come from `with_metrics`. `dtypes` are those that the bits are counted in."""
    tasks, styles = list(dict.fromkeys(curve.task for curve in curves)), line_styles(curves)
    panels = list(product(tasks, costs))
    figure, grid = panel_grid([task for task, _ in panels], width, len(costs) * (len(costs) > 1))
    for axes, (task, cost) in zip(grid, panels, strict=True):
        own = [curve for curve in curves if curve.task == task]
        draw_panel(axes, own, cost, metric or _value(own), styles)
        if cost == "bits_sent" and dtypes:
            axes.set_xlabel(f"Bits sent (exact: {', '.join(dict.fromkeys(dtypes))})")
    if len(styles) > _MOST_LEGEND_ENTRIES:
        note += f" The legend names {_MOST_LEGEND_ENTRIES} of {len(styles)} curves."
    if note:
        lines = textwrap.fill(note, int(17 * figure.get_figwidth()))
        figure.suptitle(lines, fontsize="small", color="#555555")
    add_legend(figure, styles)
    return figure


def line_styles(curves: Sequence[Curve]) -> dict[str, dict[str, Any]]:
    """A method keeps its look in every figure. A few variants of it share its colour."""
    methods = {curve.label: curve.method for curve in curves}
    own = [*map(distinct_colors(list(methods.values())).__getitem__, methods.values())]
    crowded = max(Counter(own).values()) > len(LINE_STYLES)
    styles, taken = {}, set()
    for label, color in zip(methods, cycle(PALETTE if crowded else own)):
        taken.add(look := next(k for k in count(PALETTE.index(color)) if k not in taken))
        dashes, marker = LINE_STYLES[look % len(LINE_STYLES)], MARKERS[look % len(MARKERS)]
        styles[label] = {"color": color, "linestyle": dashes, "marker": marker}
    return styles


def add_legend(figure: Figure, styles: dict[str, dict[str, Any]]) -> None:
    """Below the panels, which keep their height."""
    shown = dict(islice(styles.items(), _MOST_LEGEND_ENTRIES))
    # Labels go to the legend directly, since Matplotlib would hide one that starts with "_".
    texts = [_wrapped(label, int(16 * figure.get_figwidth()) - 10) for label in shown]
    keys = [Line2D([], [], **style) for style in shown.values()]
    for rows in range(math.ceil(len(keys) / _MOST_LEGEND_COLUMNS), len(keys) + 1) if keys else ():
        figure.legends.clear()
        legend = figure.legend(
            keys, texts, loc="outside lower center", ncols=math.ceil(len(keys) / rows)
        )
        if legend.get_window_extent().width < figure.bbox.width:
            break
    heights = (each.get_window_extent().height / figure.dpi for each in figure.legends)
    figure.set_figheight(figure.get_figheight() + 0.1 + sum(heights))


def _wrapped(text: str, width: int) -> str:
    """The end of a long label tells runs apart, by checksum or folder. No formula is broken."""
    text = figure_text(text if len(text) <= 120 else f"{text[:60]} … {text[-57:]}")
    plain = "$" not in text
    return textwrap.fill(text, width, break_long_words=plain, break_on_hyphens=plain)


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
    axes.set(xlabel=_COSTS[cost], ylabel=METRICS[value].title)
    for curve in curves:
        if curve.has(cost) and curve.has(value) and (curve.trace[cost] > 0).any():
            _plot(axes, curve.trace, cost, value, styles[curve.label])
    if not axes.lines:
        axes.text(0.5, 0.5, "None so far", ha="center", transform=axes.transAxes)
        axes.set_xticks([])
        return
    axes.set_xscale("log")
    axes.xaxis.minorticks_off()  # unseen, and slow to draw
    scale_values(axes, value)


def scale_values(axes: Axes, metric: str) -> None:
    if METRICS[metric].positive and axes.dataLim.ymax > 0:
        axes.set_yscale("log")
        tidy_log_axis(axes.yaxis)


def _plot(axes: Axes, trace: pd.DataFrame, cost: str, value: str, style: dict[str, Any]) -> None:
    """Seeds may spend differently, so all are read at the costs of the one that spent most."""
    seeds = [rows.drop_duplicates(cost, keep="last") for _, rows in trace.groupby("seed")]
    spent = max((rows[cost].to_numpy(float) for rows in seeds), key=max)
    spent = spent[spent > 0]
    values = np.array([np.interp(spent, rows[cost], rows[value]) for rows in seeds])
    mean, half = values.mean(axis=0), half_widths(values)
    if METRICS[value].positive:
        mean = np.fmax(mean, trace.loc[trace[value] > 0, value].min())
    low, high = metric_ends(value, mean, half)
    # Each line's markers begin elsewhere, so that they don't hide one another.
    axes.plot(
        spent, mean, markevery=slice(-1 - len(axes.lines) % min(4, len(spent)), None, -4), **style
    )
    if len(spent) == 1:
        axes.vlines(spent, low, high, color=style["color"])
    else:
        axes.fill_between(spent, low, high, color=style["color"], alpha=0.18, linewidth=0)

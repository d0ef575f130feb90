"""Methods side by side: a panel for each task and cost, in the size of a paper's column or page."""

from __future__ import annotations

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

from dpoem.reporting.intervals import half_widths, positive_ends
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
        lines = textwrap.wrap(figure_text(_shortened(title, 120)), int(13 * each))
        figure.add_subplot(rows, columns, place).set_title("\n".join(lines))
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
    texts = [figure_text(_shortened(label, 100)) for label in shown]
    room = int(16 * figure.get_figwidth())
    texts = [textwrap.fill(text, room - 10) for text in texts]
    rows = math.ceil(len(texts) / max(1, room // (9 + max(map(len, texts), default=0))))
    keys = [Line2D([], [], **style) for style in shown.values()]
    if keys:
        figure.legend(keys, texts, loc="outside lower center", ncols=math.ceil(len(texts) / rows))
    figure.set_figheight(figure.get_figheight() + 0.15 + 0.15 * rows)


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
    low, high = mean - half, mean + half
    if METRICS[value].positive:
        mean = np.fmax(mean, trace.loc[trace[value] > 0, value].min())
        low, high = positive_ends(mean, half)
    # Each line's markers begin elsewhere, so that they don't hide one another.
    axes.plot(
        spent, mean, markevery=slice(-1 - len(axes.lines) % min(4, len(spent)), None, -4), **style
    )
    if len(spent) == 1:
        axes.vlines(spent, low, high, color=style["color"])
    else:
        axes.fill_between(spent, low, high, color=style["color"], alpha=0.18, linewidth=0)

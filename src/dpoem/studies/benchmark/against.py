"""The final metric against a swept setting: a panel for each task, a line for each method."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from dpoem.reporting.metrics import METRICS
from dpoem.reporting.panels import Curve, add_legend, line_styles, panel_grid, scale_values
from dpoem.reporting.style import figure_text
from dpoem.studies.benchmark.names import axis_title, value_text
from dpoem.studies.benchmark.results import Outcome, Row

_MOST_TICKS = 8
_MOST_SHIFT = 2.5  # in points, between two methods' bars, which would hide each other


def draw_against(outcome: Outcome, key: str, width: str | None) -> Figure:
    """A method without the setting is a level line, and a task without it is left out."""
    panels: dict[str, dict[str, list[Row]]] = {}
    curves = []
    for row in outcome.rows:
        task, method = (outcome.title(name.without([key])) for name in (row.task, row.method))
        panels.setdefault(task, {}).setdefault(method, []).append(row)
        curves.append(Curve(method, row.method.stem, row.trace))
    swept = {task: lines for task, lines in panels.items() if _values(lines, key)} or panels
    styles = line_styles(curves)
    figure, grid = panel_grid(list(swept), width)
    inches = figure.dpi_scale_trans
    for axes, lines in zip(grid, swept.values(), strict=True):
        metric = outcome.metric_of([row for rows in lines.values() for row in rows])
        values = _values(lines, key)
        places = _places(axes, key, values, outcome.renames)
        apart = _MOST_SHIFT * min(1, 4 / len(lines))
        for number, (method, rows) in enumerate(lines.items()):
            points, style = [], styles[method]
            for row in rows:
                mean, low, high = row.estimate(metric)
                if key in row.settings:
                    place = places[values.index(row.settings[key])]
                    points.append((place, mean, mean - low, high - mean))
                else:
                    axes.axhline(mean, color=style["color"], linestyle=style["linestyle"])
                    axes.axhspan(low, high, color=style["color"], alpha=0.18, linewidth=0)
            at, means, *errors = np.reshape(sorted(points), (-1, 4)).T
            bars = axes.errorbar(at, means, errors, capsize=2, elinewidth=0.7, **style)
            shift = apart * (number - (len(lines) - 1) / 2)
            for part in bars.get_children():
                part.set_transform(axes.transData + ScaledTranslation(shift / 72, 0, inches))
        axes.set(xlabel=figure_text(axis_title(key)), ylabel=METRICS[metric].title)
        scale_values(axes, metric)
    add_legend(figure, styles)
    return figure


def _values(lines: dict[str, list[Row]], key: str) -> list[Any]:
    every = [row.settings[key] for rows in lines.values() for row in rows if key in row.settings]
    return [value for number, value in enumerate(every) if value not in every[:number]]


def _places(axes: Axes, key: str, values: list[Any], renames: dict[str, str]) -> list[float]:
    """Numbers lie at their values, on a log scale if that spreads them more evenly."""
    numeric = len(values) > 1 and all(type(value) in (int, float) for value in values)
    places = values if numeric else list(range(len(values)))
    if numeric and min(values) > 0 and _unevenness(np.log(values)) < _unevenness(values):
        axes.set_xscale("log")
    labels = [figure_text(renames.get(str(value), value_text(key, value))) for value in values]
    step = len(values) // (_MOST_TICKS + 1) + 1
    axes.set_xticks(places[::step], labels[::step])
    axes.xaxis.minorticks_off()
    return places


def _unevenness(values: Any) -> float:
    steps = np.diff(np.sort(values))
    return steps.max() / steps.min()

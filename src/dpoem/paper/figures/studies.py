"""The figures of the studies that go beyond the paper's experiment."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dpoem.paper.figures.parts import GAP, GUIDE, curve, key, legend, method_curves, method_keys
from dpoem.paper.measurements import at_recommended_output, at_the_end
from dpoem.reporting.intervals import geometric_interval
from dpoem.reporting.style import SPARE_COLORS, figure_text, method_color

_MARKERS = "os^DvP"
_START: dict[str, Any] = {"color": "0.6", "linestyle": "--", "linewidth": 1.0}


def sensitivity(study: pd.DataFrame) -> Figure:
    runs = at_recommended_output(at_the_end(study))
    figure = _figure(runs, 10, 4)
    floors, steps = figure.subplots(1, 2, sharey=True)
    is_dsf = runs["method"] == "DSF-T"
    for axes, part in ((floors, runs[~is_dsf]), (steps, runs[is_dsf])):
        method_curves(axes, part, "value", "gap", marker="o")
        axes.axhline(study.loc[study["round"] == 0, "gap"].mean(), **_START)
        axes.set(xscale="log", yscale="log", ylabel=GAP)
    floors.set_xlabel(r"Radius floor $r_\epsilon$")
    steps.set_xlabel("DSF's step, with DSF-T's decay and smoothing")
    legend(figure, [*method_keys(runs), key("Gap at the start", **_START)], runs)
    return figure


def network(study: pd.DataFrame) -> Figure:
    runs = at_the_end(study)
    figure = _figure(runs, 10, 4.6)
    markers = dict(zip(runs["family"].unique(), _MARKERS, strict=False))
    areas = {n: 5.5 + 2.5 * rank for rank, n in enumerate(sorted(runs["agents"].unique()))}
    quantities = {"gap": GAP, "consensus_error": "Consensus error"}
    for axes, (y, label) in zip(figure.subplots(1, 2), quantities.items(), strict=True):
        for (method, family, n), part in runs.groupby(["method", "family", "agents"]):
            _point(axes, part, y, method_color(method), markers[family], areas[n])
        axes.set(xscale="log", yscale="log", xlabel=r"$1/(1-\sigma)$", ylabel=label)
    grey = {"color": "0.4", "linestyle": ""}
    keys = [
        *(key(method, color=method_color(method)) for method in runs["method"].unique()),
        *(key(figure_text(name), marker=shape, **grey) for name, shape in markers.items()),
        *(key(f"{n} agents", marker="o", markersize=size, **grey) for n, size in areas.items()),
    ]
    legend(figure, keys, runs, columns=5)
    return figure


def dimension(study: pd.DataFrame) -> Figure:
    runs = at_the_end(study)
    figure = _figure(runs, 8, 4.4)
    axes = figure.subplots()
    outputs = {
        "gap": ("D-POEM, last iterate", {"marker": "o", "linestyle": "-"}),
        "gap_weighted": (r"D-POEM, $\tilde x_\tau$", {"marker": "s", "linestyle": "--"}),
    }
    keys = []
    for y, (label, style) in outputs.items():
        curve(axes, runs, "dim", y, color=method_color("D-POEM"), **style)  # type: ignore[arg-type]
        keys.append(key(label, color=method_color("D-POEM"), **style))
    axes.plot(study[study["round"] == 0].groupby("dim")["gap"].mean(), **_START)
    dims = np.sort(runs["dim"].unique())
    anchor = geometric_interval(runs.loc[runs["dim"] == dims[0], "gap_weighted"]).mean
    axes.plot(dims, anchor * np.sqrt(dims / dims[0]), **GUIDE)
    axes.set(xscale="log", yscale="log", xlabel="Dimension d", ylabel=GAP)
    axes.set_xticks(dims, labels=map(str, dims))
    keys += [key(r"$\sqrt{d}$", **GUIDE), key("Gap at the start", **_START)]
    legend(figure, keys, runs, columns=3)
    return figure


def drop(study: pd.DataFrame) -> Figure:
    runs = at_recommended_output(at_the_end(study)).assign(percent=lambda part: 100 * part["drop"])
    figure = _figure(runs, 8, 4.2)
    axes = figure.subplots()
    method_curves(axes, runs, "percent", "gap", marker="o")
    axes.set(yscale="log", xlabel="Links that fail in a round (%)", ylabel=GAP)
    legend(figure, method_keys(runs), runs)
    return figure


def gossip(study: pd.DataFrame) -> Figure:
    runs = at_recommended_output(study[study["round"] > 0])
    figure = _figure(runs, 11, 4.2)
    colors = dict(zip(sorted(runs["steps"].unique()), SPARE_COLORS, strict=False))
    styles = {
        (steps, chebyshev): {"color": colors[steps], "linestyle": "--" if chebyshev else "-"}
        for (steps, chebyshev), _ in runs.groupby(["steps", "chebyshev"])
    }
    methods = runs.groupby("method", sort=False)
    panels = figure.subplots(1, len(methods), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (method, part) in zip(panels, methods, strict=True):
        for variant, lines in part.groupby(["steps", "chebyshev"]):
            curve(axes, lines, "floats_sent", "gap", **styles[variant])  # type: ignore[arg-type]
        axes.set(xscale="log", yscale="log", xlabel="Floats sent", ylabel=GAP, title=method)
    keys = [
        key(f"{steps} step{'s' * int(steps > 1)}{', Chebyshev' * int(chebyshev)}", **style)
        for (steps, chebyshev), style in styles.items()
    ]
    legend(figure, keys, runs)
    return figure


def _figure(runs: pd.DataFrame, width: float, height: float) -> Figure:
    figure = Figure(figsize=(width, height))
    figure.suptitle(f"{figure_text(runs['dataset'].iloc[0])}, {runs['round'].max():,} rounds")
    return figure


def _point(axes: Axes, runs: pd.DataFrame, y: str, color: str, marker: str, size: float) -> None:
    x, (mean, low, high) = 1 / (1 - runs["sigma"].iloc[0]), geometric_interval(runs[y])
    axes.vlines(x, low, high, color=color, alpha=0.25, linewidth=size)
    axes.plot(x, mean, marker, color=color, markersize=size, markeredgecolor="white")

"""The figure in a run's folder: its objective against oracle calls and communication rounds."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from dpoem.reporting.panels import Curve, add_legend, draw_panel, line_styles
from dpoem.reporting.style import save_figure, theme

_OPTIMUM = {"color": "#555555", "linestyle": ":"}


def save_run_curves(trace: pd.DataFrame, label: str, f_star: float | None, folder: Path) -> None:
    curve = Curve(label, label, trace)
    value = "objective" if curve.has("objective") else "consensus_error"
    styles = line_styles([curve])
    with theme():
        figure = Figure(figsize=(8.5, 3.2))
        panels = figure.subplots(1, 2, sharey=True)
        for axes, cost in zip(panels, ("oracle_calls", "comm_rounds"), strict=True):
            draw_panel(axes, [curve], cost, value, styles)
            if f_star is not None and value == "objective" and axes.lines:
                axes.axhline(f_star, **_OPTIMUM)
                styles["optimum f*"] = _OPTIMUM
        panels[1].set_ylabel("")
        note = "At the network average: means over the replicas, and 95% intervals"
        figure.suptitle(note, fontsize="small", color="#555555")
        add_legend(figure, styles)
        save_figure(figure, folder / "curves", ["png"])

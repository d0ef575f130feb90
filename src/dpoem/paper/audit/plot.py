"""The audit's figure."""

import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from dpoem.paper.audit.rules import rates, verdicts
from dpoem.paper.audit.statements import TITLES
from dpoem.reporting.style import PALETTE, figure_text, theme

# Each panel's statement, and the variant of it that is drawn dashed.
_PANELS = {
    "decomposition": None,
    "weighted_regret": None,
    "estimator_noise": "estimator_noise_dog",
    "smoothing_bias": None,
    "average_consensus": "average_consensus_repaired",
    "consensus_error": None,
    "function_gap": "function_gap_dog",
}
_LEAST_RATIO, _GREATEST_RATIO = 1e-5, 500.0

Colors = dict[str, str]


def figure(frame: pd.DataFrame) -> Figure:
    """One panel for each statement of `run_audit`'s frame."""
    colors = dict(zip(frame["problem"].unique(), PALETTE, strict=False))
    verdict = verdicts(frame).set_index("statement")["verdict"]
    with theme():
        drawn = Figure(figsize=(12, 9.6))
        *panels, rate_panel, key = drawn.subplots(3, 3).flat
        for axes, (statement, variant) in zip(panels, _PANELS.items(), strict=True):
            _ratios(axes, frame[frame["statement"] == statement], colors, "-")
            _ratios(axes, frame[frame["statement"] == variant], colors, "--")
            axes.axhspan(1, 3 * _GREATEST_RATIO, color="0.5", alpha=0.15, linewidth=0)
            axes.set_ylim(_LEAST_RATIO, 3 * _GREATEST_RATIO)
            axes.set(xlabel="Round t", ylabel="Left side / bound, worst seed")
        _gaps(rate_panel, frame, colors)
        for axes, statement in zip([*panels, rate_panel], [*_PANELS, "rate"], strict=True):
            axes.set(title=f"{TITLES[statement]}\n{verdict[statement]}", xscale="log", yscale="log")
        _key(key, frame, colors)
    return drawn


def _lines(axes: Axes, rows: pd.DataFrame, column: str, colors: Colors, linestyle: str) -> None:
    for problem, part in rows.groupby("problem", sort=False):
        style = {"color": colors[str(problem)], "linestyle": linestyle}
        sns.lineplot(part, x="round", y=column, errorbar=None, ax=axes, **style)


def _ratios(axes: Axes, rows: pd.DataFrame, colors: Colors, linestyle: str) -> None:
    """A left side of zero or less runs off the bottom, and a bound of zero is drawn at the top."""
    rows = rows.assign(ratio=rows["worst_ratio"].clip(_LEAST_RATIO / 10, _GREATEST_RATIO))
    _lines(axes, rows, "ratio", colors, linestyle)
    for row in rows[rows["violations"] > 0].groupby("problem").head(1).itertuples():
        axes.plot(row.round, row.ratio, "X", color=colors[row.problem], markersize=8)


def _gaps(axes: Axes, frame: pd.DataFrame, colors: Colors) -> None:
    fitted = frame["problem"].isin(rates(frame)["problem"])
    gaps = frame[(frame["statement"] == "output_gap") & fitted]
    _lines(axes, gaps, "value", colors, "-")
    for problem, part in gaps.groupby("problem"):
        band = part["round"], part["ci_low"], part["ci_high"]
        axes.fill_between(*band, color=colors[str(problem)], alpha=0.2, linewidth=0)
    last = gaps["round"].max()
    axes.plot([1, last], [10, 10 * last**-0.5], ":", color="0.4")
    axes.set(xlabel="Horizon T", ylabel=r"$f(\tilde x_\tau) - f^*$")


def _key(axes: Axes, frame: pd.DataFrame, colors: Colors) -> None:
    slopes = {row.problem: f" (exponent {row.exponent:.2f})" for row in rates(frame).itertuples()}
    handles = [
        *(
            Line2D([], [], color=color, label=figure_text(problem + slopes.get(problem, "")))
            for problem, color in colors.items()
        ),
        Line2D(
            [], [], color="0.4", linestyle="--", label="DoG's θ, or G counted from $r_\\epsilon^2$"
        ),
        Line2D([], [], color="0.4", linestyle="", marker="X", label="First violation seen"),
        Line2D([], [], color="0.4", linestyle=":", label="$T^{-1/2}$"),
        Patch(color="0.5", alpha=0.15, label="Above the bound"),
        Patch(color=PALETTE[0], alpha=0.2, label="95% interval of the mean gap"),
    ]
    axes.legend(handles=handles, loc="center")
    axes.set_axis_off()

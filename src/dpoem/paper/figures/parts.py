"""Lines with their intervals, and the legend that says what they are."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd
import seaborn as sns
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from dpoem.reporting.intervals import Interval, geometric_interval
from dpoem.reporting.style import method_color

GAP = r"Gap $f - f^*$"
GUIDE: dict[str, Any] = {"color": "0.35", "linestyle": ":", "linewidth": 1.2}
# Line styles repeat what the colours say, for print.
_DASHES = {"DSF-D": "-.", "DSF-T": "--"}


def curve(
    axes: Axes,
    runs: pd.DataFrame,
    x: str,
    y: str,
    interval: Callable[[Any], Interval] = geometric_interval,
    **style: Any,
) -> None:
    # Not left to seaborn, which on a log axis would hand `interval` the logarithms.
    points = pd.DataFrame({x: at, **interval(part)._asdict()} for at, part in runs.groupby(x)[y])
    sns.lineplot(points, x=x, y="mean", estimator=None, ax=axes, **style)
    band = {"color": style["color"], "alpha": 0.25, "linewidth": 0}
    axes.fill_between(points[x], points["low"], points["high"], **band)


def method_curves(axes: Axes, runs: pd.DataFrame, x: str, y: str, **options: Any) -> None:
    for method, part in runs.dropna(subset=y).groupby("method", sort=False):
        curve(axes, part, x, y, **method_style(str(method)), **options)


def method_style(method: str) -> dict[str, Any]:
    return {"color": method_color(method), "linestyle": _DASHES.get(method, "-")}


def key(label: str, **style: Any) -> Artist:
    return Line2D([], [], label=label, **style)


def method_keys(runs: pd.DataFrame) -> list[Artist]:
    return [key(method, **method_style(method)) for method in runs["method"].unique()]


def legend(
    figure: Figure,
    keys: Sequence[Artist],
    runs: pd.DataFrame,
    columns: int = 6,
    mean: str = "geometric mean",
) -> None:
    label = f"95% interval of the {mean} ({runs['seed'].nunique()} seeds)"
    band = Patch(color="0.5", alpha=0.25, linewidth=0, label=label)
    figure.legend(handles=[*keys, band], loc="outside lower center", ncols=columns)

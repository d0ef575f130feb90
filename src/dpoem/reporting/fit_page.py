"""A least-squares fit as one HTML page."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dpoem.errors import InputError
from dpoem.reporting import fit_text
from dpoem.reporting.page import Paragraph, Picture, Section, Table, render
from dpoem.reporting.style import figure_text, save_figure, theme
from dpoem.storage import atomic_path

_MOST_PANELS, _MOST_DOTS = 24, 3000


def write_page(fit: Any, path: Path) -> Path:
    with TemporaryDirectory() as folder, theme():
        page = render("Least-squares fit", _sections(fit, Path(folder)))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(path) as scratch:
            scratch.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"Cannot write the report {path}: {error.strerror}.") from error
    return path


def _sections(fit: Any, folder: Path) -> list[Section]:
    def panels(items: Mapping[Any, Any], draw: Callable[..., None], caption: str) -> list[Picture]:
        if not (shown := list(items.items())[:_MOST_PANELS]):
            return []
        columns = min(len(shown), 3)
        rows = math.ceil(len(shown) / columns)
        figure = Figure(figsize=(10.2, 2.6 * rows))
        for number, (name, item) in enumerate(shown, 1):
            draw(figure.add_subplot(rows, columns, number), figure_text(str(name)[:32]), item)
        caption += f" The first {_MOST_PANELS} are shown." * (len(items) > _MOST_PANELS)
        return [Picture(save_figure(figure, folder / draw.__name__, ["png"])[0], caption)]

    def table(frame: pd.DataFrame, caption: str) -> list[Table]:
        return [Table(frame, caption)] if len(frame) else []

    centres = dict(zip(fit.names, fit.x_agents[0], strict=True))
    found = {name: profile for (name, _), profile in fit.profiles.items()}
    profiles = {name: (centre, found[name]) for name, centre in centres.items() if name in found}
    correlations = pd.DataFrame(fit.correlation, columns=fit.names).map("{:.2f}".format)
    correlations.insert(0, "", fit.names, allow_duplicates=True)
    verdict = fit.message.removesuffix(" ".join(fit.warnings))
    blocks: dict[str, list[Any]] = {
        "Estimates": [
            Paragraph(f"{fit_text.summary(fit)}. {verdict}"),
            *(Paragraph(f"Warning: {warning}") for warning in fit.warnings),
            *table(fit_text.estimates(fit), "The first interval comes from the standard error."),
            *table(fit_text.private(fit), "Private parameters, which have not left their site."),
        ],
        "Profiles": panels(
            profiles,
            _profile,
            "The misfit with one parameter held and all others fitted. The interval ends at the "
            "dashed line. Only the dots were measured.",
        ),
        "Correlations": table(correlations.replace("nan", "–"), "Of the estimates."),
        "Progress": panels({"": fit.history}, _progress, "Each trial, and the best so far."),
        "Sites": table(
            fit_text.sites(fit),
            "The misfit is the residuals' root mean square. The shift is the largest move of a "
            "parameter, in standard errors: inf if the other sites cannot fix it. A site that "
            "keeps its row is listed only at home.",
        ),
        "Residuals": panels(fit.residuals, _residuals, "Of the sites in this process alone."),
    }
    return [Section(title, parts) for title, parts in blocks.items() if parts]


def _profile(axes: Axes, name: str, item: tuple[float, dict[str, Any]]) -> None:
    centre, found = item
    places, rises = np.array(sorted([[centre, 0], *found["points"]])).T
    axes.plot(places, np.sqrt(rises.clip(0)), "o-")
    axes.axhline(found["height"], color=".4", linestyle="--")
    axes.set(xlabel=name, ylabel="√(rise in variances)", ylim=(0, 2 * found["height"]))
    axes.locator_params(axis="x", nbins=4)
    axes.ticklabel_format(axis="x", scilimits=(-3, 4))


def _progress(axes: Axes, _: str, history: pd.DataFrame) -> None:
    values = history.loc[~history["stage"].isin(["errors", "profile"]), "value"]
    axes.plot(values.index + 1, values, ".", color=".7")
    axes.plot(values.index + 1, values.cummin().ffill(), drawstyle="steps-post")
    axes.set(xlabel="calls of each site", ylabel="sum of squares")
    if values.min() > 0:
        axes.set(yscale="log", ylim=(values.min() / 2, 10 * values.dropna().iloc[0]))


def _residuals(axes: Axes, site: str, residuals: np.ndarray) -> None:
    rows = np.arange(0, len(residuals), 1 + len(residuals) // _MOST_DOTS)
    axes.axhline(0, color=".4", linewidth=1)
    axes.plot(rows, residuals[rows], ".")
    axes.set(title=site, xlabel="row", ylabel="residual")
    axes.locator_params(axis="x", integer=True, nbins=5)
    axes.ticklabel_format(axis="y", scilimits=(-3, 4))

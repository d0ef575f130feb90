"""A least-squares fit as tables of text, for a terminal and for its page."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd


def as_text(fit: Any) -> str:
    tables = [table for table in (estimates(fit), private(fit), sites(fit)) if len(table)]
    parts = [summary(fit), *map(_aligned, tables), *(f"Warning: {w}" for w in fit.warnings)]
    return "\n\n".join(parts)


def summary(fit: Any) -> str:
    noise = "" if isinstance(fit.noise, dict) else f", noise {fit.noise:.3g}"
    loss = fit.settings["loss"]
    cost = f"{'sum of squares' if loss == 'linear' else f'{loss} loss'} {fit.fun:.6g}"
    if not fit.rows:
        return f"Unfinished: {cost} after {fit.nfev:,} calls"
    return f"{fit.rows:,} rows, {fit.dof:,} degrees of freedom, {cost}{noise}, {fit.nfev:,} calls"


def estimates(fit: Any) -> pd.DataFrame:
    rows = []
    for name, (x, error, low, high, note) in fit.estimates.iterrows():
        row = {"parameter": name, "estimate": _digits(x, error), "stderr": f"{error:.2g}"}
        row["95% interval"] = f"{_digits(low, error)} to {_digits(high, error)}"
        for (profiled, level), profile in fit.profiles.items():
            if profiled == name:
                ends = (e if isinstance(e, str) else _digits(e, error) for e in profile["ends"])
                row[f"{100 * level:g}% profile"] = " to ".join(ends)
        rows.append(row | ({"note": note} if note else {}))
    return pd.DataFrame(rows).fillna("")


def private(fit: Any) -> pd.DataFrame:
    rows = []
    for site, errors in fit.private_stderr.items():
        values = _by_name(fit.private[site])
        for name, error in _by_name(errors).items():
            rows.append([str(site), name, _digits(values[name], error), f"{error:.2g}"])
    return pd.DataFrame(rows, columns=["site", "private", "estimate", "stderr"])


def sites(fit: Any) -> pd.DataFrame:
    rows = [
        [str(site), f"{count:,}", f"{misfit:.3g}", f"{shift:.2g}", "disagrees" * odd]
        for site, count, misfit, shift, _, odd in fit.sites.itertuples()
    ]
    table = pd.DataFrame(rows, columns=["site", "rows", "misfit", "shift without it", "note"])
    return table if fit.sites["odd"].any() else table.drop(columns="note")


def one_line(text: object) -> str:
    """Replace line breaks and control characters, which would break a table or a terminal."""
    return "".join(character if character.isprintable() else " " for character in str(text))


def _by_name(values: Any) -> dict[str, float]:
    if isinstance(values, dict):
        return values
    return {f"own[{i}]": value for i, value in enumerate(np.atleast_1d(values))}


def _digits(value: float, error: float) -> str:
    """As many as reach the error's second, and at least four."""
    ratio = abs(value) / error if error and math.isfinite(value) else 0
    return f"{value:.{min(max(4, int(math.log10(ratio)) + 3), 15) if ratio > 0 else 6}g}"


def _aligned(table: pd.DataFrame) -> str:
    rows = [list(map(one_line, row)) for row in [table.columns, *table.to_numpy()]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)

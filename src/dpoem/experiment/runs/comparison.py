"""One table and one figure for any runs or sweeps."""

import itertools
import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from dpoem.errors import InputError
from dpoem.experiment.config import stored
from dpoem.experiment.config.flat_keys import (
    BUDGET_KEYS,
    as_config,
    flatten,
    is_under,
    plain,
    shown,
    spelled,
)
from dpoem.experiment.config.inherited import stored_settings
from dpoem.experiment.runs.console import short_path
from dpoem.experiment.runs.results import Run, find_runs, read_run, read_summary, write_table
from dpoem.experiment.runs.varying import bits_note, changed_problem, sent_exactly, varying, words
from dpoem.problems.losses import LOSSES
from dpoem.reporting.metrics import with_metrics
from dpoem.reporting.panels import Curve, draw_panels
from dpoem.reporting.style import one_line, save_figure, theme

log = logging.getLogger(__name__)

_MEANS = (
    "objective",
    "objective_weighted",
    "gap",
    "gap_weighted",
    "test_loss",
    "test_accuracy",
    "test_accuracy_weighted",
    "consensus_error",
    "oracle_calls",
    "comm_rounds",
    "floats_sent",
    "bits_sent",
)
_ONLY_IN_CSV = ("consensus_error", "floats_sent", "bits_sent", "replicas", "folder")
# These define the objective, so runs that differ in them cannot share a panel.
_TASK_KEYS = ("problem", "dataset", "loss", "domain")
_POOLED_KEYS = ("seed", "replicas")
_SAME_CALLS = 1.01


def varying_settings(runs: Sequence[Run]) -> list[dict[str, Any]]:
    """For each run, its values of the keys that differ among the runs that have them."""
    changed = [f"{part}_checksum" for part in _changed_inputs(runs)]
    settings = varying([flatten(plain(run.config)) for run in runs])
    for run, values in zip(runs, settings, strict=True):
        values |= {key: str(run.summary[key])[:8] for key in changed if run.summary.get(key)}
        if sent_exactly(run.config, run.summary) and "compression.name" in values:
            values |= {key: None for key in values if is_under(key, ("compression",))}
            values["compression.name"] = "sent exactly"
    return settings


def _changed_inputs(runs: Sequence[Run]) -> list[str]:
    """Of "data" and "graph", those that differ between runs whose settings do not show it."""
    checksums: dict[tuple[str, str], set[str]] = {}
    for run in runs:
        cfg, origins = run.config, {}
        if "dataset" in cfg:
            origins["data"] = repr((plain(cfg.dataset), LOSSES[cfg.loss.name].classification))
        origins["graph"] = cfg.graph.get("path") or repr(plain(cfg.graph))
        for part, origin in origins.items():
            if checksum := run.summary.get(f"{part}_checksum"):
                checksums.setdefault((part, origin), set()).add(str(checksum))
    return sorted({part for (part, _), values in checksums.items() if len(values) > 1})


def _unequal_budgets(runs: Sequence[Run]) -> str:
    """Empty if the finished runs had one budget, or made the same calls for each agent."""
    runs = [run for run in runs if run.summary.get("status") == "finished"]
    limits = {tuple(run.config.get(key) for key in ("rounds", *BUDGET_KEYS)) for run in runs}
    if len(limits) == 1 and limits.pop()[0] is None:
        return ""
    calls = [
        run.trace["oracle_calls"].max() / (run.config.graph.n or run.summary.get("n_agents") or 1)
        for run in runs
    ]
    if not calls or max(calls) <= _SAME_CALLS * min(calls):
        return ""
    return f"Budgets differ: from {min(calls):,.0f} to {max(calls):,.0f} calls for each agent."


def comparison_table(runs: Sequence[Run]) -> pd.DataFrame:
    """One row per run, with final values as means over its replicas."""
    settings = [{spelled(k): v for k, v in values.items()} for values in varying_settings(runs)]
    keys = list(dict.fromkeys(key for values in settings for key in values if key != "rounds"))
    rows = []
    for run, values in zip(runs, settings, strict=True):
        final = run.trace.groupby("seed").tail(1)
        row = {"method": run.config.method.label}
        row |= {key: values.get(key) for key in keys}
        row |= {"status": run.summary.get("status"), "rounds": final["round"].max()}
        for column in (column for column in _MEANS if column in final):
            row[column] = final[column].mean(skipna=False)
            if column == "objective":
                row["objective_std"] = final[column].std()
        row |= {key: run.summary.get(key) for key in ("sigma", "seconds")}
        rows.append(row | {"replicas": len(final), "folder": short_path(run.folder)})
    return pd.DataFrame(rows, dtype=object)


def compare(
    run_folders: Sequence[Path], output: Path, x: Sequence[str] = ("oracle_calls", "comm_rounds")
) -> str:
    """Write comparison.csv, .png and .pdf into `output`, and return the table as text."""
    runs = [_read(folder) for folder in run_folders]
    for part in _changed_inputs(runs):
        log.warning(
            "Warning: the %s differs between runs with the same settings for it, as when a file "
            "is edited; %s_checksum tells them apart.",
            part,
            part,
        )
    if budgets := _unequal_budgets(runs):
        log.warning("Warning: %s Compare the curves at one cost, or set max_calls.", budgets)
    flats = [flatten(plain(run.config)) for run in runs]
    for notice in changed_problem(flats):
        log.warning("Warning: %s", notice)
    table = comparison_table(runs)
    write_table(output / "comparison.csv", table)
    curves = _curves(runs)
    for curve, column in itertools.product(curves, ["objective", *x]):
        if not curve.has(column):
            log.warning("The figure has no curve for %s, which has no %s.", curve.label, column)
    with theme(for_print=True):
        note = f"At each method's recommended point: means over seeds, and 95% intervals. {budgets}"
        figure = draw_panels(curves, x, note, dtypes=[flat["dtype"] for flat in flats])
        save_figure(figure, output / "comparison")
    where = short_path(output / "comparison")
    text = _as_text(table)
    text += f"\n{bits_note(flats)}" * ("bits_sent" in text)
    return f"{text}\n\nTable and figure: {where}.csv, {where}.png"


def _read(folder: Path) -> Run:
    """A job that was lost, or failed before it wrote a trace, has empty values."""
    if (folder / stored.TRACE).is_file():
        return read_run(folder)
    empty = pd.DataFrame(math.nan, [0], ["round", "objective", "oracle_calls"]).assign(seed=0)
    summary = read_summary(folder) or {"status": "failed"}
    return Run(folder, as_config(stored_settings(folder)), summary, empty)


def _curves(runs: Sequence[Run]) -> list[Curve]:
    """Runs that differ only in their seeds are pooled."""
    curves: dict[tuple[str, str], Curve] = {}
    for run, values in zip(runs, varying_settings(runs), strict=True):
        task = " ".join(words({k: v for k, v in values.items() if is_under(k, _TASK_KEYS)}))
        own = {k: v for k, v in values.items() if not is_under(k, (*_TASK_KEYS, *_POOLED_KEYS))}
        method, trace, status = run.config.method.label, run.trace, run.summary.get("status")
        label = " ".join([method, *words(own)])
        flaws = [str(status)] * (status not in (None, "finished"))
        flaws += ["no objective"] * bool(trace["objective"].isna().all())
        label += f" [{', '.join(flaws)}]" * bool(flaws)
        trace = with_metrics(trace)
        if earlier := curves.get((task, label)):
            if trace["seed"].isin(earlier.trace["seed"]).any():
                label += f" ({short_path(run.folder)})"
            else:
                trace = pd.concat([earlier.trace, trace])
        curves[task, label] = Curve(label, method, trace, task)
    return list(curves.values())


def _as_text(table: pd.DataFrame) -> str:
    hidden = [*_ONLY_IN_CSV, *(["status"] if (table["status"] == "finished").all() else [])]
    if any(is_under(column, ("compression", "max_bits")) for column in table):
        hidden.remove("bits_sent")
    if "gap" in table and table["gap"].notna().all():  # then gap_weighted says as much
        hidden.append("objective_weighted")
    visible = table.drop(columns=hidden, errors="ignore").dropna(axis="columns", how="all")
    return pd.DataFrame([list(map(_cell, row)) for row in visible.to_numpy()]).to_string(
        index=False, header=list(visible.columns)
    )


def _cell(value: Any) -> str:
    if value is None or value != value:
        return "-"
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() and abs(value) < 1e15 else f"{value:.4g}"
    return one_line(shown(value))


def runs_in(folders: Sequence[Path]) -> list[Path]:
    """What has no results is skipped with a notice, unless nothing else is left."""
    found: dict[Path, None] = {}
    skipped: dict[Path, None] = {}
    for folder in folders:
        place = folder.expanduser().resolve()
        if not place.exists():
            raise _no_run(folder)
        runs = find_runs(place)
        found |= dict.fromkeys(runs)
        skipped |= dict.fromkeys(find_runs(place, with_trace=False) or ([] if runs else [place]))
    if not found:
        raise _no_run(folders[0])
    for folder in skipped:
        log.warning("Skipping %s, which has no results.", short_path(folder))
    return list(found)


def _no_run(folder: Path) -> InputError:
    return InputError(f"{folder} holds no run with results; name a run or sweep folder.")

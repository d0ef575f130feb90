"""Writing a run's results, and reading them back as data only."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from omegaconf import DictConfig

from dpoem.errors import InputError
from dpoem.experiment.config import stored
from dpoem.experiment.config.flat_keys import as_config
from dpoem.experiment.config.inherited import stored_settings
from dpoem.storage import atomic_path

if TYPE_CHECKING:
    import pandas as pd

    from dpoem.engine import Checkpoint
    from dpoem.watch import Ending


_REQUIRED_COLUMNS = {
    "seed",
    "round",
    "oracle_calls",
    "comm_rounds",
    "floats_sent",
    "objective",
    "gap",
    "consensus_error",
}


@dataclass(frozen=True)
class Run:
    folder: Path
    config: DictConfig
    summary: dict[str, Any]
    trace: pd.DataFrame


@dataclass(frozen=True)
class Outcome:
    """What a job of any kind has computed so far."""

    trace: pd.DataFrame  # with the required columns, ordered by seed and then round
    ending: Ending
    warnings: list[str]
    facts: dict[str, Any]  # for summary.json: `seconds`, and any others
    write: Callable[[Path], None]  # puts the checkpoint and the solution into a folder
    # Its name in solution.npz and a row for each seed, or else the text to show.
    answer: tuple[str, np.ndarray] | str | None = None
    draw: Callable[[Path], None] | None = None  # adds figures of its own
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # by the file's name

    @property
    def rounds(self) -> int:
        return int(self.trace["round"].max())


def read_run(folder: str | Path) -> Run:
    import pandas as pd  # not above, where a refusal would wait for it

    folder = Path(folder)
    config = as_config(stored_settings(folder))
    path = folder / stored.TRACE
    summary = read_summary(folder)
    if summary is None or not path.is_file():
        raise InputError(f"{folder} has no results yet; continue it with resume={folder}.")
    try:
        trace = pd.read_csv(path)
    except (OSError, ValueError):
        raise stored.damaged(path) from None
    numeric = all(map(pd.api.types.is_numeric_dtype, trace.dtypes))
    if trace.empty or not numeric or not set(trace.columns) >= _REQUIRED_COLUMNS:
        raise stored.damaged(path)
    if "bits_sent" not in trace:  # from a release whose messages were all plain floats
        trace["bits_sent"] = trace["floats_sent"] * 8 * np.dtype(config.dtype).itemsize
    return Run(folder, config, summary, trace)


def read_summary(folder: Path) -> dict[str, Any] | None:
    path = folder / stored.SUMMARY
    if not path.is_file():
        return None
    try:
        summary = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        raise stored.damaged(path) from None
    stored.require_version(summary, path)
    return summary


def is_finished(folder: Path) -> bool:
    return (read_summary(folder) or {}).get("status") == "finished"


def find_runs(folder: Path, *, with_trace: bool = True) -> list[Path]:
    """The runs with (or without) a trace at or below `folder`, a sweep's jobs in their order."""
    found = []
    for parent, children, files in os.walk(folder):
        own = [c for c in children if c[0] != "." and c != "mlartifacts"]  # MLflow has copies
        own = [c for c in own if not (c == stored.PROGRAM_RUNS and stored.CONFIG in files)]
        children[:] = sorted(own, key=lambda c: (len(c), c))
        if stored.CONFIG in files and (stored.TRACE in files) == with_trace:
            found.append(Path(parent))
    return found


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    # JSON has no NaN.
    values = {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in summary.items()
    }
    text = json.dumps({"format_version": stored.FORMAT_VERSION, **values}, indent=2)
    with atomic_path(folder / stored.SUMMARY) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")


def write_outcome(folder: Path, outcome: Outcome) -> None:
    outcome.write(folder)
    for name, table in outcome.tables.items():
        write_table(folder / name, table)
    with atomic_path(folder / stored.TRACE) as scratch:
        outcome.trace.to_csv(scratch, index=False, lineterminator="\n")


def write_table(path: Path, table: pd.DataFrame) -> None:
    """With users' text, which a spreadsheet must not take for a formula."""
    from dpoem.reporting.style import spreadsheet_text

    with atomic_path(path) as scratch:
        table.map(spreadsheet_text).to_csv(scratch, index=False, lineterminator="\n")


def write_solution(checkpoint: Checkpoint, arrays: dict[str, Any], folder: Path) -> None:
    checkpoint.save(folder / stored.CHECKPOINT)
    with atomic_path(folder / stored.SOLUTION) as scratch:
        np.savez(scratch, **arrays, format_version=stored.FORMAT_VERSION)


def outcome_facts(outcome: Outcome) -> dict[str, Any]:
    """What summary.json says about an outcome: final values, as means over the replicas."""
    final = outcome.trace.groupby("seed").tail(1).drop(columns=["seed", "round"])
    return {
        "rounds_done": outcome.rounds,
        **{column: float(final[column].astype(float).mean(skipna=False)) for column in final},
        **outcome.facts,
        "ending": outcome.ending.name.lower(),
        "warnings": outcome.warnings,
    }

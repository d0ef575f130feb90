"""Writing a run's results, and reading them back as data only."""

from __future__ import annotations

import json
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from omegaconf import DictConfig

from dpoem.errors import InputError
from dpoem.experiment import folders
from dpoem.experiment.resume import stored_settings
from dpoem.experiment.settings import as_config
from dpoem.storage import atomic_path

if TYPE_CHECKING:
    import pandas as pd

    from dpoem.engine import Result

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


def read_run(folder: str | Path) -> Run:
    import pandas as pd  # not above, where a refusal would wait for it

    folder = Path(folder)
    config = as_config(stored_settings(folder))
    path = folder / folders.TRACE
    summary = read_summary(folder)
    if summary is None or not path.is_file():
        raise InputError(f"{folder} has no results yet; continue it with resume={folder}.")
    try:
        trace = pd.read_csv(path)
    except (OSError, ValueError):
        raise folders.damaged(path) from None
    numeric = all(map(pd.api.types.is_numeric_dtype, trace.dtypes))
    if trace.empty or not numeric or not set(trace.columns) >= _REQUIRED_COLUMNS:
        raise folders.damaged(path)
    return Run(folder, config, summary, trace)


def read_summary(folder: Path) -> dict[str, Any] | None:
    path = folder / folders.SUMMARY
    if not path.is_file():
        return None
    try:
        summary = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        raise folders.damaged(path) from None
    folders.require_version(summary, path)
    return summary


def find_runs(folder: Path, *, with_trace: bool = True) -> list[Path]:
    """The runs with (or without) a trace at or below `folder`, a sweep's jobs in their order."""
    found = []
    for parent, children, files in os.walk(folder):
        children[:] = sorted((c for c in children if c[0] != "."), key=lambda c: (len(c), c))
        if folders.CONFIG in files and (folders.TRACE in files) == with_trace:
            found.append(Path(parent))
    return found


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    # JSON has no NaN.
    values = {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in summary.items()
    }
    text = json.dumps({"format_version": folders.FORMAT_VERSION, **values}, indent=2)
    with atomic_path(folder / folders.SUMMARY) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")


def write_result(folder: Path, result: Result) -> None:
    result.checkpoint.save(folder / folders.CHECKPOINT)
    with atomic_path(folder / folders.TRACE) as scratch:
        result.trace.to_csv(scratch, index=False, lineterminator="\n")
    with atomic_path(folder / folders.SOLUTION) as scratch:
        np.savez(
            scratch,
            x_agents=result.x_agents,
            x=result.x,
            x_weighted=result.x_weighted,
            format_version=folders.FORMAT_VERSION,
        )


def result_facts(result: Result) -> dict[str, Any]:
    """What summary.json says about a result: final values, as means over the replicas."""
    final = result.final.drop(columns=["seed", "round"])
    return {
        "rounds_done": int(result.rounds),
        **{column: float(final[column].astype(float).mean(skipna=False)) for column in final},
        "seconds": result.seconds,
        "compile_seconds": result.compile_seconds,
        "evaluation_seconds": result.evaluation_seconds,
        "compiled": bool(result.compiled),
        "warnings": list(result.warnings),
    }

"""Read what the stages stored into tidy tables. A gap is a mean over the seeds."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dpoem.studies.leaderboard.raw_tasks import ALL_TASKS
from dpoem.studies.leaderboard.tasks import ROUNDS
from dpoem.studies.results_folder import RESULTS, read_json

PLUS, RELAY, REFERENCE = "D-POEM+", "relay", "DSF"
_PACKAGE = Path(__file__).resolve().parents[2]
# The published results. A wheel has them inside the package.
SHIPPED = _PACKAGE / "leaderboard_results"
if not SHIPPED.is_dir():
    SHIPPED = _PACKAGE.parents[1] / RESULTS / "leaderboard"


class Results(NamedTuple):
    """Every table has the columns task, split, noisy and method."""

    methods: pd.DataFrame  # gap, ratio (to tuned DSF), the tuning's cost, and the run's if stored
    ablation: pd.DataFrame  # without, factor (its gap over that of the whole method)
    checks: pd.DataFrame  # r_eps_spread, long_share, scale_error, example_error


def stored_rows(task: str, folder: Path) -> list[dict[str, Any]]:
    """What every stage has stored for a task. A stage's further results go with its first row."""
    rows = []
    for path in sorted(folder.glob(f"{task}.*.json"), key=lambda path: ".plus." not in path.name):
        content = read_json(path)
        plus = {"label": PLUS, "oracle_calls": 2 * ROUNDS * ALL_TASKS[task].agents, "tuning": None}
        first, *others = content.pop("methods", [plus])
        rows += [first | content, *others]
    return rows


def read_results(tasks: Sequence[str]) -> Results:
    methods, ablation, checks = [], [], []
    for name in tasks:
        task, rows = ALL_TASKS[name], stored_rows(name, RESULTS / "leaderboard")
        gaps_of = {row["label"]: _mean(row["gaps"]) for row in rows}
        for row in rows:
            key: dict[str, Any] = {"task": name, "split": task.split, "noisy": task.noise > 0}
            key["method"], gap = row["label"], gaps_of[row["label"]]
            methods.append(key | {"gap": gap, **_tuning(row), "ratio": gap / gaps_of[REFERENCE]})
            methods[-1] |= {cost: row.get(cost) for cost in ("comm_rounds", "floats_sent")}
            for part, gaps in row.get("without", {}).items():
                ablation.append(key | {"without": part, "factor": _mean(gaps) / gap})
            if row["label"] == PLUS:
                checks.append(key | _checks(row))
    keys = ["task", "split", "noisy", "method"]
    return Results(
        *(pd.DataFrame(it or {key: [] for key in keys}) for it in (methods, ablation, checks))
    )


def _tuning(row: dict[str, Any]) -> dict[str, Any]:
    tuning = row["tuning"] or {"settings": 0, "oracle_calls": 0, "edges": {}}
    return {
        "settings": tuning["settings"],
        "tuning_runs": tuning["oracle_calls"] / row["oracle_calls"],
        "open_edge": "open" in tuning["edges"].values(),
    }


def _checks(plus: dict[str, Any]) -> dict[str, Any]:
    sweep = [_mean(gaps) for gaps in plus["r_eps"].values()]
    return {
        "r_eps_spread": max(sweep) / min(sweep),
        "long_share": _mean(plus["long_gaps"]) / _mean(plus["gaps"]),
        **{name: _mean([plus[name]]) for name in ("scale_error", "example_error")},
    }


def geometric_mean(values: pd.Series) -> float:
    return float(np.exp(np.log(values).mean()))


def _mean(gaps: Sequence[float | None]) -> float:
    return float(np.mean([np.inf if gap is None else gap for gap in gaps]))

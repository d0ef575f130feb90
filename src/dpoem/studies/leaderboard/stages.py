"""The leaderboard's stages. Each runs on one task, and stores its results in one file."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from dpoem.experiment.config.flat_keys import plain
from dpoem.studies.contest import Entry, Standing, contest
from dpoem.studies.jobs import Job, Runner
from dpoem.studies.leaderboard import runs
from dpoem.studies.leaderboard.raw_tasks import prepared_task
from dpoem.studies.leaderboard.variants import AveragedDSF
from dpoem.studies.results_folder import RESULTS, Outputs
from dpoem.studies.tuning.configured import tune_on_grid

# The methods that take a radius floor share one grid, in units of the domain's radius.
_FLOORS = (1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0)
# Every ratio is taken to DSF, so its grid is finer than the one in its config.
_DSF_GRID = {
    "step": [0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0],
    "step_decay": [0.25, 0.5, 0.75, 1.0],
    "smoothing": [0.01, 0.1, 0.3, 1.0, 3.0],
}
# Those with more rounds for their calls start first.
_LONGEST = ("poem", "one_point_tracking")
_MOST_CHECK_ROUNDS = 1000

# The methods that get a row each, and further jobs whose results go beside those rows.
Plan = tuple[list[Entry], list[Job]]


@dataclass(frozen=True)
class TaskStage:
    plan: Callable[[DictConfig, str], Plan]  # its name goes into the file's
    costs: Sequence[str] = ("oracle_calls", "comm_rounds", "floats_sent")

    def jobs(self, params: DictConfig, task: str) -> list[Job]:
        entries, further = self.plan(params, task)
        return [entry.first_job() for entry in entries] + further

    def measure(self, params: DictConfig, task: str, runner: Runner) -> Outputs:
        entries, further = self.plan(params, task)
        content = {"methods": list(map(self._row, contest(entries, runner)))} if entries else {}
        for result in runner.run(further):
            content |= {key: result[key] for key in result if key not in ("status", "folder")}
        return {results_path(task, self.plan.__name__): content}

    def _row(self, standing: Standing) -> dict[str, Any]:
        """A tuned method is judged by its better output, any other at its recommended point."""
        final = standing.final
        means = final[["gap", "gap_weighted"]].mean(skipna=False).fillna(math.inf)
        own = standing.tuning is None and means["gap_weighted"] < math.inf
        output = "gap_weighted" if own else str(means.idxmin())
        diverged = standing.result["status"] == "diverged"
        return {
            "label": standing.run.config.method.label,
            "output": output,
            "gaps": [None] * len(final) if diverged else runs.stored(final[output]),
            **{cost: int(final[cost].max()) for cost in self.costs},
            "tuning": standing.tuning,
        }


def baselines(params: DictConfig, task: str) -> Plan:
    """Each is tuned on a wide grid of its own, by default that of its config."""
    settings, methods = params.leaderboard, list(params.leaderboard.baselines.methods)
    floors = {"r_eps": [float(f"{floor * prepared_task(task).radius:.6g}") for floor in _FLOORS]}
    grids = {"dpoem": floors, "poem": floors, "dsf": _DSF_GRID}
    options = {"score": "best", "extensions": settings.baselines.extensions}
    entries = []
    for method in dict.fromkeys([*(long for long in _LONGEST if long in methods), *methods]):
        overrides = task_overrides(task, method, settings)
        if method == "poem" and task not in settings.baselines.centralized_tasks:
            continue
        if method == "poem" and settings.compile == "auto":
            overrides.append("compile=always")  # many tiny rounds, whose cost is all overhead
        entries.append(Entry(overrides, tune_on_grid, {"grid": grids.get(method), **options}))
    return entries, []


def plus(params: DictConfig, task: str) -> Plan:
    settings = params.leaderboard
    overrides = task_overrides(task, "dpoem_plus", settings)
    horizon = {"rounds": settings.rounds}
    return [], [
        Job(overrides, runs.horizons_and_floors, horizon | plain(settings.plus)),
        Job(overrides, runs.ablation),
        Job(overrides, runs.checks, {"rounds": min(settings.rounds, _MOST_CHECK_ROUNDS)}),
    ]


def relay(params: DictConfig, task: str) -> Plan:
    overrides = task_overrides(task, "relay", params.relay)
    ablations = [Job(overrides, runs.ablation)] if task in params.relay.ablated else []
    return [Entry(overrides)], ablations


def raw(params: DictConfig, task: str) -> Plan:
    """relay against a tuned DSF, since no other stage runs baselines on a raw table."""
    settings, (entries, ablations) = params.relay, relay(params, task)
    averaged = f"method._target_={AveragedDSF.__module__}.AveragedDSF"
    options = {"grid": plain(settings.dsf_grid), "score": "best", "extensions": settings.extensions}
    dsf = Entry([*task_overrides(task, "dsf", settings), averaged], tune_on_grid, options)
    return [*entries, dsf], ablations


def results_path(task: str, stage: str) -> Path:
    return RESULTS / "leaderboard" / f"{task}.{stage}.json"


def task_overrides(task: str, method: str, settings: DictConfig) -> list[str]:
    """Every method gets the oracle calls of `rounds` two-point rounds."""
    return [
        *prepared_task(task).overrides(),
        f"method={method}",
        f"max_calls={2 * settings.rounds}",
        f"replicas={settings.seeds}",
        f"compile={settings.compile}",
        "tracking=none",
        *settings.get("overrides", []),
    ]

"""The stage that finds DSF-T, on seeds, a graph and a split that no reported run uses."""

import pandas as pd
from omegaconf import DictConfig

from dpoem.experiment.config.flat_keys import plain
from dpoem.experiment.runs.tracking import log_files
from dpoem.studies.jobs import Job, Runner
from dpoem.studies.results_folder import TUNING, Outputs, read_json
from dpoem.studies.tuning.configured import SUMMARY, TABLE, tune_on_grid
from dpoem.studies.tuning.trials import FIRST_SEED


def jobs(params: DictConfig, dataset: str) -> list[Job]:
    options = plain(params.tuning) | {"workers": params.workers}
    overrides = [
        "+experiment=paper",
        "method=dsf",
        f"dataset={dataset}",
        f"rounds={params.rounds}",
        f"replicas={options.pop('seeds')}",
        *(f"{key}={FIRST_SEED}" for key in ("seed", "graph.seed", "partition.seed")),
        *params.overrides,
    ]
    return [Job(overrides, tune_on_grid, options)]


def measure(params: DictConfig, dataset: str, runner: Runner) -> Outputs:
    (result,) = runner.run(jobs(params, dataset))
    table, summary = result["folder"] / TABLE, result["folder"] / SUMMARY
    if "tracking=none" not in params.overrides:
        metrics = {name: result[name] for name in ("score", "oracle_calls")}
        log_files(f"tune DSF ({dataset})", [table, summary], result["best"], metrics)
    return {
        TUNING / f"{dataset}.csv": pd.read_csv(table),
        TUNING / f"{dataset}.json": read_json(summary),
    }

"""The stages that run the paper's studies, and condense their run folders into small tables."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd
from omegaconf import DictConfig

from dpoem.errors import RunError
from dpoem.experiment.runs.results import read_run
from dpoem.paper.studies import PLUS, STUDIES, Study, Variant, variants
from dpoem.studies.jobs import Job, Runner
from dpoem.studies.results_folder import MEASUREMENTS, Outputs

# The runs behind each table, by study and file name.
Plan = dict[tuple[str, str], list[Variant]]


@dataclass(frozen=True)
class Sweep:
    plan: Callable[[DictConfig, str], Plan]

    def jobs(self, params: DictConfig, item: str) -> list[Job]:
        return [Job(run.overrides) for runs in self.plan(params, item).values() for run in runs]

    def measure(self, params: DictConfig, item: str, runner: Runner) -> Outputs:
        results = iter(runner.run(self.jobs(params, item)))
        return {
            MEASUREMENTS / f"{stem}.csv": pd.concat(
                [_condensed(STUDIES[name], run, next(results)) for run in runs]
            )
            for (name, stem), runs in self.plan(params, item).items()
        }


@Sweep
def comparison(params: DictConfig, dataset: str) -> Plan:
    return {("comparison", f"comparison-{dataset}"): _published(params, "comparison", dataset)}


@Sweep
def studies(params: DictConfig, _: str) -> Plan:
    """One sweep for all, so that its workers start and compile only once."""
    return {(name, name): _published(params, name, params.study_dataset) for name in params.studies}


@Sweep
def plus(params: DictConfig, _: str) -> Plan:
    """D-POEM+'s part of every study that has one."""
    runs = [run for name in params.datasets for run in variants(params, "comparison", PLUS, name)]
    plan = {("comparison", "plus/comparison"): runs}
    for name in ("sensitivity", "drop", "gossip"):
        plan[name, f"plus/{name}"] = variants(params, name, PLUS, params.study_dataset)
    return plan


def _published(params: DictConfig, name: str, dataset: str) -> list[Variant]:
    return [run for each in STUDIES[name].methods for run in variants(params, name, each, dataset)]


def _condensed(study: Study, variant: Variant, result: dict[str, Any]) -> pd.DataFrame:
    if result["status"] != "finished":
        raise RunError(f"The run in {result['folder']} {result['status']}.")
    run = read_run(result["folder"])
    trace = run.trace.assign(sigma=run.summary["sigma"], **variant.tags)
    if not study.curves:
        trace = trace[trace["round"].isin([0, run.config.rounds])]
    return trace[[*variant.tags, "seed", "round", *study.columns, "gap", "gap_weighted"]]

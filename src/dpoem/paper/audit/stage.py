"""The audit as a stage of the pipeline: a job for each case."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from omegaconf import DictConfig

from dpoem.paper.audit.study import Case, audit_case, cases
from dpoem.studies.jobs import Job, Runner
from dpoem.studies.results_folder import MEASUREMENTS, Outputs, write_csv

_TABLE = "audit.csv"


def audit(cfg: DictConfig, folder: Path, name: str) -> dict[str, Any]:
    (case,) = (case for case in cases(quick=False) if case.name == name)
    case = replace(case, rounds=cfg.rounds, seeds=cfg.replicas, compile=cfg.compile)
    write_csv(folder / _TABLE, audit_case(case), digits=17)
    return {}


def jobs(params: DictConfig, _: str) -> list[Job]:
    def job(case: Case) -> Job:
        size = [f"rounds={case.rounds}", f"replicas={case.seeds}", f"compile={case.compile}"]
        return Job([*size, "tracking=none"], audit, {"name": case.name})

    return [*map(job, cases(params.audit.quick))]


def measure(params: DictConfig, item: str, runner: Runner) -> Outputs:
    tables = [pd.read_csv(result["folder"] / _TABLE) for result in runner.run(jobs(params, item))]
    return {MEASUREMENTS / _TABLE: pd.concat(tables)}

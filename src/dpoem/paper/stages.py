"""The costly stages of dvc.yaml: what each runs, and how to run a miniature of it."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from omegaconf import DictConfig, OmegaConf

from dpoem.paper import baseline, sweeps
from dpoem.paper.audit import stage as audit
from dpoem.studies.jobs import Job, Runner
from dpoem.studies.leaderboard import stages as board
from dpoem.studies.results_folder import RUN_FOLDERS, Outputs, write_csv, write_json


class Work(Protocol):
    """`item` is the dataset or task of a stage that is repeated for each, and else empty."""

    def jobs(self, params: DictConfig, item: str, /) -> list[Job]: ...

    def measure(self, params: DictConfig, item: str, runner: Runner, /) -> Outputs: ...


@dataclass(frozen=True)
class Stage:
    work: Work
    each: str | None  # the parameter that lists its items
    # For its fingerprint: the miniature's item and parameters.
    small_item: str
    small_params: Sequence[str]

    def items(self, params: DictConfig) -> Sequence[str]:
        return OmegaConf.select(params, self.each) if self.each else [""]


# A smooth loss with noise leaves no two settings tied, so rounding cannot pick another winner.
_PAPER = (
    "overrides=[loss=logistic,oracle.noise=0.1,graph.n=5,dtype=float64,tracking=none]",
    "datasets=[breast_cancer]",
    "study_dataset=breast_cancer",
    "replicas=2",
    "rounds=6",
    "comparison.graphs=2",
    "tuning={seeds: 2, screen_rounds: 3, finalists: 2}",
    "tuning.grid={step: [0.001, 0.003], step_decay: [0.5, 1.0], smoothing: [0.1, 1.0]}",
    "studies.sensitivity={rounds: 3, r_eps: [0.01], step_factors: [10.0]}",
    "studies.network={rounds: 3, families: [ring], sizes: [5]}",
    "studies.dimension={rounds: 3, dims: [2]}",
    "studies.drop={rounds: 3, rates: [0.5]}",
    "studies.gossip={rounds: 3, steps: [2]}",
)
_BOARD = (
    "leaderboard={seeds: 2, compile: never, overrides: [dtype=float64], rounds: 6, trials: 5}",
)
_LONGER = (
    *_BOARD,
    "leaderboard.rounds=120",  # D-POEM+ descends from round 100 on
    "leaderboard.plus={r_eps: [0.01], long_factor: 2}",
)
_RELAY = (
    "relay={seeds: 2, compile: never, overrides: [dtype=float64], rounds: 150, trials: 2}",
    "relay={ablated: [cancer_box], tuning_seeds: 1}",
    "relay.dsf_grid={step: [1.0e-6, 1.0e-5], step_decay: [0.25], smoothing: [0.01]}",
    "relay.standardized_grid={step: [0.001, 0.01], step_decay: [0.25], smoothing: [0.01]}",
)

_SUITE = "leaderboard.tasks"
STAGES = {
    "tune": Stage(baseline, "datasets", "breast_cancer", _PAPER),
    "compare": Stage(sweeps.comparison, "datasets", "breast_cancer", _PAPER),
    "studies": Stage(sweeps.studies, None, "", _PAPER),
    "plus": Stage(sweeps.plus, None, "", _PAPER),
    "audit": Stage(audit, None, "", ()),
    "leaderboard_baselines": Stage(board.baselines, _SUITE, "cancer_noisy", _BOARD),
    "leaderboard_plus": Stage(board.plus, _SUITE, "cancer_noisy", _LONGER),
    "leaderboard_relay": Stage(board.relay, _SUITE, "cancer_box", _RELAY),
    "leaderboard_raw": Stage(board.raw, "relay.raw_tasks", "diabetes_raw", _RELAY),
}


def run_stage(params: DictConfig, name: str, item: str = "") -> None:
    """An interrupted stage keeps its finished jobs. A finished one measures everything again."""
    folder = RUN_FOLDERS / f"{name}-{item}".rstrip("-")
    if (finished := folder / ".finished").exists():
        shutil.rmtree(folder)
    launcher = [
        "hydra/launcher=joblib",
        f"hydra.launcher.n_jobs={params.workers}",
        "hydra.launcher.batch_size=1",
    ]
    work = STAGES[name].work
    spread = params.workers > 1 and len(work.jobs(params, item)) > 1
    outputs = work.measure(params, item, Runner(folder, launcher if spread else ()))
    for path, content in outputs.items():
        if path.suffix == ".json":
            write_json(path, content)
        else:
            write_csv(path, content, digits=8 if name == "tune" else 6)
    finished.touch()

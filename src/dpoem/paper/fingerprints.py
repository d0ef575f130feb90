"""What the costly stages compute, in small files that change only when a number does.

A stage's fingerprint has two parts: a short run of each of its jobs, and its whole output in
miniature. The first sees the configs, data, methods and networks; the second the stage's own code.
"""

import math
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from omegaconf import DictConfig, OmegaConf

from dpoem.data import Dataset
from dpoem.engine import run
from dpoem.experiment.config import build
from dpoem.experiment.config.flat_keys import BUDGET_KEYS, as_config, flatten, plain
from dpoem.methods.relay.schedule import Schedule, centres_columns
from dpoem.paper.audit.study import audit_case, cases
from dpoem.paper.stages import STAGES, Stage
from dpoem.problems.base import Problem
from dpoem.studies.jobs import Job, Runner
from dpoem.studies.results_folder import RESULTS, read_json, write_json

FINGERPRINTS = RESULTS / "fingerprints"

_DIGITS = 6
_TOLERANCE = 2e-5  # two units in the last digit
_NOISE = 1e-8  # anything smaller counts as 0
_MOST_ROWS = 600
_SHORT_ROUNDS = 20
# The settings that a short run replaces, or may be too short to feel. All others show in its
# numbers, so a new key with a neutral default changes nothing.
_LATE_KEYS = (
    *("rounds", *BUDGET_KEYS, "seed", "replicas", "dtype", "device", "optimum"),
    *("domain.radius", "graph.redraw_every"),
)
_COLUMNS = [
    *("oracle_calls", "comm_rounds", "floats_sent"),
    *("objective", "objective_weighted", "consensus_error"),
]
# The real DSF-T comes from a stage that depends on these files.
_STAND_INS = {"workers": 1, "dsf_t": {"step": 0.3, "step_decay": 0.75, "smoothing": 0.1}}


def update(params: DictConfig, stages: Sequence[str] = tuple(STAGES)) -> list[str]:
    """Rewrite the fingerprints that have moved, and return their names."""
    moved = []
    for name, content in fingerprints(params, stages):
        path = FINGERPRINTS / f"{name}.json"
        if not (path.is_file() and agree(read_json(path)["values"], content)):
            write_json(path, {"values": content})
            moved.append(name)
    return moved


def fingerprints(params: DictConfig, stages: Sequence[str]) -> Iterator[tuple[str, Any]]:
    params = _changed(params, _STAND_INS)
    with tempfile.TemporaryDirectory() as folder:
        runner = Runner(Path(folder), quiet=True)
        short_runs = ShortRuns(runner)
        for name in stages:
            if name == "audit":
                yield name, rounded(_audit(params))
                continue
            stage = STAGES[name]
            yield f"{name}.miniature", rounded(_miniature(stage, params, runner))
            for item in stage.items(params):
                jobs = stage.work.jobs(params, item)
                yield f"{name}-{item}".rstrip("-"), [short_runs(job) for job in jobs]


class ShortRuns:
    """A job's first seed in float64, on a few hundred rows from all over its dataset."""

    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._datasets: dict[str, tuple[str, Dataset]] = {}
        self._numbers: dict[str, list[Any]] = {}

    def __call__(self, job: Job) -> dict[str, Any]:
        settings = self._runner.plan(job.overrides).settings
        flat, options = flatten(settings), dict(job.options)
        if "trials" in options:
            options["grid"] = settings["method"].get("grid")
        if (key := repr(settings)) not in self._numbers:
            self._numbers[key] = self._run(as_config(settings | {"optimum": "never"}))
        late = " ".join(f"{key}={flat[key]}" for key in _LATE_KEYS if flat.get(key))
        return {"settings": late, **options, "numbers": rounded(self._numbers[key])}

    def _run(self, cfg: DictConfig) -> list[Any]:
        size, dataset = self._thinned(cfg)
        topology = build.build_topology(cfg)
        data = dataset, build.build_shards(cfg, dataset.labels, topology.n_agents)
        problem, _ = build.build_problem_with_facts(cfg, topology.n_agents, data, None)
        method = build.build_method(cfg)
        rounds = _SHORT_ROUNDS + _opening(cfg.method.name, problem)
        result = run(method, problem, topology, [cfg.seed], rounds, compile="never", record=[])
        return [size, *result.final[_COLUMNS].iloc[0], np.linalg.norm(result.x_agents)]

    def _thinned(self, cfg: DictConfig) -> tuple[str, Dataset]:
        if (key := repr((plain(cfg.dataset), cfg.loss.name))) not in self._datasets:
            whole = build.build_dataset(cfg)
            rows = np.arange(0, whole.n_samples, math.ceil(whole.n_samples / _MOST_ROWS))
            thin = replace(whole, features=whole.features[rows], labels=whole.labels[rows])
            # Not its checksum, which would feel how a processor rounds in standardizing.
            self._datasets[key] = f"{whole.n_samples}x{whole.dim}", thin
        return self._datasets[key]


def _opening(method: str, problem: Problem) -> int:
    """The rounds before the method begins to descend."""
    if method == "relay":
        centred = centres_columns(problem.intercept, problem.domain)
        # Its metric needs a few slopes too.
        return Schedule(problem.dim, problem.n_agents, centred).end + _SHORT_ROUNDS
    return 100 if method == "dpoem_plus" else 0


def _miniature(stage: Stage, params: DictConfig, runner: Runner) -> dict[str, Any]:
    small = _changed(params, OmegaConf.from_dotlist(list(stage.small_params)))
    outputs = stage.work.measure(small, stage.small_item, runner)
    return {path.name: content for path, content in outputs.items()}


def _audit(params: DictConfig) -> dict[str, Any]:
    found = {}
    for case in cases(params.audit.quick):
        short = replace(case, rounds=_SHORT_ROUNDS, seeds=min(case.seeds, 3), compile="never")
        last = audit_case(short).groupby("statement").last()
        sides = last[["value", "ci_low", "bound", "violations"]].T.to_dict("list")
        found[case.name] = {"settings": f"rounds={case.rounds} seeds={case.seeds}", **sides}
    return found


def _changed(params: DictConfig, changes: Any) -> DictConfig:
    merged = OmegaConf.merge(params, changes)
    assert isinstance(merged, DictConfig)
    return merged


def rounded(value: Any) -> Any:
    """As JSON holds it. A table's column becomes its words, or a weighted mean of its numbers."""
    if isinstance(value, pd.DataFrame):
        return {str(name): rounded(_summary(column)) for name, column in value.items()}
    if isinstance(value, dict):
        return {str(key): rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [rounded(item) for item in value]
    if not isinstance(value, float | np.number):
        return value
    if not math.isfinite(value):
        return None
    return float(f"{value:.{_DIGITS}g}") if math.fabs(value) > _NOISE else 0.0


def _summary(column: pd.Series) -> Any:
    if not pd.api.types.is_numeric_dtype(column):
        return sorted(map(str, set(column)))
    values = np.nan_to_num(column.to_numpy(float), posinf=0)
    return np.average(values, weights=np.linspace(1, 2, len(values)))


def agree(old: Any, new: Any) -> bool:
    if isinstance(old, dict) and isinstance(new, dict):
        return old.keys() == new.keys() and all(agree(old[key], new[key]) for key in old)
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(agree, old, new))
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=_TOLERANCE, abs_tol=2 * _NOISE)
    return bool(old == new)

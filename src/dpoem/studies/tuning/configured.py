"""Tuning the method of a Hydra config. `tune_on_grid` and `tune_equally` are jobs' works."""

import json
import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import DictConfig

from dpoem.errors import InputError
from dpoem.experiment.config.build import build_budget, build_method, build_problem, build_topology
from dpoem.experiment.config.flat_keys import plain
from dpoem.studies.jobs import STOP_FILE
from dpoem.studies.results_folder import write_csv, write_json, write_text
from dpoem.studies.tuning.equal import search_equally
from dpoem.studies.tuning.grid import Grid
from dpoem.studies.tuning.search import tune
from dpoem.studies.tuning.trials import Trials

TABLE, SUMMARY = "tuning.csv", "tuning.json"
_RANGE_VALUES = 5


def starting_grid(cfg: DictConfig, fixed: Sequence[str] = ()) -> dict[str, list[Any]]:
    """The grid in the method's config, or else one over each range that has an upper bound."""
    grid = plain(cfg.method).get("grid") or {}
    if not grid and cfg.method._target_:
        for name, (low, high) in build_method(cfg).ranges().items():
            if high < math.inf:
                space = np.geomspace if low else np.linspace
                values = space(low or high / _RANGE_VALUES, high, _RANGE_VALUES)
                grid[name] = [min(max(float(f"{value:.4g}"), low), high) for value in values]
    return {name: values for name, values in grid.items() if name not in fixed}


def tune_on_grid(
    cfg: DictConfig, folder: Path, grid: dict[str, Any] | None = None, **options: Any
) -> dict[str, Any]:
    """`grid` defaults to the method's own, and `options` are those of `tune`."""
    if not (grid := starting_grid(cfg) if grid is None else grid):
        raise InputError(
            f"method={cfg.method.name} has no grid; give one with --grid OPTION=VALUE,VALUE."
        )
    tuning = tune(grid=grid, rounds=cfg.rounds, **_setting(cfg), **options)
    write_csv(folder / TABLE, tuning.table, digits=8)
    write_json(folder / SUMMARY, tuning.summary())
    return tuning.summary()


def tune_equally(
    cfg: DictConfig, folder: Path, trials: int, fixed: Sequence[str], **scoring: Any
) -> dict[str, Any]:
    """Each trial has the config's whole budget. `scoring` has those fields of `Trials`."""
    import pandas as pd

    if not (axes := starting_grid(cfg, fixed)):
        return {"best": {}}
    runs = Trials(**_setting(cfg), **scoring, workers=1, batch=None)
    runs = runs.decided(trials * runs.rough_rounds(cfg.rounds))
    for name, values in axes.items():
        for value in values:
            runs.make_method(**{name: value})  # refuses a grid that leaves the method's range
    journal = folder / "trials.json"  # an interrupted search goes on from its last wave
    known = json.loads(journal.read_bytes()) if journal.is_file() else {}
    rows = []

    def measure(settings: Sequence[dict[str, Any]]) -> list[float]:
        if (folder.parent / STOP_FILE).exists():
            raise KeyboardInterrupt
        if (key := json.dumps(settings)) not in known:
            known[key] = runs(settings, cfg.rounds)
            write_text(journal, json.dumps(known))
        rows.extend(known[key])
        return [row["score"] for row in known[key]]

    method, grid = runs.make_method(), Grid(axes)
    grid.ranges = method.ranges()
    default = {name.removesuffix("_"): value for name, value in vars(method).items()}
    discrete = runs.structural(grid.named(grid.settings()[0]))
    best, edges = search_equally(
        measure, grid, default, trials, discrete=discrete, accepts=runs.accepts
    )
    table = pd.DataFrame(rows).sort_values("score", kind="stable")
    write_csv(folder / TABLE, table, digits=8)
    return {
        "best": best,
        "edges": edges,
        "at_average": runs.score == "best" and table["output"].iloc[0] == runs.column,
        "seeds": list(runs.seeds),
        "settings": len(table),
        "oracle_calls": int(table["oracle_calls"].sum()),
    }


def _setting(cfg: DictConfig) -> dict[str, Any]:
    if cfg.problem.name == "module" or not cfg.method._target_:
        raise InputError("Only methods that run round by round, on data or functions, are tuned.")
    return {
        "make_method": partial(build_method, cfg),
        "problem": build_problem(cfg),
        "topology": build_topology(cfg),
        "seeds": range(cfg.seed, cfg.seed + cfg.replicas),
        "budget": build_budget(cfg),
        **{key: cfg[key] for key in ("dtype", "device", "compile")},
    }

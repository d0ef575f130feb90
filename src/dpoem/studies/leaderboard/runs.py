"""The leaderboard's jobs beyond a plain run: ablations, and D-POEM+'s sweep and checks."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import torch
from omegaconf import DictConfig

from dpoem.engine import Result, run
from dpoem.experiment.config.build import build_budget, build_method, build_problem, build_topology
from dpoem.methods import Method
from dpoem.networks.topology import Topology
from dpoem.problems.domains import Box
from dpoem.problems.functions import FunctionProblem
from dpoem.problems.linear import LinearProblem
from dpoem.studies.leaderboard.variants import AblatedPlus, AblatedRelay

_LOSS_FACTORS = (1e-4, 1e4)


def run_task(cfg: DictConfig, method: Method, **changes: Any) -> Result:
    """On the reported seeds and with the task's budget, unless `changes` say otherwise."""
    arguments = {
        "problem": changes.get("problem") or build_problem(cfg),
        "topology": build_topology(cfg),
        "seeds": range(cfg.replicas),
        "budget": None if "rounds" in changes else build_budget(cfg),
        "dtype": cfg.dtype,
        "compile": cfg.compile,
        "stop_on_nan": False,
        "record": [],
    }
    return run(method, **arguments | changes)


def ablation(cfg: DictConfig, folder: Path) -> dict[str, Any]:
    is_relay = cfg.method.name == "relay"
    kind = AblatedRelay if is_relay else AblatedPlus
    without = torch.arange(1.0, len(kind.PARTS) + 1).repeat_interleave(cfg.replicas)
    method = kind(without=without, **({} if is_relay else {"r_eps": cfg.method.r_eps}))
    result = run_task(cfg, method, seeds=list(range(cfg.replicas)) * len(kind.PARTS))
    gaps = result.final["gap_weighted"].to_numpy().reshape(-1, cfg.replicas)
    return {"without": dict(zip(kind.PARTS.values(), map(stored, gaps), strict=True))}


def horizons_and_floors(
    cfg: DictConfig, folder: Path, rounds: int, r_eps: list[float], long_factor: int
) -> dict[str, Any]:
    """The method knows no horizon, so the long run passes through the usual one."""
    last = long_factor * rounds
    long = run_task(cfg, build_method(cfg), rounds=last, record=[rounds])
    gaps = long.trace.set_index("round")["gap_weighted"]
    # The sweep's runs have the same shape, so they reuse the compiled code.
    compiles = "always" if long.compiled else "never"
    sweep = {}
    for share in r_eps:
        method = build_method(cfg, r_eps=share * cfg.domain.radius)
        sweep[f"{share:g}"] = stored(run_task(cfg, method, compile=compiles).final["gap_weighted"])
    return {
        "gaps": stored(gaps.loc[[rounds]]),
        "long_gaps": stored(gaps.loc[[last]]),
        "r_eps": sweep,
    }


def checks(cfg: DictConfig, folder: Path, rounds: int) -> dict[str, Any]:
    errors = stored([scale_error(cfg, rounds), example_error(build_method(cfg), rounds)])
    return dict(zip(("scale_error", "example_error"), errors, strict=True))


def scale_error(cfg: DictConfig, rounds: int) -> float:
    """How far the iterates move, relative to their size, when the loss and its noise are scaled."""
    problem, method = build_problem(cfg), build_method(cfg)
    assert isinstance(problem, LinearProblem)
    exact = {"seeds": [0], "rounds": rounds, "dtype": "float64", "compile": "never"}
    unscaled, *others = (
        run_task(cfg, method, problem=_scaled(problem, factor), **exact).x_agents
        for factor in (1.0, *_LOSS_FACTORS)
    )
    return float(np.abs(others - unscaled).max() / np.abs(unscaled).max())


def example_error(method: Method, rounds: int) -> float:
    """The distance from the minimizer −1 of f = (10x, −x, −x) on [−1, 1]."""
    funcs = [lambda x, slope=slope: slope * x[0] for slope in (10, -1, -1)]
    problem = FunctionProblem(funcs, np.zeros(1), Box(-1, 1))
    result = run(method, problem, Topology(nx.complete_graph(3)), [0], rounds)
    return abs(result.x_weighted.item() + 1)


def stored(gaps: Iterable[float]) -> list[float | None]:
    """Gaps as JSON takes them, with null for a run that diverged."""
    return [float(f"{gap:.6g}") if abs(gap) < math.inf else None for gap in gaps]


def _scaled(problem: LinearProblem, factor: float) -> LinearProblem:
    scaled = copy.copy(problem)
    scaled.loss = replace(problem.loss, function=lambda *pair: factor * problem.loss(*pair))
    scaled.noise = factor * problem.noise
    return scaled

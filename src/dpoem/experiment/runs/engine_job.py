"""The job of a method that the engine runs round by round."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from omegaconf import DictConfig

from dpoem.errors import InputError
from dpoem.experiment.config import build, stored
from dpoem.experiment.runs.job import Job, Place
from dpoem.experiment.runs.results import Outcome, write_solution
from dpoem.watch import Ending, Watch

if TYPE_CHECKING:
    from dpoem.engine import Checkpoint, Result


_MOST_NAMED_COLUMNS = 10**6
_GAPS = {"gap": "objective", "gap_weighted": "objective_weighted"}
_ONE_AGENT = {"n_agents": 1, "n_edges": 0, "sigma": 0.0}


class EngineJob(Job):
    def __init__(self, cfg: DictConfig, place: Place) -> None:
        """Quick refusals come first, then PyTorch, then the optimum. The full data ends here."""
        super().__init__(cfg, place)
        group, n_agents = place.group, self.topology.n_agents
        data = place.data or build.load_data(cfg, n_agents)
        build.require_targets(cfg)
        self._method = method = build.build_method(cfg)
        if method.centralized and group is not None:
            raise InputError(
                f"method={cfg.method.name} is centralized and has no agents to spread over "
                "processes; run it with engine=local."
            )
        build.require_room(cfg, data, group.size if group else 1)
        self._problem, facts = build.build_problem_with_facts(cfg, n_agents, data, group)
        if group and group.private:
            from dpoem.engine.distributed.agreement import agree

            agree(group, {"problem.x0": self._problem.x0.tolist()} if data is None else {})
        self._start = self.find_start(
            facts | (_ONE_AGENT if method.centralized else {}), self._load
        )
        if data is not None and (group is None or (group.is_main and not group.private)):
            build.build_model(cfg).name_redundant_columns(data[0])
        self._columns = None  # the dataset without its rows
        if data is not None and (dim := data[0].dim) <= _MOST_NAMED_COLUMNS:
            self._columns = replace(
                data[0], features=np.empty((0, dim)), labels=np.empty(0), test=None
            )

    def solve(self, watch: Watch) -> Result:
        from dpoem.engine import run

        cfg = self.cfg
        return run(
            self._method,
            self._problem,
            self.topology,
            seeds=range(cfg.seed, cfg.seed + cfg.replicas),
            rounds=cfg.rounds,
            budget=build.build_budget(cfg),
            dtype=cfg.dtype,
            device=cfg.device,
            compile="always" if self.place.compiles else cfg.compile,
            group=self.place.group,
            start=self._start,
            watch=watch,
        )

    def outcome(self, result: Result, ending: Ending) -> Outcome:
        facts = {
            "seconds": result.seconds,
            "compile_seconds": result.compile_seconds,
            "evaluation_seconds": result.evaluation_seconds,
            "compiled": bool(result.compiled),
            "compressed": any("/copy/" in name for name in result.checkpoint.books),
        }
        arrays = {"x_agents": result.x_agents, "x": result.x, "x_weighted": result.x_weighted}
        write, tables = partial(write_solution, result.checkpoint, arrays), {}
        if self._columns is not None:
            model = build.build_model(self.cfg)
            tables[stored.COEFFICIENTS] = model.coefficients(self._columns, result.answer.x)
        answer = None if "dataset" in self.cfg else result.answer
        return Outcome(
            result.trace, ending, list(result.warnings), facts, write, answer, tables=tables
        )

    def _load(self, path: Path) -> Checkpoint:
        from dpoem.engine import Checkpoint

        cfg, start = self.cfg, Checkpoint.load(path)
        if cfg.rounds and start.round > cfg.rounds:
            raise InputError(
                f"rounds={cfg.rounds} counts from the very start, and {cfg.resume} has already "
                f"done {start.round}; ask for at least that many."
            )
        # One part of the run may know f* and the other not.
        f_star = math.nan if self.facts["f_star"] is None else self.facts["f_star"]
        gaps = {gap: start.trace[objective] - f_star for gap, objective in _GAPS.items()}
        return replace(start, trace=start.trace | gaps)

"""The job of any file in api/solvers/, and the choice that `method=auto` makes."""

from __future__ import annotations

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from omegaconf import DictConfig

from dpoem import checks
from dpoem.errors import InputError
from dpoem.experiment.config import build
from dpoem.experiment.config.flat_keys import as_config, plain
from dpoem.experiment.config.schema import calls_for_each, has_default_domain
from dpoem.experiment.runs.engine_job import EngineJob
from dpoem.experiment.runs.job import Job, Place
from dpoem.experiment.runs.results import Outcome, write_solution
from dpoem.watch import Ending, Watch, results_as

if TYPE_CHECKING:
    from dpoem.api.choice import Choice
    from dpoem.api.results import MinimizeResult
    from dpoem.api.solver import Solver

logger = logging.getLogger(__name__)

_SOLUTION = ("x_agents", "x", "x_weighted")
_NOT_OPTIONS = ("_target_", "name", "label", "on_failure")


class SolverJob(Job):
    """Runs the replicas one after another."""

    files = ("trials*.jsonl",)

    def __init__(self, cfg: DictConfig, place: Place, solver: Solver) -> None:
        from dpoem.engine import Checkpoint

        if others := set(build.build_budget(cfg).given()) - {"max_calls", "max_total_calls"}:
            raise InputError(
                f"The budget of {solver.name} is rounds or max_calls, not {min(others)}."
            )
        super().__init__(cfg, place)
        self._solver, (self._given, facts) = solver, self.problem()
        self._start = self.find_start(facts, Checkpoint.load)

    def problem(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The problem's part of a request, and its facts."""
        from dpoem.experiment.config import function_problem

        cfg = self.cfg
        parts = function_problem.function_parts(cfg, self.topology.n_agents)
        domain = function_problem.function_domain(cfg, len(parts["x0"]))
        return {
            "funcs": [function_problem.with_oracle_noise(f, cfg.oracle) for f in parts["funcs"]],
            "x0": function_problem.start_inside(parts["x0"], domain),
            "domain": domain,
            "objective": parts["objective"],
            "options": {},
        }, parts["facts"]

    @classmethod
    def check(cls, cfg: DictConfig) -> None:
        _solver(cfg)
        n_agents = build.build_topology(cfg).n_agents
        if build.load_data(cfg, n_agents) is None:
            build.build_problem_with_facts(cfg, n_agents, None, None)

    @classmethod
    def prepare(cls, cfg: DictConfig, place: Place) -> Job:
        if solver := _solver(cfg):
            return cls(cfg, place, solver)

        from dpoem.api import solvers
        from dpoem.methods import METHODS

        choice = _choice(cfg)
        logger.info("%s", choice)
        job: Job
        if kind := METHODS.get(name := choice.method):
            method = {"_target_": f"{kind.__module__}.{kind.__name__}", "name": name, "label": name}
            job = EngineJob(as_config(plain(cfg) | {"method": method}), place)
        else:
            job = cls(cfg, place, solvers.find(name))
        job.facts["chosen_method"] = name
        return job

    def solve(self, watch: Watch) -> list[MinimizeResult]:
        from dpoem.api.request import Request
        from dpoem.engine.distributed.group import Group

        cfg, save, group = self.cfg, watch.save, self.place.group or Group()
        n_agents = self.topology.n_agents - len(group.idle)
        calls = calls_for_each(plain(cfg), n_agents)
        results: list[MinimizeResult] = []
        watch.save = save and (lambda latest: save([*results, latest]))
        for seed in range(cfg.seed, cfg.seed + cfg.replicas):
            request = Request(
                **self._given | {"options": self._given["options"] | _options(cfg)},
                topology=self.topology,
                group=group,
                watch=watch,
                rounds=cfg.rounds,
                max_calls=calls and calls * n_agents,
                seed=seed,
                f_star=self.facts["f_star"],
                probe_margin=plain(cfg.problem).get("probe_margin"),
                start=_part(self._start, seed),
                checkpoint=self._trials(seed),
                on_failure=cfg.method.get("on_failure"),
            )
            with results_as(lambda latest: [*results, latest]):
                results.append(self._solver.run(request))
            if not results[-1].finished:
                break
        watch.ending = min(result.ending for result in results)
        return results

    def _trials(self, seed: int) -> Path | None:
        folder = self.place.folder
        return folder / f"trials-{seed}.jsonl" if folder and self._solver.logs_calls else None

    def doubts(self, answers: np.ndarray) -> list[str]:
        """Nobody chose the default ball, so its edge is no place for an answer."""
        from dpoem.problems.trouble import on_the_edge

        is_default = has_default_domain(plain(self.cfg))
        return on_the_edge(self._given["domain"], answers) if is_default else []

    def outcome(self, result: list[MinimizeResult], ending: Ending) -> Outcome:
        answers = np.array([each.x for each in result])
        warnings = list(dict.fromkeys(warning for each in result for warning in each.warnings))
        warnings += self.doubts(answers) if ending.finished else []
        whole = _joined(result, self._start)
        failures = float(np.mean([each.failures for each in result]))
        facts = {"seconds": whole.seconds, "failures": failures}
        arrays = {name: [getattr(each, name) for each in result] for name in _SOLUTION}
        write = partial(write_solution, whole, arrays)
        return Outcome(_trace(result), ending, warnings, facts, write, ("x_weighted", answers))


def _options(cfg: DictConfig) -> dict[str, Any]:
    return {key: value for key, value in plain(cfg.method).items() if key not in _NOT_OPTIONS}


def _solver(cfg: DictConfig) -> Solver | None:
    """None for `auto`, which has yet to choose."""
    build.require_targets(cfg)

    from dpoem.api import solvers
    from dpoem.api.choice import AUTO

    name, options = cfg.method.name, _options(cfg)
    if name == AUTO:
        checks.options(f"method={name}", options, ())
        return None
    if name not in solvers.names():
        raise InputError(
            f"method._target_ is not set, and {name} is no solver of functions; problem=module "
            "goes with method=fit or method=mezo, and they with it."
        )
    solver = solvers.find(name, options)
    kind = "residuals" if cfg.problem.name == "residuals" else "function"
    if ("dataset" if "dataset" in cfg else kind) not in solver.problems:
        needed = " or ".join(solver.problems)
        raise InputError(f"method={name} needs problem={needed}; on a dataset, use method=relay.")
    return solver


def _choice(cfg: DictConfig) -> Choice:
    from dpoem.api.choice import FOR_A_TARGET, Choice, choose
    from dpoem.api.results import CALLS_IN_A_ROUND
    from dpoem.api.sites import for_sites
    from dpoem.experiment.config.function_problem import function_domain, function_parts
    from dpoem.problems.functions import takes_rng

    if "dataset" in cfg:
        return Choice("relay", "a dataset's losses are sampled")
    topology = build.build_topology(cfg)
    parts = function_parts(cfg, topology.n_agents)
    if cfg.graph.name == "sites" and (choice := for_sites(len(parts["x0"]), topology.links)):
        return choice
    if cfg.get("target") is not None and parts["objective"] is None:
        return FOR_A_TARGET
    calls = calls_for_each(plain(cfg), topology.n_agents)
    limits = calls, cfg.rounds and CALLS_IN_A_ROUND * cfg.rounds
    return choose(
        len(parts["x0"]),
        min(filter(None, limits), default=0),
        sampled=any(map(takes_rng, parts["funcs"])),
        domain=function_domain(cfg, len(parts["x0"])),
        topology=topology,
    )


def _part(stored_run: Any, seed: int) -> Any:
    """One replica's share of a checkpoint, if it had begun."""
    if stored_run is None or seed not in stored_run.seeds:
        return None
    prefix, books = f"{seed}.", stored_run.books
    own = {key.removeprefix(prefix): books[key] for key in books if key.startswith(prefix)}
    return replace(stored_run, books=own, seconds=float(own["seconds"]))


def _joined(results: list[MinimizeResult], start: Any) -> Any:
    """One checkpoint. A replica that this part has not reached keeps what an earlier one logged."""
    books, seeds = (dict(start.books), set(start.seeds)) if start else ({}, set())
    for result in results:
        part = result.checkpoint
        seeds |= set(part.seeds)
        own = part.books | {"seconds": np.array(part.seconds)}
        books |= {f"{part.seeds[0]}.{key}": value for key, value in own.items()}
    seconds = sum(result.checkpoint.seconds for result in results)
    last = max(result.rounds for result in results)
    return replace(part, round=last, seeds=sorted(seeds), seconds=seconds, books=books)


def _trace(results: list[MinimizeResult]) -> Any:
    """Replicas record at rounds of their own, and curves need common ones."""
    import pandas as pd

    frames = [result.trace.set_index("round") for result in results]
    rounds = sorted({*frames[0].index, *(frame.index[-1] for frame in frames)})
    trace = pd.concat(frame.reindex(rounds, method="ffill").reset_index() for frame in frames)
    return trace[results[0].trace.columns].reset_index(drop=True)

"""The job of `problem=module`: forward-only training of a user's PyTorch module."""

from __future__ import annotations

import inspect
import math
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from omegaconf import DictConfig

from dpoem import checks
from dpoem.errors import InputError
from dpoem.experiment.config import stored
from dpoem.experiment.config.flat_keys import BUDGET_KEYS, plain
from dpoem.experiment.config.user_code import bind_target, call_target
from dpoem.experiment.runs.job import Job, Place
from dpoem.experiment.runs.results import Outcome
from dpoem.storage import atomic_path
from dpoem.watch import Ending, Watch

if TYPE_CHECKING:
    from dpoem.training import FitResult

MODEL = "model.pt"
_PARTS = ("model", "loaders", "loss", "evaluate")
_METHODS = ("fit", "mezo")


class ModuleJob(Job):
    def __init__(self, cfg: DictConfig, place: Place) -> None:
        super().__init__(cfg, place)

        from dpoem.engine.distributed.group import Group
        from dpoem.training import Hooks, Log, Team, Trainer, Weights

        group, n = place.group or Group(), self.topology.n_agents
        model, loaders, loss, evaluate = _build_parts(cfg, 1 if group.private else n)
        loaders = list(loaders) * n if group.private else loaders  # a site builds its own alone
        own = [loaders[agent] if agent in group.owned(n) else None for agent in range(n)]
        weights, team = Weights(model), Team(model, own, loss, self.topology, group, cfg.seed)
        fresh = Log(
            cfg.seed, cfg.method.get("lr"), len(team.nodes), weights.shapes, weights.fingerprint()
        )
        team.require_agreement(fresh)
        facts = {"dim": sum(map(math.prod, weights.shapes))}
        log = self.find_start(
            facts, lambda path: Log.load(path).continued_as(fresh, cfg.rounds), "rounds"
        )
        if group.private:
            log = team.latest(log or fresh).continued_as(fresh, cfg.rounds)
            if any(group.collect(evaluate is not None)):  # all take part in pooling batch norm
                evaluate = evaluate or (lambda model: None)
        hooks = Hooks(evaluate=evaluate, evaluate_every=cfg.problem.evaluate_every)
        self._model = model
        self._trainer = partial(Trainer, model, weights, team, log or fresh, hooks)

    @classmethod
    def check(cls, cfg: DictConfig) -> None:
        if cfg.method.name not in _METHODS:
            raise InputError(
                "problem=module goes with method=fit or method=mezo, and they with it."
            )
        if budgets := [key for key in BUDGET_KEYS if cfg.get(key) is not None]:
            raise InputError(
                f"problem=module counts in rounds; set rounds in place of {budgets[0]}."
            )
        if cfg.replicas != 1:
            raise InputError("problem=module trains one model; for more, sweep with -m seed=0,1,2.")
        if "lr" in cfg.method:
            checks.positive("method.lr", cfg.method.lr)
        checks.whole_number("problem.evaluate_every", cfg.problem.evaluate_every, 1)
        _factory(cfg)

    def solve(self, watch: Watch) -> FitResult:
        return self._trainer(watch).run(self.cfg.rounds)

    def outcome(self, result: FitResult, ending: Ending) -> Outcome:
        trace = result.trace.rename(columns={"loss": "objective"})
        trace = trace.assign(seed=self.cfg.seed, gap=math.nan, consensus_error=0.0)
        seconds = {"seconds": float(trace.pop("seconds").iloc[-1])}
        return Outcome(
            trace, ending, result.warnings, seconds, partial(_write, result, self._model)
        )


def _factory(cfg: DictConfig) -> partial[Any]:
    settings = plain(cfg.problem)
    del settings["name"], settings["evaluate_every"]
    return bind_target("problem", settings.pop("_target_"), settings)


def _build_parts(cfg: DictConfig, n_agents: int) -> list[Any]:
    from dpoem.engine.hardware import resolve_device
    from dpoem.training.modes import seed_generators

    factory = _factory(cfg)
    offered = {"n_agents": n_agents, "seed": cfg.seed, "device": resolve_device(cfg.device)}
    wanted = inspect.signature(factory).parameters
    seed_generators(cfg.seed % 2**32)  # so that every process, and a resumed run, starts alike
    made = call_target("problem", factory, **{k: v for k, v in offered.items() if k in wanted})
    parts = dict(zip(_PARTS, made, strict=False)) if isinstance(made, tuple) else made
    if not (
        isinstance(parts, Mapping)
        and set(_PARTS[:3]) <= set(parts) <= set(_PARTS)
        and isinstance(parts["loaders"], Sequence)
        and len(parts["loaders"]) == n_agents
    ):
        raise InputError(
            f"{cfg.problem._target_} must return a dict with 'model', 'loss', a list of "
            f"{n_agents} 'loaders' (graph.n) and optionally 'evaluate'."
        )
    return [parts.get(name) for name in _PARTS]


def _write(result: FitResult, model: Any, folder: Path) -> None:
    import torch

    result.checkpoint.save(folder / stored.CHECKPOINT)
    if result.checkpoint.end is not None:
        with atomic_path(folder / MODEL) as scratch, scratch.open("wb") as file:
            torch.save(model.state_dict(), file)

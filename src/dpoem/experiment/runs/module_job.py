"""The job of `problem=module`: forward-only training of a user's PyTorch module."""

from __future__ import annotations

import inspect
import math
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from omegaconf import DictConfig

from dpoem import checks
from dpoem.errors import InputError
from dpoem.experiment.config import build, stored
from dpoem.experiment.config.flat_keys import plain
from dpoem.experiment.config.user_code import bind_target, call_target
from dpoem.experiment.runs.console import progress_bar
from dpoem.experiment.runs.job import Place, Prepared, checkpoint_to_resume, network_facts
from dpoem.experiment.runs.results import Outcome
from dpoem.storage import atomic_path

if TYPE_CHECKING:
    from dpoem.training import FitProgress, FitResult

MODEL = "model.pt"
_PARTS = ("model", "loaders", "loss", "evaluate")
_BUDGETS = ("max_calls", "max_exchanges", "max_floats", "max_bits")


def check(cfg: DictConfig) -> None:
    if cfg.problem.name != "module" or cfg.method.name not in ("fit", "mezo"):
        raise InputError("problem=module goes with method=fit or method=mezo, and they with it.")
    if budgets := [key for key in _BUDGETS if cfg.get(key) is not None]:
        raise InputError(f"problem=module counts in rounds; set rounds in place of {budgets[0]}.")
    if cfg.replicas != 1:
        raise InputError("problem=module trains one model; for more, sweep with -m seed=0,1,2.")
    if cfg.method.name == "mezo":
        checks.positive("method.lr", cfg.method.lr)
    checks.whole_number("problem.evaluate_every", cfg.problem.evaluate_every, 1)
    _factory(cfg)


def prepare(cfg: DictConfig, place: Place) -> Prepared:
    check(cfg)
    graph = build.build_graph(cfg)
    topology = build.build_topology(cfg, graph)

    from dpoem.engine.distributed.group import Group
    from dpoem.training import Hooks, Log, Team, Trainer, Weights

    group, n = place.group or Group(), topology.n_agents
    model, loaders, loss, evaluate = _build_parts(cfg, n)
    own = [loaders[agent] if agent in group.owned(n) else None for agent in range(n)]
    weights, team = Weights(model), Team(model, own, loss, topology, group, cfg.seed)
    log = Log(cfg.seed, cfg.method.get("lr"), n, weights.shapes, weights.fingerprint())
    team.require_agreement(log)
    facts = network_facts(graph, topology, cfg.device)
    facts |= {"dim": sum(map(math.prod, weights.shapes))}
    facts |= dict.fromkeys(("n_samples", "f_star", "data_checksum", "resumed_from_round"))
    if path := checkpoint_to_resume(cfg, facts):
        log = Log.load(path).continued_as(log, cfg.rounds)
        facts["resumed_from_round"] = log.rounds

    def outcome_of(result: FitResult) -> Outcome:
        trace = result.trace.rename(columns={"loss": "objective"})
        trace = trace.assign(seed=cfg.seed, gap=math.nan, consensus_error=0.0)
        seconds = {"seconds": float(trace.pop("seconds").iloc[-1])}
        write = partial(_write, result, model)
        return Outcome(trace, result.finished, result.warnings, seconds, write)

    def train(save: Callable[[Outcome], None]) -> Outcome:
        saved = time.monotonic()

        def on_round(now: FitProgress) -> bool:
            advance(now.round)
            return place.stop.is_set()

        def checkpoint_due(round: int) -> bool:
            return group.is_main and time.monotonic() - saved >= cfg.checkpoint_seconds

        def on_checkpoint(result: FitResult) -> None:
            nonlocal saved
            if result.checkpoint.end is None:  # the last one is the outcome itself
                save(outcome_of(result))
            saved = time.monotonic()

        hooks = Hooks(on_round, evaluate, cfg.problem.evaluate_every, checkpoint_due, on_checkpoint)
        with progress_bar(cfg.method.label, log.rounds, cfg.rounds, place.show_progress) as advance:
            try:
                return outcome_of(Trainer(model, weights, team, log, hooks).run(cfg.rounds))
            except BaseException as error:
                if (so_far := getattr(error, "result", None)) is not None:
                    error.result = outcome_of(so_far)  # type: ignore[attr-defined]
                raise

    return Prepared(facts, train)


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

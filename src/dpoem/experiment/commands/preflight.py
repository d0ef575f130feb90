"""Building what a sweep's jobs need, once each, so that no job fails on it hours later."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from omegaconf import DictConfig

from dpoem.experiment.config import build
from dpoem.experiment.config.flat_keys import (
    BOOKKEEPING_KEYS,
    BUDGET_KEYS,
    Settings,
    as_config,
    flatten,
    is_under,
)
from dpoem.experiment.runs.engine_job import EngineJob
from dpoem.experiment.runs.job import job_kind

_NOT_OF_THE_SHAPE = (
    *BOOKKEEPING_KEYS,
    *BUDGET_KEYS,
    *("rounds", "seed", "partition", "graph.name", "graph.seed", "graph.p", "graph.radius"),
)


def check_jobs(jobs: Sequence[Settings], *, on_this_machine: bool) -> dict[int, tuple[int, int]]:
    """Returns the agents and the dimension of each job on a dataset, by its number.

    Raises InputError for an unusable graph, dataset, partition, function, method or device.
    """
    configs, sizes = {}, {}
    for number, cfg in enumerate(map(as_config, jobs)):
        if (kind := job_kind(cfg)) is EngineJob:
            configs[number] = cfg
        else:
            with _without_notices():
                kind.check(cfg)
    known: dict[tuple[Any, ...], Any] = {}

    def once(cfg: DictConfig, groups: tuple[str, ...], make: Callable[..., Any], *more: Any) -> Any:
        key = (make, *(repr(cfg[group]) for group in groups))
        if key not in known:
            known[key] = make(cfg, *more)
        return known[key]

    with _without_notices():
        for number, cfg in configs.items():
            once(cfg, ("problem", "method"), build.require_targets)
            n_agents = once(cfg, ("graph", "compression"), _count_agents)
            if "dataset" in cfg:
                labels, dim = once(cfg, ("dataset", "loss"), _labels_and_dim)
                sizes[number] = n_agents, dim
                once(cfg, ("dataset", "loss", "graph", "partition"), _share, labels, n_agents)
            else:
                once(cfg, ("problem", "graph", "domain"), _build_functions, n_agents)
        for cfg in configs.values():  # last, since methods load PyTorch
            once(cfg, ("method",), build.build_method)
    if on_this_machine:
        for cfg in configs.values():
            build.require_room(cfg, None)
    return sizes


def to_compile(
    jobs: Sequence[Settings], sizes: Mapping[int, tuple[int, int]], processes: int
) -> set[int]:
    """Settles `compile=auto` for the whole sweep, as jobs of one shape share a compiled round."""
    from dpoem.engine.hardware import estimate_seconds, worth_compiling

    shapes: dict[str, dict[int, float]] = {}
    for number, size in sizes.items():
        job = jobs[number]
        if job["compile"] == "auto" and not job["graph"]["redraw_every"]:
            # Real numbers are inputs of a compiled round; only a zero can switch a part off.
            shape = {
                key: bool(value) if isinstance(value, float) else value
                for key, value in flatten(job).items()
                if not is_under(key, _NOT_OF_THE_SHAPE)
            }
            rounds = job["rounds"] or (job["max_calls"] or 0) // 2
            seconds = estimate_seconds(*size, job["replicas"], rounds)
            shapes.setdefault(repr(shape), {})[number] = seconds
    groups = list(shapes.values())
    totals = [sum(group.values()) / min(processes, len(group)) for group in groups]
    return {number for k in worth_compiling(totals) for number in groups[k]}


def _count_agents(cfg: DictConfig) -> int:
    return build.build_topology(cfg).n_agents


def _labels_and_dim(cfg: DictConfig) -> tuple[Any, int]:
    dataset = build.build_dataset(cfg)
    return dataset.labels, dataset.dim


def _share(cfg: DictConfig, labels: Any, n_agents: int) -> None:
    build.build_shards(cfg, labels, n_agents)


def _build_functions(cfg: DictConfig, n_agents: int) -> None:
    build.build_problem_with_facts(cfg, n_agents, None, None)


@contextmanager
def _without_notices() -> Iterator[None]:
    """Each job repeats them, into its own log."""
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)

"""Building what a sweep's jobs need, once each, so that no job fails on it hours later."""

import logging
from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter
from typing import Any

from dpoem.experiment.config import build
from dpoem.experiment.config.flat_keys import (
    BOOKKEEPING_KEYS,
    BUDGET_KEYS,
    Settings,
    as_config,
    flatten,
    is_under,
)
from dpoem.experiment.config.schema import calls_for_each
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
    configs, sizes = [], {}
    known: dict[tuple[Any, ...], Any] = {}

    def once(cfg: Any, groups: str, make: Callable[..., Any], *more: Any, keep: str = "") -> Any:
        """Builds the part of a job that depends on `groups`, and holds only what to `keep`."""
        key = (make, *(repr(cfg[group]) for group in groups.split()))
        if key not in known:
            made = make(cfg, *more)
            known[key] = attrgetter(*keep.split())(made) if keep else None
        return known[key]

    logging.disable(logging.WARNING)  # each job repeats the notices, into its own log
    try:
        for number, cfg in enumerate(map(as_config, jobs)):
            if (kind := job_kind(cfg)) is not EngineJob:
                kind.check(cfg)
                continue
            configs.append(cfg)
            once(cfg, "problem method", build.require_targets)
            n_agents = once(cfg, "graph compression", build.build_topology, keep="n_agents")
            if "dataset" in cfg:
                labels, dim = once(cfg, "dataset loss", build.build_dataset, keep="labels dim")
                sizes[number] = n_agents, dim
                once(cfg, "dataset loss graph partition", build.build_shards, labels, n_agents)
            else:
                build_functions = build.build_problem_with_facts
                once(cfg, "problem graph domain", build_functions, n_agents, None, None)
        for cfg in configs:  # last, since methods load PyTorch
            once(cfg, "method", build.build_method)
            if on_this_machine:
                build.require_room(cfg, None)
    finally:
        logging.disable(logging.NOTSET)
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
            rounds = job["rounds"] or (calls_for_each(job, size[0]) or 0) // 2
            seconds = estimate_seconds(*size, job["replicas"], rounds)
            shapes.setdefault(repr(shape), {})[number] = seconds
    groups = list(shapes.values())
    totals = [sum(group.values()) / min(processes, len(group)) for group in groups]
    return {number for k in worth_compiling(totals) for number in groups[k]}

"""One run, from its config to its folder."""

from __future__ import annotations

import math
import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from omegaconf import DictConfig

from dpoem.errors import InputError
from dpoem.experiment import build, folders
from dpoem.experiment.console import progress_bar
from dpoem.experiment.processes import from_main
from dpoem.experiment.provenance import code_facts, graph_checksum
from dpoem.experiment.recorder import Recorder
from dpoem.experiment.runfolder import read_summary, write_summary
from dpoem.experiment.settings import (
    BOOKKEEPING_KEYS,
    PATH_KEYS,
    differing_keys,
    flatten,
    is_under,
    plain,
)
from dpoem.experiment.stopping import StopRequest
from dpoem.storage import atomic_path

if TYPE_CHECKING:
    from dpoem.engine import Checkpoint, Result
    from dpoem.engine.group import Group
    from dpoem.methods import Method
    from dpoem.networks.topology import Topology
    from dpoem.problems.base import Problem

# What must be the same as in the run that is resumed, besides the settings.
_IDENTITY = {"data_checksum": "data", "graph_checksum": "graph", "device": "device"}
_GAPS = {"gap": "objective", "gap_weighted": "objective_weighted"}


@dataclass(frozen=True)
class _Parts:
    method: Method
    problem: Problem
    topology: Topology
    start: Checkpoint | None
    facts: dict[str, Any]


def run_job(
    cfg: DictConfig,
    folder: Path | None,
    stop: StopRequest,
    *,
    group: Group | None = None,
    show_progress: bool = True,
) -> bool:
    """Whether the run finished. Only the main process has a `folder`, and only it writes."""
    if folder is not None and cfg.resume and (Path(cfg.resume) / folders.CHECKPOINT).is_file():
        # First of all, so that no crash from here on loses the rounds that are already done.
        _inherit_checkpoint(Path(cfg.resume), folder)
    parts = _prepare(cfg, group)
    recorder = Recorder(cfg, folder, parts.facts)
    with stop.listening():
        try:
            from_main(group, recorder.begin)
            result = _iterate(cfg, parts, group, stop, recorder, show_progress and bool(folder))
        except BaseException as error:
            recorder.end_early(error, getattr(error, "result", None))
            raise
        recorder.end(result)
    return bool(result.finished)


def _inherit_checkpoint(source: Path, folder: Path) -> None:
    if earlier := read_summary(source):
        write_summary(folder, {"status": "running", **{key: earlier.get(key) for key in _IDENTITY}})
    with atomic_path(folder / folders.CHECKPOINT) as scratch:
        shutil.copyfile(source / folders.CHECKPOINT, scratch)


def _prepare(cfg: DictConfig, group: Group | None) -> _Parts:
    """The quick refusals come first, then PyTorch, then the optimum. The full data ends here."""
    graph = build.build_graph(cfg)
    topology = build.build_topology(cfg, graph)
    data = build.load_data(cfg, topology.n_agents)
    build.require_targets(cfg)
    hardware = _hardware(cfg.device)
    method = build.build_method(cfg)
    if method.centralized and group is not None:
        raise InputError(
            f"method={cfg.method.name} is centralized and has no agents to spread over "
            "processes; run it with engine=local."
        )
    own_agents = len(group.owned(topology.n_agents)) if group else topology.n_agents
    build.require_room(cfg, 1 if method.centralized else own_agents, data)
    problem, problem_facts = build.build_problem_with_facts(cfg, topology.n_agents, data, group)
    facts = {
        **problem_facts,
        "n_agents": 1 if method.centralized else topology.n_agents,
        "n_edges": 0 if method.centralized else topology.n_edges,
        "sigma": 0.0 if method.centralized else float(topology.sigma),
        "graph_checksum": graph_checksum(graph),
        **hardware,
        "processes": group.size if group else 1,
        **code_facts(),
    }
    start = _checkpoint_to_resume(cfg, facts) if cfg.resume else None
    facts["resumed_from_round"] = int(start.round) if start else None
    if group is not None:
        _require_agreement(group, cfg, facts)
    return _Parts(method, problem, topology, start, facts)


def _hardware(device: str) -> dict[str, Any]:
    import torch

    from dpoem.engine.hardware import resolve_device

    return {"device": resolve_device(device).type, "threads": torch.get_num_threads()}


def _checkpoint_to_resume(cfg: DictConfig, facts: dict[str, Any]) -> Checkpoint | None:
    from dpoem.engine import Checkpoint

    source = Path(cfg.resume)
    earlier = read_summary(source)
    if earlier is not None:
        changed = [name for key, name in _IDENTITY.items() if earlier.get(key) != facts[key]]
        if changed:
            raise InputError(
                f"Cannot resume {source}, which ran on different {' and '.join(changed)}; "
                "bring back the original, or start a new run without resume."
            )
    if not (source / folders.CHECKPOINT).is_file():
        return None
    if earlier is None:
        raise folders.damaged(source / folders.SUMMARY)
    start = Checkpoint.load(source / folders.CHECKPOINT)
    if start.round > cfg.rounds:
        raise InputError(
            f"rounds={cfg.rounds} counts from the very start, and {source} has already done "
            f"{start.round}; ask for at least that many."
        )
    # One part of the run may know f* and the other not.
    f_star = math.nan if facts["f_star"] is None else facts["f_star"]
    gaps = {gap: start.trace[objective] - f_star for gap, objective in _GAPS.items()}
    return replace(start, trace=start.trace | gaps)


def _require_agreement(group: Group, cfg: DictConfig, facts: dict[str, Any]) -> None:
    """Each machine has its own command line and its own copy of the data."""
    ignored = (*BOOKKEEPING_KEYS, *PATH_KEYS)
    mine = {key: value for key, value in flatten(plain(cfg)).items() if not is_under(key, ignored)}
    mine |= {name: facts[key] for key, name in _IDENTITY.items()}
    mine["resume"] = facts["resumed_from_round"]
    if differing := differing_keys(group.broadcast(mine), mine):
        raise InputError(
            f"Process {group.rank} differs from the main process in {', '.join(differing)}; "
            "give every machine the same command and files."
        )


def _iterate(
    cfg: DictConfig,
    parts: _Parts,
    group: Group | None,
    stop: StopRequest,
    recorder: Recorder,
    show_progress: bool,
) -> Result:
    from dpoem.engine import Hooks, run

    first_round = parts.facts["resumed_from_round"] or 0
    with progress_bar(cfg.method.label, first_round, cfg.rounds, show_progress) as on_progress:
        return run(
            parts.method,
            parts.problem,
            parts.topology,
            seeds=list(range(cfg.seed, cfg.seed + cfg.replicas)),
            rounds=cfg.rounds,
            dtype=cfg.dtype,
            device=cfg.device,
            compile=cfg.compile,
            group=group,
            start=parts.start,
            hooks=Hooks(
                on_progress=on_progress,
                should_stop=stop.is_set,
                on_checkpoint=recorder.save,
                checkpoint_seconds=cfg.checkpoint_seconds,
            ),
        )

"""One run, from its config to its folder."""

from __future__ import annotations

import copy
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from omegaconf import DictConfig

from dpoem.errors import InputError
from dpoem.experiment.config import inherited, stored
from dpoem.experiment.config.flat_keys import (
    BOOKKEEPING_KEYS,
    PATH_KEYS,
    differing_keys,
    escape_interpolations,
    flatten,
    is_under,
    plain,
)
from dpoem.experiment.processes import from_main
from dpoem.experiment.runs.provenance import code_facts, graph_checksum
from dpoem.experiment.runs.recorder import Recorder
from dpoem.experiment.runs.results import Outcome, read_summary, write_summary
from dpoem.experiment.runs.stopping import StopRequest
from dpoem.storage import atomic_path

if TYPE_CHECKING:
    import networkx as nx

    from dpoem.engine.distributed.group import Group
    from dpoem.networks.topology import Topology

# What must be the same as in the run that is resumed, besides the settings.
_IDENTITY = {"data_checksum": "data", "graph_checksum": "graph", "device": "device"}


@dataclass(frozen=True)
class Prepared:
    """A job that has passed its checks. Each kind of job has a `prepare` that gives one."""

    facts: dict[str, Any]  # for summary.json
    # From the function that saves a checkpoint to the outcome. An error's `result` may hold one.
    run: Callable[[Callable[[Outcome], None]], Outcome]


@dataclass(frozen=True)
class Place:
    """Where and how a job runs. Only the main process has a `folder`, and only it writes."""

    folder: Path | None
    stop: StopRequest
    group: Group | None = None
    show_progress: bool = True
    draws: bool = True  # curves.png
    continues: bool = False  # from the folder's own checkpoint, if it has one
    compiles: bool = False  # the sweep as a whole repays it


def job_kind(cfg: DictConfig) -> ModuleType:
    """The module with this job's `prepare(cfg, place)`."""
    if cfg.problem.name == "module" or cfg.method.name in ("fit", "mezo"):
        kind = "module_job"
    else:
        kind = "portfolio_job" if cfg.method.name in ("portfolio", "auto") else "engine_job"
    return import_module(f"{__package__}.{kind}")


def run_job(cfg: DictConfig, place: Place) -> bool:
    """Whether the run finished."""
    folder, group = place.folder, place.group
    if own := from_main(group, lambda: _own_checkpoint(place)):
        cfg = copy.deepcopy(cfg)
        cfg.resume = escape_interpolations(own)
    elif cfg.resume and (source := _last_saved(cfg)):
        cfg = copy.deepcopy(cfg)
        cfg.resume = escape_interpolations(str(source))
        if folder is not None:  # first of all, so that this folder soon needs no other
            _inherit_checkpoint(source, folder)
    job: Prepared = job_kind(cfg).prepare(cfg, place)
    facts = {**job.facts, "processes": group.size if group else 1, **code_facts()}
    if group is not None:
        _require_agreement(group, cfg, facts)
    recorder = Recorder(cfg, folder, facts, place.draws)
    with place.stop.listening():
        try:
            from_main(group, recorder.begin)
            outcome = job.run(recorder.save)
        except BaseException as error:
            so_far = getattr(error, "result", None)
            recorder.end_early(error, so_far if isinstance(so_far, Outcome) else None)
            raise
        recorder.end(outcome)
    return outcome.finished


def network_facts(graph: nx.Graph, topology: Topology, device: str) -> dict[str, Any]:
    """What summary.json says about the network and the hardware."""
    import torch

    from dpoem.engine.hardware import resolve_device

    return {
        "n_agents": topology.n_agents,
        "n_edges": topology.n_edges,
        "sigma": float(topology.sigma),
        "graph_checksum": graph_checksum(graph),
        "device": resolve_device(device).type,
        "threads": torch.get_num_threads(),
    }


def checkpoint_to_resume(cfg: DictConfig, facts: dict[str, Any]) -> Path | None:
    """The checkpoint of `resume=`, if there is one, once its run proves to be the same."""
    if not cfg.resume:
        return None
    source = Path(cfg.resume)
    earlier = read_summary(source)
    if earlier is not None:
        changed = [name for key, name in _IDENTITY.items() if earlier.get(key) != facts[key]]
        if changed:
            raise InputError(
                f"Cannot resume {source}, which ran on different {' and '.join(changed)}; "
                "bring back the original, or start a new run without resume."
            )
    if not (source / stored.CHECKPOINT).is_file():
        return None
    if earlier is None:
        raise stored.damaged(source / stored.SUMMARY)
    return source / stored.CHECKPOINT


def _own_checkpoint(place: Place) -> str | None:
    has_one = place.continues and place.folder and (place.folder / stored.CHECKPOINT).is_file()
    return str(place.folder) if has_one else None


def _last_saved(cfg: DictConfig) -> Path | None:
    """A continuation that was killed as it began has no checkpoint, but names a run that has."""
    folder, seen = Path(cfg.resume), set()
    while not (folder / stored.CHECKPOINT).is_file():
        seen.add(folder)
        folder = Path(inherited.stored_settings(folder)["resume"] or folder)
        if folder in seen or not (folder / stored.CONFIG).is_file():
            return None
        inherited.require_same(inherited.stored_settings(folder), plain(cfg) | {"resume": folder})
    return folder


def _inherit_checkpoint(source: Path, folder: Path) -> None:
    if earlier := read_summary(source):
        write_summary(folder, {"status": "running", **{key: earlier.get(key) for key in _IDENTITY}})
    with atomic_path(folder / stored.CHECKPOINT) as scratch:
        shutil.copyfile(source / stored.CHECKPOINT, scratch)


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

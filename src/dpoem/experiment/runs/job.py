"""One run, from its config to its folder."""

from __future__ import annotations

import copy
import shutil
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, ClassVar

from omegaconf import DictConfig
from tqdm.contrib.logging import logging_redirect_tqdm

from dpoem.errors import InputError, exit_as_failure
from dpoem.experiment.config import build, inherited, stored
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
from dpoem.watch import Ending, Watch, results_as

if TYPE_CHECKING:
    from dpoem.engine.distributed.group import Group

_JOBS_OF_PROBLEMS = {
    "module": "module_job:ModuleJob",
    "residuals": "residuals_job:ResidualsJob",
    "program": "program_job:ProgramJob",
}
# What must be the same as in the run that is resumed, besides the settings.
_IDENTITY = {"data_checksum": "data", "graph_checksum": "graph", "device": "device"}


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
    data: build.Data | None = None  # a site's own rows


class Job(ABC):
    """What all kinds of job share. Making one checks it, and builds what it needs."""

    # Patterns of files that the run keeps beside its checkpoint, and that a resumed run inherits.
    files: ClassVar[tuple[str, ...]] = ()
    given: DictConfig  # as `cfg`, but before `method=auto` has chosen

    def __init__(self, cfg: DictConfig, place: Place) -> None:
        self.cfg, self.place = cfg, place
        self.graph = build.build_graph(cfg)
        self.topology = build.build_topology(cfg, self.graph)
        self.facts: dict[str, Any] = {}  # for summary.json

    @classmethod
    def check(cls, cfg: DictConfig) -> None:
        """Refuse what would fail, before a sweep starts its first job."""
        build.require_targets(cfg)

    @classmethod
    def prepare(cls, cfg: DictConfig, place: Place) -> Job:
        return cls(cfg, place)

    @abstractmethod
    def solve(self, watch: Watch) -> Any:
        """The result. `watch.save` and an error's `result` get one of the same type."""

    @abstractmethod
    def outcome(self, result: Any, ending: Ending) -> Outcome: ...

    def run(self, save: Callable[[Outcome], None]) -> Outcome:
        cfg, place = self.cfg, self.place
        so_far = partial(self.outcome, ending=Ending.STOPPED)
        watch = Watch(
            max_seconds=cfg.get("max_seconds"),
            target=cfg.get("target"),
            progress=place.show_progress,
            label=cfg.method.label,
            should_stop=place.stop.is_set,
            save=lambda result: save(so_far(result)),
            save_seconds=cfg.checkpoint_seconds,
        )
        place.stop.save_soon = watch.save_soon
        # Redirected, a notice gets a line of its own above the bar.
        with results_as(so_far), logging_redirect_tqdm() if watch.progress else nullcontext():
            result = self.solve(watch)
        assert watch.ending
        return self.outcome(result, watch.ending)

    def find_start(
        self, facts: dict[str, Any], load: Callable[[Path], Any], rounds: str = "round"
    ) -> Any:
        """Note the problem's `facts` and the network's, and load the checkpoint of `resume=`."""
        import torch

        from dpoem.engine.hardware import resolve_device

        network = {
            "n_agents": self.topology.n_agents,
            "n_edges": self.topology.n_edges,
            "sigma": float(self.topology.sigma),
            "graph_checksum": graph_checksum(self.graph),
            "device": resolve_device(self.cfg.device).type,
            "threads": torch.get_num_threads(),
        }
        self.facts |= network | dict.fromkeys(("n_samples", "f_star", "data_checksum")) | facts
        path = _checkpoint_to_resume(self.cfg, self.facts)
        start = load(path) if path else None
        self.facts["resumed_from_round"] = int(getattr(start, rounds)) if start else None
        return start


def job_kind(cfg: DictConfig) -> type[Job]:
    """A method with a `_target_` is the engine's, and any other is a file in api/solvers/."""
    kind = "engine_job:EngineJob" if cfg.method._target_ else "solver_job:SolverJob"
    kind = _JOBS_OF_PROBLEMS.get(cfg.problem.name, kind)
    return resolve_name(f"{__package__}.{kind}")


def prepare_job(cfg: DictConfig, place: Place) -> tuple[Job, dict[str, Any]]:
    """The job from its latest checkpoint on, and the facts for summary.json."""
    folder, group, kind = place.folder, place.group, job_kind(cfg)
    source = from_main(group, lambda: _own_checkpoint(place))
    if not source and cfg.resume:
        parts = _earlier_parts(cfg)
        if folder is not None:  # first of all, so that this folder soon needs no other
            _inherit(parts, folder, kind.files)
        if (parts[-1] / stored.CHECKPOINT).is_file():
            source = str(parts[-1])
    if source:
        cfg = copy.deepcopy(cfg)
        cfg.resume = escape_interpolations(source)
    with exit_as_failure():
        if cfg.problem.name in _JOBS_OF_PROBLEMS:  # each takes only its own methods
            kind.check(cfg)
        job = kind.prepare(cfg, place)
    job.given = cfg
    return job, {**job.facts, "processes": group.size if group else 1, **code_facts()}


def run_job(cfg: DictConfig, place: Place) -> bool:
    """Whether the run went as far as its config asks."""
    job, facts = prepare_job(cfg, place)
    cfg, folder, group = job.given, place.folder, place.group
    if group is not None:
        _require_agreement(group, cfg, facts)
    recorder = Recorder(cfg, folder, facts, place.draws)
    with place.stop.listening():
        try:
            from_main(group, recorder.begin)
            with exit_as_failure():
                outcome = job.run(recorder.save)
        except BaseException as error:
            so_far = getattr(error, "result", None)
            recorder.end_early(error, so_far if isinstance(so_far, Outcome) else None)
            raise
        recorder.end(outcome)
    return outcome.ending is not Ending.STOPPED


def _checkpoint_to_resume(cfg: DictConfig, facts: dict[str, Any]) -> Path | None:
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


def _earlier_parts(cfg: DictConfig) -> list[Path]:
    """From `resume=` back to a checkpoint, which a part that was killed as it began lacks."""
    parts = [Path(cfg.resume)]
    while not (parts[-1] / stored.CHECKPOINT).is_file():
        folder = Path(inherited.stored_settings(parts[-1])["resume"] or parts[-1])
        if folder in parts or not (folder / stored.CONFIG).is_file():
            break
        inherited.require_same(inherited.stored_settings(folder), plain(cfg) | {"resume": folder})
        parts.append(folder)
    return parts


def _inherit(parts: list[Path], folder: Path, patterns: tuple[str, ...]) -> None:
    """Copy the latest version of each file, and the checkpoint last."""
    latest = {
        path.name: path
        for pattern in (*patterns, stored.CHECKPOINT)
        for part in reversed(parts)
        for path in part.glob(pattern)
    }
    if latest and (earlier := read_summary(parts[-1])):
        write_summary(folder, {"status": "running", **{key: earlier.get(key) for key in _IDENTITY}})
    for name, path in latest.items():
        if not (folder / name).exists():  # a restarted job has added to its own copy
            with atomic_path(folder / name) as scratch:
                shutil.copyfile(path, scratch)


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

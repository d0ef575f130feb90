"""`engine=sites`: this site's part of a run, which begins again whenever another site does."""

from dataclasses import replace
from typing import Any

from omegaconf import DictConfig

from dpoem.api.sites import outlasting
from dpoem.engine.distributed.agreement import agree
from dpoem.engine.distributed.group import Group
from dpoem.errors import InputError
from dpoem.experiment.config import build
from dpoem.experiment.config.flat_keys import BOOKKEEPING_KEYS, flatten, is_under, plain, spelled
from dpoem.experiment.config.site_data import OwnData
from dpoem.experiment.runs.job import Place, prepare_job
from dpoem.experiment.runs.recorder import Recorder
from dpoem.experiment.runs.results import Outcome
from dpoem.watch import Ending

# How a site reads its table or builds its function is its own affair, but for these keys.
_OWN = (*BOOKKEEPING_KEYS, "device", "max_seconds", "dataset", "problem")
_COMMON = (
    *(f"dataset.{key}" for key in ("name", "standardize")),
    *(f"problem.{key}" for key in ("name", "intercept", "l1", "l2", "probe_margin")),
    "problem.evaluate_every",
)


def run_site(cfg: DictConfig, place: Place) -> bool:
    """Whether the run went as far as its config asks."""
    assert place.group is not None
    _check(cfg)
    data = OwnData(cfg, build.build_graph(cfg)) if "dataset" in cfg else None
    recorder: Recorder | None = None

    def attempt(group: Group, so_far: Outcome | None) -> Outcome:
        nonlocal recorder
        if recorder and so_far:
            recorder.save(so_far)
        agree(group, _terms(cfg))
        here = replace(place, group=group, data=data.among(group) if data else None)
        job, facts = prepare_job(cfg, here)
        if recorder is None:
            recorder = Recorder(job.given, place.folder, facts, place.draws)
            recorder.begin()
        return job.run(recorder.save)

    group = place.group.with_idle([] if cfg.engine.has_data else [place.group.rank])
    try:
        outcome = outlasting(group, attempt)
    except BaseException as error:
        if recorder:
            recorder.end_early(error, getattr(error, "result", None))
        raise
    assert recorder
    recorder.end(outcome)
    return outcome.ending is not Ending.STOPPED


def _check(cfg: DictConfig) -> None:
    """Before the wait for the others, which can take hours."""
    build.require_targets(cfg)
    if cfg.method._target_ and build.build_method(cfg).centralized:
        raise InputError(f"method={cfg.method.name} is centralized, and needs engine=local.")
    if cfg.problem.get("evaluate"):
        raise InputError("No site has all the functions that problem.evaluate=true would call.")


def _terms(cfg: DictConfig) -> dict[str, Any]:
    settings = flatten(plain(cfg))
    common = {
        spelled(key): value
        for key, value in settings.items()
        if key in _COMMON
        or not is_under(key, _OWN)
        or (key.startswith("dataset.") and cfg.dataset.name != "file")
    }
    return common | {"use of dataset.positive": settings.get("dataset.positive") is not None}

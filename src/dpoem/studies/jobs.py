"""The one way in which studies run their jobs: each once, into a folder named by its inputs."""

import io
import json
import logging
import re
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from tempfile import mkdtemp
from typing import Any, NamedTuple

from filelock import FileLock
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig
from tqdm import tqdm

from dpoem.errors import DpoemError, RunError, describe, exit_as_failure
from dpoem.experiment.config import stored
from dpoem.experiment.config.flat_keys import as_config, plain
from dpoem.experiment.config.hydra_loader import Loader
from dpoem.experiment.config.overrides import normalize
from dpoem.experiment.config.plan import PlannedJob, plan_run
from dpoem.experiment.runs.stopping import StopRequest
from dpoem.studies.identity import Identities
from dpoem.studies.results_folder import write_text

log = logging.getLogger(__name__)

RESULT = "result.json"
STOP_FILE = ".stop"


def record(cfg: DictConfig, folder: Path) -> dict[str, Any]:
    """The usual work: the run that `dpoem` makes of this config, with `folder` as its folder."""
    from dpoem.experiment.runs.job import Place, run_job

    write_text(folder / stored.CONFIG, stored.settings_text(plain(cfg)))
    stop = StopRequest(folder.parent / STOP_FILE)
    place = Place(folder, stop, show_progress=False, draws=False, continues=True)
    try:
        with redirect_stdout(io.StringIO()):
            finished = run_job(cfg, place)
    except RunError as error:
        if error.__cause__ or error.agent is not None or not error.round:
            raise
        return {"status": "diverged"}  # as it would again, unlike a function that failed
    if finished and not stop.is_set():
        return {}
    stop.requeue_if_preempted()
    raise KeyboardInterrupt


@dataclass(frozen=True)
class Job:
    """`work(cfg, folder, **options)` on the config of `overrides` gives a result for JSON."""

    overrides: Sequence[str]
    work: Callable[..., dict[str, Any]] = record
    options: Mapping[str, Any] = field(default_factory=dict)


class Pending(NamedTuple):
    job: Job
    plan: PlannedJob
    folder: Path

    def execute(self, cfg: DictConfig) -> str | None:
        """None, or why the job failed."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with FileLock(self.folder / ".lock"), exit_as_failure():  # studies may share a cache
                if not (self.folder / RESULT).is_file():
                    result = self.job.work(cfg, self.folder, **self.job.options)
                    write_text(self.folder / RESULT, json.dumps(result, indent=2) + "\n")
        except DpoemError as error:
            return str(error)
        except Exception as error:
            log.exception("The job in %s failed.", self.folder)
            return describe(error)
        return None


class Runner:
    """
    Args:
        folder: The cache, with a folder for each job.
        launcher: Hydra's overrides for a launcher. Without any, the jobs run in this process.
        strict: Raise if a job fails. Otherwise its result has the `status` failed, and an `error`.
        quiet: Show no progress bar.
    """

    def __init__(
        self,
        folder: Path,
        launcher: Sequence[str] = (),
        loader: Loader | None = None,
        *,
        strict: bool = True,
        quiet: bool = False,
    ) -> None:
        self.folder = folder.absolute()
        self.loader = loader or Loader()
        self.executed = self.reused = 0
        self._launcher, self._strict, self._quiet = list(launcher), strict, quiet
        self._identity = Identities()

    def plan(self, overrides: Sequence[str]) -> PlannedJob:
        return plan_run(self.loader, [normalize(text, sweep=False) for text in overrides])

    def run(self, jobs: Sequence[Job], title: str = "Jobs") -> list[dict[str, Any]]:
        """Each job's result, with its `status` and `folder`."""
        placed = [self._place(job) for job in jobs]
        distinct = {each.folder: each for each in placed}
        new = [each for folder, each in distinct.items() if _stored(folder) is None]
        self.executed += len(new)
        self.reused += len(distinct) - len(new)
        errors = {}
        if new:
            with nullcontext() if self._quiet else _progress(new, title):
                errors = dict(zip((each.folder for each in new), self._execute(new), strict=True))
        results = []
        for each in placed:
            if (result := _stored(each.folder)) is None:
                result = {"status": "failed", "error": errors.get(each.folder) or "It was lost."}
                if self._strict:
                    raise RunError(f"{' '.join(each.plan.overrides)}: {result['error']}")
            results.append({"status": "finished", **result, "folder": each.folder})
        return results

    def _place(self, job: Job) -> Pending:
        plan = self.plan(job.overrides)
        key = self._identity(plan.settings, job.work.__name__, job.options)
        name = re.sub(r"\W", "_", f"{job.work.__name__} {plan.settings['method']['name']}")
        return Pending(job, plan, self.folder / f"{name[:60]}-{key[:16]}")

    def _execute(self, new: Sequence[Pending]) -> list[str | None]:
        """For each job, None or why it failed. Hydra's own logs go to a folder beside the jobs'."""
        # A cached study does without these imports.
        from dpoem.experiment.commands import launchers, preflight
        from dpoem.experiment.runs import mlflow_process

        settings, stop_file = [each.plan.settings for each in new], self.folder / STOP_FILE
        for stale in (stop_file, *(each.folder / RESULT for each in new)):
            stale.unlink(missing_ok=True)
        if not self._launcher:
            if any(each["tracking"]["name"] == "mlflow" for each in settings):
                mlflow_process.start_early()
            preflight.check_jobs(settings, on_this_machine=True)
            return [each.execute(as_config(each.plan.settings)) for each in new]

        batch = [each.plan.overrides for each in new]
        config = launchers.configure(self.loader, [*batch[0], *self._launcher], settings)
        preflight.check_jobs(settings, on_this_machine=not launchers.on_slurm(config))
        (logs := self.folder / ".launches").mkdir(parents=True, exist_ok=True)
        stop, work = StopRequest(stop_file, share=True), partial(_launched, new)
        with stop.listening():
            reasons = launchers.launch(self.loader, config, batch, work, Path(mkdtemp(dir=logs)))
        if stop.is_set():
            stop_file.unlink(missing_ok=True)
            raise KeyboardInterrupt
        return reasons


def _launched(jobs: Sequence[Pending], cfg: DictConfig, in_worker: bool) -> str | None:
    job = jobs[HydraConfig.get().job.num]
    with suppress(KeyboardInterrupt):
        if not (job.folder.parent / STOP_FILE).exists():
            return job.execute(cfg)
    return "stopped"


def _stored(folder: Path) -> dict[str, Any] | None:
    try:
        return json.loads((folder / RESULT).read_bytes())
    except (OSError, ValueError):
        return None


@contextmanager
def _progress(jobs: Sequence[Pending], title: str) -> Iterator[None]:
    """Jobs may run on other machines, so the bar counts their files."""
    over = threading.Event()
    pause = 0.5 if sys.stderr.isatty() else 10.0  # a log file keeps every update

    def watch() -> None:
        with tqdm(desc=title, total=len(jobs), unit="job", miniters=0, smoothing=0) as bar:
            last = False
            while not last:
                last = over.wait(pause)
                bar.update(sum((job.folder / RESULT).is_file() for job in jobs) - bar.n)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        over.set()
        watcher.join()

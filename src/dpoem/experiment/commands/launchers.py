"""Handing jobs to Hydra's launcher so that one job's death costs no other job."""

from __future__ import annotations

import atexit
import gc
import os
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from threading import Thread
from typing import Any, TypeGuard
from unittest.mock import patch

from hydra._internal.callbacks import Callbacks
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus, configure_log
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig

from dpoem.errors import DpoemError, describe
from dpoem.experiment.config.flat_keys import Settings, escape_interpolations
from dpoem.experiment.config.hydra_loader import Loader
from dpoem.experiment.config.overrides import quote

LOST = "lost: its process was killed, perhaps for lack of memory"

Task = Callable[[DictConfig], str | None]
Work = Callable[[DictConfig, bool], str | None]  # also told whether it is in a worker process

_WATCH = "import sys; sys.stdin.read() or open(sys.argv[1], 'w').write(sys.argv[2])"


def is_lost(reason: str | None) -> TypeGuard[str]:
    return reason is not None and reason.startswith("lost: ")


def _this_process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


def _begin(work: Work, launched_by: tuple[str, int], cfg: DictConfig) -> str | None:
    if in_worker := _this_process() != launched_by:
        _prepare_worker()
    return work(cfg, in_worker)


def _prepare_worker() -> None:
    # Between two jobs, Ctrl-C would end the worker and with it the whole pool.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for name in ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ[name] = "1"
    # As in the command's own process, searches for garbage would slow the imports and the end.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)

    import torch
    from threadpoolctl import threadpool_limits

    torch.set_num_threads(1)
    threadpool_limits(1)


def jobs_at_once(config: DictConfig, jobs: int) -> int:
    """How many processes the launcher will spread so many jobs over."""
    if _kind(config) == "JoblibLauncher":
        from joblib import effective_n_jobs

        return min(jobs, effective_n_jobs(config.hydra.launcher.n_jobs))
    return 1 if _kind(config) == "BasicLauncher" else jobs


def on_slurm(config: DictConfig) -> bool:
    return _kind(config) == "SlurmLauncher"


def ask_for_gpu(config: DictConfig) -> None:
    launcher = config.hydra.launcher
    if on_slurm(config) and not any(map(launcher.get, ("gres", "gpus_per_node", "gpus_per_task"))):
        launcher.gpus_per_node = 1


def configure(loader: Loader, overrides: Sequence[str], jobs: Sequence[Settings]) -> DictConfig:
    """For the launcher, from the first job's overrides."""
    config = loader.load_configuration(loader.config_name, list(overrides))
    config.hydra.mode = RunMode.MULTIRUN
    if any(job["device"] == "cuda" for job in jobs):
        ask_for_gpu(config)
    return config


def launch(
    loader: Loader, config: DictConfig, batch: Sequence[Sequence[str]], work: Work, folder: Path
) -> list[str | None]:
    """For each job's overrides, None or why it did not finish. Hydra writes to `folder`.

    A work may be called again for a job that was cut off, and should then go on from its files.
    """
    config.hydra.sweep.dir = literal = escape_interpolations(str(folder))
    config.hydra.overrides.hydra.append(f"hydra.sweep.dir={quote(literal)}")
    configure_log(config.hydra.hydra_logging, config.hydra.verbose)
    callbacks = Callbacks(config)
    callbacks.on_multirun_start(config=config, config_name=loader.config_name)
    task = partial(_begin, work, _this_process())

    def attempt(task: Task) -> list[str | None]:
        launcher = Plugins.instance().instantiate_launcher(
            hydra_context=HydraContext(loader, callbacks), task_function=task, config=config
        )
        return [returned.return_value for returned in launcher.launch(batch, initial_job_idx=0)]

    try:
        if _kind(config) == "JoblibLauncher":
            reasons = _on_joblib(attempt, task)
        elif "submitit" in config.hydra.launcher._target_:
            reasons = _on_submitit(attempt, task)
        else:
            reasons = attempt(task)
    except Exception as error:
        raise DpoemError(f"The launcher failed with {describe(error)}.") from error
    callbacks.on_multirun_end(config=config, config_name=loader.config_name)
    return reasons


def _kind(config: DictConfig) -> str:
    return config.hydra.launcher._target_.rpartition(".")[2]


def _on_joblib(attempt: Callable[[Task], list[str | None]], task: Task) -> list[str | None]:
    """When one worker dies, joblib kills the rest, so their jobs are launched again."""
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    with tempfile.TemporaryDirectory(prefix="dpoem-jobs-") as folder:
        ended = -1
        while True:
            try:
                return attempt(_Watched(task, Path(folder)))
            except TerminatedWorkerError:
                if ended == (ended := len(os.listdir(folder))):
                    raise


@dataclass(frozen=True)
class _Watched:
    """Notes how each job ended, even by SIGKILL, and runs none that has."""

    task: Task
    folder: Path

    def __call__(self, cfg: DictConfig) -> str | None:
        note = self.folder / str(HydraConfig.get().job.num)
        if not note.exists():
            # joblib kills a worker's children first, so this outlives only a death from outside.
            command = [sys.executable, "-I", "-S", "-c", _WATCH, str(note), LOST]
            with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as watch:
                try:
                    note.write_text(self.task(cfg) or "", encoding="utf-8")
                finally:
                    watch.kill()
        return note.read_text(encoding="utf-8") or None


def _on_submitit(attempt: Callable[[Task], list[str | None]], task: Task) -> list[str | None]:
    """Hydra's launcher stops waiting at the first job without a result, so each gets one."""
    from submitit import Job
    from submitit.core.utils import FailedJobError, UncompletedJobError

    results = Job.results
    outcome: Future[list[str | None]] = Future()

    def results_or_loss(job: Any) -> list[JobReturn]:
        try:
            return results(job)
        except UncompletedJobError as error:
            raised = f"lost: its process ended with an error; see {job.paths.stderr}"
            reason = raised if isinstance(error, FailedJobError) else LOST
            return [JobReturn(status=JobStatus.COMPLETED, _return_value=reason)]

    def work() -> None:
        # The local executor's processes inherit this, and so hear of Ctrl-C only from the sweep.
        if hasattr(signal, "pthread_sigmask"):  # not on Windows
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            outcome.set_result(attempt(task))
        except BaseException as error:
            outcome.set_exception(error)

    with patch.object(Job, "results", results_or_loss):
        Thread(target=work, daemon=True).start()
        return outcome.result()

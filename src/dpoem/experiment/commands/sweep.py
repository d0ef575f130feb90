"""A command with `-m`: the planned jobs go to Hydra's launcher, and their results are compared."""

import logging
import sys
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import configure_log
from omegaconf import DictConfig, OmegaConf

from dpoem.errors import DpoemError, InputError, describe
from dpoem.experiment.commands import launchers
from dpoem.experiment.commands.exits import FAILED, STOPPED
from dpoem.experiment.commands.preflight import check_jobs, to_compile
from dpoem.experiment.commands.run import named_by_clock, wanted_folder
from dpoem.experiment.commands.unfinished import require_same_jobs
from dpoem.experiment.config import stored
from dpoem.experiment.config.flat_keys import plain
from dpoem.experiment.config.hydra_loader import Loader, plain_errors
from dpoem.experiment.config.overrides import without_hydras
from dpoem.experiment.config.plan import PlannedJob
from dpoem.experiment.processes import require_matching_launch
from dpoem.experiment.runs import claiming, mlflow_process
from dpoem.experiment.runs.console import resume_hint
from dpoem.experiment.runs.job import Place, run_job
from dpoem.experiment.runs.results import is_finished, read_summary, write_summary
from dpoem.experiment.runs.stopping import StopRequest

logger = logging.getLogger(__name__)

_STOP_FILE = ".stop"


@dataclass(frozen=True)
class _Task:
    """What the launcher calls for each job. It returns None, or why the job did not finish."""

    stop_file: Path
    compiled_jobs: Collection[int]

    def __call__(self, cfg: DictConfig, in_worker: bool) -> str | None:
        stop = StopRequest(self.stop_file, share=not in_worker)
        folder = Path(HydraConfig.get().runtime.output_dir)
        try:
            if is_finished(folder):
                return None
            if stop.is_set():
                return "not started"
            if not (folder / stored.CONFIG).exists():
                claiming.claim(folder, stored.CONFIG, stored.settings_text(plain(cfg)))
            compiles = HydraConfig.get().job.num in self.compiled_jobs
            place = Place(folder, stop, None, not in_worker, continues=True, compiles=compiles)
            if run_job(cfg, place):
                return None
        except (DpoemError, OSError) as error:
            logger.error("Error: %s", error)
            return str(error)
        except Exception as error:
            logger.exception("The job failed.")
            return describe(error)
        stop.requeue_if_preempted()
        return "stopped"


def run_sweep(
    loader: Loader,
    jobs: Sequence[PlannedJob],
    arguments: Sequence[str],
    resumed: Path | None = None,
) -> int:
    """`resumed` is the folder of an earlier start of the same sweep."""
    for job in jobs:
        require_matching_launch(job.settings["engine"]["name"], sweep=True)
    settings = [job.settings for job in jobs]
    config = launchers.configure(loader, jobs[0].overrides, settings)
    config.hydra.overrides.task = without_hydras(arguments)
    names = _folder_names(loader, config, jobs)
    wanted, numbered = wanted_folder(config.hydra.sweep), named_by_clock(config.hydra.sweep)
    if resumed:
        require_same_jobs(resumed, names, jobs)
    elif not numbered:
        for name in names:
            claiming.require_unused(wanted / name)

    processes = launchers.jobs_at_once(config, len(jobs))
    if processes == 1 and any(job["tracking"]["name"] == "mlflow" for job in settings):
        mlflow_process.start_early()
    sizes = check_jobs(settings, on_this_machine=not launchers.on_slurm(config))
    text = OmegaConf.to_yaml(config)
    folder = resumed or claiming.claim(wanted, stored.SWEEP_CONFIG, text, numbered=numbered)
    task = _Task(folder / _STOP_FILE, to_compile(settings, sizes, processes))
    return _run_and_compare(loader, config, jobs, task, [folder / name for name in names])


def _run_and_compare(
    loader: Loader, config: DictConfig, jobs: Sequence[PlannedJob], task: _Task, runs: list[Path]
) -> int:
    folder = task.stop_file.parent
    batch = [without_hydras(job.overrides) for job in jobs]
    task.stop_file.unlink(missing_ok=True)
    stop = StopRequest(task.stop_file, share=True)
    try:
        with stop.listening():
            reasons = launchers.launch(loader, config, batch, task, folder)
        for job, run, reason in zip(jobs, runs, reasons, strict=True):
            if launchers.is_lost(reason):
                _mark_lost(job, run, reason)
    finally:
        configure_log(config.hydra.hydra_logging, config.hydra.verbose)
        _compare(runs, folder)
    for number, (overrides, reason) in enumerate(zip(batch, reasons, strict=True)):
        if reason is not None:
            print(f"Job {number} ({' '.join(overrides)}): {reason}", file=sys.stderr)
    stopped = stop.is_set()
    task.stop_file.unlink(missing_ok=True)
    if {"stopped", "not started"} & set(reasons) or any(map(launchers.is_lost, reasons)):
        print(resume_hint(folder), file=sys.stderr)
    return STOPPED if stopped else FAILED if any(reasons) else 0


def _mark_lost(job: PlannedJob, run: Path, reason: str) -> None:
    if not (run / stored.CONFIG).exists():
        claiming.claim(run, stored.CONFIG, stored.settings_text(job.settings))
    write_summary(run, (read_summary(run) or {}) | {"status": "lost", "error": reason})


def _folder_names(loader: Loader, config: DictConfig, jobs: Sequence[PlannedJob]) -> list[str]:
    with plain_errors():
        names = [str(number) for number in range(len(jobs))]
        if "${hydra.job.num}" not in OmegaConf.to_yaml(config.hydra.sweep).split():
            for number, job in enumerate(jobs):
                hydra = loader.load_configuration(loader.config_name, job.overrides).hydra
                hydra.job.num, hydra.job.id = number, str(number)
                names[number] = str(hydra.sweep.subdir)
    if len(set(names)) < len(names):
        raise InputError(
            "hydra.sweep.subdir gives several jobs the same folder; put ${hydra.job.num} in it."
        )
    return names


def _compare(runs: Sequence[Path], folder: Path) -> None:
    if any((run / stored.TRACE).is_file() for run in runs):
        from dpoem.experiment.runs.comparison import compare

        print()
        print(compare([run for run in runs if (run / stored.CONFIG).is_file()], folder), flush=True)

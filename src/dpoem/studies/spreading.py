"""Running a study's jobs: in this process, or through one of Hydra's launchers."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from dpoem.experiment.commands import launchers
from dpoem.experiment.commands.preflight import check_jobs
from dpoem.experiment.config.flat_keys import as_config, escape_interpolations
from dpoem.experiment.config.hydra_loader import Loader
from dpoem.experiment.config.overrides import quote
from dpoem.experiment.config.plan import PlannedJob
from dpoem.experiment.runs import mlflow_process
from dpoem.experiment.runs.stopping import StopRequest

# Does one job, and returns None or why it failed.
Work = Callable[[DictConfig], str | None]


@dataclass(frozen=True)
class _Task:
    works: Sequence[Work]
    stop_file: Path
    launched_by: tuple[str, int]

    def __call__(self, cfg: DictConfig) -> str | None:
        if launchers.this_process() != self.launched_by:
            launchers.prepare_worker()
        try:
            if not self.stop_file.exists():
                return self.works[HydraConfig.get().job.num](cfg)
        except KeyboardInterrupt:
            pass
        return "stopped"


def execute(
    jobs: Sequence[tuple[PlannedJob, Work]],
    loader: Loader,
    launcher: Sequence[str],
    stop_file: Path,
) -> list[str | None]:
    """For each job, None or why it failed. Hydra's own logs go to a folder beside the jobs'."""
    settings = [plan.settings for plan, _ in jobs]
    stop_file.unlink(missing_ok=True)
    if not launcher and any(each["tracking"]["name"] == "mlflow" for each in settings):
        mlflow_process.start_early()
    elsewhere = launcher and launchers.on_slurm(loader.frame(launcher))
    check_jobs(settings, on_this_machine=not elsewhere)
    if not launcher:
        return [work(as_config(plan.settings)) for plan, work in jobs]

    (logs := stop_file.parent / ".launches").mkdir(parents=True, exist_ok=True)
    where = f"hydra.sweep.dir={quote(escape_interpolations(tempfile.mkdtemp(dir=logs)))}"
    batch = [plan.overrides for plan, _ in jobs]
    config = loader.load_configuration(loader.config_name, [*batch[0], *launcher, where])
    config.hydra.mode = RunMode.MULTIRUN
    if any(each["device"] == "cuda" for each in settings):
        launchers.ask_for_gpu(config)
    task = _Task([work for _, work in jobs], stop_file, launchers.this_process())
    stop = StopRequest(stop_file, share=True)
    with stop.listening():
        reasons = launchers.launch(loader, config, batch, task)
    if stop.is_set():
        stop_file.unlink(missing_ok=True)
        raise KeyboardInterrupt
    return reasons

"""A command without `-m`: one run, in this process or spread over torchrun's."""

from __future__ import annotations

import logging
import os
import traceback
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from hydra._internal.callbacks import Callbacks
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import configure_log
from hydra.core.utils import run_job as run_hydra_job
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf

from dpoem.errors import DpoemError, InputError, RunError
from dpoem.experiment.commands.exits import STOPPED
from dpoem.experiment.config import stored
from dpoem.experiment.config.flat_keys import as_config, escape_interpolations
from dpoem.experiment.config.hydra_loader import Loader, plain_errors
from dpoem.experiment.config.plan import PlannedJob
from dpoem.experiment.processes import from_main, require_matching_launch
from dpoem.experiment.runs import claiming, mlflow_process
from dpoem.experiment.runs.console import resume_hint, short_path
from dpoem.experiment.runs.results import is_finished
from dpoem.experiment.runs.stopping import StopRequest

if TYPE_CHECKING:
    from dpoem.engine.distributed.group import Group
    from dpoem.sites.network import SiteNetwork


def named_by_clock(node: DictConfig) -> bool:
    """Such a folder gets a number if it is taken."""
    return "${now:" in OmegaConf.to_yaml(OmegaConf.masked_copy(node, "dir"))


def wanted_folder(node: DictConfig) -> Path:
    with plain_errors():
        return Path(node.dir).expanduser().absolute()


def _launch() -> tuple[str, bool]:
    """What torchrun or SLURM calls this job through all its restarts, and whether this is one."""
    restarts = (os.environ.get(f"{name}_RESTART_COUNT", "0") for name in ("SLURM", "TORCHELASTIC"))
    under_torchrun = "TORCHELASTIC_RUN_ID" in os.environ and f"torchrun {os.getppid()}"
    name = os.environ.get("SLURM_JOB_ID") or under_torchrun or ""
    return name, any(count != "0" for count in restarts)


def _take_folder(node: DictConfig, text: str, site: str | None) -> Path:
    """A new folder, or after a restart the one that this job had before."""
    launch, restarted = (f"site {site}", True) if site else _launch()
    wanted, numbered = wanted_folder(node), named_by_clock(node)
    if restarted:
        marks = sorted(wanted.parent.glob(f"*/{stored.LAUNCH}"), reverse=True)
        earlier = [mark.parent for mark in marks if mark.read_text() == launch]
        for folder in earlier if numbered else [wanted]:
            if claiming.holds(folder, text) and not (site and numbered and is_finished(folder)):
                return folder
    folder = claiming.claim(wanted, stored.CONFIG, text, numbered=numbered)
    if launch:
        (folder / stored.LAUNCH).write_text(launch)
    return folder


def _connect(engine: DictConfig) -> AbstractContextManager[SiteNetwork]:
    from dpoem.sites.network import connect

    if None in (engine.network, engine.site):
        raise InputError("engine=sites needs engine.network=network.yaml and engine.site=NAME.")
    options = {key: engine[key] for key in ("site", "key", "patience", "masks")}
    return connect(engine.network, **options)


def run_single(loader: Loader, job: PlannedJob) -> int:
    cfg = as_config(job.settings)
    require_matching_launch(cfg.engine.name, sweep=False)
    if cfg.tracking.name == "mlflow" and os.environ.get("RANK", "0") == "0":
        mlflow_process.start_early()
    stop = StopRequest()
    with ExitStack() as stack:
        group = None
        if cfg.engine.name == "distributed":
            from dpoem.engine.distributed.processes import join_processes

            group = stack.enter_context(join_processes(cfg.device, cfg.engine.timeout))
        elif cfg.engine.name == "sites":
            group = stack.enter_context(_connect(cfg.engine)).group
        config = loader.load_configuration(loader.config_name, job.overrides)
        config.hydra.mode = RunMode.RUN
        text = stored.settings_text(job.settings)
        folder = from_main(
            group, lambda: _take_folder(config.hydra.run, text, cfg.engine.get("site"))
        )
        config.hydra.run.dir = escape_interpolations(str(folder))
        if cfg.engine.name == "distributed":
            # When one process exits, torchrun sends SIGTERM to the rest, which must still tidy up.
            stack.enter_context(stop.listening())
        if group is None or group.is_main or group.private:
            finished = _run_as_main(loader, config, folder, stop, group)
        else:
            from dpoem.experiment.runs.job import Place, run_job

            finished = run_job(cfg, Place(None, stop, group, show_progress=False))
    return 0 if finished else STOPPED


def _add_to_log_file(message: str) -> None:
    """Not to the screen, which gets the error as the command ends."""
    record = logging.LogRecord(__name__, logging.ERROR, __file__, 0, message, None, None)
    for handler in logging.getLogger().handlers:
        if isinstance(handler, logging.FileHandler):
            handler.handle(record)


def _run_as_main(
    loader: Loader, config: DictConfig, folder: Path, stop: StopRequest, group: Group | None
) -> bool:
    from dpoem.experiment.runs.job import Place, run_job

    if group and group.private:
        from dpoem.experiment.runs.site_job import run_site as run_job

    def task(cfg: DictConfig) -> bool | DpoemError | OSError:
        try:
            return run_job(cfg, Place(folder, stop, group, continues=True))
        except (DpoemError, OSError) as error:
            _add_to_log_file(f"Error: {error}")
            return error  # raised through Hydra, it would gain a line about overrides
        except Exception:
            _add_to_log_file(f"The run failed.\n{traceback.format_exc()}")
            raise

    HydraConfig.instance().set_config(config)
    callbacks = Callbacks(config)
    callbacks.on_run_start(config=config, config_name=loader.config_name)
    context = HydraContext(config_loader=loader, callbacks=callbacks)
    returned = run_hydra_job(task, config, "hydra.run.dir", None, context)
    callbacks.on_run_end(config=config, config_name=loader.config_name, job_return=returned)
    configure_log(config.hydra.hydra_logging, config.hydra.verbose)  # closes run.log

    outcome = returned.return_value
    if isinstance(outcome, InputError):
        claiming.release(folder)
    elif isinstance(outcome, RunError) and (folder / stored.TRACE).is_file():
        print(f"The results so far are in {short_path(folder)}.")
        if group is not None:
            print(resume_hint(folder, config))
    elif isinstance(outcome, OSError) and (folder / stored.CHECKPOINT).is_file():
        print(f"The last whole checkpoint is kept. {resume_hint(folder, config)}")
    if isinstance(outcome, Exception):
        raise outcome
    return outcome

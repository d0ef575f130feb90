"""What a run leaves behind as it goes: first the folder on disk, then MLflow, then the screen."""

from __future__ import annotations

import logging
import shlex
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from dpoem.errors import DpoemError, describe
from dpoem.experiment.config import stored
from dpoem.experiment.config.flat_keys import BOOKKEEPING_KEYS, is_under, plain, shown
from dpoem.experiment.config.overrides import parse
from dpoem.experiment.runs.console import result_lines, short_path
from dpoem.experiment.runs.results import Outcome, Run, outcome_facts, write_outcome, write_summary
from dpoem.experiment.runs.tracking import Tracker

if TYPE_CHECKING:
    import pandas as pd

logger = logging.getLogger(__name__)

_TRACKED_FACTS = ("sigma", "f_star", "n_edges", "seconds", "violation")


class Recorder:
    """Without a folder, as in every process but the main one, it records nothing."""

    def __init__(
        self, cfg: DictConfig, folder: Path | None, facts: dict[str, Any], draws: bool
    ) -> None:
        self._draws = draws
        self._cfg = cfg
        self._folder = folder
        self._summary = {"status": "running", "error": None, **facts, "mlflow_run_id": None}
        self._tracker = Tracker()

    def begin(self) -> None:
        if self._folder is None:
            return
        write_summary(self._folder, self._summary)
        if self._cfg.tracking.name == "mlflow":
            overrides = HydraConfig.get().overrides.task if HydraConfig.initialized() else []
            _start(self._tracker, self._cfg, overrides, self._folder, self._summary)

    def save(self, outcome: Outcome) -> None:
        if self._folder is None:
            return
        self._write(outcome, self._folder)
        # A checkpoint's last row need not be a recorded round, and MLflow cannot take it back.
        self._tracker.log_trace(outcome.trace[outcome.trace["round"] < outcome.rounds])
        self._summary["mlflow_run_id"] = self._tracker.run_id

    def end(self, outcome: Outcome) -> None:
        self._close("finished" if outcome.ending.finished else "killed", outcome)
        if self._folder is not None:
            lines = result_lines(self._cfg, self._summary, self._folder, outcome.answer)
            print("\n".join(lines), flush=True)

    def end_early(self, error: BaseException, outcome: Outcome | None) -> None:
        self._summary["error"] = str(error) if isinstance(error, DpoemError) else describe(error)
        self._close("killed" if isinstance(error, KeyboardInterrupt) else "failed", outcome)

    def _close(self, status: str, outcome: Outcome | None) -> None:
        folder, tracker = self._folder, self._tracker
        if folder is None:
            return
        try:
            if outcome is not None:
                for warning in outcome.warnings:
                    logger.warning("Warning: %s", warning)
                self._write(outcome, folder)
                if self._draws:
                    self._draw(outcome, folder)
        except OSError as error:
            status, self._summary["error"] = "failed", str(error)
            raise
        finally:
            self._summary["status"] = status  # only now, as a sweep never returns to a finished job
            with suppress(OSError):  # a full disk may still have room for the summary
                write_summary(folder, self._summary)
                _finish(tracker, folder, self._summary, outcome.trace if outcome else None)
        timing = {
            "tracking_seconds": tracker.seconds,
            "tracking_startup_seconds": tracker.startup_seconds,
        }
        write_summary(folder, self._summary | timing)

    def _write(self, outcome: Outcome, folder: Path) -> None:
        write_outcome(folder, outcome)
        self._summary |= outcome_facts(outcome)
        write_summary(folder, self._summary)

    def _draw(self, outcome: Outcome, folder: Path) -> None:
        from dpoem.reporting.curves import save_run_curves

        save_run_curves(outcome.trace, self._cfg.method.label, self._summary["f_star"], folder)
        if outcome.draw:
            outcome.draw(folder)


def track_stored(run: Run, experiment: str | None) -> bool:
    """Log a run folder as its own run would have. Whether that worked."""
    tracker, summary = Tracker(), dict(run.summary)
    _start(tracker, run.config, [], run.folder, summary, experiment)
    _finish(tracker, run.folder, summary, run.trace)
    return tracker.failure is None


def _start(
    tracker: Tracker,
    cfg: DictConfig,
    overrides: Sequence[str],
    folder: Path,
    summary: dict[str, Any],
    experiment: str | None = None,
) -> None:
    params = plain(cfg)
    params["method"].pop("grid", None)
    tags = {"run_folder": str(folder), "method": cfg.method.label}
    if commit := summary.get("git_commit"):
        tags["mlflow.source.git.commit"] = commit
    experiment = experiment or cfg.tracking.get("experiment", "dpoem")
    tracker.start(_run_name(cfg, overrides), params, tags, experiment)


def _finish(
    tracker: Tracker, folder: Path, summary: dict[str, Any], trace: pd.DataFrame | None
) -> None:
    def artifacts() -> list[Path]:
        summary["mlflow_run_id"] = tracker.run_id
        with suppress(OSError):
            write_summary(folder, summary)
        return [folder / name for name in stored.TRACKED if (folder / name).is_file()]

    tracker.log_metrics({key: summary.get(key) for key in _TRACKED_FACTS})
    if trace is not None:
        tracker.log_trace(trace)
    status = summary["status"]
    tracker.finish(status if status in ("finished", "failed") else "killed", artifacts)
    if tracker.failure:
        logger.warning("`dpoem-track %s` logs them later.", shlex.quote(short_path(folder)))


def _run_name(cfg: DictConfig, overrides: Sequence[str]) -> str:
    """Such as "DSF graph.p=0.1 (breast_cancer, erdos_renyi)"."""
    named_anyway = ("method", "problem", "dataset", "graph", "dataset.path", "graph.path")
    changes = [
        f"{override.key_or_group}={shown(override.value())}"
        for override in map(parse, overrides)
        if override.key_or_group not in named_anyway
        and not is_under(override.key_or_group, (*BOOKKEEPING_KEYS, "problem._target_"))
    ]
    problem = cfg.problem.get("_target_") or _option_name(cfg.dataset)
    if cfg.problem.name == "program":
        problem = " ".join(map(str, cfg.problem.command[:2]))
    return " ".join([cfg.method.label, *changes, f"({problem}, {_option_name(cfg.graph)})"])[:250]


def _option_name(option: DictConfig) -> str:
    return Path(option.path).name if option.get("path") else option.name

"""The format of a run folder: its version, the names of its files, and its stored settings."""

from pathlib import Path
from typing import Any

import yaml

from dpoem.errors import InputError
from dpoem.experiment.config.flat_keys import Settings

FORMAT_VERSION = 1
CONFIG = "config.yaml"
SUMMARY = "summary.json"
TRACE = "trace.csv"
SOLUTION = "solution.npz"
ESTIMATES = "estimates.csv"
REPORT = "report.html"
COEFFICIENTS = "coefficients.csv"
CHECKPOINT = "checkpoint.npz"
CURVES = "curves.png"
TRIALS = "trials.csv"
TRIALS_FIGURE = "trials.png"
PROGRAM_RUNS = "programs"
LOG = "run.log"
LAUNCH = ".launch"  # the job of torchrun or SLURM that made the folder
SWEEP_CONFIG = "multirun.yaml"

# Any one of these shows that a folder is in use.
RESULTS = (CONFIG, SUMMARY, TRACE, SOLUTION, CHECKPOINT, CURVES, SWEEP_CONFIG)
BEGINNINGS = (CONFIG, SUMMARY, CHECKPOINT, LOG, LAUNCH)  # what a refused run may have written
TABLES = (TRACE, COEFFICIENTS, ESTIMATES, TRIALS)
TRACKED = (CONFIG, SUMMARY, SOLUTION, *TABLES, REPORT, CURVES, TRIALS_FIGURE)  # in MLflow

_MAX_CONFIG_BYTES = 2**24


def settings_text(settings: Settings) -> str:
    stored = {"format_version": FORMAT_VERSION, **settings}
    return yaml.safe_dump(stored, sort_keys=False, allow_unicode=True)


class _DataOnlyLoader(yaml.SafeLoader):
    """Refuses aliases too, with which a small file can expand without bound."""

    def compose_node(self, parent: yaml.Node | None, index: int) -> yaml.Node | None:
        if self.check_event(yaml.AliasEvent):
            raise yaml.YAMLError("aliases are not allowed")
        return super().compose_node(parent, index)


def read_data(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            return yaml.load(file.read(_MAX_CONFIG_BYTES), _DataOnlyLoader)
    except (OSError, yaml.YAMLError, RecursionError, ValueError):
        raise damaged(path) from None


def read_settings(folder: Path) -> Settings:
    path = folder / CONFIG
    if (folder / SWEEP_CONFIG).is_file():
        raise InputError(f"{folder} holds a sweep; name one of its runs, such as {folder / '0'}.")
    if not path.is_file():
        raise InputError(f"{folder} is not a run folder, since it has no {CONFIG}; check the path.")
    stored = read_data(path)
    require_version(stored, path)
    del stored["format_version"]
    return stored


def require_version(stored: object, path: Path) -> None:
    if not isinstance(stored, dict) or "format_version" not in stored:
        raise damaged(path)
    if stored["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {stored['format_version']!r} and this dpoem reads "
            f"version {FORMAT_VERSION}; use the dpoem that wrote it."
        )


def damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged or was not written by dpoem; restore it or run again.")

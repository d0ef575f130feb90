"""Tables as they are stored, with an intercept and no domain. relay never saw the test tables.

`wine` was one of those, but its classes are separable, so any ratio of gaps there is arbitrary.
The surveys come with statsmodels; docs/reference/relay.md credits them.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from importlib.metadata import PackageNotFoundError, distribution
from typing import TYPE_CHECKING

import numpy as np

from dpoem.errors import InputError
from dpoem.studies.leaderboard.tasks import TASKS, Task
from dpoem.studies.results_folder import RUN_FOLDERS, write_csv

if TYPE_CHECKING:
    import pandas as pd

_FOLDER = RUN_FOLDERS / "tables"
_ROWS = 2000


def _task(split: str, dataset: str, loss: str) -> Task:
    extra = ["dtype=float64", "dataset.standardize=false"]
    if dataset in _WRITTEN:
        extra += [f"dataset.path={(_FOLDER / dataset).as_posix()}.csv", "dataset.label=target"]
        dataset = "file"
    return Task(split, dataset, loss, "none", 1, "iid", "erdos_renyi", 20, extra=tuple(extra))


def _survey(name: str, target: str, two_classes: bool, delimiter: str = ",") -> pd.DataFrame:
    import pandas as pd

    try:
        path = distribution("statsmodels").locate_file(f"statsmodels/datasets/{name}/{name}.csv")
    except PackageNotFoundError:
        raise InputError(f"The table {name} needs `pip install statsmodels`.") from None
    table = pd.read_csv(str(path), sep=delimiter).rename(columns=lambda column: column.strip("'"))
    values = table.pop(target)
    return table.assign(target=np.where(values > 0, 1, -1) if two_classes else values)


def _mixed(seed: int, dim: int, two_classes: bool) -> pd.DataFrame:
    """Correlated columns off their centres, in units from 10⁻² to 10⁴, some skewed and some 0 or 1.

    One more is a sum of two others, one is constant, and one is zero.
    """
    rng = np.random.default_rng(seed)
    latent = rng.normal(size=(_ROWS, 4)) @ rng.normal(size=(4, dim)) / 2
    latent += 0.3 * rng.normal(size=latent.shape)
    latent[:, ::4] = np.exp(0.7 * latent[:, ::4])
    columns = (latent + rng.uniform(0, 10, dim)) * 10 ** rng.uniform(-2, 4, dim)
    columns[:, 1::5] = latent[:, 1::5] = latent[:, 1::5] > 0.5
    score = (latent - latent.mean(0)) @ rng.normal(size=dim)
    score = 4 * score / score.std() + rng.logistic(size=_ROWS)
    idle = [columns[:, 0] + columns[:, 2], np.full(_ROWS, 7.0), np.zeros(_ROWS)]
    return _table(np.column_stack([columns, *idle]), np.sign(score) if two_classes else 50 + score)


def _spectra(seed: int) -> pd.DataFrame:
    """Fifty channels that see six overlapping peaks on a common ground. One peak is the target."""
    rng = np.random.default_rng(seed)
    peaks = np.exp(-(((np.arange(50) - rng.uniform(0, 50, (6, 1))) / 8) ** 2))
    amounts = rng.gamma(4, size=(_ROWS, 6))
    counts = 100 * amounts @ peaks + rng.normal(1000, 100, (_ROWS, 1))
    return _table(counts + rng.normal(0, 10, counts.shape), amounts[:, 0])


def _wide() -> pd.DataFrame:
    """Too many columns for a full metric, in units from 10⁻² to 10³. Ten of them matter."""
    rng = np.random.default_rng(1)
    latent = rng.normal(size=(_ROWS, 200))
    labels = np.sign(latent[:, :10].sum(1) + rng.logistic(size=_ROWS))
    return _table(latent * 10 ** rng.uniform(-2, 3, 200), labels)


def _table(columns: np.ndarray, target: np.ndarray) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(columns).add_prefix("x").assign(target=target)


_WRITTEN: dict[str, Callable[[], pd.DataFrame]] = {
    "narrow": partial(_mixed, 0, 10, False),
    "wide": _wide,
    "affairs": partial(_survey, "fair", "affairs", True),
    "visits": partial(_survey, "randhie", "mdvis", False),
    "votes": partial(_survey, "anes96", "vote", True, "\t"),
    "mixed": partial(_mixed, 100, 36, True),
    "spectra": partial(_spectra, 101),
}
RAW_TASKS = {
    "cancer_raw": _task("design", "breast_cancer", "logistic"),
    "digits_raw": _task("design", "digits", "logistic"),
    "narrow_raw": _task("design", "narrow", "absolute"),
    "wide_raw": _task("design", "wide", "logistic"),
    "wine_raw": _task("separable", "wine", "logistic"),
    "diabetes_raw": _task("test", "diabetes", "squared"),
    "affairs_raw": _task("test", "affairs", "logistic"),
    "visits_raw": _task("test", "visits", "absolute"),
    "votes_raw": _task("test", "votes", "hinge"),
    "mixed_raw": _task("test", "mixed", "logistic"),
    "spectra_raw": _task("test", "spectra", "squared"),
}
ALL_TASKS = TASKS | RAW_TASKS


def prepared_task(name: str) -> Task:
    """A task of the suite, or a raw table once the file that it reads is written."""
    if name not in ALL_TASKS:
        raise InputError(f"There is no task {name!r}: choose from {', '.join(ALL_TASKS)}.")
    if (table := name.removesuffix("_raw")) in _WRITTEN:
        write_csv(_FOLDER / f"{table}.csv", _WRITTEN[table](), digits=10)
    return ALL_TASKS[name]

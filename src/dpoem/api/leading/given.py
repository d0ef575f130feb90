"""`history=`: evaluations from elsewhere, which a search starts from and does not pay for."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dpoem.api.leading.constraints import Known, read_value, set_limits
from dpoem.api.leading.storage import stored_archive
from dpoem.api.settings import require_same
from dpoem.errors import InputError
from dpoem.problems.value import Value
from dpoem.search.archive import GIVEN, Archive, Batch, Call
from dpoem.search.region import Region
from dpoem.search.space import Space

_FORMS = (
    "history must be a result, its `history`, a checkpoint's path, or a pair (points, values) with "
    "one point in each row and the agents' mean for each"
)


def as_trials(history: Any, dim: int, space: Space | None = None) -> tuple[np.ndarray, ...]:
    """Points, values with infinity for a failure, and the constraints' values."""
    if isinstance(history, str | os.PathLike):
        history = _stored_table(Path(history).expanduser(), space)
    history = getattr(history, "history", history)
    try:
        if isinstance(history, pd.DataFrame):
            done = (
                history[history["status"].isin(["ok", "failed"])]
                if "status" in history
                else history
            )
            values = done["value"]
            if "constraints" in done:
                values = list(map(Value, values, done["constraints"]))
            history = list(done["x"]), values
        points, told = as_points(history[0], space, True), as_calls(history[1])
        told = told if told.ndim == 2 else told.reshape(-1, 1)
        values = np.array([np.mean([call.value for call in row]) for row in told])
        works = np.isfinite(values)
        limits = [
            [limit for call in row if call.detail is not None for limit in call.detail]
            for row in told[works]
        ]
        table = np.zeros((len(values), max(map(len, limits), default=0)))
        table[works] = np.reshape(limits, table[works].shape)
        points = points.reshape(len(values), -1 if len(values) else dim)
    except InputError:
        raise
    except (TypeError, ValueError, LookupError):
        raise InputError(f"{_FORMS}, not {history!r:.80}.") from None
    if points.shape[1] != dim or not np.isfinite(points).all():
        raise InputError(
            f"{_FORMS}: each of these {len(values)} values needs a point of {dim} finite numbers."
        )
    return points, np.where(works, values, np.inf), table


def _stored_table(path: Path, space: Space | None) -> pd.DataFrame:
    """A file holds codes in its own order, and a choice's code is only its place."""
    archive = stored_archive(path)
    if space is None or not (names := archive.settings.get("parameters")):
        return archive.table()
    ours = {
        key: kind
        for key, kind in space.describe().items()
        if "Choice" in kind + archive.settings.get(key, "")
    }
    require_same(
        archive.settings | {"parameters": sorted(names)},
        ours | {"parameters": sorted(space.kinds)},
        f"Hand in a result's `history` instead of {path}, which is of a run with another",
    )
    return archive.table(Space({name: space.kinds[name] for name in names}))


def as_calls(values: Any) -> np.ndarray:
    """An array of calls, from one of numbers or of `Value`s."""

    def call(value: Any) -> Call:
        return read_value(value if isinstance(value, Value) else float(np.float64(value)))

    calls = np.array(values, dtype=object)
    for place in np.ndindex(calls.shape):
        calls[place] = calls[place] if isinstance(calls[place], Call) else call(calls[place])
    return calls


def as_points(points: Any, space: Space | None, lenient: bool = False) -> np.ndarray:
    """With names, each may be a dict, and all may be the rows of a table."""
    if space is not None:
        points = points.to_dict("records") if isinstance(points, pd.DataFrame) else points
        points = [points] if isinstance(points, Mapping) else points
        points = [space.vector(x, lenient=lenient) if isinstance(x, Mapping) else x for x in points]
    return np.array(points, dtype=np.float64)


def new_trials(
    trials: tuple[np.ndarray, ...] | None,
    archive: Archive,
    region: Region,
    constraints: Known | None = None,
) -> Batch | None:
    """Those that the archive lacks, so that a repeated call hands in nothing twice."""
    if trials is None:
        return None
    points, values, limits = trials
    if not (inside := region.holds(points)).all():
        warnings.warn(
            f"{(~inside).sum():,} of the {len(points):,} earlier points lie outside the domain, "
            "and are left out.",
            stacklevel=2,
        )
    known = {
        (x.tobytes(), value)
        for _, batch in archive.batches()
        for x, value in zip(batch.points, batch.values, strict=True)
    }
    pairs = zip(points, values, strict=True)
    new = inside & np.array([(x.tobytes(), value) not in known for x, value in pairs], bool)
    if not new.any():
        return None
    batch = Batch(GIVEN, points[new], values=values[new])
    set_limits(batch, limits[new], constraints, archive)
    return batch

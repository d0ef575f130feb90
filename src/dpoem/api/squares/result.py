"""What `least_squares` hands to its caller."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from dpoem import checks
from dpoem.api.results import MinimizeResult
from dpoem.errors import InputError


class Band(NamedTuple):
    low: np.ndarray
    high: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class LeastSquaresResult(MinimizeResult):
    """`fun` is the sum of all sites' squared residuals, or of their weighted losses.

    What is by site has only this process's sites, except for the rows that others share.
    """

    names: list[str]
    sites: pd.DataFrame  # rows, misfit, shift in standard errors without it, chance, odd
    residuals: dict[Any, np.ndarray]
    private: dict[Any, Any]
    private_stderr: dict[Any, Any] = field(default_factory=dict)
    noise: Any = math.nan  # the residuals' standard deviation, or a dict of them by site
    rows: int = 0
    dof: int = 0
    on_bound: list[str] = field(default_factory=list)
    profiles: dict[tuple[str, float], dict[str, Any]] = field(default_factory=dict)
    _spread: np.ndarray  # its square is the covariance, where that is finite
    _loose: np.ndarray  # the directions that the data do not fix
    _bounds: np.ndarray
    _axes: list[int] | None = None  # the parameters that a profile can move
    _freedom: float = math.nan
    _profiler: Callable[[int, float, int | None], tuple[Any, int]] | None = None
    _kept: dict[str, Any] = field(default_factory=dict)  # options that `resume` must match
    _memory: dict[str, Any] | None = None  # the sites' state, for `resume`

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_profiler": None, "_memory": None}

    @property
    def stderr(self) -> Any:
        errors = np.sqrt(self.covariance.diagonal())
        return dict(zip(self.names, errors.tolist(), strict=True)) if self.space else errors

    @property
    def covariance(self) -> np.ndarray:
        """In the order of `names`. What the data cannot fix has ∞, and NaN with the others."""
        covariance, loose = self._spread.T @ self._spread, self._loose.any(0)
        covariance[loose] = covariance[:, loose] = np.nan
        covariance[loose, loose] = np.inf
        return covariance

    @property
    def correlation(self) -> np.ndarray:
        errors = np.sqrt(self.covariance.diagonal())
        with np.errstate(invalid="ignore"):
            return self.covariance / errors / errors[:, None]

    @property
    def estimates(self) -> pd.DataFrame:
        """With 95% intervals from the standard errors."""
        x, errors = self.x_agents[0], np.sqrt(self.covariance.diagonal())
        low, high = np.clip(x + self._height(0.95) * np.array([-errors, errors]), *self._bounds)
        notes = np.select(
            [np.isinf(errors), np.isin(self.names, self.on_bound), np.equal(*self._bounds)],
            ["not fixed by the data", "on a bound", "held"],
            "",
        )
        columns = {"estimate": x, "stderr": errors, "low": low, "high": high, "note": notes}
        return pd.DataFrame(columns, pd.Index(self.names, name="parameter"))

    def interval(
        self, parameter: str | int, level: float = 0.95, max_calls: int | None = None
    ) -> tuple[float, float]:
        """The profile interval. Every process calls it alike, and its calls are added to `nfev`.

        An end is the bound, or infinite, if the data do not limit the parameter before that.
        """
        checks.single(parameter=parameter)
        if isinstance(parameter, int | np.integer) and abs(parameter + 0.5) < len(self.names):
            parameter = self.names[parameter]
        name = checks.one_of("The parameter", parameter, self.names)
        index, height = self.names.index(name), self._height(level)
        max_calls = None if max_calls is None else checks.whole_number("max_calls", max_calls, 1)
        if self._axes is None:
            raise InputError("A profile needs a fit with standard errors, in a box or unbounded.")
        if index not in self._axes:
            return (float(self.x_agents[0, index]),) * 2
        if (name, level) not in self.profiles or max_calls:
            if self._profiler is None:
                raise InputError(
                    "A fit that was pickled has lost its functions, and makes no new profile: "
                    "call least_squares again, with its checkpoint."
                )
            found = self._profiler(self._axes.index(index), height, max_calls)
            self.profiles[name, level], vars(self)["nfev"] = found[0] | {"height": height}, found[1]
        ends, points = (self.profiles[name, level][part] for part in ("ends", "points"))
        if "unknown" in ends:
            message = f"An end of the interval of {name!r} was not found, and is NaN: the model "
            warnings.warn(f"{message}fails there, or max_calls is too low.", RuntimeWarning, 2)
        if any(rise < -0.1 for _, rise in points):
            message = f"The profile of {name!r} has met a better fit: start from {name!r} = "
            warnings.warn(f"{message}{min(points, key=lambda p: p[1])[0]:g}.", RuntimeWarning, 2)
        low, high = (
            {"open": far, "unknown": math.nan}.get(end, end)
            for end, far in zip(ends, (-math.inf, math.inf), strict=True)
        )
        return low, high

    def band(self, predict: Callable[[Any], Any], level: float = 0.95) -> Band:
        """A pointwise confidence band for `predict(x)`, by the delta method. No site is called.

        It is infinite where the prediction depends on what the data cannot fix.
        """
        checks.function("predict", predict)
        x, height = self.x_agents[0], self._height(level)

        def at(point: np.ndarray) -> np.ndarray:
            return np.asarray(predict(self.space.named(point) if self.space else point), float)

        if np.isnan(self._spread).any():
            raise InputError("A band needs a fit that has standard errors.")
        centre, errors = at(x.copy()), np.linalg.norm(self._spread, axis=0)
        slopes = np.zeros((*centre.shape, len(x)))
        alone = 1 / np.linalg.norm(
            np.linalg.pinv(self._spread / np.where(errors, errors, 1)), axis=1
        ).clip(1)
        steps = np.where(
            errors,
            np.maximum(0.03 * errors * alone, 1e-12 * np.abs(x)),
            1e-6 * np.where(x, np.abs(x), 1),
        )
        for axis in np.flatnonzero(errors + self._loose.any(0)):
            ends = np.clip(
                x + np.outer([-1, 1], steps * (np.arange(len(x)) == axis)), *self._bounds
            )
            slopes[..., axis] = (at(ends[1]) - at(ends[0])) / (ends[1] - ends[0])[axis]
        drifts = np.abs(slopes @ self._loose.T) > 1e-3 * (np.abs(slopes) @ np.abs(self._loose.T))
        width = np.where(drifts.any(-1), np.inf, np.linalg.norm(slopes @ self._spread.T, axis=-1))
        return Band(centre - height * width, centre + height * width)

    def report(self, path: str | PathLike[str], profiles: bool = True) -> Path:
        """Write one HTML page. With `profiles` it first finds the missing 95% intervals."""
        from dpoem.reporting.fit_page import write_page

        path = checks.path("path", path)
        if profiles and self._profiler and self._axes is not None:
            for name, moves in zip(self.names, self._loose.T, strict=True):
                if not moves.any():
                    self.interval(name)
        return write_page(self, path)

    def __repr__(self) -> str:
        from dpoem.reporting.fit_text import as_text

        return as_text(self)

    def _height(self, level: float) -> float:
        if not 0 < checks.number("level", level) < 1:
            raise InputError(f"level must lie between 0 and 1, as 0.95 does, not {level!r}.")
        return float(stats.t.ppf((1 + level) / 2, self._freedom))

"""Student's 95% intervals over seeds."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from dpoem.reporting.metrics import METRICS

# f* is certified to about this, so a smaller gap carries no information.
_LEAST_GAP = 1e-8


class Interval(NamedTuple):
    mean: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.mean:.3g} [{self.low:.3g}, {self.high:.3g}]"


def mean_interval(values: ArrayLike) -> Interval:
    """With one value, or with a NaN among them, the ends are NaN."""
    sample = np.asarray(values, dtype=float)
    mean, half = float(sample.mean()) if len(sample) else math.nan, float(half_widths(sample))
    return Interval(mean, mean - half, mean + half)


def half_widths(samples: np.ndarray, comparisons: int = 1) -> np.ndarray:
    """Of the intervals of the means over the first axis, so wide that so many hold together."""
    if (n := len(samples)) < 2:
        return np.full(samples.shape[1:], math.nan)
    return stdtrit(n - 1, 1 - 0.025 / comparisons) * samples.std(axis=0, ddof=1) / math.sqrt(n)


def metric_ends(metric: str, mean: Any, half: Any) -> Any:
    """mean ± half, within the metric's limits, or on a log scale if the metric is positive."""
    if not METRICS[metric].positive:
        return np.clip([mean - half, mean + half], *METRICS[metric].limits)
    with np.errstate(all="ignore"):
        factor = np.exp(np.where(half == 0, 0.0, half / np.abs(mean)))
    return np.minimum(mean / factor, mean * factor), np.maximum(mean / factor, mean * factor)


def geometric_interval(values: ArrayLike) -> Interval:
    return Interval(*map(math.exp, mean_interval(_logarithm(values))))


def ratio_interval(top: pd.Series, bottom: pd.Series) -> Interval:
    """The geometric mean of the ratios, paired by the index. An unpaired value gives NaN."""
    top, bottom = top.align(bottom)
    return Interval(*map(math.exp, mean_interval(_logarithm(top) - _logarithm(bottom))))


def exponent_interval(frame: pd.DataFrame, x: str, y: str) -> Interval:
    """p in y ~ x^p, by least squares on log-log axes, fitted to each seed on its own."""
    slopes = []
    for _, run in frame.groupby("seed"):
        centred = np.log(run[x].to_numpy(float))
        centred -= centred.mean()
        spread = centred @ centred
        slopes.append(centred @ _logarithm(run[y]) / spread if spread else math.nan)
    return mean_interval(slopes)


def _logarithm(values: ArrayLike) -> np.ndarray:
    return np.log(np.maximum(np.asarray(values, dtype=float), _LEAST_GAP))

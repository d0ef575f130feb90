"""Which differences between methods the seeds support."""

import math
from collections.abc import Mapping
from itertools import combinations

import pandas as pd

from dpoem.reporting.intervals import half_widths

_PAIR = ("task", "method", "rival")
_FINDING = ("difference", "low", "high", "seeds", "comparisons", "better")
_ROUNDING = 1e-12


def paired_differences(tasks: Mapping[str, pd.DataFrame], sign: int = 1) -> pd.DataFrame:
    """A row for each pair of methods on each task, which is a table of seeds by methods.

    By Bonferroni's rule, all the intervals hold together with 95% confidence. `better` names a
    method where the interval leaves out 0; with `sign` -1, that is the one with the larger values.
    """
    pairs = [
        (task, first, second, (values[first] - values[second]).dropna())
        for task, values in tasks.items()
        for first, second in combinations(values.dropna(axis="columns", how="all"), 2)
    ]
    rows = []
    for task, first, second, paired in pairs:
        mean, half = paired.mean(), float(half_widths(paired.to_numpy(), len(pairs)))
        real = abs(mean) > half + _ROUNDING * abs(tasks[task][first].mean())
        better = (first if sign * mean < 0 else second) if real else None
        rows.append(
            [task, first, second, mean, mean - half, mean + half, len(paired), len(pairs), better]
        )
    return pd.DataFrame(rows, columns=[*_PAIR, *_FINDING])


def betters(differences: pd.DataFrame, task: str, method: str) -> list[str]:
    """The methods that are shown to beat this one."""
    own = differences["method"].eq(method) | differences["rival"].eq(method)
    found = differences.loc[own & differences["task"].eq(task), "better"].dropna()
    return [other for other in found if other != method]


def supported_factors(losses: pd.Series, differences: pd.DataFrame, task: str) -> pd.Series:
    """Each method's loss over the least of those shown to beat it. A NaN loss is a failure."""
    losses = losses.clip(lower=_ROUNDING)
    least = [losses[[name, *betters(differences, task, name)]].min() for name in losses.index]
    return (losses / least).fillna(math.inf)

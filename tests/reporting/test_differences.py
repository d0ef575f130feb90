import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_rel

from dpoem.reporting.differences import paired_differences, supported_factors

SEEDS = np.array([1.0, 5.0, 9.0, 13.0])  # far wider apart than the methods
TASK = pd.DataFrame(
    {
        "a": SEEDS,
        "b": SEEDS + np.array([0.99, 1.0, 1.0, 1.01]),
        "c": SEEDS + np.array([0.2, 0.4, 0.6, 0.4]),  # beaten at 95%, but not among six pairs
        "failed": math.nan,
    }
)
DIFFERENCES = paired_differences({"one": TASK, "two": TASK[::-1]})


def test_the_intervals_are_the_paired_tests_with_bonferronis_correction():
    assert len(DIFFERENCES) == 6
    assert ttest_rel(TASK["a"], TASK["c"]).pvalue < 0.05
    for row in DIFFERENCES.itertuples():
        expected = ttest_rel(TASK[row.method], TASK[row.rival]).confidence_interval(1 - 0.05 / 6)
        assert (row.low, row.high) == pytest.approx(expected)
    assert DIFFERENCES["better"].fillna("").tolist() == ["a", "", "c"] * 2


def test_more_can_be_better_and_one_seed_or_a_tie_shows_nothing():
    assert paired_differences({"t": TASK[["a", "b"]]}, sign=-1)["better"].tolist() == ["b"]
    assert paired_differences({"t": TASK[:1]})["better"].isna().all()
    assert paired_differences({"t": TASK[["a"]].assign(same=SEEDS)})["better"].isna().all()


def test_a_method_is_behind_only_those_that_are_shown_to_beat_it():
    factors = supported_factors(TASK.mean(), DIFFERENCES, "one")
    assert factors.tolist() == pytest.approx([1, 8 / 7, 1, math.inf])

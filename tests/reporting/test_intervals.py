import math

import pandas as pd
import pytest

from dpoem.reporting.intervals import exponent_interval, mean_interval, metric_ends, ratio_interval

HALF = 4.303 / math.sqrt(3)  # from Student's table, for three values with deviation 1


def test_the_interval_is_students():
    assert mean_interval([1, 2, 3]) == pytest.approx((2, 2 - HALF, 2 + HALF), abs=1e-3)


def test_an_interval_stays_where_its_metric_can_be():
    assert metric_ends("objective", 0.9, 1.8) == pytest.approx([-0.9, 2.7])
    assert metric_ends("test_accuracy", 0.9, 0.2) == pytest.approx([0.7, 1])
    assert metric_ends("gap", 1, 2) == pytest.approx([math.exp(-2), math.exp(2)])


def test_ratios_are_paired_by_seed_not_by_position():
    top, bottom = pd.Series({0: 2.0, 1: 20.0, 2: 200.0}), pd.Series({2: 100.0, 0: 1.0, 1: 10.0})
    assert ratio_interval(top, bottom) == pytest.approx((2, 2, 2))


def test_an_exponent_is_fitted_for_each_seed():
    rows = [(seed, x, 7 * x ** (seed + 1)) for seed in range(3) for x in (1, 10, 30)]
    fit = exponent_interval(pd.DataFrame(rows, columns=["seed", "x", "y"]), "x", "y")
    assert fit == pytest.approx((2, 2 - HALF, 2 + HALF), abs=1e-3)

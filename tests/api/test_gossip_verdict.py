"""`success` of relay and the gossip methods rests on what the run has seen."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import rosen

import dpoem
from dpoem import Box

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def bowl(x):
    return np.sum((x - 1) ** 2)


def solve(funcs, rounds, x0=(-1.2, 1), method="dpoem_plus", **settings):
    return dpoem.minimize(funcs, x0, None, Box(-5, 5), method=method, rounds=rounds, **settings)


def test_a_narrow_valley_is_no_success():
    result = solve([rosen], 1000)
    assert rosen(result.x_weighted) > 0.5
    assert not result.success
    assert "method='portfolio'" in result.message


@pytest.mark.parametrize("method", ["dpoem_plus", "dpoem", "dsf", "relay"])
def test_a_short_run_is_no_success(method):
    result = solve([bowl] * 2, 20, method=method)
    assert not result.success
    assert "method='portfolio'" in result.warnings[-1]


def test_values_whose_squares_vanish_are_no_success():
    result = solve([lambda x: 1e-170 * bowl(x)] * 2, 250, method="dpoem")
    assert bowl(result.x_weighted) > 1
    assert not result.success


def test_heavy_tails_do_not_hide_a_run_that_went_nowhere():
    own = np.random.default_rng(0)
    result = solve([lambda x: bowl(x) + 30 * own.standard_t(1.5)] * 2, 300)
    assert bowl(result.x_weighted) > 0.1
    assert not result.success


def test_a_good_run_names_its_test_and_a_continued_one_knows_as_much():
    funcs = [bowl, lambda x: 3 * bowl(x) + 7]
    whole, continued = solve(funcs, 700), solve(funcs, 700, resume=solve(funcs, 150))
    assert (whole.success, "come to rest" in whole.message) == (True, True)
    for name, book in whole.checkpoint.books.items():
        assert_array_equal(continued.checkpoint.books[name], book)


def test_without_slopes_only_a_known_optimum_is_evidence():
    def continued(**known):
        part = solve([bowl] * 2, 300, **known)
        for name in [name for name in part.checkpoint.books if name.startswith("seen/")]:
            del part.checkpoint.books[name]  # as an earlier release stored it
        return solve([bowl] * 2, 310, resume=part, **known)

    blind, told = continued(), continued(objective=bowl, f_star=0)
    assert (blind.success, "Nothing tells" in blind.message) == (False, True)
    assert (told.success, "near f_star" in told.message) == (True, True)

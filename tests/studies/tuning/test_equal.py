"""The search of a benchmark, on scores with a known minimizer."""

import math

import pytest

from dpoem.studies.tuning.equal import search_equally
from dpoem.studies.tuning.grid import Grid

DECADES = [0.001, 0.01, 0.1, 1.0]


def search(axes, goal, trials=40, ranges=None, discrete=()):
    tried = []

    def measure(settings):
        tried.extend(settings)
        return [sum(math.log(s[name] / best) ** 2 for name, best in goal.items()) for s in settings]

    grid = Grid(axes)
    grid.ranges = ranges or {}
    default = {name: values[-1] for name, values in axes.items()}
    found = search_equally(measure, grid, default, trials, discrete=discrete, accepts=bool)
    return *found, tried


@pytest.mark.parametrize("names", ["a", "ab", "abc"])
@pytest.mark.parametrize("trials", [1, 7, 40])
def test_the_trials_are_as_many_as_asked_whatever_the_grid(names, trials):
    *_, tried = search(dict.fromkeys(names, DECADES), dict.fromkeys(names, 0.03), trials)
    assert len({tuple(setting.values()) for setting in tried}) == len(tried) == trials


def test_it_refines_between_the_grids_values():
    best, edges, _ = search({"a": DECADES, "b": DECADES}, {"a": 0.03, "b": 0.3})
    assert best == pytest.approx({"a": 0.03, "b": 0.3}, rel=0.35)  # the grid is a factor 3 off
    assert edges == {}


def test_it_goes_past_an_edge_but_not_past_a_range_and_says_so():
    best, edges, _ = search({"a": DECADES}, {"a": 300})
    assert (best["a"], edges) == (pytest.approx(300, rel=0.3), {})
    assert search({"a": DECADES}, {"a": 1e30})[1] == {"a": "open"}
    best, edges, tried = search({"a": DECADES}, {"a": 300}, ranges={"a": (0, 2.5)})
    assert (best, edges, len(tried)) == ({"a": 2.5}, {"a": "limit"}, 40)
    assert max(setting["a"] for setting in tried) == 2.5


def test_whole_numbers_and_switches_keep_to_their_values():
    axes = {"k": [1, 2, 4], "on": [False, True]}
    best, _, tried = search(axes, {"k": 2.2}, discrete=list(axes))
    assert (best["k"], len(tried)) == (2, 6)

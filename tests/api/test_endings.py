"""`max_seconds` and `target`, which every kind of run takes from the same watch."""

import inspect
import itertools
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.optimize
from pandas.testing import assert_frame_equal
from support import nets

import dpoem
from dpoem.networks.links import LINK_OPTIONS
from dpoem.watch import Ending, Watch

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def valley(x):
    return float((x[0] - 0.5) ** 2 + 3 * (x[1] - x[0] ** 2) ** 2)


def minimize(**settings):
    usual = {"domain": dpoem.Ball(1.0), "rounds": 60, "objective": valley}
    return dpoem.minimize([valley] * 2, [-0.5, 0.5], **usual | settings)


@pytest.fixture
def ticking(monkeypatch):
    """A second passes whenever the watch reads its clock."""
    monkeypatch.setattr("dpoem.watch.time", SimpleNamespace(monotonic=itertools.count().__next__))


@pytest.mark.parametrize("method", ["dpoem_plus", "relay", "portfolio"])
def test_a_run_that_time_ended_continues_to_an_unbroken_runs_numbers(method, ticking):
    part = minimize(method=method, max_seconds=4)
    assert 0 < part.rounds < 60
    assert (part.finished, part.success, "max_seconds" in part.message) == (False, False, True)
    continued, whole = minimize(method=method, resume=part), minimize(method=method)
    assert_frame_equal(continued.trace, whole.trace, check_exact=True)
    assert continued.message == whole.message


def test_time_that_ends_with_the_last_round_leaves_a_finished_run(ticking):
    assert minimize(rounds=1, max_seconds=0.5).message.startswith("The budget is spent")


@pytest.mark.parametrize("method", ["dpoem_plus", "dsf", "portfolio"])
def test_a_target_ends_the_run_soon_after_it_is_reached(method):
    values = {}

    def note(now):
        values[now.round] = valley(now.x if now.x_weighted is None else now.x_weighted)

    minimize(method=method, rounds=300, callback=note)
    first = min(round for round, value in values.items() if value <= 0.3)
    result = minimize(method=method, rounds=300, target=0.3)
    assert first - 1 <= result.rounds <= 1.125 * first  # a round may hold two batches
    assert result.fun <= 0.3
    assert (result.finished, result.success) == (True, True)
    assert result.message.startswith("The target is reached")


def test_a_target_that_the_start_meets_costs_no_round_and_one_out_of_reach_all():
    assert minimize(target=2).nfev == 0  # the start's value is 1.1875
    assert minimize(target=-1).message.startswith("The budget is spent")


def test_a_target_needs_a_value():
    with pytest.raises(dpoem.InputError, match="give objective="):
        minimize(target=0.1, objective=None)
    assert minimize(target=0.1, objective=None, method="auto", sleep=0.1).fun <= 0.1


def test_scipy_names_the_ending(ticking):
    def run(**options):
        return scipy.optimize.minimize(valley, [0, 1], method=dpoem.scipy_method, options=options)

    late, reached = run(max_seconds=2), run(target=0.1)
    assert (late.status, "max_seconds" in late.message) == (1, True)
    assert (reached.status, "target is reached" in reached.message) == (0, True)


def test_a_fit_ends_at_its_time_and_then_at_its_target(tmp_path, ticking):
    def fit(model, **options):
        return dpoem.fit(model, nets.loaders(), nets.loss, rounds=200, **options)

    losses = []
    whole = fit(reference := nets.net(), target=0.9, callback=lambda now: losses.append(now.loss))
    assert min(losses[:-1]) > 0.9 >= losses[-1] == whole.loss
    part = fit(nets.net(), target=0.9, max_seconds=3, checkpoint=tmp_path / "log")
    assert (part.rounds, part.finished, "max_seconds" in part.message) == (3, False, True)
    for _ in ("continued", "already there"):
        result = fit(model := nets.net(), target=0.9, checkpoint=tmp_path / "log")
        nets.assert_equal(model, reference)
        assert (result.finished, result.message) == (True, "The target is reached.")


def test_a_process_saves_and_stops_when_another_does():
    saved, theirs = [], (Ending.TIME, True)
    watch = Watch(save=saved.append)
    with watch.running(
        0, None, seen=list, so_far=lambda: "result", largest=lambda *own: np.maximum(own, theirs)
    ):
        assert watch.pause(1)
    assert (watch.conclude(complete=False), saved) == (Ending.TIME, ["result"])


@pytest.mark.parametrize("limit", [{"max_seconds": 0}, {"max_seconds": "1h"}, {"target": np.nan}])
def test_a_limit_is_checked(limit):
    with pytest.raises(dpoem.InputError, match=f"{min(limit)} must be"):
        minimize(**limit)


def test_an_array_in_place_of_one_value_is_named():
    keywords = {*inspect.signature(dpoem.minimize).parameters, *LINK_OPTIONS}
    keywords -= {"funcs", "x0", "graph", "probe_margin", "link_options"}
    for name, method in itertools.product(sorted(keywords), ("dpoem", "portfolio")):
        with pytest.raises(dpoem.InputError, match=name):
            minimize(**{"method": method, name: np.ones(2)})

"""`success` on problems that once fooled it, and what the search is invariant to."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import rosen
from scipy.stats import ortho_group

import dpoem

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def test_auto_does_not_return_the_start():
    funcs = [lambda x, k=k: np.sum((x - 1 - 0.1 * k) ** 2) for k in (-1, 0, 1)]
    assert funcs[1](dpoem.minimize(funcs, np.zeros(80), max_calls=1050).x_weighted) < 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_a_step_that_overshoots_the_balls_edge_is_taken_back(seed):
    best, start = ends = np.random.default_rng(seed).normal(size=(2, 20))
    ball = dpoem.Ball(1.1 * np.linalg.norm(ends, axis=1).max())
    job = [lambda x: np.sum(np.sqrt(1 + 9 * (x - best) ** 2) - 1)], start, None, ball
    assert dpoem.minimize(*job, max_calls=1500).fun < 1e-2


def test_a_minimum_inside_a_ball():
    best = np.random.default_rng(0).normal(size=20)
    best *= 0.3 / np.linalg.norm(best)
    job = [lambda x: np.arange(1, 21) @ (x - best) ** 2], np.zeros(20), None, dpoem.Ball(1)
    result = dpoem.minimize(*job, max_calls=2000)
    assert result.fun < 1e-20
    assert result.success
    assert "Probes in all directions" in result.message


@pytest.mark.parametrize("origin", [0, 2_459_000.5])
def test_peaks_on_a_calendar_axis(origin):
    days, shift = origin + np.linspace(-8, 10, 89), np.tile([0, origin, 0], 3)

    def peaks(p):
        return sum(p[i] * np.exp(-(((days - p[i + 1]) / p[i + 2]) ** 2) / 2) for i in (0, 3, 6))

    true = np.add(shift, [20, -3, 1.2, 35, 0.5, 0.8, 70, 4, 1.5])
    seen = peaks(true) + np.random.default_rng(0).normal(size=89)
    x0 = np.add(shift, [23, -1.5, 3.5, 17, 1, 1.5, 80, 3.5, 3])
    result = dpoem.minimize([lambda p: np.mean((peaks(p) - seen) ** 2)], x0, max_calls=5000)
    assert result.fun < np.mean((peaks(true) - seen) ** 2)


def simulator(down=range(0), chance=0.0):
    count, rng = itertools.count(), np.random.default_rng(0)

    def f(x):
        if next(count) in down or rng.random() < chance:
            raise ConnectionError("the server is down")
        return rosen(x)

    return [f], -np.ones(10), None, dpoem.Box(-5, 5)


def test_an_outage_stops_the_run_and_is_not_replayed(tmp_path):
    how = {"method": "auto", "max_calls": 1500, "checkpoint": tmp_path / "log"}
    with pytest.raises(dpoem.RunError, match=r"stopped working.*ConnectionError") as caught:
        dpoem.minimize(*simulator(down=range(300, 10**9)), **how)
    so_far = caught.value.result
    assert not so_far.success
    assert 300 < so_far.nfev < 330
    repaired = dpoem.minimize(*simulator(), **how)
    whole = dpoem.minimize(*simulator(), method="auto", max_calls=1500 - (so_far.nfev - 300))
    assert (repaired.nfev, repaired.fun, repaired.success) == (1500, whole.fun, True)
    assert repaired.history["status"].eq("outage").sum() == so_far.nfev - 300


def test_a_passing_crash_at_the_start_and_random_failures_are_no_outage():
    assert dpoem.minimize(*simulator(down=[0]), method="auto", max_calls=1500).success
    assert dpoem.minimize(*simulator(chance=0.4), method="auto", max_calls=1500).finished


@pytest.mark.parametrize("calls", [60, 150, 300, 500])
def test_a_budget_that_ends_in_a_curved_valley_is_no_success(calls):
    result = dpoem.minimize(*simulator(), max_calls=calls)
    assert result.success == (result.fun < 1e-3)


def test_heavy_tails_neither_fool_the_verdict_nor_stop_the_search():
    for calls, is_solved in ((100, False), (2000, True)):
        rng = np.random.default_rng(1)
        funcs = [lambda x, rng_=rng: x @ x + 0.05 * rng_.standard_t(1.2)]
        result = dpoem.minimize(funcs, np.ones(20), max_calls=calls)
        assert (result.x @ result.x < 0.02 * 20) == result.success == is_solved


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    domain=st.sampled_from(["none", "box", "half-open", "ball", "l1 ball", "simplex"]),
    noise=st.sampled_from([0, 0, 1e-3]),
    origin=st.sampled_from([0, 1e3, -1e8]),
    decades=st.sampled_from([0, 9]),
    scale=st.sampled_from([1, 1e-160, 1e160]),
    shift=st.sampled_from([0, -1, 1e6]),
)
def test_no_origin_unit_scale_or_shift_matters(seed, domain, noise, origin, decades, scale, shift):
    rng = np.random.default_rng(seed)
    best, start = rng.dirichlet(np.full(4, 4), 2)
    matrix = np.arange(1, 5)[:, None] * ortho_group.rvs(4, random_state=rng)
    is_box = domain in ("none", "box", "half-open")
    units = 10 ** rng.uniform(-decades, decades, 4 if is_box else 1)
    origin = origin * rng.integers(0, 2, 4) * (is_box or domain == "ball")

    def gap(x):
        away, at_first = matrix @ (x / units - origin - best), matrix @ (start - best)
        return away @ away / (at_first @ at_first)

    domain = {
        "none": None,
        "box": dpoem.Box((origin - 1) * units, (origin + 2) * units),
        "half-open": dpoem.Box((origin - 1) * units, np.inf),
        "ball": dpoem.Ball(2 * units[0], origin * units),
        "l1 ball": dpoem.L1Ball(2 * units[0]),
        "simplex": dpoem.Simplex(units[0]),
    }[domain]
    funcs = [lambda x: scale * (gap(x) + noise * rng.normal() + shift)]
    job = funcs, (origin + start) * units, None, domain
    result = dpoem.minimize(*job, max_calls=900 if noise else 300)
    assert_allclose(gap(result.x), 0, atol=2e-3 if noise else 1e-6)
    assert result.success


def test_a_tip_that_noise_hides_is_no_success():
    rng = np.random.default_rng(0)

    def gap(x):
        return np.mean((x - 1) ** 2) ** 0.5

    result = dpoem.minimize([lambda x: gap(x) + 0.02 * rng.normal()], np.zeros(60), max_calls=4000)
    assert gap(result.x) > 0.02 and not result.success

"""Each minimizer here is known by construction or by hand."""

import warnings

import networkx as nx
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.optimize import rosen

import dpoem
from dpoem import Ball, Box, L1Ball, Simplex

pytestmark = pytest.mark.filterwarnings("error", "ignore:.* points failed and were passed over")

TIMES = np.linspace(0, 10, 30)
UNITS = np.array([1e-9, 1e-4, 1, 1e5, 1e9])
TARGET = np.array([0.5, 0.3, 0.2, -0.1, -0.4])
DOSES = np.logspace(-5, -2, 12)


def growth(x):
    with np.errstate(over="ignore", invalid="ignore"):
        return np.mean((x[0] * np.exp(x[1] * TIMES) - 2 * np.exp(0.3 * TIMES)) ** 2)


def unequal(x):
    return ((x[0] - 0.002) / 0.001) ** 2 + ((x[1] - 500) / 100) ** 2


def saturation(x):
    return np.sum((x[0] * DOSES / (x[1] + DOSES) - 3e-6 * DOSES / (2e-4 + DOSES)) ** 2)


def rastrigin(x):
    return np.sum((x - 2.2) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 2.2)))


def bowl(center):
    return lambda x: np.sum((x - center) ** 2)


def walled(failure):
    return lambda x: failure() if x.sum() > 1 else np.sum((x - 0.4) ** 2)


def solve(f, x0, domain=None, points=3000, **settings):
    """Over two agents, one of which notes every point."""
    asked = []

    def noting(x):
        asked.append(x.copy())
        return f(x)

    result = dpoem.minimize(
        [noting, f], x0, domain=domain, method="portfolio", max_calls=2 * points, **settings
    )
    assert result.nfev == 2 * len(asked) <= 2 * points
    return result, np.array(asked)


CASES = {
    "growth": (growth, [1, 0.1], Box([0, -5], [10, 5]), [2, 0.3]),
    "growth from zero": (growth, [0, 0], None, [2, 0.3]),
    "unequal sides": (unequal, [0.005, 100], Box(0, [0.01, 1000]), [0.002, 500]),
    "undefined outside": (lambda x: np.sum(x - 0.3 * np.log(x)), [1, 1], Box(1e-3, 5), [0.3] * 2),
    "eighteen decades": (lambda x: np.log1p((x / UNITS - 2) ** 2).sum(), [0] * 5, None, 2 * UNITS),
    "huge box": (lambda x: rosen(x / UNITS), [0] * 5, Box(-1e12, 1e12), UNITS),
    "start far off": (saturation, [1, 1], Box(0, np.inf), [3e-6, 2e-4]),
    "tiny values": (lambda x: 1e-30 * rosen(x), [0] * 3, None, [1] * 3),
    "one dimension": (bowl(1e6), [0], None, [1e6]),
    "fixed": (rosen, [0, 1, 0], Box([-5, 1, -5], [5, 1, 5]), [1] * 3),
    "all fixed": (rosen, [2, 3], Box([2, 3], [2, 3]), [2, 3]),
    "rippled": (rastrigin, [0] * 4, Box(-5, 5), [2.2] * 4),
    "kinked": (lambda x: np.abs(np.cumsum(x - 1)).max(), [0] * 3, None, [1] * 3),
    "ball": (bowl([4, 5]), [1, 1], Ball(1, [1, 1]), [1.6, 1.8]),
    "l1 ball": (bowl(2 * TARGET), [0] * 5, L1Ball(1), np.array([8, 2, 0, 0, -5]) / 15),
    "simplex": (bowl(TARGET), [0, 0, 0, 1, 0], Simplex(), [0.5, 0.3, 0.2, 0, 0]),
}


@pytest.mark.parametrize("name", CASES)
def test_it_finds_the_minimizer_and_never_asks_outside(name):
    f, x0, domain, minimizer = CASES[name]
    result, asked = solve(f, x0, domain, points=1500)
    minimizer = np.array(minimizer, dtype=float)
    units = np.where(minimizer, minimizer, 1)
    assert_allclose(result.x_weighted / units, minimizer / units, atol=1e-4)
    assert result.success
    assert result.fun == f(result.x_weighted)
    if isinstance(domain, Simplex):
        assert asked.min() >= 0
        assert_allclose(asked.sum(1), 1, rtol=1e-14)
    elif domain is not None:
        assert (domain.project(torch.from_numpy(asked)).numpy() == asked).all()


def inhibited(x, t):
    return x[0] * t / (x[1] + t + t**2 / x[2])


def crack(x, t):
    return x[0] * (t - x[1]) ** x[2]  # NaN once x[1] passes the first t


def thermistor(x, t):
    return x[0] * np.exp(x[1] / (t + x[2]))


@pytest.mark.parametrize(
    ("model", "t", "true", "x0"),
    [
        (inhibited, np.geomspace(1e-5, 0.3, 30), [3e-6, 2e-4, 0.05], [1, 1, 1]),
        (inhibited, np.geomspace(1e-5, 0.3, 30), [3e-6, 2e-4, 0.05], [0.1, 0.1, 0.1]),
        (inhibited, np.geomspace(1e-5, 0.3, 30), [3e-6, 2e-4, 0.05], [1e-6, 1e-3, 100]),
        (thermistor, np.arange(50.0, 130, 5), [5.6e-3, 6181, 345], [0.02, 4000, 250]),
        (crack, np.geomspace(8, 60, 18), [7e-12, 3, 3.1], [1e-10, 1, 2]),
        (crack, np.geomspace(8, 60, 18), [7e-12, 3, 3.1], [1e-10, 1.9, 1.2]),
    ],
)
def test_factors_are_found_from_orders_of_magnitude_away(model, t, true, x0):
    def misfit(x):
        with np.errstate(all="ignore"):
            return np.mean((model(x, t) - model(true, t)) ** 2)

    assert_allclose(solve(misfit, x0)[0].x_weighted, true, rtol=1e-3)


def test_wide_problems_use_limited_memory():
    weights = np.logspace(0, 3, 250)
    result, _ = solve(lambda x: weights @ (x - 1) ** 2, np.zeros(250), Box(-1, 0.5), points=4000)
    assert_allclose(result.x, 0.5, atol=1e-6)


@pytest.mark.parametrize(
    ("f", "tolerance"),
    [(lambda x: 1e9 + rosen(x), 0.02), (lambda x: round(bowl(1)(x), 2), 0.08)],
    ids=["offset", "rounded"],
)
def test_coarse_values_are_solved_to_their_resolution(f, tolerance):
    assert_allclose(solve(f, [0] * 3, points=600)[0].x, 1, atol=tolerance)


FAILURES = {
    "returned nan": lambda: np.nan,
    "returned -inf": lambda: -np.inf,
    "raised ZeroDivisionError": lambda: 1 / 0,
    "returned None instead": lambda: None,
    r"1e\+20, which counts as a penalty": lambda: 1e20,
}


@pytest.mark.parametrize("cause", FAILURES)
def test_failures_are_passed_over_counted_and_named_or_else_raised(cause):
    job = walled(FAILURES[cause]), [-1, -1], Box(-2, 2)
    with pytest.warns(RuntimeWarning, match=cause):
        result, asked = solve(*job, points=400)
    assert_allclose(result.x, 0.4, atol=1e-6)
    assert result.failures == (asked.sum(1) > 1).sum() > 0
    with pytest.raises(dpoem.RunError, match=cause) as caught:
        solve(*job, on_failure="raise")
    assert not caught.value.result.finished
    with pytest.raises(dpoem.RunError, match="choose an x0"):
        solve(job[0], [1, 1], job[2])


def test_a_steep_function_is_no_penalty():
    units = np.array([1e-9, 1e8, 1])
    assert not solve(lambda x: np.sum((x / units - [3, 2, 1]) ** 2), [0] * 3, points=1500)[
        0
    ].failures


def test_noise_that_is_fixed_by_the_point_is_averaged_too():
    def seeded(x):
        return x @ x + 0.1 * np.random.default_rng(list(x.tobytes())).normal()

    result, _ = solve(seeded, [2, 2], points=1000)
    assert result.x @ result.x < 0.005
    assert abs(result.fun) < 0.06  # the least of 1,000 draws would be near −0.3


def test_a_few_noisy_values_are_no_success():
    rng = np.random.default_rng(0)
    with pytest.warns(RuntimeWarning, match="raise max_calls"):
        assert not solve(lambda x: x @ x + 0.01 * rng.normal(), [2, 2], points=40)[0].success


def test_failing_everywhere_else_is_an_error():
    with pytest.raises(dpoem.RunError, match="All points but the start failed"):
        solve(lambda x: np.nan if x.any() else 1.0, [0, 0], points=200)


@pytest.mark.parametrize("points", [1, 2, 3, 7, 20])
def test_a_tiny_budget_holds_and_is_no_worse_than_the_start(points):
    with pytest.warns(RuntimeWarning, match="raise max_calls"):
        result, _ = solve(rosen, [-1.2, 1], points=points)
    assert rosen(result.x) <= rosen([-1.2, 1])
    assert not result.success


def test_it_stops_early_once_restarts_agree():
    result, asked = solve(bowl([1, 2]), [0, 0], points=100_000)
    assert len(asked) < 1500
    assert "Converged" in result.message


@pytest.mark.parametrize(
    ("f", "doubt"), [(np.sum, "fall without end"), (lambda x: 3.0, "same value at every point")]
)
def test_an_answer_that_means_nothing_is_no_success(f, doubt):
    with pytest.warns(RuntimeWarning, match=doubt):
        assert not solve(f, [0, 0], points=1000)[0].success


def test_noise_is_averaged_out_and_no_lucky_draw_is_reported():
    rng = np.random.default_rng(0)
    result, _ = solve(lambda x: unequal(x) + 0.5 * rng.normal(), [0, 0], points=2000)
    assert unequal(result.x) < 0.02
    assert abs(result.fun) < 0.25  # the least of 2,000 draws would be near −1.2
    assert "noisy" in result.message


def test_additive_noise_from_rng_is_cancelled():
    result = dpoem.minimize([lambda x, rng: rosen(x) + rng.normal()], [0] * 4, max_calls=1000)
    assert_allclose(result.x, 1, atol=1e-4)
    assert abs(result.fun) < 0.25


def test_noise_that_is_additive_only_far_away_is_still_noticed():
    funcs = [lambda x, rng: abs(x[0] - 9 - rng.normal())]
    assert dpoem.minimize(funcs, [0], max_calls=1500).x[0] == pytest.approx(9, abs=0.4)


def test_a_skewed_sampled_loss_is_minimized_in_the_mean():
    def loss(x, rng):
        return np.sum((x - rng.exponential(size=2)) ** 2)

    result = dpoem.minimize([loss] * 3, [0, 0], method="portfolio", max_calls=9000)
    assert_allclose(result.x, 1, atol=0.15)  # the median is 0.69


def test_it_leaves_no_file_no_output_and_numpys_generator_alone(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    before = np.random.get_state()[1].copy()
    first, second = (solve(rosen, [0, 0], points=1200)[1] for _ in range(2))
    assert (first == second).all()
    assert (np.random.get_state()[1] == before).all()
    assert not list(tmp_path.iterdir())
    assert tuple(capsys.readouterr()) == ("", "")


def test_a_batched_function_with_a_start_that_needs_a_gradient():
    centers = torch.tensor([[0.0, 1], [2, 5], [4, 0]], requires_grad=True)
    result = dpoem.minimize(
        lambda x: (x - centers).square().sum(-1),
        torch.zeros(2, requires_grad=True),
        nx.cycle_graph(3, nx.DiGraph),
        max_calls=600,
    )
    assert_allclose(result.x_weighted, [2, 2], atol=1e-6)
    assert result.trace["objective"].iloc[0] == pytest.approx((1 + 29 + 16) / 3)


def test_the_callback_sees_the_answer_so_far_and_can_stop(capsys):
    seen = []
    result, _ = solve(
        rosen, [0, 0], callback=lambda p: seen.append(p) or p.round > 20, progress=True
    )
    assert not result.finished
    assert (seen[-1].fun, seen[-1].nfev) == (result.fun, result.nfev)
    assert "call" in capsys.readouterr().err


def sampled(x, rng):
    return np.sum((x - rng.normal()) ** 2)


@pytest.mark.parametrize(
    ("f", "dim", "settings", "method"),
    [
        (rosen, 3, {}, "portfolio"),
        (sampled, 60, {}, "portfolio"),
        (sampled, 300, {}, "portfolio"),  # relay could not start
        (sampled, 300, {"rounds": 10**4}, "Relay"),
        (rosen, 2000, {"rounds": 10**4}, "Relay"),
        (rosen, 3, {"domain": Ball(), "method": "auto", "drop": 0.3}, "portfolio"),
        (rosen, 3, {"domain": Ball(), "method": "auto", "sleep": 0.3}, "DPOEMPlus"),
    ],
)
def test_auto_says_what_it_chose(f, dim, settings, method):
    settings = {"rounds": 30, "callback": lambda now: True} | settings
    with warnings.catch_warnings(action="ignore"):
        result = dpoem.minimize([f] * 2, np.zeros(dim), **settings)
    assert result.method == method
    assert f"auto chose {method.lower()[:5]}" in result.message


def test_dsf_warns_when_its_probes_dwarf_a_side_of_the_box():
    def f(x):
        return ((x[0] - 0.002) / 0.001) ** 2 + ((x[1] - 500) / 100) ** 2

    box = dpoem.Box([0, 0], [0.01, 1000])
    with pytest.warns(RuntimeWarning, match="method='portfolio'"):
        result = dpoem.minimize([f, f], [0.005, 100], domain=box, method="dsf", rounds=500)
    assert not result.success


def test_a_start_in_a_local_minimum_is_left():
    def rastrigin(x):
        return 20 + np.sum(x * x - 10 * np.cos(2 * np.pi * x))

    box, x0 = dpoem.Box(-5, 5), [0.9949586376523348] * 2
    with warnings.catch_warnings(action="ignore"):  # the budget may end a later search
        result = dpoem.minimize([rastrigin], x0, domain=box, method="portfolio", max_calls=3000)
    assert result.fun < 1  # the start has 1.99


def test_a_minimum_on_a_bound_that_was_not_given_takes_few_calls():
    result, _ = solve(lambda x: np.nan if x[0] > 0.5 else rosen(x), [-1, 1], points=400)
    assert_allclose(result.x_weighted, [0.5, 0.25], atol=1e-4)


def test_under_noise_only_fresh_values_reach_a_target():
    rng = np.random.default_rng(0)
    job = [lambda x: x @ x + 0.3 * rng.normal()], [2, 2]
    reached = dpoem.minimize(*job, max_calls=2000, target=0.5)
    assert reached.message.endswith("The target is reached.")
    assert reached.x @ reached.x < 0.5
    assert reached.nfev < 1000
    with warnings.catch_warnings(action="ignore"):
        missed = dpoem.minimize(*job, max_calls=600, target=-0.3)
    assert missed.history["value"].min() < -0.3
    assert "The budget is spent" in missed.message
    assert missed.nfev <= 600

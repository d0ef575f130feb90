import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import dpoem


def solve(fun=lambda x: np.abs(x - [0.3, 2.0]).sum(), bounds=((-1, 1), (-1, 1)), **settings):
    settings.setdefault("options", {"maxiter": 20})
    return optimize.minimize(fun, [0, 0], method=dpoem.scipy_method, bounds=bounds, **settings)


def test_it_solves_a_bounded_problem_and_counts_every_call():
    calls = []

    def fun(x, centre):
        calls.append(x)
        return np.abs(x - centre).sum()

    result = solve(fun, args=([0.3, 2.0],), options={"maxiter": 3000, "r_eps": 0.05})
    assert_allclose(result.x, [0.3, 1.0], atol=0.08)
    assert (result.success, result.nit, result.nfev, len(calls)) == (True, 3000, 6001, 6001)
    assert result.fun == pytest.approx(abs(result.x[0] - 0.3) + 2 - result.x[1])


@pytest.mark.parametrize(
    ("options", "calls"),
    [
        ({"maxfev": 100}, 99),
        ({"maxiter": 5, "n_agents": 3}, 31),
        ({"maxiter": 5, "graph": nx.path_graph(4), "method": "dsf", "step": 0.1}, 41),
    ],
)
def test_budgets_and_agents(options, calls):
    assert solve(bounds=optimize.Bounds(-1, 1), options=options).nfev == calls


def test_a_noisy_function_gets_its_generator():
    assert solve(lambda x, rng: x[0] + 0.01 * rng.normal(), options={"maxiter": 300}).x[0] < -0.3


def test_both_forms_of_callback():
    points = []
    assert (solve(callback=points.append).x == points[-1]).all()
    assert np.shape(points) == (20, 2)

    def stop(intermediate_result):
        if intermediate_result.nit == 4:
            raise StopIteration

    result = solve(callback=stop)
    assert (result.nit, result.success) == (4, False)


@pytest.mark.parametrize("bounds", [None, [(0, None), (0, 3)], optimize.Bounds(0, np.inf)])
def test_without_finite_bounds_the_portfolio_runs(bounds):
    calls = []
    result = solve(lambda x: calls.append(x) or optimize.rosen(x), bounds, options={"maxfev": 300})
    assert_allclose(result.x, 1, atol=1e-5)
    assert (result.success, result.nfev, result.fun) == (True, len(calls), optimize.rosen(result.x))


@pytest.mark.parametrize("method", ["dpoem_plus", "portfolio"])
def test_it_takes_what_scipys_own_methods_take(method):
    options = {"method": method, "maxiter": np.inf, "maxfev": 201}
    assert solve(lambda x: [x @ x], [(-1, 1)], options=options).nfev <= 201
    fixed = optimize.Bounds([0, -1], [0, 1], keep_feasible=True)
    assert solve(lambda x: x[1] + np.sqrt(-abs(x[0])), fixed, options=options).x[0] == 0
    with pytest.warns(optimize.OptimizeWarning, match="Unknown solver options: ftol, workers"):
        solve(options=options | {"ftol": 1e-3, "workers": None})


def test_what_it_cannot_use_is_not_ignored_silently():
    with pytest.raises(ValueError, match="Only method='portfolio'"):
        solve(constraints={"type": "eq", "fun": np.sum}, options={"method": "relay"})
    with pytest.warns(optimize.OptimizeWarning, match="tol"):
        solve(tol=1e-6)


def test_a_generator_in_args_stays_the_users():
    mine, seen = np.random.default_rng(0), set()
    solve(lambda x, rng: seen.add(rng) or x[0], args=(mine,))
    assert seen == {mine}


def test_keep_feasible_keeps_the_probes_within_the_bounds():
    points = []
    bounds = optimize.Bounds(-1, 1, keep_feasible=True)
    solve(lambda x: points.append(x) or x.sum(), bounds=bounds, options={"maxiter": 300})
    assert 0.9 < np.abs(points).max() <= 1

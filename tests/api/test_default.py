"""What a call with a bounded domain and no method runs."""

import networkx as nx
import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, rosen

import dpoem

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

BOX = dpoem.Box(-5, 5)


def by_scipy(f=rosen, bounds=((-5, 5),) * 2, **options):
    job = {"method": dpoem.scipy_method, "bounds": bounds, "options": options}
    return scipy.optimize.minimize(f, [-1.2, 1], **job)


@pytest.mark.parametrize("bounds", [[(-5, 5)] * 2, Bounds(-5, 5, keep_feasible=True)])
def test_bounds_pick_the_strong_method_which_stays_inside(bounds):
    result = by_scipy(lambda x: rosen(x) if np.abs(x).max() <= 5 else 1 / 0, bounds, maxfev=2000)
    assert result.success
    assert_allclose(result.x, 1, atol=1e-5)


@pytest.mark.parametrize(
    "wish",
    [
        {"rounds": 10},
        {"options": {"r_eps": 0.1}},
        {"probe_margin": 0.1},
        {"weights": "metropolis"},
        {"drop": 0.2},
        {"links": dpoem.Links()},
        {"graph": np.full((2, 2), 0.5)},
    ],
)
def test_a_call_that_asks_for_gossip_keeps_it(wish):
    job = {"funcs": [rosen] * 2, "x0": [0, 0], "domain": BOX, "max_calls": 40} | wish
    result = dpoem.minimize(**job)
    assert result.method == "DPOEMPlus"
    assert_array_equal(result.x_agents, dpoem.minimize(**job, method="dpoem_plus").x_agents)


@pytest.mark.parametrize("wish", [{"maxiter": 20}, {"r_eps": 0.1}, {"drop": 0.1}])
def test_so_does_scipys(wish):
    named = by_scipy(maxfev=41, method="dpoem_plus", **wish)
    assert_array_equal(by_scipy(maxfev=41, **wish).x, named.x)


@pytest.mark.parametrize("method", ["dpoem_plus", "portfolio"])
def test_a_continued_run_keeps_its_method(method):
    job = [rosen] * 2, [0, 0], nx.path_graph(2), BOX
    first = dpoem.minimize(*job, max_calls=120, method=method)
    whole = dpoem.minimize(*job, max_calls=160, method=method)
    assert_array_equal(dpoem.minimize(*job, max_calls=160, resume=first).x, whole.x)


def test_a_failure_still_raises_but_a_penalty_is_a_value():
    def walled(wall):
        return [lambda x: wall if x[0] > 1.5 else rosen(x)], [-1.2, 1], None, BOX

    with pytest.raises(dpoem.RunError, match="returned nan"):
        dpoem.minimize(*walled(np.nan), max_calls=900)
    for wall, settings in ((np.nan, {"on_failure": "skip"}), (1e20, {})):
        result = dpoem.minimize(*walled(wall), max_calls=900, **settings)
        assert result.failures
        assert_allclose(result.x, 1, atol=1e-5)

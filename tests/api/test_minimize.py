import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context

import networkx as nx
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import dpoem
from dpoem.methods import DSF, METHODS

pytestmark = pytest.mark.filterwarnings("ignore:The (radius|agents' step)")

CENTRES = np.array([[0.5, 0.1], [0.1, -0.3], [0.3, 0.0], [0.3, -0.2]])


def distance(centre, x):
    return float(((x - centre) ** 2).sum())


FUNCS = [partial(distance, centre) for centre in CENTRES]


def minimize(funcs=FUNCS, **settings):
    usual = {"x0": np.zeros(2), "graph": nx.cycle_graph(4), "domain": dpoem.Ball(1.0), "rounds": 40}
    return dpoem.minimize(funcs, **usual | settings)


def test_it_finds_the_mean_of_the_centres():
    def objective(x):
        return np.mean([func(x) for func in FUNCS])

    best = CENTRES.mean(axis=0)
    result = minimize(rounds=3000, objective=objective, f_star=objective(best))
    assert_allclose(result.x_weighted, best, atol=0.03)
    assert (result.x.shape, result.x_agents.shape) == ((2,), (4, 2))
    assert result.trace.gap.iloc[-1] == pytest.approx(distance(best, result.x))


@pytest.mark.parametrize("method", METHODS)
def test_functions_are_called_for_the_methods_queries_alone(method):
    calls = []
    result = minimize(dict.fromkeys(range(4), lambda x: calls.append(1) or x[0]), method=method)
    each_round = {"poem": 2, "one_point_tracking": 4}.get(method, 8)
    assert result.nfev == len(calls) == 40 * each_round
    assert result.trace.objective.isna().all()


def test_all_ways_to_state_a_problem_agree():
    expected = minimize().x_agents
    named = nx.cycle_graph("wxyz")
    w = (np.eye(4) + nx.to_numpy_array(named)) / 3
    centres = torch.tensor(CENTRES)
    for result in (
        minimize(dict(reversed(list(zip("wxyz", FUNCS, strict=True)))), graph=named),
        minimize(iter(FUNCS), graph=w, x0=[0, 0], rounds=4e1),
        minimize(lambda x: (x - centres).square().sum(-1)),
    ):
        assert_allclose(result.x_agents, expected, atol=1e-9)


def test_a_method_may_be_a_name_a_class_or_an_instance():
    by_name = minimize(method="dsf", options={"step": 0.2})
    assert_array_equal(minimize(method=DSF, options={"step": 0.2}).x, by_name.x)
    assert_array_equal(minimize(method=DSF(step=0.2)).x, by_name.x)
    assert by_name.x_weighted is None


def test_both_probes_share_a_generator_that_is_fresh_for_each_agent_and_round():
    draws = []
    minimize([lambda x, rng: draws.append(rng.random()) or x[0]] * 4, rounds=5)
    plus, minus = np.reshape(draws, (5, 2, 4)).swapaxes(0, 1)
    assert_array_equal(plus, minus)
    assert len(set(draws)) == 20


def test_a_function_that_changes_its_argument_does_no_harm():
    def vandal(func, x):
        value = func(x)
        x[...] = 99
        return value

    result = minimize([partial(vandal, func) for func in FUNCS], objective=partial(vandal, np.sum))
    assert_array_equal(result.x_agents, minimize().x_agents)


def test_an_executor_runs_calls_side_by_side_with_the_same_result():
    together = threading.Barrier(8, timeout=30)

    def waiting(func, x):
        together.wait()
        return func(x)

    with ThreadPoolExecutor(8) as pool:
        result = minimize([partial(waiting, func) for func in FUNCS], executor=pool)
    assert_array_equal(result.x_agents, minimize().x_agents)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        result = minimize([np.sum] * 4, executor=pool, rounds=3)
    assert_array_equal(result.x_agents, minimize([np.sum] * 4, rounds=3).x_agents)


@pytest.mark.parametrize(
    ("misbehave", "cause"),
    [
        (lambda: 1 / 0, "raised ZeroDivisionError"),
        (lambda: np.nan, "returned nan"),
        (lambda: np.inf, "returned inf"),
        (lambda: None, "returned None instead of one number"),
        (lambda: np.ones(2), "instead of one number"),
    ],
)
def test_a_failure_names_agent_and_round_and_can_be_resumed(misbehave, cause):
    calls, graph = iter(range(1000)), nx.cycle_graph("wxyz")
    funcs = [*FUNCS[:2], lambda x: misbehave() if next(calls) == 24 else FUNCS[2](x), FUNCS[3]]
    with pytest.raises(dpoem.RunError, match=f"agent 'y' .*{cause}.* in round 13") as failure:
        minimize(funcs, graph=graph)
    error = failure.value
    assert (error.agent, error.round, error.result.rounds) == ("y", 13, 12)
    assert_array_equal(minimize(graph=graph, resume=error.result).x, minimize().x)


def test_a_batched_function_that_returns_nan_names_the_agent():
    with pytest.raises(dpoem.RunError, match="agent 2 returned nan in round 1"):
        minimize(lambda x: x.sum(-1) * torch.tensor([1, 1, torch.nan, 1]))


def test_ctrl_c_carries_the_result_so_far():
    def interrupt(progress):
        if progress.round == 6:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as interrupted:
        minimize(callback=interrupt)
    assert_array_equal(interrupted.value.result.x, minimize(rounds=6).x)


def test_a_callback_sees_the_run_and_can_stop_it():
    seen = []
    result = minimize(callback=lambda now: seen.append(now) or now.round == 12, callback_every=3)
    assert [(now.round, now.nfev) for now in seen] == [(3, 24), (6, 48), (9, 72), (12, 96)]
    assert (result.rounds, result.finished) == (12, False)
    assert_array_equal(seen[-1].x, result.x)


@pytest.mark.parametrize(
    "settings", [{}, {"sleep": 0.5}, {"sleep": 0.97}, {"method": "one_point_tracking"}]
)
def test_a_budget_in_calls_is_used_but_not_overdrawn(settings):
    assert 203 - 8 < minimize(rounds=None, max_calls=203, **settings).nfev <= 203


def test_a_budget_knows_a_cost_that_depends_on_the_dimension():
    @dataclass(frozen=True)
    class Coordinates(DSF):
        queries = 2

        def step(self, state, env):
            for axis in torch.eye(env.dim):
                env.oracle.pair(state.x, 0.01, axis)
            return state

    assert minimize(method=Coordinates, rounds=None, max_calls=120).nfev == 7 * 16


@pytest.mark.parametrize("at", [25, 37, 44])
def test_a_callback_stops_a_run_with_a_budget_in_calls(at):
    result = minimize(rounds=None, max_calls=200, sleep=0.5, callback=lambda now: now.round == at)
    assert result.rounds == at


def test_a_failing_objective_loses_nothing():
    calls = iter(range(1000))
    with pytest.raises(dpoem.RunError, match="`objective` raised") as failure:
        minimize(objective=lambda x: x[0] if next(calls) < 30 else 1 / 0)
    continued = minimize(objective=lambda x: x[0], resume=failure.value.result)
    assert_frame_equal(continued.trace, minimize(objective=lambda x: x[0]).trace)


def test_functions_may_use_autograd():
    def slope_of_a_product(x):
        weight = torch.ones((), requires_grad=True)
        (weight * torch.as_tensor(x)).sum().backward()
        return weight.grad

    assert_allclose(minimize([slope_of_a_product] * 4).x, minimize([np.sum] * 4).x, atol=1e-3)
    weight = torch.ones(2, dtype=torch.float64, requires_grad=True)
    assert_allclose(minimize(lambda x: x @ weight).x, minimize([np.sum] * 4).x, atol=1e-6)


def test_equal_options_of_another_type_continue_a_run():
    first = minimize(options={"r_eps": 1}, rounds=3)
    assert minimize(options={"r_eps": np.float64(1)}, resume=first).rounds == 40


def test_the_smaller_budget_counts():
    assert minimize(rounds=5, max_calls=1000).rounds == 5


def test_a_result_can_be_extended_but_not_with_other_settings():
    settings = {"drop": 0.2, "objective": np.sum}
    first = minimize(rounds=17, **settings)
    assert_frame_equal(minimize(resume=first, **settings).trace, minimize(**settings).trace)
    for change, named in [
        ({"seed": 1}, "seed"),
        ({"options": {"r_eps": 0.5}}, r"r_eps \(.* and 0.5"),
        ({"graph": nx.path_graph(4)}, "graph"),
        ({"graph": nx.cycle_graph([2, 3, 0, 1])}, "order of nodes"),
        ({"domain": dpoem.Ball(2.0)}, "domain"),
    ]:
        with pytest.raises(dpoem.InputError, match=named):
            minimize(resume=first, **settings | change)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_probe_margin_keeps_every_call_inside(method, dtype):
    for domain, inside in [
        (dpoem.Ball(0.3), lambda x: np.linalg.norm(x) <= 0.3),
        (
            dpoem.Box([-0.2, -0.1], [0.1, 0.3]),
            lambda x: -0.2 <= x[0] <= 0.1 and -0.1 <= x[1] <= 0.3,
        ),
    ]:
        funcs = [lambda x, inside=inside: -x.sum() if inside(x) else np.nan] * 4
        result = minimize(
            funcs, domain=domain, probe_margin=0.02, method=method, dtype=dtype, rounds=130
        )
        assert result.finished


def test_a_capped_probe_still_gives_the_right_slope():
    # On a linear function the quotient does not depend on μ, so the margin only shrinks the domain.
    capped = minimize([np.sum] * 4, method="dpoem", probe_margin=0.01)
    assert_allclose(capped.x, minimize([np.sum] * 4, method="dpoem", domain=dpoem.Ball(0.99)).x)


def test_warnings_reach_the_caller():
    with pytest.warns(UserWarning, match="x0 is outside"):
        assert_allclose(minimize(x0=[3, 4], rounds=0).x, [0.6, 0.8])
    with pytest.warns(RuntimeWarning, match="barely grown"):
        minimize(method="dpoem", options={"r_eps": 1e-9}, rounds=100)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"funcs": FUNCS[:3]}, "3 objectives but 4 nodes"),
        ({"funcs": []}, "one callable for each agent"),
        ({"funcs": [1, 2, 3, 4]}, "must be a callable"),
        ({"funcs": {0: np.sum}}, "no function for node 1"),
        ({"funcs": {9: np.sum}}, "9, which is not in the graph"),
        ({"funcs": torch.sum}, r"one value for each replica and agent.*\[f\] \* n"),
        ({"funcs": [np.sum] * 10**6, "graph": None}, "at most 20,000 agents"),
        ({"rounds": None, "max_calls": 99, "sleep": 1}, "no call is ever made"),
        ({"x0": np.zeros((2, 2))}, "x0 must be a vector"),
        ({"x0": [np.nan, 0]}, "x0 must be finite"),
        ({"domain": None, "method": "dpoem"}, "needs a bounded domain"),
        ({"checkpoint": "log", "method": "dsf"}, "Only method=.portfolio."),
        ({"method": "portfolio", "options": {"step": 1}}, "no option 'step'"),
        ({"method": "portfolio", "max_calls": 3}, "at least 4"),
        ({"domain": (0, 1)}, "dpoem.Ball"),
        ({"domain": dpoem.Box([0] * 3, [1] * 3)}, "3 entries"),
        ({"domain": dpoem.Simplex(), "probe_margin": 0.1}, "ball or a box"),
        ({"rounds": -1}, "rounds must be a whole number"),
        ({"max_calls": 3}, "max_calls must be a whole number of at least 8"),
        ({"seed": None}, "seed must be a whole number"),
        ({"method": "adam"}, "method must be one of"),
        ({"options": {"reps": 1}}, "no option 'reps'"),
        ({"drop": 2}, "between 0 and 1"),
        ({"bounds": [(0, 1)] * 2}, "no argument bounds; give domain=dpoem.Box"),
        ({"maxfev": 100}, "no argument maxfev; a run ends at max_calls"),
        ({"dorp": 0.1, "links": dpoem.Links()}, "no argument dorp"),
        ({"links": {"drop": 0.1}}, "links must be a dpoem.Links"),
        ({"callback": True}, "callback must be a function"),
        ({"objective": 0.5}, "objective must be a function"),
        ({"executor": 4}, "executor must be one of concurrent.futures"),
        ({"f_star": [0, 1]}, "f_star must be one number"),
        ({"f_star": np.zeros(2), "method": "portfolio"}, "f_star must be one number"),
        ({"options": ["r_eps"]}, "options must be a dict"),
        ({"resume": "values.jsonl"}, "is given as checkpoint="),
        ({"checkpoint": True, "method": "portfolio"}, "checkpoint must be a path"),
    ],
)
def test_bad_arguments_are_named(settings, message):
    with pytest.raises(dpoem.InputError, match=message):
        minimize(**settings)

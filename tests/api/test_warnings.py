"""The gossip methods say when their answer is poor."""

import pickle

import networkx as nx
import numpy as np
import pytest
import torch
from support.commands import STORED

import dpoem
from dpoem import Ball, Box
from dpoem.data import load_dataset, partition
from dpoem.engine import run
from dpoem.methods import DSF, DPOEMPlus, Relay
from dpoem.networks.topology import Topology
from dpoem.problems import LOSSES, LinearProblem
from dpoem.problems.functions import FunctionProblem
from dpoem.problems.trouble import far_above_optimum

TIMES = np.linspace(0, 10, 30)


def growth(x):
    return np.mean((x[0] * np.exp(x[1] * TIMES) - 2 * np.exp(0.3 * TIMES)) ** 2)


def unequal(x):
    return ((x[0] - 0.002) / 0.001) ** 2 + ((x[1] - 500) / 100) ** 2


def walled(x):
    return 1e20 if x.sum() > 1 else np.sum((x - 0.4) ** 2)


@pytest.mark.parametrize(
    ("f", "x0", "box", "signs"),
    [
        (growth, [1, 0.1], Box([0, -5], [10, 5]), ["worse than it began", "jumped"]),
        (unequal, [0.005, 100], Box(0, [0.01, 1000]), ["Coordinate 1 has barely moved"]),
        (walled, [-1, -1], Box(-2, 2), ["worse than it began", "jumped"]),
    ],
)
def test_a_poor_answer_on_a_function_is_named(f, x0, box, signs):
    with pytest.warns(RuntimeWarning, match="portfolio"):
        result = dpoem.minimize([f] * 2, x0, domain=box, rounds=600)
    assert [sign for sign in signs if sign in result.message] == signs
    assert not result.success


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(3))
def test_noise_and_sleep_raise_no_false_alarm_at_the_minimizer(seed):
    funcs = [lambda x, rng: x @ x + rng.normal()] * 3
    assert dpoem.minimize(funcs, [0, 0], domain=Ball(), rounds=150, sleep=0.3, seed=seed).success


def test_a_poor_answer_on_data_is_named():
    data = load_dataset("breast_cancer")

    def warnings(method, radius, f_star):
        parts = data, partition(data.labels, 4), LOSSES["hinge"], Ball(radius)
        problem = LinearProblem(*parts, f_star=f_star)
        return " ".join(run(method, problem, Topology(nx.path_graph(4)), [0], 300).warnings)

    assert "far above f*" in warnings(DSF(step=1e-4), 10, f_star=0.03)
    assert "domain's edge" in warnings(DPOEMPlus(), 0.05, f_star=None)
    assert not warnings(DSF(step=0.1), 10, f_star=None)


@pytest.mark.parametrize(
    ("first", "last", "f_star", "warns"),
    [
        (0.693, 0.591, 0.569, True),  # 18% of the decrease is missed, which is 4% of f*
        (0.693, 0.570, 0.569, False),
        (1.0, 0.12, 0.087, False),  # 38% of f*, but under 4% of the decrease
        (0.693, 0.692, 0.690, False),  # labels that the columns hardly predict
    ],
)
def test_a_gap_is_judged_by_the_decrease_that_was_possible(first, last, f_star, warns):
    assert bool(far_above_optimum(first, last, f_star)) == warns


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("method", [DSF(step=1e-9), Relay()])
def test_the_advice_fits_the_method_and_the_columns(method, standardize):
    data = load_dataset("breast_cancer", standardize=standardize)
    parts = data, partition(data.labels, 4), LOSSES["hinge"], Ball(10)
    problem = LinearProblem(*parts, f_star=0.03)
    advice = run(method, problem, Topology(nx.path_graph(4)), [0], 100).warnings[-1]
    assert "far above f*" in advice
    assert ("standardize" in advice) != standardize
    assert ("method=relay" in advice) != isinstance(method, Relay)


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "error::UserWarning")
def test_margins_for_each_coordinate_and_tensors_that_need_a_gradient():
    asked, weight = [], torch.ones((), requires_grad=True)
    box, start = Box([0, 5, 0], [1, 5, 100]), torch.tensor([0.5, 5, 50], requires_grad=True)

    def f(x):
        asked.append(x)
        return weight * x.sum()

    dpoem.minimize([f], start, domain=box, probe_margin=[0.1, 0, 10], rounds=200, method="dsf")
    assert (np.min(asked, 0) >= [0, 5, 0]).all()
    assert (np.max(asked, 0) <= [1, 5, 100]).all()


def test_an_old_result_has_the_new_fields():
    pytest.importorskip("pandas", "3")  # which wrote the pickle
    old = pickle.loads((STORED / "version1" / "minimize_result.pickle").read_bytes())
    assert (old.success, old.failures, old.method) == (True, 0, "DPOEMPlus")
    assert old.message == "The budget is spent."
    assert isinstance(old.fun, float)
    assert old.floats_sent > old.exchanges >= 120


@pytest.mark.parametrize(
    ("returned", "expected"), [(["a", "b"], ["a", "b"]), ("too hot", ["too hot"]), (None, [])]
)
def test_a_methods_own_warnings_may_be_a_list_one_message_or_nothing(returned, expected):
    class Doubtful(DSF):
        def warnings(self, state, env, trace):
            return returned

    problem = FunctionProblem([np.sum] * 3, np.zeros(2), Ball(1.0))
    *own, too_short = run(Doubtful(), problem, Topology(nx.cycle_graph(3)), [0], 2).warnings
    assert (own, "too few" in too_short) == (expected, True)


def test_large_parameters_that_stay_put_are_named_in_any_domain():
    def f(x):
        return (x[0] / 3e-6 - 1) ** 2 + (x[1] / 0.05 - 1) ** 2 / 400

    with pytest.warns(RuntimeWarning, match="Only the smallest parameters have moved"):
        dpoem.minimize([f] * 2, [1e-6, 1], domain=Ball(10), rounds=300)

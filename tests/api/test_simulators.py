"""Kinds of parameter, constraints, few calls and workers."""

import math
import pickle
import threading
import warnings

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint

import dpoem
from dpoem import Choice, InputError, Integer, Real, Value
from dpoem.search.trials import Trials

pytestmark = pytest.mark.filterwarnings("ignore:.*raise max_calls")

SPACE = {
    "dose": Real(0.1, 10, log=True),
    "wards": Integer(0, 8),
    "test": Choice(["pcr", "antigen", None]),
}
PRICES = {"pcr": 1.0, "antigen": 0.0, None: 2.0}


def cost(x):
    return math.log(x["dose"] / 3) ** 2 + (x["wards"] - 5.2) ** 2 + PRICES[x["test"]]


def limited(x):
    return Value(cost(x), [x["dose"] - 2])


LEAST = math.log(2 / 3) ** 2 + 0.2**2  # with a dose of at most 2


def recorded(func):
    def call(x):
        call.seen.append(tuple(x.values()) if isinstance(x, dict) else tuple(x))
        return func(x)

    call.seen = []
    return call


def test_a_mixed_space_with_a_constraint_at_one_site_is_solved_in_few_calls():
    first = recorded(limited)
    start = {"test": None, "dose": 9.0, "wards": 0}
    result = dpoem.minimize([first, cost], start, None, SPACE, max_calls=140)
    assert result.x == {"dose": pytest.approx(2, rel=3e-3), "wards": 5, "test": "antigen"}
    assert result.x["dose"] <= 2 and result.violation == 0 and result.success
    assert first.seen[0] == (9.0, 0, None) and len(set(first.seen)) == len(first.seen) <= 70
    for dose, wards, test in first.seen:
        assert 0.1 <= dose <= 10 and type(wards) is int and 0 <= wards <= 8 and test in PRICES
    history = result.history
    assert history.violation[0] == 7 and history.constraints[0] == [7] and history.x[0] == start


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(-50, 50), st.integers(1, 99), st.integers(0, 3), st.floats(-1e3, 1e3))
def test_steps_are_the_decimals_that_a_person_would_write(low, step, digits, wanted):
    def written(whole):
        return float(f"{whole}e-{digits}")

    kind = Real(written(low), written(low + 7 * step), step=written(step))
    allowed = [written(low + count * step) for count in range(8)]
    nearest = kind.nearest(np.array(wanted))
    assert nearest in allowed and kind.nearest(np.array(1e9)) == allowed[-1]
    assert abs(nearest - wanted) <= min(abs(x - wanted) for x in allowed) + 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_a_fine_lattice_in_a_narrow_valley_is_followed_to_its_best_point(seed):
    def valley(x):
        return 50 * (x["a"] - x["b"] / 1000) ** 2 + (x["a"] - 7.25) ** 2

    space = {"a": Real(0, 10, step=0.05), "b": Integer(0, 10_000)}
    result = dpoem.minimize([valley], None, None, space, max_calls=250, seed=seed)
    assert result.x == {"a": 7.25, "b": 7250} and result.success


def test_a_small_space_is_searched_whole_and_once():
    needle = recorded(lambda x: -1.0 if x == {"n": 3, "c": (1, 2)} else x["n"] % 2)
    space = {"n": Integer(1, 4), "c": Choice([True, 1, (1, 2)])}
    result = dpoem.minimize([needle], None, None, space)
    assert result.fun == -1 and result.success and "Every point" in result.message
    assert result.nfev == len(set(map(repr, needle.seen))) == 12


def test_without_a_start_a_middle_that_fails_is_passed_over():
    def holed(x):
        return math.nan if abs(x["a"]) < 0.2 else (x["a"] - 0.7) ** 2

    with pytest.warns(RuntimeWarning, match=r"points failed.*x = \{.a.: 0.0\}"):
        result = dpoem.minimize([holed], None, None, {"a": Real(-1, 1)}, max_calls=200)
    assert result.x["a"] == pytest.approx(0.7, abs=1e-4)


def test_a_real_space_asks_no_point_twice_even_from_its_minimum():
    bowl = recorded(lambda x: x["a"] ** 2 + x["b"] ** 2)
    result = dpoem.minimize([bowl], None, None, dict.fromkeys("ab", Real(-1, 1)), max_calls=300)
    assert result.fun == 0 and result.success and len(set(bowl.seen)) == len(bowl.seen)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Real(0, 1, log=True), "above 0"),
        (lambda: Real(2, 1), "low bound"),
        (lambda: Real(0, None, step=1), "finite bounds"),
        (lambda: Real("0", 1), "numbers"),
        (lambda: Integer(0, 2.5), "whole numbers"),
        (lambda: Choice("ab"), "list of options"),
        (lambda: Choice(["a", "a"]), "each once"),
    ],
)
def test_a_kind_that_makes_no_sense_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


@pytest.mark.parametrize(
    ("changes", "keywords", "cause"),
    [
        ({"dose": 11}, {}, "'dose' is 11, which is outside"),
        ({"wards": 2.5}, {}, "'wards' is 2.5, which is outside"),
        ({"test": "PCR"}, {}, "'test' must be one of"),
        ({}, {"method": "relay"}, "Only method='portfolio'"),
        ({}, {"workers": 0}, "workers"),
        ({}, {"constraints": LinearConstraint([1, 1], 0)}, "2 columns for 3"),
        ({}, {"constraints": [cost]}, "LinearConstraint and NonlinearConstraint"),
        ({}, {"constraints": NonlinearConstraint(lambda x: x["beds"], 0, 1)}, "beds"),
    ],
)
def test_bad_arguments_are_refused_before_any_call(changes, keywords, cause):
    func, start = recorded(cost), {"dose": 1, "wards": 2, "test": "pcr"} | changes
    with pytest.raises(InputError, match=cause):
        dpoem.minimize([func], start, None, SPACE, **keywords)
    assert not func.seen


def test_each_site_s_constraints_hold_on_their_own():
    # The means of the two sites' first constraints would allow x = (2, 2).
    def north(x):
        return Value((x - 3) @ (x - 3), [x[0] - 1])

    def south(x):
        return Value(0, [x[0] - 3, x[1] - 2])

    sites = [north, lambda x: 0.0, south]
    result = dpoem.minimize(sites, [4, 4], nx.path_graph(3), max_calls=600)
    assert result.x == pytest.approx([1, 2], abs=1e-6) and (result.x <= [1, 2]).all()
    assert result.success and result.history.constraints[0] == [3, 1, 2]


def test_constraints_that_cannot_be_met_are_reported_with_their_size():
    def torn(x):
        return Value(x[0], [x[0] - 1, 2 - x[0]])

    with pytest.warns(RuntimeWarning, match="breaks a constraint by 0.5"):
        result = dpoem.minimize([torn], [0.0], None, dpoem.Box(-5, 5), max_calls=400, target=9)
    assert not result.success and result.violation == pytest.approx(0.5, abs=1e-3)


def test_a_constraint_inside_a_ball(monkeypatch):
    def limits_at(self, points, errors=0, real=Trials.limits_at):
        limits = real(self, points, errors)
        assert np.isfinite(limits).all() or not self.size, "a trial was not found"
        return limits

    monkeypatch.setattr(Trials, "limits_at", limits_at)

    def tilted(x):
        return Value(-x[0] - x[1], [x[0] - 0.6])

    result = dpoem.minimize([tilted], [0, 0], None, dpoem.Ball(1), max_calls=400)
    assert result.x == pytest.approx([0.6, 0.8], abs=1e-5) and result.success


def test_scipy_s_constraints_give_hock_and_schittkowski_s_problem_71():
    limits = [
        NonlinearConstraint(np.prod, 25, np.inf),
        {"type": "eq", "fun": lambda x, size: x @ x - size, "args": (40,)},
    ]
    found = optimize.minimize(
        lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        [1, 5, 5, 1],
        method=dpoem.scipy_method,
        bounds=[(1, 5)] * 4,
        constraints=limits,
        options={"maxfev": 600},
    )
    assert found.fun == pytest.approx(17.0140173, abs=1e-5) and found.success and found.maxcv == 0


def test_a_known_constraint_follows_the_space_s_order():
    space = {"a": Integer(0, 10), "b": Integer(0, 10), "c": Real(0, 1)}
    result = dpoem.minimize(
        [lambda x: -3 * x["a"] - 2 * x["b"] + (x["c"] - 0.3) ** 2],
        {"c": 1, "b": 10, "a": 10},
        None,
        space,
        constraints=LinearConstraint([2, 1, 0], ub=13),
        max_calls=60,
    )
    assert result.fun == pytest.approx(-24, abs=1e-3)  # a = 2 and b = 9


def test_a_call_with_another_number_of_constraints_is_a_failure():
    def moody(x):
        return 0.0 if x[0] > 0.5 else Value((x[0] - 0.2) ** 2, [-1])

    with pytest.warns(RuntimeWarning, match="returned 0 constraints, unlike"):
        result = dpoem.minimize([moody], [0.4], None, dpoem.Box(0, 1), max_calls=50, method="auto")
    assert result.x == pytest.approx([0.2], abs=1e-3)


def test_gossip_refuses_constraints():
    with pytest.raises(dpoem.DpoemError, match="Value"):
        dpoem.minimize([lambda x: Value(0, [1])] * 2, [0.0], None, dpoem.Box(-1, 1), rounds=5)


def test_noise_is_noticed_and_the_answer_is_not_a_lucky_draw():
    rng = np.random.default_rng(0)

    def noisy(x):
        return Value(cost(x) + rng.normal(0, 0.1), [x["dose"] - 2])

    with warnings.catch_warnings(action="ignore"):
        result = dpoem.minimize([noisy], None, None, SPACE, max_calls=90)
    assert "noisy" in result.message and result.x["dose"] <= 2
    assert cost(result.x) < LEAST + 0.25 and result.fun == pytest.approx(cost(result.x), abs=0.2)


def test_an_interrupted_search_goes_on_as_an_unbroken_one(tmp_path):
    def run(func, **keywords):
        return dpoem.minimize([func, cost], None, None, SPACE, max_calls=48, **keywords)

    func, path = recorded(limited), tmp_path / "trials.jsonl"
    run(func, checkpoint=path, callback=lambda now: now.round >= 6)
    continued = run(func, checkpoint=path)
    assert continued.history.equals(run(limited).history) and len(func.seen) == 24
    warm = run(func, history=continued, seed=1)
    assert len(set(func.seen)) == 48 and warm.fun <= continued.fun and warm.violation == 0
    with pytest.raises(InputError, match="need theirs too"):
        run(limited, history=(list(continued.history.x), continued.history.value))


@pytest.mark.parametrize("budget", [32, 400])
def test_workers_get_full_batches_of_new_points_side_by_side(budget):
    barrier = threading.Barrier(4, timeout=20)

    def bowl(x):
        barrier.wait()
        return (x[0] - 0.3) ** 2 + 5 * (x[1] + x[0]) ** 2

    func = recorded(bowl)
    result = dpoem.minimize([func], [1, 1], None, dpoem.Box(-2, 2), max_calls=budget, workers=4)
    assert not result.failures and len(set(func.seen)) == len(func.seen) and result.fun < 0.05


def test_ask_hands_out_as_many_points_as_it_is_told():
    search, seen = dpoem.AskTell(None, SPACE, max_calls=44), []
    for count in [3, 5, *[4] * 9]:
        points = search.ask(count)
        assert len(points) == count and points == search.ask(count)
        seen += map(repr, points)
        search.tell([limited(x) for x in points])
        search = pickle.loads(pickle.dumps(search)) if count == 5 else search
    assert search.ask(4) is None and len(set(seen)) == 44
    assert search.result.fun < LEAST + 0.05 and search.result.x["dose"] <= 2


def test_twenty_calls_for_each_parameter_solve_a_tilted_bowl():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0] * [1, 2, 4, 8]

    def bowl(x):
        return np.sum(((x - [1, -2, 3, 0.5]) @ turn) ** 2)

    result = dpoem.minimize([bowl], np.zeros(4), None, dpoem.Box(-5, 5), max_calls=80)
    assert result.fun < 1e-4


def test_an_integer_moves_along_an_equality_with_the_reals():
    space = {"n": Integer(0, 10), "y": Real(0, 10), "z": Real(0, 10)}
    result = dpoem.minimize(
        [lambda x: (x["n"] - 8) ** 2 + (x["y"] - 1) ** 2 + (x["z"] - 1) ** 2],
        None,
        None,
        space,
        constraints=LinearConstraint([1, 1, 1], 10, 10),
        max_calls=45,
    )
    assert result.x["n"] == 8 and result.fun < 1e-3


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_an_equality_holds_in_any_unit(unit):
    total = LinearConstraint([1, 1], unit, unit)
    job = [lambda x: np.sum((x / unit - [2, 1.5]) ** 2)], [unit] * 2, None, dpoem.Box(0, 5 * unit)
    result = dpoem.minimize(*job, constraints=total, max_calls=150)
    assert result.x / unit == pytest.approx([0.75, 0.25], abs=1e-5) and result.success


def test_a_diagonal_valley_of_integers_is_no_resting_place():
    def valley(x):
        return 100 * (x["a"] - x["b"]) ** 2 + (x["a"] + x["b"] - 160) ** 2 / 100

    result = dpoem.minimize(
        [valley], None, None, dict.fromkeys("ab", Integer(0, 100)), max_calls=40
    )
    assert result.fun == 0 or not result.success


def test_earlier_trials_are_read_by_their_names(tmp_path):
    path = tmp_path / "trials.jsonl"
    first = dpoem.minimize([cost], None, None, SPACE, max_calls=8, checkpoint=path)
    turned = dict(reversed(SPACE.items()))
    again = dpoem.minimize([cost], None, None, turned, max_calls=1, history=path)
    assert list(again.history.x[:8]) == list(first.history.x)
    fewer = SPACE | {"test": Choice(["antigen", "pcr"])}
    with pytest.raises(InputError, match="kind of 'test'"):
        dpoem.minimize([cost], None, None, fewer, history=path)
    with pytest.warns(UserWarning, match="left out"):
        kept = dpoem.minimize([cost], None, None, fewer, max_calls=1, history=first).history[:-1]
    assert list(kept.x) == [x for x in first.history.x if x["test"]]
    path.write_bytes(cut := path.read_bytes().replace(b"\n", b"\r"))
    with pytest.raises(InputError, match="CR alone"):
        dpoem.minimize([cost], None, None, SPACE, checkpoint=path)
    assert path.read_bytes() == cut


def test_a_noisy_constraint_gets_a_margin():
    rng = np.random.default_rng(0)

    def shaky(x):
        return Value(cost(x), [x["dose"] - 2 + 0.3 * rng.normal()])

    with warnings.catch_warnings(action="ignore"):
        result = dpoem.minimize([shaky], None, None, SPACE, max_calls=70)
    assert 1.2 < result.x["dose"] <= 2

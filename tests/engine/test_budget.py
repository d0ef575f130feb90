import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support.problems import hinge_problem, random_network

from dpoem import Ball, InputError
from dpoem.engine import Budget, run
from dpoem.methods import DPOEM, DSF, POEM
from dpoem.networks import Topology
from dpoem.problems import FunctionProblem

RING = Topology(nx.cycle_graph(7))


@pytest.mark.parametrize(
    ("method", "budget", "rounds"),
    [
        (DSF(), Budget(max_calls=101), 50),
        (POEM(), Budget(max_calls=10), 35),  # one agent with the calls of seven
        (DSF(), Budget(max_total_calls=7 * 2 * 9 + 13), 9),
        (POEM(), Budget(max_total_calls=50), 25),
        (DSF(), Budget(max_calls=8, max_total_calls=1000), 4),
        (DPOEM(), Budget(max_exchanges=41), 20),
        (DSF(), Budget(max_floats=14 * 30 * 9 + 5), 9),
        (DSF(), Budget(max_calls=100, max_exchanges=12), 12),
    ],
)
def test_a_run_ends_with_the_last_round_that_its_budget_pays(method, budget, rounds):
    result = run(method, hinge_problem(), RING, [0], budget=budget)
    assert (result.rounds, result.finished) == (rounds, True)


def test_rounds_of_changing_price_use_the_budget_up_and_never_overdraw():
    job = DSF(), hinge_problem(), random_network(drop=0.5, sleep=0.2), [0, 1]
    result = run(*job, budget=Budget(max_floats=20_000))
    same, longer = (run(*job, result.rounds + more) for more in (0, 1))
    assert result.final["floats_sent"].max() <= 20_000 < longer.final["floats_sent"].max()
    assert_array_equal(result.x_agents, same.x_agents)


def test_a_function_is_not_called_beyond_the_budget():
    asked = []
    problem = FunctionProblem([lambda x: asked.append(x) or 0.0] * 7, np.zeros(2), Ball())
    run(DSF(), problem, RING, [0], budget=Budget(max_calls=21))
    assert len(asked) == 7 * 20


def test_a_budget_that_buys_nothing_or_is_never_spent_is_refused(monkeypatch):
    with pytest.raises(InputError, match="does not pay for one round"):
        run(DSF(), hinge_problem(), RING, [0], budget=Budget(max_floats=3))
    monkeypatch.setattr("dpoem.engine.budget._MOST_FREE_ROUNDS", 20)
    with pytest.raises(InputError, match="would never end"):
        run(
            DSF(),
            hinge_problem(),
            Topology(nx.cycle_graph(7), drop=1),
            [0],
            budget=Budget(max_floats=3),
        )
    with pytest.raises(InputError, match="sends nothing"):
        run(POEM(), hinge_problem(), RING, [0], budget=Budget(max_floats=3))


def test_bits_are_a_budget_too():
    result = run(DSF(), hinge_problem(), RING, [0], budget=Budget(max_bits=14 * 30 * 64 * 3 + 9))
    assert result.rounds == 3

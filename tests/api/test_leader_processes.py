"""Run as a script, this file is what each of two processes does, each with its own BLAS kernel."""

import os
import pickle
import sys
from pathlib import Path

if __name__ == "__main__" and os.environ["RANK"] == "1":
    os.environ["OPENBLAS_CORETYPE"] = "Sandybridge"

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import dpoem

GRAPH = nx.path_graph("abc")
calls = []


def private(node):
    def f(x):
        calls.append((node, *x))
        if node == "b" and x[0] > 2:
            raise ValueError("too far")
        return np.sum((x - "abc".index(node)) ** 2) + (x[0] - x[1]) ** 4

    return f


def solve(nodes, max_calls=450, **settings):
    funcs = {node: private(node) for node in nodes}
    return dpoem.minimize(funcs, [-3, 0], GRAPH, max_calls=max_calls, drop=0.2, **settings)


def error_of(work):
    with pytest.raises(dpoem.RunError) as caught:
        work()
    return str(caught.value)


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    from support.forks import torchrun

    torchrun(__file__, folder := tmp_path_factory.mktemp("processes"), afresh={})
    return [pickle.loads((folder / rank).read_bytes()) for rank in "01"]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_processes_get_the_numbers_of_one_with_the_leaders_arithmetic(outcomes):
    alone = solve("abc", leader="a")
    assert alone.failures
    for result in (result for outcome in outcomes for result in outcome["whole"]):
        assert (result.x == alone.x).all()
        assert result.trace.equals(alone.trace)
        assert result.history.drop(columns="cause").equals(alone.history.drop(columns="cause"))


def test_another_agent_leads_after_a_restart_and_a_lost_log_costs_no_call(outcomes):
    for outcome, own in zip(outcomes, (2, 1), strict=True):
        result, made = outcome["handed over"]
        assert_allclose(result.x, 1, atol=1e-6)
        assert (result.x == outcomes[0]["handed over"][0].x).all()
        assert 3 * len(made) == own * result.nfev


def test_any_process_stops_all_and_an_errors_text_stays_where_it_arose(outcomes):
    assert [outcome["stopped"].finished for outcome in outcomes] == [False, False]
    assert outcomes[0]["stopped"].nfev == outcomes[1]["stopped"].nfev < 100
    assert "another process" in outcomes[0]["raised"]
    assert "agent 'b' raised" in outcomes[1]["raised"]


def test_a_shared_objective_in_lockstep_notices_other_points(outcomes):
    assert all("out of step" in text for outcome in outcomes for text in outcome["strayed"])


def test_one_process_runs_the_optimizer_while_the_other_serves(outcomes):
    assert_allclose(outcomes[1]["served"].x, 1, atol=1e-4)
    # Over two edges: the point down, and a value and a checksum up and down.
    costs = (3 * (points := outcomes[1]["served"].nfev), 2 * (2 + 2 * 2) * points)
    assert [outcome["costs"] for outcome in outcomes] == [costs, costs]


if __name__ == "__main__":
    rank, folder = int(os.environ["RANK"]), Path(sys.argv[1])
    mine = ["ac", "b"][rank]
    own = {node: private(node) for node in mine}
    outcome = {"whole": [solve(mine, leader="a", checkpoint=folder / "log") for _ in range(2)]}

    calls.clear()
    solve(mine, 90, leader="a", checkpoint=folder / "other")
    if rank:
        (folder / "other.1").unlink()
    outcome["handed over"] = solve(mine, leader="b", checkpoint=folder / "other"), calls[:]
    outcome["stopped"] = solve(mine, leader="a", callback=lambda now: rank and now.round > 5)
    outcome["raised"] = error_of(lambda: solve(mine, on_failure="raise"))

    alike = dpoem.SharedObjective(own, GRAPH)
    outcome["strayed"] = [
        error_of(lambda: alike([rank * 1e-300, 0])),
        error_of(lambda: alike.batch(np.zeros((1 + rank, 2)))),
    ]
    with dpoem.SharedObjective(own, GRAPH) as mean:
        outcome["served"] = optimize.minimize(mean, [0, 0]) if rank else mean.serve()
    outcome["costs"] = mean.calls, mean.floats_sent
    (folder / str(rank)).write_bytes(pickle.dumps(outcome))
    mean = dpoem.SharedObjective(own, GRAPH)
    mean([0, 0]) if rank else mean.serve()  # and the end of the script closes it

"""One-way links, and push-sum against a plain NumPy version."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support.network_methods import EdgeDuals, average
from support.problems import hinge_problem

import dpoem
from dpoem import InputError
from dpoem.engine import Courier, Hooks, run
from dpoem.networks import Topology, make_graph
from dpoem.networks.failures import Failures
from dpoem.networks.graphs import DIRECTED_FAMILIES

# A ring on which all send to agent 0 too. With equal shares, agent k would hold about 2⁻ᵏ.
UNBALANCED = nx.DiGraph([*nx.cycle_graph(6, nx.DiGraph).edges, *((k, 0) for k in range(1, 6))])
START = np.random.default_rng(0).normal(size=(6, 3))


@settings(max_examples=20)
@given(st.sampled_from(DIRECTED_FAMILIES), st.sampled_from([1, 2, 3, 8, 70]))
def test_weights_lie_on_the_arcs_and_values_follow_them(family, n):
    graph = make_graph(family, n, p=0.4)
    topology = Topology(graph)
    w = topology.edges.matrix().toarray()
    assert_array_equal(w > 0, nx.to_numpy_array(graph).T + np.eye(n))
    assert_allclose([w.sum(0), w.sum(1)], 1, atol=1e-9)
    assert topology.sigma == pytest.approx(np.linalg.norm(w - 1 / n, 2), abs=1e-6)
    courier = Courier(topology)
    courier.gather(np.ones((n, 1)))
    assert courier.exchanges == nx.diameter(graph)
    assert courier.add_up(np.arange(n)[:, None]) == n * (n - 1) / 2


def test_the_exponential_graph_skips_by_powers_of_two():
    assert sorted(make_graph("exponential", 10)[7]) == [1, 5, 8, 9]


def shares_in_rounds(topology, rounds):
    weights = Failures(topology.links, topology.edges, 0, [0]).draw(0, rounds).weights[0]
    for live in weights:
        a = np.zeros((6, 6))
        a[tuple(topology.edges.ends.T[::-1])] = live
        yield a + np.diag(1 - a.sum(0))


@pytest.mark.parametrize("links", [{"drop": 0.4}, {"sleep": 0.3}])
def test_it_is_push_sum_and_counts_the_weight(links):
    topology = Topology(UNBALANCED, **links)
    mass, w, arcs = START, np.ones((6, 1)), 0
    for a in shares_in_rounds(topology, 12):
        mass, w, arcs = a @ mass, a @ w, arcs + np.count_nonzero(a) - 6
    result = average(START, topology, 12)
    assert_allclose(result.x_agents[0], mass / w, atol=1e-12)
    assert result.final.floats_sent[0] == arcs * (3 + 1)


def test_with_steps_it_stays_beside_subgradient_push():
    topology = Topology(UNBALANCED, drop=0.1)
    mass, w = START, np.ones((6, 1))
    for a in shares_in_rounds(topology, 300):
        mass, w = a @ (mass - 0.01 * (mass / w - START)), a @ w
    # They differ only in how soon a light agent passes on its last step of about 0.01.
    assert_allclose(average(START, topology, 300, pull=0.01).x_agents[0], mass / w, atol=2e-3)


@pytest.mark.parametrize(
    "links", [{"drop": 0.5, "sleep": 0.2}, {"redraw_every": 3, "drop": 0.2, "gossip_steps": 2}]
)
def test_no_mass_is_lost(links):
    result = average(START, Topology(UNBALANCED, **links), 400, record=[])
    assert_allclose(result.x_agents[0], np.tile(START.mean(0), (6, 1)), atol=1e-10)


def test_what_must_stay_positive_does():
    seen, start = [], np.exp(8 * START)
    topology, hooks = Topology(UNBALANCED, drop=0.5), Hooks(on_glimpse=seen.append)
    average(start, topology, 60, pull=0.99, positive=True, hooks=hooks)
    assert min(glimpse.x_agents.min() for glimpse in seen) > 0


@pytest.mark.parametrize(("form", "unit", "drop"), [("matrix", 1, 0), ("graph", 1e-4, 0.3)])
def test_the_agents_find_the_minimizer_of_the_true_mean(form, unit, drop):
    a = np.array([0.5, 2, 1, 0.5, 2, 1])
    funcs = [lambda x, k=k: a[k] * np.sum((x / unit - START[k]) ** 2) for k in range(6)]
    shares = nx.to_numpy_array(UNBALANCED).T + np.eye(6)
    graph = UNBALANCED if form == "graph" else shares / shares.sum(0)
    result = dpoem.minimize(
        funcs, np.zeros(3), graph, dpoem.Ball(3 * unit), method="dpoem_plus", rounds=800, drop=drop
    )
    assert np.linalg.norm(result.x_weighted / unit - a @ START / a.sum()) < 0.03


def test_a_permutation_matrix_still_averages():
    result = average(START, Topology(np.roll(np.eye(6), 1, axis=0)), 200, record=[])
    assert_allclose(result.x_agents[0], np.tile(START.mean(0), (6, 1)), atol=1e-10)


@pytest.mark.parametrize(
    ("graph", "links", "cause"),
    [
        (nx.DiGraph(["ab", "ba", "bc"]), {}, "from node 'c' to node 'a'"),
        (nx.DiGraph(["ab", "ba", "cb"]), {}, "from node 'a' to node 'c'"),
        ([[1, 0.5], [0, 0.5]], {}, "from node 0 to node 1"),
        ([[0.5, 0.5], [0.2, 0.8]], {}, "column 0 sums to 0.7"),
        (UNBALANCED, {"chebyshev": True}, "graph.chebyshev"),
        (UNBALANCED, {"pairwise": True}, "graph.pairwise"),
        (UNBALANCED, {"weights": "max_degree"}, "graph.weights"),
    ],
)
def test_what_cannot_work_is_refused_by_name(graph, links, cause):
    with pytest.raises(InputError, match=cause):
        Topology(graph, **links)


def test_neighbours_cannot_be_told_apart_on_a_changing_graph():
    with pytest.raises(InputError, match=r"graph\.redraw_every"):
        run(EdgeDuals(), hinge_problem(6), Topology(UNBALANCED, redraw_every=5), [0], 1)

"""What a method gets from `network.mix`, read off by mixing the identity matrix."""

from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial.chebyshev import chebval
from numpy.testing import assert_allclose, assert_array_equal
from support.problems import hinge_problem, random_network

from dpoem.engine import run
from dpoem.methods import DPOEM, DSF, Method
from dpoem.networks.graphs import make_graph
from dpoem.networks.topology import Topology
from dpoem.problems.domains import Ball
from dpoem.problems.functions import FunctionProblem


class State(NamedTuple):
    x: torch.Tensor


def matrices(topology, rounds, seeds=(0,)):
    """Each round's W for plain and for positive tensors, and the run's last trace row."""
    n, seen = topology.n_agents, []

    @dataclass(frozen=True)
    class Probe(Method):
        def init(self, env):
            return State(env.x0)

        def step(self, state, env):
            eye = torch.eye(n, dtype=torch.float64).expand(len(seeds), n, n)
            seen.append(torch.stack(env.network.mix(eye, eye, positive=[1])).numpy())
            return state

    problem = FunctionProblem([np.sum] * n, [0.0], Ball())
    final = run(Probe(), problem, topology, seeds, rounds, record=[]).final
    return *np.stack(seen, axis=2), final  # each (replica, round, n, n)


def test_saving_memory_changes_no_matrix(monkeypatch):
    topology = random_network(60, drop=0.3, sleep=0.1)
    usual, _, costs = matrices(topology, 3, seeds=(0, 1, 2))
    monkeypatch.setattr("dpoem.engine.gossip.graph_on_device._MOST_DRAWN", 2 * topology.n_edges + 2)
    monkeypatch.setattr("dpoem.networks.footprint.MOST_DENSE_BYTES", 0)
    thrifty, _, same_costs = matrices(topology, 3, seeds=(0, 1, 2))
    assert_array_equal(thrifty, usual)
    assert_array_equal(same_costs.floats_sent, costs.floats_sent)


def off_diagonal(w):
    return (w > 0) & ~np.eye(w.shape[-1], dtype=bool)


@settings(max_examples=25)
@given(
    family=st.sampled_from(["ring", "star", "erdos_renyi"]),
    n=st.sampled_from([1, 2, 9, 60]),  # 60 mixes sparsely
    drop=st.sampled_from([0, 0.3, 1]),
    sleep=st.sampled_from([0, 0.4]),
    pairwise=st.booleans(),
    redraw_every=st.sampled_from([0, 1, 3]),
)
def test_each_round_is_doubly_stochastic_and_counted(family, n, **network):
    topology = Topology(make_graph(family, n, p=0.4), **network)
    w, _, final = matrices(topology, 7, seeds=(0, 1))
    assert_allclose(w, w.swapaxes(-1, -2), atol=1e-15)
    assert_allclose(w.sum(axis=-1), 1)
    assert w.min() >= 0
    assert_array_equal(final.floats_sent, 2 * n * off_diagonal(w).sum(axis=(1, 2, 3)))
    if not network["redraw_every"]:
        assert not (off_diagonal(w) & (topology.edges.matrix().toarray() == 0)).any()


@pytest.mark.parametrize("family", ["ring", "star", "torus"])
def test_sparse_mixing_is_the_matrix_product(family):
    topology = Topology(make_graph(family, 80))
    w, _, _ = matrices(topology, 1, seeds=(0, 1))
    assert_allclose(w[1, 0], topology.edges.matrix().toarray(), atol=1e-15)


def test_links_fail_at_the_rate_asked_and_keep_their_weight_otherwise():
    w, _, _ = matrices(Topology(nx.cycle_graph(10), drop=0.3), 400, seeds=(0, 1))
    live = off_diagonal(w)
    assert live.sum() / (2 * 400 * 20) == pytest.approx(0.7, abs=0.02)
    assert_allclose(w[live], 1 / 3)
    assert (live[0] != live[1]).any()


def test_pairwise_gossip_averages_disjoint_pairs_and_reaches_every_edge():
    topology = random_network(9, pairwise=True)
    w, _, _ = matrices(topology, 200)
    live = off_diagonal(w[0])
    assert live.sum(axis=-1).max() == 1
    assert live.any(axis=(1, 2)).all()
    assert_allclose(w[0][live], 0.5)
    assert live.any(axis=0).sum() == 2 * topology.n_edges


@pytest.mark.parametrize("family", ["erdos_renyi", "ring"])
def test_the_graph_is_redrawn_every_k_rounds(family):
    w, _, _ = matrices(Topology(make_graph(family, 12, p=0.3), redraw_every=3), 9)
    changed = [not np.array_equal(w[0, t], w[0, t - 1]) for t in range(1, 9)]
    assert changed == [t % 3 == 0 for t in range(1, 9)]
    assert all(nx.is_connected(nx.from_numpy_array(each)) for each in w[0])


@pytest.mark.parametrize("steps", [1, 2, 4])
@pytest.mark.parametrize("chebyshev", [False, True])
def test_several_gossip_steps_apply_their_polynomial(steps, chebyshev):
    topology = Topology(nx.cycle_graph(12), gossip_steps=steps, chebyshev=chebyshev)
    plain, positive, final = matrices(topology, 1)
    base = (np.eye(12) + nx.to_numpy_array(nx.cycle_graph(12))) / 3
    values, vectors = np.linalg.eigh(base)
    sigma, degree = values[-2], [0] * steps + [1]
    scaled = chebval(values / sigma, degree) / chebval(1 / sigma, degree)
    expected = vectors * (scaled if chebyshev else values**steps) @ vectors.T
    assert_allclose(plain[0, 0], expected, atol=1e-12)
    assert_allclose(positive[0, 0], np.linalg.matrix_power(base, steps), atol=1e-12)
    assert (final.comm_rounds[0], final.floats_sent[0]) == (steps, steps * 24 * 24)


def test_an_agent_that_sits_out_keeps_its_state_and_is_not_asked():
    asked = []
    funcs = [lambda x, i=i: asked.append(i) or float(x.sum()) for i in range(8)]
    problem = FunctionProblem(funcs, np.zeros(3), Ball())
    topology = Topology(nx.complete_graph(8), sleep=0.5)
    before, calls = run(DPOEM(), problem, topology, [0], 0), 0
    for rounds in range(1, 30):
        asked.clear()
        after = run(DPOEM(), problem, topology, [0], rounds, start=before.checkpoint)
        calls += len(asked)
        sleepers = sorted(set(range(8)) - set(asked))
        for name, value in after.checkpoint.state.items():
            assert_array_equal(value[:, sleepers], before.checkpoint.state[name][:, sleepers])
        assert (after.checkpoint.state["G"] > before.checkpoint.state["G"])[0, asked].all()
        before = after
    assert after.final.oracle_calls[0] == calls
    assert calls / (2 * 8 * 29) == pytest.approx(0.5, abs=0.1)


def test_time_passes_for_agents_that_sit_out():
    result = run(DSF(), hinge_problem(), random_network(sleep=1.0), [0], 10)
    assert result.final.step_size[0] == pytest.approx(0.1)
    assert not result.x_agents.any()

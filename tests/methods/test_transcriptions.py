"""D-POEM and DSF against loops over agents written straight from their papers, and by hand."""

from functools import cache

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm
from support.problems import hinge_problem, random_network, unequal_slopes

from dpoem.data import load_dataset, partition
from dpoem.engine import run
from dpoem.methods import DPOEM, DSF
from dpoem.networks.graphs import make_graph
from dpoem.networks.topology import Topology

N, SEED, ROUNDS = 7, 5, 200


class Agent:
    """One agent's data, and its draws as docs/architecture.md defines them."""

    def __init__(self, index, features, labels):
        self.features, self.labels = features, labels
        self.directions, self.samples = (
            np.random.PCG64(np.random.SeedSequence(SEED, spawn_key=(purpose, index)))
            for purpose in (0, 1)
        )

    def normal(self):
        d = self.features.shape[1]
        codes = self.directions.random_raw(-(-d // 4)).view("<i2")[:d]
        return norm.ppf((codes + 32768.5) / 65536).astype(np.float32).astype(np.float64)

    def sampled_loss(self):
        row = int(((int(self.samples.random_raw()) >> 12) + 0.5) / 2**52 * len(self.labels))
        return lambda x: max(0.0, 1 - self.labels[row] * self.features[row] @ x)


def agents_and_weights():
    data = load_dataset("breast_cancer")
    shards = partition(data.labels, N)
    graph = make_graph("erdos_renyi", N, p=0.4)
    w = np.zeros((N, N))
    for i, j in graph.edges:
        w[i, j] = w[j, i] = 1 / (1 + max(graph.degree[i], graph.degree[j]))
    agents = [Agent(i, data.features[rows], data.labels[rows]) for i, rows in enumerate(shards)]
    return agents, w + np.diag(1 - w.sum(axis=1)), data.dim


def project(x):
    return x / max(1.0, np.linalg.norm(x))


@cache
def algorithm_1(r_eps):
    agents, w, d = agents_and_weights()
    x, r_bar, G = np.zeros((N, d)), [r_eps] * N, [r_eps**2] * N
    means, radii = [], []
    for t in range(ROUNDS + 1):
        r_hat = [max(r_bar[i], np.linalg.norm(x[i])) for i in range(N)]
        r_bar = [sum(w[i, j] * r_hat[j] for j in range(N)) for i in range(N)]
        means.append(x.mean(axis=0))
        radii.append(np.mean(r_bar))
        if t == ROUNDS:
            break
        following = np.empty_like(x)
        for i, agent in enumerate(agents):
            mu = r_bar[i] * np.sqrt(d / (t + 1))
            v, F = agent.normal(), agent.sampled_loss()
            v /= np.linalg.norm(v)
            g = d / (2 * mu) * (F(x[i] + mu * v) - F(x[i] - mu * v)) * v
            G[i] += g @ g
            z = sum(w[i, j] * x[j] for j in range(N))
            following[i] = project(z - r_bar[i] / np.sqrt(G[i]) * g)
        x = following
    tau = max(range(1, ROUNDS + 1), key=lambda t: sum(radii[:t]) / radii[t])
    return x, np.average(means[:tau], axis=0, weights=radii[:tau])


@pytest.mark.parametrize("fused", [False, True])
@pytest.mark.parametrize("r_eps", [0.001, 0.1, 0.9])
def test_dpoem_is_algorithm_1(r_eps, fused):
    x, weighted = algorithm_1(r_eps)
    result = run(DPOEM(r_eps=r_eps, fused=fused), hinge_problem(), random_network(), [SEED], ROUNDS)
    assert_allclose(result.x_agents[0], x, rtol=0, atol=1e-10)
    assert_allclose(result.x_weighted[0], weighted, rtol=0, atol=1e-10)


def test_dsf_is_its_update_rule_and_the_trace_its_metrics():
    agents, w, d = agents_and_weights()
    x = np.zeros((N, d))
    for k in range(1, ROUNDS + 1):
        alpha, beta = 0.3 / k**0.6, 0.5 / k**0.1
        following = np.empty_like(x)
        for i, agent in enumerate(agents):
            delta, F = np.sign(agent.normal()), agent.sampled_loss()
            g = (F(x[i] + beta * delta) - F(x[i] - beta * delta)) / (2 * beta) * delta
            following[i] = project(w[i] @ x - alpha * g)
        x = following
    method = DSF(step=0.3, step_decay=0.6, smoothing=0.5, smoothing_decay=0.1)
    result = run(method, hinge_problem(f_star=0.05), random_network(), [SEED], ROUNDS)
    assert_allclose(result.x_agents[0], x, rtol=0, atol=1e-10)

    def f(point):
        return np.mean([np.maximum(0, 1 - a.labels * (a.features @ point)).mean() for a in agents])

    last, mean = result.final.iloc[0], x.mean(axis=0)
    assert last.objective == pytest.approx(f(mean))
    assert last.gap == pytest.approx(f(mean) - 0.05)
    assert last.objective_worst_agent == pytest.approx(max(map(f, x)))
    assert last.consensus_error == pytest.approx(np.linalg.norm(x - mean) / np.sqrt(N))
    assert last.step_size == pytest.approx(alpha)
    assert last[["objective_weighted", "gap_weighted", "radius"]].isna().all()


@pytest.mark.parametrize(
    ("rounds", "first", "others", "radius"),
    [
        (1, -0.0999950004, 0.0995037190, 0.1),
        (2, -0.0377047645, 0.1035387075, 0.1),
        (3, -0.0026385410, 0.1154563766, 0.1023591383),
    ],
)
def test_dpoem_by_hand(rounds, first, others, radius):
    result = run(DPOEM(), *unequal_slopes(), [0], rounds)
    assert_allclose(result.x_agents.ravel(), [first, others, others], rtol=0, atol=1e-10)
    assert result.final.radius[0] == pytest.approx(radius, abs=1e-10)


def test_weighted_output_by_hand():
    result = run(DPOEM(), *unequal_slopes(), [0], 3)
    assert result.x_weighted.item() == pytest.approx(0.0300283988, abs=1e-10)
    assert result.final.objective_weighted[0] == pytest.approx(8 / 3 * 0.0300283988, abs=1e-9)


@pytest.mark.parametrize(("rounds", "second"), [(1, 1), (2, 5 / 6), (3, 5 / 9)])
def test_dsf_by_hand(rounds, second):
    assert_allclose(run(DSF(), *unequal_slopes(), [0], rounds).x_agents.ravel()[:2], [-1, second])


@pytest.mark.parametrize(
    ("dataset", "method", "after_1000", "after_10000"),
    [
        ("mushrooms", DPOEM, (0.784, 0.834), (0.159, 0.170)),
        ("mushrooms", DSF, (0.181, 0.207), (0.164, 0.173)),
        ("a9a", DPOEM, (0.539, 0.650), (0.454, 0.461)),
        ("a9a", DSF, (0.446, 0.463), (0.428, 0.436)),
        ("w8a", DPOEM, (0.840, 0.872), (0.381, 0.402)),
        ("w8a", DSF, (0.366, 0.382), (0.343, 0.348)),
    ],
)
def test_objectives_match_an_independent_implementation(
    libsvm_dir, dataset, method, after_1000, after_10000
):
    problem, network = hinge_problem(20, dataset), random_network(20, p=0.25)
    settings = {"dtype": "float32", "compile": "always", "record": [1000]}
    trace = run(method(), problem, network, range(8), 10_000, **settings).trace
    means = trace.groupby("round").objective.mean()
    assert after_1000[0] <= means[1000] <= after_1000[1]
    assert after_10000[0] <= means[10_000] <= after_10000[1]


def test_one_agent_runs_alone():
    result = run(DPOEM(), hinge_problem(1), Topology(nx.empty_graph(1)), [0], 500)
    assert result.final.objective[0] < 0.5
    assert result.final.floats_sent[0] == 0

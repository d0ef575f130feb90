"""D-POEM+ against its pseudocode, and on the problems that defeat D-POEM."""

import networkx as nx
import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from support.bowls import MINIMIZER, N_AGENTS, ring, scattered_bowls
from support.problems import hinge_problem, random_network, unequal_slopes

from dpoem import testing
from dpoem.engine import run
from dpoem.methods import DPOEMPlus
from dpoem.networks.topology import Topology
from dpoem.problems.domains import Ball, Box
from dpoem.problems.functions import BatchedProblem, FunctionProblem


def distance_from(minimizer, problem, network, rounds, **settings):
    result = run(DPOEMPlus(), problem, network, [0, 1], rounds, record=[], **settings)
    return np.linalg.norm(result.x_weighted - minimizer, axis=1).max()


class Agent:
    """docs/reference/methods.md in NumPy, on the unit ball. It replays the given values."""

    def __init__(self, x0, n, r_eps):
        self.x0, self.x, self.n, self.d = x0, x0, n, len(x0)
        self.y = self.y_bar = self.m = self.c = np.zeros(self.d)
        self.R = 1 + np.linalg.norm(x0)
        self.r, self.floor = r_eps, min(r_eps, self.R / 1e6)
        self.k = self.C = self.H = self.N = self.U = 0

    @staticmethod
    def project(x):
        return x / max(1, np.linalg.norm(x))

    def search(self, t, v, difference):
        far = min(10 * self.r, self.R)
        D = difference(self.project(self.x + far * v), far / 2 * v)
        self.C += (abs(D) - self.C) / 4
        q = D / (4 * self.C)
        return self.y / self.r - 2 * q * v, np.log(self.r) + 5 * (1 - t / 100) * (abs(q) / 2 - q)

    def descend(self, v, difference):
        d, k, r = self.d, self.k, self.r
        if round(k**0.5) ** 2 == k:
            self.N += 2 * (difference(self.x, 0 * v) ** 2 - self.N) / (k**0.5 + 2)
            s, e = 0, 0 * v
        else:
            wanted = 2 * d * (self.N / self.H) ** 0.5 if self.H else 0
            mu = np.clip(wanted, r * (d / (k + 1)) ** 0.5, 1.5 * r * d**0.5 / (k + 1) ** 0.25)
            s = d * difference(self.x, mu * v) / mu
            e = (s - d * self.m @ v) * v
        self.H += 2 * (s**2 - self.H) / (k + 2)
        eta = 2 * r / (self.H * (k / self.n + 5)) ** 0.5 if self.H else 0
        move = self.c - eta * (self.m + e)
        self.m = self.m + 2 * e / (k + 20 * d)
        self.U += move @ (self.x - self.x0)
        return self.y + move - (self.x0 + self.y - self.x) / (2 * k + 3), np.log(r)

    def send(self, t, v, difference):
        self.z, log_r = self.search(t, v, difference) if t < 100 else self.descend(v, difference)
        return [*self.z, log_r, self.U, self.C, self.H, self.N]

    def receive(self, t, mixed):
        y, (log_r, U, self.C, self.H, self.N) = mixed[:-5], mixed[-5:]
        self.r, self.U = np.clip(np.exp(log_r), self.floor, self.R), max(U, 0)
        if t < 100:
            self.y = self.y_bar = self.r * y
            self.x = self.project(self.x0 + self.y)
            return
        self.c, self.y = self.c + (y - self.z) / 100, y - (y - self.z) / 100
        self.x = self.project(self.x0 + self.y)
        way = np.linalg.norm(self.x - self.x0)
        fading = self.r * (2 * self.k + 2) / (2 * self.k + 3)
        wanted = max(fading, 2.5 * self.U / max(self.r / 2, way), way / 4)
        self.r = np.clip(wanted, self.floor, self.R)
        self.y_bar = self.y_bar + 4 * (self.y - self.y_bar) / (self.k + 4)
        self.k += 1


@pytest.mark.parametrize(("noise", "centre"), [(0.0, 2.0), (0.02, 0.1)])
def test_is_its_pseudocode(noise, centre):
    """The transcription must ask the points that the method asked, and end where it did."""
    n, rounds, x0 = 4, 160, np.array([0.2, 0.0, -0.4])
    rng = np.random.default_rng(0)
    records = [[] for _ in range(n)]

    def recorded(i):
        def func(x):
            value = (1 + i) * np.hypot(1, x - centre * i).sum() + noise * rng.standard_normal()
            records[i].append((x, value))
            return value

        return func

    problem = FunctionProblem([recorded(i) for i in range(n)], x0, Ball())
    result = run(DPOEMPlus(r_eps=1e-3), problem, Topology(nx.path_graph(n)), [0], rounds)

    w = np.array([[2, 1, 0, 0], [1, 1, 1, 0], [0, 1, 1, 1], [0, 0, 1, 2]]) / 3
    agents = [Agent(x0, n, 1e-3) for _ in range(n)]

    def message(agent, t, ahead, behind):
        def difference(center, offset):
            assert_allclose([ahead[0], behind[0]], [center + offset, center - offset], atol=1e-9)
            return (ahead[1] - behind[1]) / 2

        return agent.send(t, np.sign(ahead[0] - behind[0]) / np.sqrt(3), difference)

    for t in range(rounds):
        sent = [message(a, t, *records[i][2 * t : 2 * t + 2]) for i, a in enumerate(agents)]
        for agent, mixed in zip(agents, w @ sent, strict=True):
            agent.receive(t, mixed)
    assert_allclose(result.x_agents[0], [agent.x for agent in agents], atol=1e-9)
    outputs = [Agent.project(x0 + agent.y_bar) for agent in agents]
    assert_allclose(result.x_weighted[0], np.mean(outputs, axis=0), atol=1e-9)


def test_a_round_is_two_calls_and_one_message():
    testing.check_costs(DPOEMPlus(), (2, 1, testing.DIM + 5))


def test_unequal_slopes_do_not_mislead_it():
    assert distance_from(-1, *unequal_slopes(), 200) < 0.02


def test_the_loss_units_do_not_matter():
    plain, *others = (
        run(DPOEMPlus(), scattered_bowls(scale=c, noise=0.01 * c), ring(), [0], 200).x_agents
        for c in (1, 1e-4, 1e4)
    )
    assert_allclose(others, [plain, plain], atol=1e-9)


@pytest.mark.parametrize("decimals", [2, 4])
def test_rounded_values_do_not_stall_the_search(decimals):
    def values(x):
        return (x - 0.3).square().sum(-1).round(decimals=decimals)

    problem = BatchedProblem(values, 4, np.zeros(5), Ball())
    assert distance_from(0.3, problem, Topology(nx.cycle_graph(4)), 500) < 0.05


def test_the_first_radius_is_forgotten():
    method = DPOEMPlus(r_eps=[1e-9, 1e-3, 1e3])
    result = run(method, scattered_bowls(Ball(1e4)), ring(), [0, 0, 0], 400, record=[100])
    found = result.trace.query("round == 100")["radius"]
    assert found.max() < 5 * found.min()
    assert_allclose(result.x_weighted, [MINIMIZER] * 3, atol=0.03)


@pytest.mark.parametrize(
    ("problem", "network"),
    [
        ({"domain": Ball(1e9)}, {}),
        ({"domain": Ball(1e3), "noise": 0.05}, {}),
        ({"domain": Box(-1, 1), "x0": (1, 1, 1), "probe_margin": 0.01}, {}),
        ({}, {"drop": 0.5, "sleep": 0.5}),
        ({}, {"pairwise": True}),
        ({}, {"gossip_steps": 2, "chebyshev": True}),
    ],
    ids=["huge domain", "noise", "corner", "failures", "pairwise", "chebyshev"],
)
def test_converges_to_the_known_minimizer(problem, network):
    settings = scattered_bowls(**problem), ring(**network), 600
    assert distance_from(MINIMIZER, *settings, dtype="float32") < 0.05


def test_agents_that_disagree_on_a_slow_graph_reach_the_true_mean():
    n = 16
    centres, weights = torch.linspace(-3, 3, n)[:, None], torch.logspace(-1, 1, n)

    def values(x):
        return weights * (x - centres).square().sum(-1)

    problem = BatchedProblem(values, n, np.zeros(2), Ball(100.0))
    minimizer = float(weights @ centres / weights.sum())
    assert distance_from(minimizer, problem, Topology(nx.cycle_graph(n)), 1500) < 0.25


@pytest.mark.parametrize(
    ("values", "domain"),
    [
        (lambda x: 0 * x.sum(-1), Ball()),
        (lambda x: x.abs().sum(-1), Ball()),
        (lambda x: x.sum(-1), Box(0, 0)),
    ],
    ids=["flat", "minimal at the start", "a domain of one point"],
)
def test_stays_put_where_there_is_nothing_to_gain(values, domain):
    problem = BatchedProblem(values, N_AGENTS, np.zeros(3), domain)
    assert distance_from(0, problem, ring(), 150, dtype="float32") < 1e-4


def test_resumes_in_its_descent():
    settings = DPOEMPlus(), hinge_problem(noise=0.1), random_network(sleep=0.2), [0]
    whole, part = (run(*settings, rounds, dtype="float32", record=[]) for rounds in (130, 110))
    continued = run(*settings, 130, dtype="float32", start=part.checkpoint)
    assert np.array_equal(continued.x_weighted, whole.x_weighted)

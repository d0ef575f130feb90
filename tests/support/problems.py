"""Small problems and networks that many tests share."""

from dataclasses import dataclass
from functools import cache

import networkx as nx
import numpy as np
import torch

from dpoem.data import load_dataset, partition
from dpoem.methods.dsf import DSF, State
from dpoem.networks.graphs import make_graph
from dpoem.networks.topology import Topology
from dpoem.problems.domains import Ball, Box
from dpoem.problems.functions import FunctionProblem
from dpoem.problems.linear import LinearProblem
from dpoem.problems.losses import LOSSES

CONVEX_LOSSES = [name for name in LOSSES if name != "sigmoid"]
_loaded = cache(load_dataset)  # a problem copies its rows


def hinge_problem(n_agents=7, dataset="breast_cancer", **settings):
    data = _loaded(dataset)
    shards = partition(data.labels, n_agents)
    return LinearProblem(data, shards, LOSSES["hinge"], Ball(1.0), **settings)


def random_network(n_agents=7, p=0.4, **settings):
    return Topology(make_graph("erdos_renyi", n_agents, p=p), **settings)


def unequal_slopes():
    """f = (10x, −x, −x) on [−1, 1], with every weight 1/3."""
    funcs = [lambda x: 10 * x[0], lambda x: -x[0], lambda x: -x[0]]
    problem = FunctionProblem(funcs, np.zeros(1), Box(-1, 1), objective=lambda x: 8 / 3 * x[0])
    return problem, Topology(nx.complete_graph(3))


@dataclass(frozen=True)
class BreaksInRound13(DSF):
    def step(self, state, env):
        x = super().step(state, env).x
        return State(torch.where((env.t == 12) & (self.step_ > 1), torch.nan, x))

"""Three laboratories fit one model of an enzyme to measurements that none of them may share."""

import networkx as nx
import numpy as np

import dpoem


def rate(substrate, fastest, binding, inhibition):  # mol/L, mol/s, mol/L, mol/L
    return fastest * substrate / (binding + substrate + substrate**2 / inhibition)


def laboratory(seed, lowest, highest):
    substrate = np.geomspace(lowest, highest, 12)  # each covers one part of the curve
    measured = rate(substrate, 3e-6, 2e-4, 0.05) + np.random.default_rng(seed).normal(0, 4e-8, 12)
    return lambda x: rate(substrate, **x) - measured


labs = [laboratory(0, 1e-5, 3e-4), laboratory(1, 3e-4, 1e-2), laboratory(2, 1e-2, 0.3)]
start = {"fastest": 1e-6, "binding": 1e-3, "inhibition": 1}
fit = dpoem.least_squares(labs, start, nx.path_graph(3))
print(fit)

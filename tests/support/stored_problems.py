"""The problems of the fixtures in stored/release2. A change here would orphan them."""

import networkx as nx
import numpy as np

import dpoem

# The arithmetic that made the fixtures: a BLAS kernel that any x86-64 has, and no AVX-512.
KERNEL = {
    "OPENBLAS_CORETYPE": "Sandybridge",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
}
calls = []


def valley(x, agent=0):
    calls.append(agent)
    if agent == 1 and x[0] > 1.5:
        raise ValueError("too far")
    return float(100 * (x[1] - x[0] * x[0]) ** 2 + (0.9 + 0.1 * agent - x[0]) ** 2 + x[2] * x[2])


def shaky(x, rng, agent=0):
    return valley(x, agent) * (1 + 0.1 * rng.normal())


def solve(max_calls, noisy=False, **settings):
    """Without noise, the minimum is at (1, 1, 0)."""
    funcs = [
        (lambda x, rng, a=a: shaky(x, rng, a)) if noisy else (lambda x, a=a: valley(x, a))
        for a in range(3)
    ]
    box = dpoem.Box([-2, -np.inf, -1], [3, 4, 2])
    job = funcs, [-1.2, 1, 0.5], nx.path_graph("abc"), box
    return dpoem.minimize(*job, method="portfolio", max_calls=max_calls, seed=3, **settings)

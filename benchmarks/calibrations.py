"""The portfolio on nonlinear regressions in their own units, against SciPy and IPOP-CMA-ES.

    python benchmarks/calibrations.py [--calls 3000] [--starts 6] [--split test]

Three agents hold every third measurement. The rivals get the pooled function and as many calls
as one agent. A fit is solved if its misfit is at most 1.05 times that of the true parameters.
The first start is the table's, and the others differ from it by up to a factor of two.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from contextlib import suppress

import cma
import numpy as np
from common import print_table
from numpy import arange, exp, geomspace, linspace, log
from scipy import optimize

import dpoem

AGENTS, R = 3, 8.314

# The model of parameters p and inputs t; t; the true p; the start; the relative noise.
# fmt: off
DESIGN = {
    "Arrhenius": (lambda p, t: p[0] * exp(-p[1] / R / t),
                  linspace(300, 400, 18), [3e9, 7.5e4], [1e8, 5e4], 1e-2),
    "Thermistor": (lambda p, t: p[0] * exp(p[1] / (t + p[2])),
                   arange(50.0, 130, 5), [5.6e-3, 6181, 345], [2, 4e5, 25000], 1e-4),
    "Three decays": (lambda p, t: p[::2] @ exp(-np.outer(p[1::2], t)), linspace(0, 1.15, 24),
                     [0.095, 1, 0.86, 3, 1.56, 5], [1.2, 0.3, 5.6, 5.5, 6.5, 7.6], 1e-4),
    "Enzyme": (lambda p, t: p[0] * t * (t + p[1]) / (t * (t + p[2]) + p[3]),
               geomspace(0.06, 4, 12), [0.19, 0.19, 0.123, 0.136], [25, 39, 41.5, 39], 1e-2),
    "Power law": (lambda p, t: p[0] * (p[1] + t) ** (-1 / p[2]),
                  linspace(7.4, 12.3, 30), [-2523, 46.7, 0.932], [-2000, 50, 0.8], 1e-4),
    "Narrow peak": (lambda p, t: p[0] / p[1] * exp(-0.5 * ((t - p[2]) / p[1]) ** 2),
                    linspace(400, 500, 60), [1.55, 4.09, 451.5], [1, 10, 500], 3e-2),
    "Insulation": (lambda p, t: p[0] - p[1] * (1 + t % 7 * 9) * exp(-p[2] * t),
                   arange(180.0, 276, 3), [2.59, 5.6e-9, -0.0577], [2, 1e-4, -0.01], 3e-2),
    "Crack growth": (lambda p, t: p[0] * (t - p[1]) ** p[2],
                     geomspace(8, 60, 18), [7e-12, 3, 3.1], [1e-10, 1, 2], 2e-2),
}
TEST = {
    "Real gas": (lambda p, t: R * p[0] / (t - p[1]) - p[2] / t**2,
                 geomspace(1e-4, 2e-3, 18), [320, 4.3e-5, 0.364], [250, 1e-5, 0.1], 1e-3),
    "Dose response": (lambda p, t: p[0] + p[1] / (1 + (t / p[2]) ** p[3]),
                      geomspace(1e-10, 1e-5, 21), [120, 5400, 3e-8, 1.4], [10, 1e3, 1e-6, 1], 3e-2),
    "Damped spring": (lambda p, t: p[0] * exp(-p[1] * t) * np.cos(p[2] * t) + p[3],
                      linspace(0, 0.02, 45), [2e-3, 90, 700, 5e-3], [1e-3, 30, 500, 1e-3], 1e-2),
    "Filling tank": (lambda p, t: p[0] - p[1] * log(1 - t / p[2]),
                     linspace(1e4, 9e4, 18), [12, 340, 9.6e4], [1, 50, 3e5], 1e-2),
    "Drug level": (lambda p, t: p[0] * p[1] / (p[1] - p[2]) * (exp(-p[2] * t) - exp(-p[1] * t)),
                   geomspace(600, 9e4, 15), [9e-6, 4e-4, 2.4e-5], [1e-4, 1e-3, 1e-4], 3e-2),
    "Black body": (lambda p, t: p[0] / t**5 / np.expm1(0.014388 / t / p[1]),
                   linspace(3e-7, 2e-6, 30), [8e-21, 5770], [1e-18, 2000], 1e-2),
    "Resonance": (lambda p, t: p[0] / np.hypot(1 - (t / p[1]) ** 2, t / p[1] / p[2]),
                  linspace(2e4, 5e4, 90), [2e-4, 32768, 18], [1e-3, 3e4, 3], 2e-2),
    "Gompertz": (lambda p, t: p[0] * exp(-p[1] * exp(-p[2] * t)),
                 linspace(0, 120, 24), [4e9, 14, 0.05], [1e9, 3, 0.01], 2e-2),
    "Two isotherms": (lambda p, t: p[0] * t / (p[1] + t) + p[2] * t / (p[3] + t),
                      geomspace(10, 1e6, 24), [1.2, 300, 3.5, 9e4], [1, 1e3, 1, 1e4], 1e-2),
    "Solar cell": (lambda p, t: p[0] * log(1 + t / p[1]) + p[2] * t,
                   geomspace(1e-6, 1, 24), [0.036, 4e-11, 0.2], [0.026, 1e-8, 1], 1e-3),
    "Shear thinning": (lambda p, t: p[0] + p[1] * (1 + (p[2] * t) ** 2) ** -p[3],
                       geomspace(1e-2, 1e4, 24), [3.5e-3, 0.052, 3.3, 0.32], [0.01, 1, 1, 1], 1e-2),
}
# fmt: on

Function = Callable[[np.ndarray], float]


class Spent(Exception):
    pass


def misfits(model: Callable, t: np.ndarray, true: list[float], noise: float) -> list[Function]:
    y = model(np.array(true), t) * np.random.default_rng(1).normal(1, noise, len(t))
    shards = [slice(agent, None, AGENTS) for agent in range(AGENTS)]
    return [lambda p, own=own: np.mean((model(p, t[own]) - y[own]) ** 2) for own in shards]


def restarted(method: str) -> Callable[[Function, np.ndarray, int], None]:
    """From the start and then from points around it, with no tolerance that ends a run early."""

    def solve(f: Function, x0: np.ndarray, seed: int) -> None:
        rng, start = np.random.default_rng(seed), np.ones(len(x0))
        while True:
            optimize.minimize(lambda u: f(u * x0), start, method=method, tol=1e-14)
            start = 10 ** rng.uniform(-0.5, 0.5, len(x0))

    return solve


def ipop(f: Function, x0: np.ndarray, seed: int) -> None:
    options = {"seed": seed + 1, "verbose": -9, "verb_log": 0, "tolfun": 0, "tolfunhist": 0}
    cma.fmin2(lambda u: f(u * x0), np.ones(len(x0)), 0.3, options, restarts=20)


RIVALS = {"BFGS": restarted("BFGS"), "Nelder–Mead": restarted("Nelder-Mead"), "IPOP-CMA-ES": ipop}


def least(rival: Callable, funcs: list[Function], x0: np.ndarray, seed: int, calls: int) -> float:
    """A rival works in units of the start, for the parameters and for the value."""
    values: list[float] = []

    def pooled(p: np.ndarray) -> float:
        if len(values) == calls:
            raise Spent
        values.append(np.nan_to_num(sum(f(p) for f in funcs) / AGENTS, nan=1e300, posinf=1e300))
        return values[-1] / values[0]

    with suppress(Spent):
        rival(pooled, x0, seed)
    return min(values)


def start_of(start: list[float], seed: int) -> np.ndarray:
    factors = 2 ** np.random.default_rng(seed).uniform(-1, 1, len(start))
    return np.multiply(start, factors if seed else 1.0)


def compare(task: tuple, starts: int, calls: int) -> np.ndarray:
    """The portfolio's solved runs, its failures with no warning, and each rival's solved runs."""
    model, t, true, start, noise = task
    funcs, counts = misfits(model, t, true, noise), np.zeros(2 + len(RIVALS), int)
    target = 1.05 * np.mean([f(np.array(true)) for f in funcs])
    for seed in range(starts):
        x0 = start_of(start, seed)
        result = dpoem.minimize(funcs, x0, max_calls=AGENTS * calls, seed=seed, progress=False)
        solved = [least(rival, funcs, x0, seed, calls) <= target for rival in RIVALS.values()]
        counts += [result.fun <= target, result.fun > target and result.success, *solved]
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, default=3000, help="for each agent")
    parser.add_argument("--starts", type=int, default=6)
    parser.add_argument("--split", choices=["design", "test"], default="test")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    tasks = TEST if arguments.split == "test" else DESIGN
    counts = {
        name: compare(task, arguments.starts, arguments.calls) for name, task in tasks.items()
    }
    rows = [[name, *row] for name, row in (counts | {"All": sum(counts.values())}).items()]
    print(f"Solved runs, of {arguments.starts} for each model\n")
    print_table(["Model", "Portfolio", "Its failures without a warning", *RIVALS], rows)


if __name__ == "__main__":
    main()

"""The portfolio on COCO's bbob suite, against restarted rivals.

    python benchmarks/bbob.py [--dims 5 10 20] [--instances 6 7 8] [--budgets 200 1000]
    python benchmarks/bbob.py --dims 5 --budgets 10 20 50 --solvers all

COBYQA and lq-CMA-ES take milliseconds for a point, so they run only if they are asked for.

The portfolio sees each function through three agents, whose private terms cancel in the mean.
The rivals get the function itself, and as many calls as one agent. All start at the origin.
The portfolio was designed on instances 1 to 5.
"""

from __future__ import annotations

import argparse
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress

import cma
import cocoex
import networkx as nx
import numpy as np
from common import machine, print_table
from scipy import optimize

import dpoem

TARGETS = 10.0 ** np.linspace(2, -8, 51)
GROUPS = {
    "separable": range(1, 6),
    "moderate": range(6, 10),
    "ill-conditioned": range(10, 15),
    "rippled": range(15, 20),
    "weak structure": range(20, 25),
}


class Done(BaseException):
    """The budget is spent, or the last target is reached."""


class Task:
    """A function that notes the gap of each call."""

    def __init__(self, number: int, dim: int, instance: int, budgets: Sequence[int]) -> None:
        self._problem = cocoex.BareProblem("bbob", number, dim, instance)
        self._least = self._problem.best_value()
        self.dim, self.seed = dim, 100 * instance + number
        self.budgets = [budget * dim for budget in budgets]
        self.budget = self.budgets[-1]
        self.gaps: list[float] = []

    def __call__(self, x: np.ndarray) -> float:
        value = self._problem(x)
        self.gaps.append(value - self._least)
        if len(self.gaps) == self.budget or self.gaps[-1] <= TARGETS[-1]:
            raise Done
        return value

    def shares(self) -> list[float]:
        return [np.mean(np.nanmin(self.gaps[:budget]) <= TARGETS) for budget in self.budgets]


def portfolio(task: Task) -> None:
    a, b = np.random.default_rng(task.seed).normal(0, 10, (2, task.dim))
    funcs = [lambda x: 3 * task(x) + a @ x, lambda x: b @ x, lambda x: -(a + b) @ x]
    start, box = np.zeros(task.dim), dpoem.Box(-5, 5)
    settings = {"method": "portfolio", "max_calls": 3 * task.budget, "seed": task.seed}
    dpoem.minimize(funcs, start, nx.path_graph(3), box, progress=False, **settings)


def evolving(run: Callable[..., object]) -> Callable[[Task], None]:
    def solve(task: Task) -> None:
        rng = np.random.default_rng(task.seed)
        starts = iter([np.zeros(task.dim), *rng.uniform(-4, 4, (30, task.dim))])
        options = {"seed": task.seed, "verbose": -9, "verb_log": 0}
        run(task, lambda: next(starts), 2, options, restarts=20)

    return solve


def restarted(method: str, bounded: bool = True, **options: float) -> Callable[[Task], None]:
    def solve(task: Task) -> None:
        rng, start = np.random.default_rng(task.seed), np.zeros(task.dim)
        bounds = [(-5, 5)] * task.dim if bounded else None
        while True:
            optimize.minimize(task, start, method=method, bounds=bounds, options=options)
            start = rng.uniform(-4, 4, task.dim)

    return solve


SOLVERS: dict[str, Callable[[Task], None]] = {
    "Portfolio": portfolio,
    "IPOP-CMA-ES": evolving(cma.fmin2),
    "BFGS": restarted("BFGS", bounded=False, gtol=1e-10),
    "SLSQP": restarted("SLSQP", ftol=1e-14, maxiter=10**6),
    "COBYQA": restarted("COBYQA", final_tr_radius=1e-10, maxfev=10**6),
    "lq-CMA-ES": evolving(cma.fmin_lq_surr2),
}


def measure(
    solver: Callable[[Task], None], dim: int, instances: Sequence[int], budgets: Sequence[int]
) -> tuple[np.ndarray, float]:
    """The shares (function, budget), and the microseconds for each point, with the function."""
    tasks = [
        Task(number, dim, instance, budgets) for number in range(1, 25) for instance in instances
    ]
    began = time.process_time()
    for task in tasks:
        with suppress(Done), warnings.catch_warnings(action="ignore"):
            solver(task)
    own = time.process_time() - began
    shares = np.reshape([task.shares() for task in tasks], (24, len(instances), -1)).mean(1)
    return shares, 1e6 * own / sum(len(task.gaps) for task in tasks)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dims", type=int, nargs="+", default=[5, 10, 20])
    parser.add_argument("--instances", type=int, nargs="+", default=[6, 7, 8])
    parser.add_argument("--budgets", type=int, nargs="+", default=[200, 1000], help="times d")
    parser.add_argument("--solvers", nargs="+", choices=[*SOLVERS, "all"], default=[*SOLVERS][:4])
    arguments = parser.parse_args()
    budgets, names = arguments.budgets, SOLVERS if "all" in arguments.solvers else arguments.solvers
    print(machine(), end="\n\n")
    for dim in arguments.dims:
        rows = []
        for name in names:
            shares, own = measure(SOLVERS[name], dim, arguments.instances, budgets)
            parts = [shares, *(shares[np.array(group) - 1] for group in GROUPS.values())]
            cells = [" / ".join(f"{share:.3f}" for share in part.mean(0)) for part in parts]
            rows.append([name, *cells, f"{own:.0f}"])
        listed = " / ".join(map(str, budgets))
        print(f"d = {dim}: the share of targets reached, at {listed} times d calls\n")
        print_table(["", "all", *GROUPS, "µs a point"], rows)


if __name__ == "__main__":
    main()

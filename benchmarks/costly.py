"""The portfolio on costly functions, against rivals that get the pooled function.

    python benchmarks/costly.py few mixint constrained simulators [--instances 6 7] [--cache DIR]

The portfolio is told its budget, so it runs once for each. It sees a function through two agents.
It was designed on instances 1 to 3, and on other simulators than these.
"""

from __future__ import annotations

import argparse
import contextlib
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import bbob
import cma
import cmaes
import cocoex
import joblib
import numpy as np
import optuna
from common import machine, print_table
from scipy import optimize
from simulators import SIMULATORS, TEST, generated, least_cost

import dpoem

OURS = "Portfolio"


class Task:
    """It notes each call's cost and worst constraint."""

    def __init__(self, suite: str, number: Any, dim: int, seed: int, budget: int) -> None:
        self.budget, self.seed, self.outcomes, self.x0 = budget, seed, [], None
        self._seen: dict[tuple[Any, ...], Any] = {}
        if suite == "simulators":
            self.space, run = SIMULATORS.get(number) or generated(number)
            self.run = lambda x: run(**dict(zip(self.space, x, strict=True)))
            return
        options = f"dimensions:{dim} function_indices:{number}"
        self._suite = cocoex.Suite(suite, f"instances:{seed}", options)
        problem, self.seed = self._suite[0], 100 * seed + number
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            problem._best_parameter("print")
            least = problem(np.loadtxt("._bbob_problem_best_parameter.txt"))
        sides = enumerate(zip(problem.lower_bounds, problem.upper_bounds, strict=True))
        whole = problem.number_of_integer_variables
        self.space = {f"x{i}": (dpoem.Integer if i < whole else dpoem.Real)(*s) for i, s in sides}
        limits = problem.constraint if problem.number_of_constraints else lambda x: ()
        self.run = lambda x: (problem(x) - least, *limits(x))
        self.x0 = problem.initial_solution

    def __call__(self, x: Any) -> tuple[float, ...]:
        """A rival that asks a point again pays once."""
        if (key := tuple(x)) not in self._seen:
            if len(self.outcomes) == self.budget:
                raise bbob.Done
            self._seen[key] = cost, *limits = self.run(x)
            self.outcomes.append((cost, max(0, 0, *limits), sum(max(g, 0) for g in limits)))
        return self._seen[key]


def portfolio(task: Task) -> None:
    def first(x: dict[str, Any]) -> dpoem.Value:
        cost, *limits = task([x[name] for name in task.space])
        return dpoem.Value(2 * cost + 1, limits)

    x0 = None if task.x0 is None else dict(zip(task.space, task.x0, strict=True))
    settings = {"max_calls": 2 * task.budget, "seed": task.seed, "progress": False}
    dpoem.minimize([first, lambda x: -1.0], x0, None, task.space, **settings)


def sampled(sampler: Callable[..., Any]) -> Callable[[Task], None]:
    def suggest(trial: Any, name: str, kind: Any) -> Any:
        if isinstance(kind, dpoem.Choice):
            return trial.suggest_categorical(name, kind.options)
        if isinstance(kind, dpoem.Integer):
            return trial.suggest_int(name, int(kind.low), int(kind.high))
        return trial.suggest_float(name, kind.low, kind.high, log=kind.log)

    def solve(task: Task) -> None:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        study = optuna.create_study(sampler=sampler(seed=task.seed))
        if task.x0 is not None:
            pairs = zip(task.space.items(), task.x0, strict=True)
            study.enqueue_trial({name: kind.value(x) for (name, kind), x in pairs})
        for _ in range(task.budget):
            trial = study.ask()
            cost, *limits = task([suggest(trial, *pair) for pair in task.space.items()])
            for number, limit in enumerate(limits):
                trial.set_constraint(str(number), limit)
            study.tell(trial, cost)

    return solve


def with_margin(task: Task) -> None:
    bounds = np.array([kind.bounds for kind in task.space.values()], float)
    steps = np.array([kind.step or 0 for kind in task.space.values()], float)
    rng, mean, population, width = (
        np.random.default_rng(task.seed),
        task.x0,
        None,
        np.ptp(bounds, 1),
    )
    for _ in range(8):
        cov = np.diag((width / 5) ** 2)
        run = cmaes.CMAwM(mean, 1, bounds, steps, 100, int(rng.integers(2**31)), population, cov)
        while not run.should_stop():
            asked = [run.ask() for _ in range(run.population_size)]
            run.tell([(raw, task(x)[0]) for x, raw in asked])
        mean, population = rng.uniform(*bounds.T), 2 * run.population_size


def cobyqa(task: Task) -> None:
    rng, start = np.random.default_rng(task.seed), task.x0
    limits = optimize.NonlinearConstraint(lambda x: task(x)[1:], -np.inf, 0)
    settings = {"bounds": [(-5, 5)] * len(start), "options": {"final_tr_radius": 1e-10}}
    while True:
        optimize.minimize(lambda x: task(x)[0], start, (), "COBYQA", constraints=limits, **settings)
        start = rng.uniform(-4, 4, len(start))


def lagrangian(task: Task) -> None:
    options = {"seed": task.seed, "verbose": -9, "verb_log": 0}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        parts = lambda x: task(x)[0], lambda x: task(x)[1:]
        cma.fmin_con2(parts[0], task.x0.copy(), 1, parts[1], options=options, restarts=9)


SOLVERS = {
    OURS: portfolio,
    "TPE": sampled(optuna.samplers.TPESampler),
    "GP": sampled(optuna.samplers.GPSampler),
    "CMA-ES with margin": with_margin,
    "COBYQA": cobyqa,
    "Augmented Lagrangian": lagrangian,
}


def attempt(solver: str, suite: str, number: Any, dim: int, seed: int, budget: int) -> Any:
    """Each call's cost, worst and summed violation; and the seconds for a point."""
    began = time.process_time()
    with contextlib.suppress(bbob.Done), warnings.catch_warnings(action="ignore"):
        if suite == "bbob":
            task = bbob.Task(number, dim, seed, [budget // dim])
            bbob.SOLVERS[solver](task)
        else:
            SOLVERS[solver](task := Task(suite, number, dim, seed, budget))
    table = np.array([(gap, 0, 0) for gap in task.gaps] if suite == "bbob" else task.outcomes)
    return table, (time.process_time() - began) / len(table)


def share(solver: str, table: np.ndarray) -> float:
    """A rival's point may be infeasible, and pays its violation as in COCO. Ours may not."""
    cost, _, summed = table.T
    gaps = np.where(summed > 0, np.inf, cost) if solver == OURS else cost.clip(0) + summed
    return float(np.mean(np.nanmin(gaps) <= bbob.TARGETS))


class Study:
    def __init__(self, jobs: int, folder: str | None) -> None:
        self._jobs, self._rival = jobs, joblib.Memory(folder, verbose=0).cache(attempt)
        self.least = cache(joblib.Memory(folder, verbose=0).cache(_least))

    def runs(self, solver: str, cases: list[tuple[Any, ...]]) -> list[Any]:
        run = joblib.delayed(attempt if solver == OURS else self._rival)
        return joblib.Parallel(self._jobs)(run(solver, *case) for case in cases)

    def shares(
        self, suite: str, cases: Any, dim: int, budgets: Any, rivals: dict[str, int]
    ) -> None:
        """`rivals` have the most calls that each is given."""
        rows = []
        for solver, most in ({OURS: budgets[-1]} | rivals).items():
            cells, runs = [], []
            for budget in budgets:
                if solver == OURS or not runs:
                    calls = budget if solver == OURS else most
                    runs = self.runs(solver, [(suite, n, dim, seed, calls) for n, seed in cases])
                mean = np.mean([share(solver, table[:budget]) for table, _ in runs])
                cells.append(f"{mean:.3f}" if budget <= most else "")
            rows.append([solver, *cells, f"{1e3 * np.mean([took for _, took in runs]):.1f}"])
        print_table([f"{suite}, d = {dim}", *(f"{b} calls" for b in budgets), "ms a point"], rows)

    def gaps(self, names: Any, seeds: Any, solvers: Any = (OURS, "TPE", "GP")) -> None:
        rows, medians = [], {}
        for solver in solvers:
            runs = self.runs(solver, [("simulators", n, 0, s, 100) for n in names for s in seeds])
            best = [table[table[:, 1] == 0, 0].min(initial=np.inf) for table, _ in runs]
            gaps = np.reshape(best, (len(names), -1)) - [[self.least(name)] for name in names]
            medians[solver] = np.median(gaps, 1).clip(1e-6)
            took = f"{1e3 * np.mean([took for _, took in runs]):.0f}"
            ratio = np.median(medians[solvers[0]] / medians[solver])
            rows.append([solver, *(f"{x:.2g}" for x in [*medians[solver], ratio]), took])
        print_table(["Median gap", *map(str, names), "ours ÷ it, median", "ms a point"], rows)


def _least(name: Any) -> float:
    return least_cost(SIMULATORS.get(name) or generated(name))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=["few", "mixint", "constrained", "simulators"])
    parser.add_argument("--instances", type=int, nargs="+", default=[6])
    parser.add_argument("--dims", type=int, nargs="+")
    parser.add_argument("--seeds", type=int, default=3, help="for each simulator")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--cache", help="a folder that keeps the rivals' runs")
    given = parser.parse_args()
    study = Study(given.jobs, given.cache)
    print(machine(), end="\n\n")

    def cases(count: int) -> list[tuple[int, int]]:
        return [(number + 1, seed) for number in range(count) for seed in given.instances]

    for dim in (given.dims or [3, 5, 10]) * ("few" in given.parts):
        rivals = dict.fromkeys(["COBYQA", "SLSQP", "lq-CMA-ES"], 50 * dim)
        study.shares("bbob", cases(24), dim, [10 * dim, 20 * dim, 50 * dim], rivals)
    for dim in (given.dims or [5, 10]) * ("mixint" in given.parts):
        rivals = {"TPE": 1000, "GP": 100, "CMA-ES with margin": 1000}
        study.shares("bbob-mixint", cases(24), dim, [100, 1000], rivals)
    for dim in (given.dims or [2, 5]) * ("constrained" in given.parts):
        rivals = dict.fromkeys(["COBYQA", "Augmented Lagrangian"], 200 * dim)
        study.shares("bbob-constrained", cases(54), dim, [200 * dim], rivals)
    if "simulators" in given.parts:
        study.gaps(list(TEST), range(given.seeds))


if __name__ == "__main__":
    main()

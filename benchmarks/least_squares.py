"""`dpoem.least_squares` against SciPy's on the pooled data, and how well its statistics hold.

python benchmarks/least_squares.py nist FOLDER | calls | coverage | faults | time

The rules were shaped on `--first-seed 0`. The default seeds and NIST's problems only report.
"""

from __future__ import annotations

import argparse
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from common import machine, print_table, seconds
from joblib import Parallel, delayed
from numpy import exp
from scipy import optimize, special
from scipy.integrate import solve_ivp

import dpoem

Model = Callable[[np.ndarray, np.ndarray], np.ndarray]


def integrated(flow: Callable[..., Any], start: list[float], shown: int) -> Model:
    def model(b: np.ndarray, t: np.ndarray) -> np.ndarray:
        work = iter(range(5000))  # a start far off must not hang the benchmark

        def limited(_: float, y: np.ndarray) -> Any:
            next(work)
            return flow(y, b)

        with suppress(StopIteration):
            path = solve_ivp(limited, (0, t[-1]), start, t_eval=t, rtol=1e-6, atol=1e-9)
            if path.success:
                return path.y[shown]
        return t * np.nan

    return model


CURVES: dict[str, tuple[Model, list[float]]] = {
    "oral dose": (lambda b, t: b[0] * (exp(-b[1] * t) - exp(-b[2] * t)), [10, 0.2, 1.5]),
    "Hill": (lambda b, t: b[0] + b[1] * t ** b[3] / (b[2] ** b[3] + t ** b[3]), [1, 5, 3, 2]),
    "Haldane": (lambda b, t: b[0] * t / (b[1] + t + t**2 / b[2]), [3, 0.7, 6]),
    "Gompertz": (lambda b, t: b[0] * exp(-b[1] * exp(-b[2] * t)), [50, 5, 0.5]),
    "Lorentz": (lambda b, t: b[0] / (1 + ((t - b[1]) / b[2]) ** 2) + b[3], [4, 5, 1.5, 1]),
    "stretched": (lambda b, t: b[0] * exp(-((t / b[1]) ** b[2])) + b[3], [8, 3, 0.7, 1]),
    "power": (lambda b, t: b[0] * (t + b[1]) ** -b[2], [300, 6, 1.4]),
    "Antoine": (lambda b, t: exp(b[0] - b[1] / (t + b[2])), [9, 150, 20]),
    "ringing": (lambda b, t: b[0] * exp(-b[1] * t) * np.cos(b[2] * t + b[3]), [2, 0.3, 1, 0.5]),
    "two steps": (
        lambda b, t: (
            b[0] * special.expit(b[1] * (t - b[2])) + b[3] * special.expit(b[4] * (t - b[5]))
        ),
        [2, 2, 2.5, 3, 1.5, 7],
    ),
}
ODES: dict[str, tuple[Model, list[float]]] = {
    "epidemic": (
        integrated(lambda y, b: [-b[0] * y[0] * y[1], (b[0] * y[0] - b[1]) * y[1]], [1, 0.02], 1),
        [1.8, 0.4],
    ),
    "saturating": (
        integrated(
            lambda y, b: [-b[0] * y[0], b[0] * y[0] - b[1] * y[1] / (b[2] + y[1])], [9, 0], 1
        ),
        [1.5, 1.8, 3],
    ),
    "two compartments": (
        integrated(
            lambda y, b: [b[2] * y[1] - (b[0] + b[1]) * y[0], b[1] * y[0] - b[2] * y[1]], [9, 0], 0
        ),
        [0.4, 0.9, 0.5],
    ),
}


class Problem(NamedTuple):
    model: Model
    t: np.ndarray
    y: np.ndarray
    start: np.ndarray
    least: float
    errors: np.ndarray | None = None


def drawn(family: dict[str, tuple[Model, list[float]]], seed: int) -> Problem:
    """With random truth, units, noise and start. The least is SciPy's, from the truth."""
    rng = np.random.default_rng(seed)
    curve, usual = list(family.values())[seed % len(family)]
    truth, t = usual * exp(rng.normal(0, 0.15, len(usual))), np.linspace(0.2, 10, 36)
    y = curve(truth, t) + np.ptp(curve(truth, t)) * 10 ** rng.uniform(-3.5, -1.5) * rng.normal(
        size=36
    )
    least = 2 * optimize.least_squares(lambda b: curve(b, t) - y, truth, ftol=1e-13, gtol=None).cost
    units = 10 ** rng.uniform(-2, 2, len(truth))
    start = truth * units * exp(rng.normal(0, rng.choice([0.2, 0.7]), len(truth)))
    return Problem(lambda b, t: curve(b / units, t), t, y, start, least)


def certified(path: Path, start: int, seed: int | None = None) -> Problem:
    """One of NIST's files. With a seed, the start is drawn around theirs."""
    text = path.read_text()
    table = np.loadtxt(re.findall(r"^ *b\d += (.*)", text, re.M))
    y, *t = np.loadtxt(text.rpartition("Data:")[2].splitlines()[1:]).T
    left, formula = re.search(r"^ +(y|log\[y\]) += (.*?)\+ +e *$", text, re.M | re.S).groups()
    formula = re.sub(r"b(\d)", r"b[\1-1]", formula.translate(str.maketrans("[]\n", "() ")))
    code = compile(re.sub(r"x(\d)", r"x[:, \1-1]", formula).strip(), path.name, "eval")
    names = {name: getattr(np, name) for name in ("exp", "cos", "sin", "arctan", "pi")}
    least = float(re.search(r"Residual Sum of Squares: +(\S+)", text)[1])
    x0 = table[:, start]
    if seed is not None:
        x0 = x0 * exp(np.random.default_rng(seed).normal(0, 0.2, len(x0)))
    t, y = np.squeeze(np.transpose(t)), y if left == "y" else np.log(y)
    return Problem(lambda b, x: eval(code, names, {"b": b, "x": x}), t, y, x0, least, table[:, 3])


def race(make: Callable[[], Problem], calls: int | None, tolerance: float = 1e-6) -> list[float]:
    """Our calls and SciPy's until solved, our errors' worst deviation, all our calls, success."""
    model, t, y, start, least, errors = make()
    goal, values = max(least * (1 + tolerance), 1e-20), []

    def pooled(b: np.ndarray) -> np.ndarray:
        values.append(np.sum((residuals := model(b, t) - y) ** 2))
        return residuals

    def until_solved(values: Any) -> float:
        return min(np.flatnonzero(np.array(values) <= goal) + 1.0, default=np.inf)

    with suppress(ValueError):
        tight = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-15)
        optimize.least_squares(pooled, start, max_nfev=3000 // (len(start) + 1), **tight)
    rows = np.array_split(np.arange(len(y)), 3)
    if tolerance > 1e-6:  # an ODE's solution depends a little on where it ends
        sites = [lambda b, own=own: (model(b, t) - y)[own] for own in rows]
    else:
        sites = [lambda b, own=own: model(b, t[own]) - y[own] for own in rows]
    fit = dpoem.least_squares(sites, start, max_calls=calls and 3 * calls)
    ours = until_solved(fit.history["value"]) if fit.fun <= goal else np.inf
    off = np.nan if errors is None else np.abs(fit.stderr / errors - 1).max()
    return [ours, until_solved(values), off, fit.nfev / 3, fit.success]


def study(seed: int, private: bool = False, fault: int | None = None) -> tuple[list[Any], dict]:
    """Four sites give a drug. One may have a wrong unit, of concentration or of time."""
    rng, (curve, truth), sites = np.random.default_rng(seed), CURVES["oral dose"], []
    for site in range(4):
        t = np.sort(exp(rng.uniform(np.log(0.2), np.log(24), rng.integers(10, 21))))
        y = curve(truth, t) + rng.normal(0, 0.3, len(t)) + private * rng.normal()
        if fault is not None and site == seed % 4:
            scale, clock = [(1000, 1), (1e-3, 1), (1, 60), (1, 1 / 24), (2.2, 1), (0.7, 1)][fault]
            t, y = t * clock, y * scale
        sites.append(lambda b, own=0.0, t=t, y=y: curve(b, t) + own - y)
    return sites, {"x0": [5, 0.1, 1], "private": dict.fromkeys(range(4), 0.0) if private else None}


def covers(seed: int, private: bool) -> bool:
    sites, options = study(seed, private)
    low, high = dpoem.least_squares(sites, **options).interval(seed % 3)
    return low <= CURVES["oral dose"][1][seed % 3] <= high


def named(seed: int, fault: int | None) -> list[bool]:
    """Whether just the faulty site is named, and whether any is."""
    sites, options = study(seed, fault=fault)
    odd = dpoem.least_squares(sites, **options).sites["odd"]
    return [list(odd.index[odd]) == [seed % 4], odd.any()]


def each(jobs: list[Callable[[], Any]], workers: int) -> np.ndarray:
    def quietly(job: Callable[[], Any]) -> Any:
        with warnings.catch_warnings(action="ignore"):
            return job()

    return np.array(Parallel(workers)(delayed(quietly)(job) for job in jobs), float)


def print_races(races: dict[str, np.ndarray]) -> None:
    rows = []
    for name, table in races.items():
        ours, theirs, off, calls, success = table.T
        solved, both = ours < np.inf, ours + theirs < np.inf
        counts = len(ours), solved.sum(), (theirs < np.inf).sum(), (success[~solved] > 0).sum()
        errors = "" if np.isnan(off).all() else (off[solved] < 0.01).sum()
        rows.append(
            [name, *counts, errors, f"{np.median(ours[both] / theirs[both]):.2f}", np.median(calls)]
        )
    header = (
        "Problems,Fits,Solved,By SciPy,Missed in silence,Errors within 1%,Calls ÷ SciPy's,All calls"
    )
    print_table(header.split(","), rows)


def time_of_a_step(dim: int = 50, n_sites: int = 20, rows: int = 100_000) -> None:
    """The time outside the residuals, for each Jacobian, which both measure by differences."""
    rng, inside = np.random.default_rng(0), []
    design, truth = rng.normal(size=(dim, rows)) / dim**0.5, rng.normal(size=dim)
    data = np.tanh(truth @ design) + rng.normal(0, 0.1, (n_sites, rows))
    latest: dict[bytes, np.ndarray] = {}

    def residuals(x: np.ndarray, site: Any) -> np.ndarray:
        def work() -> None:
            if x.tobytes() not in latest:
                latest.clear()
                latest[x.tobytes()] = np.tanh(x @ design)
            latest[b""] = (latest[x.tobytes()] - data[site]).ravel()

        inside.append(seconds(work))
        return latest[b""]

    def own_time(solve: Callable[[], Any]) -> tuple[float, Any]:
        inside.clear()
        found: list[Any] = []
        return seconds(lambda: found.append(solve())) - sum(inside), found[0]

    sites = [partial(residuals, site=site) for site in range(n_sites)]
    ours, fit = own_time(lambda: dpoem.least_squares(sites, truth / 2))
    steps, calls = fit.nfev // n_sites // (dim + 1), fit.nfev // n_sites
    del fit
    pooled = partial(residuals, site=slice(None))
    theirs, result = own_time(lambda: optimize.least_squares(pooled, truth / 2, max_nfev=2))
    each_step = ours / steps, theirs / result.njev
    row = [calls, *(f"{time:.2f}" for time in (*each_step, each_step[0] / each_step[1]))]
    print_table(["Our calls", "Seconds for each 51 of them", "SciPy's for a step", "Ratio"], [row])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=["nist", "calls", "coverage", "faults", "time"])
    parser.add_argument("folder", nargs="?", type=Path, help="with NIST's .dat files")
    parser.add_argument("--first-seed", type=int, default=10_000)
    parser.add_argument("--studies", type=int, default=400)
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.studies)
    run = partial(each, workers=given.workers)
    print(machine())
    if given.measure == "nist":
        if not (files := sorted(given.folder.glob("*.dat")) if given.folder else []):
            parser.error("nist needs the folder with NIST's .dat files")
        fits = [partial(certified, path, start) for path in files for start in (0, 1)]
        others = [partial(fit, seed) for seed, fit in enumerate(fits, given.first_seed)]
        theirs = run([partial(race, fit, 3000) for fit in fits])
        print(
            "Missed:",
            [
                (f.args[0].stem, f.args[1] + 1)
                for f, row in zip(fits, theirs, strict=True)
                if not (row[0] < np.inf and row[2] < 0.01)
            ],
        )
        print_races(
            {
                "NIST": theirs,
                "Other starts, no budget": run([partial(race, fit, None) for fit in others]),
            }
        )
    elif given.measure == "calls":
        curves = [partial(race, partial(drawn, CURVES, seed), None) for seed in seeds[:100]]
        odes = [partial(race, partial(drawn, ODES, seed), None, 1e-3) for seed in seeds[:18]]
        print_races({"Curves, no budget": run(curves), "ODEs, no budget": run(odes)})
    elif given.measure == "coverage":
        shares = [run([partial(covers, s, own) for s in seeds]).mean() for own in (False, True)]
        print_table(["Shared only", "With private parameters"], [[f"{s:.1%}" for s in shares]])
    elif given.measure == "faults":
        faulty = run([partial(named, seed, seed // 4 % 6) for seed in seeds[:120]])
        clean = run([partial(named, seed, None) for seed in seeds])
        shares = faulty[:, 0].mean(), clean[:, 1].mean()
        print_table(["Faulty site named", "Clean study warned"], [[f"{s:.1%}" for s in shares]])
    else:
        time_of_a_step()


if __name__ == "__main__":
    main()

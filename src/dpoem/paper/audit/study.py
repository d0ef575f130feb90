"""The audit's runs, and their summary over seeds."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd
import torch

from dpoem.engine import Hooks, Result, run
from dpoem.engine.metrics import logarithmic_rounds
from dpoem.methods import DPOEM
from dpoem.networks.graphs import make_graph
from dpoem.networks.topology import Topology
from dpoem.paper.audit import problems, statements
from dpoem.paper.audit.observer import Books, Observed
from dpoem.paper.audit.statements import Sides
from dpoem.reporting.intervals import mean_interval

R_EPS = 0.1
CLAIMED_EXPONENT = -0.5
COLUMNS = [
    *("problem", "statement", "round", "seeds"),
    *("value", "ci_low", "ci_high", "bound", "worst_ratio", "violations"),
]
# A run with one seed is cheap to look at, so its start is checked in every round.
_EVERY_ROUND_UNTIL = 200


@dataclass(frozen=True)
class Case:
    """One seed is enough only where nothing is random: without jitter, in one dimension."""

    name: str
    problem: problems.RidgeProblem
    graph: str
    rounds: int
    seeds: int = 1
    compile: str = "never"


def cases(quick: bool) -> list[Case]:
    benign = [
        Case(
            f"noisy kinks, d = {dim}",
            problems.noisy_kinks(8, dim),
            "ring",
            rounds=500 if quick else 20_000,
            seeds=100,
        )
        for dim in ((3,) if quick else (3, 9, 27))
    ]
    slopes = ("unequal slopes", problems.unequal_slopes(), "complete")
    return [
        Case(*slopes, rounds=500) if quick else Case(*slopes, rounds=2_000_000, compile="always"),
        Case("opposed ramps", problems.opposed_ramps(), "complete", rounds=50 if quick else 1000),
        *benign,
    ]


def run_audit(quick: bool = False) -> pd.DataFrame:
    """One row for each problem, statement and round; docs/paper/audit.md describes the columns.

    `quick` compiles nothing, and is too short for the function-gap theorem to fail.
    """
    return pd.concat(map(audit_case, cases(quick)), ignore_index=True)


def audit_case(case: Case) -> pd.DataFrame:
    problem = case.problem
    topology = Topology(make_graph(case.graph, problem.n_agents))
    shown = {*logarithmic_rounds(case.rounds)[1:], case.rounds}
    early = range(1, min(_EVERY_ROUND_UNTIL, case.rounds)) if case.seeds == 1 else ()
    history: dict[int, dict[str, Sides]] = {}

    def look(result: Result) -> None:
        books = Books(**{k: torch.from_numpy(v) for k, v in result.checkpoint.state.items()})
        t = result.rounds
        history[t] = statements.evaluate(books, t, problem, topology.sigma, R_EPS)

    result = run(
        Observed(method=DPOEM(r_eps=cast(Any, R_EPS)), problem=problem),
        problem,
        topology,
        range(case.seeds),
        case.rounds,
        compile=case.compile,
        record=sorted(shown.union(early)),
        hooks=Hooks(on_record=look),
    )
    gaps = result.trace.pivot(index="seed", columns="round", values="gap_weighted")[sorted(shown)]
    rows = [*_statement_rows(history, shown), *_rate_rows(gaps)]
    return pd.DataFrame(rows).assign(problem=case.name, seeds=case.seeds)[COLUMNS]


def fit_exponent(rounds: np.ndarray, gaps: np.ndarray) -> tuple[float, float, float]:
    """The slope of log(mean gap) in log T, and its 95% bootstrap interval over the seeds (rows)."""

    def slope(seeds: np.ndarray) -> float:
        return float(np.polyfit(np.log(rounds), np.log(gaps[seeds].mean(0)), 1)[0])

    resamples = np.random.default_rng(0).integers(len(gaps), size=(2000, len(gaps)))
    low, high = np.quantile([slope(seeds) for seeds in resamples], [0.025, 0.975])
    return slope(np.arange(len(gaps))), float(low), float(high)


def _statement_rows(
    history: dict[int, dict[str, Sides]], shown: set[int]
) -> Iterator[dict[str, Any]]:
    """The `shown` rounds, and any other in which a statement first fails."""
    for statement in history[1]:
        failed = np.zeros_like(history[1][statement].violated)
        for t, sides in history.items():
            value, bound, violated = sides[statement]
            is_first = violated.any() and not failed.any()
            failed = failed | violated
            if t in shown or is_first:
                with np.errstate(divide="ignore", invalid="ignore"):  # a bound can be 0
                    worst = (value / bound).max()
                row = _row(statement, t, _mean_interval(value), bound.mean())
                yield row | {"worst_ratio": worst, "violations": failed.sum()}


def _rate_rows(gaps: pd.DataFrame) -> Iterator[dict[str, Any]]:
    for t in gaps.columns:
        yield _row("output_gap", t, _mean_interval(gaps[t].to_numpy()))
    last = gaps.columns[-1]
    decade = gaps.loc[:, gaps.columns >= last / 10]
    # A run that sits on the minimizer has no rate.
    if (decade.mean() > statements.ROUNDING).all():
        fit = fit_exponent(decade.columns.to_numpy(), decade.to_numpy())
        yield _row("rate", last, fit, CLAIMED_EXPONENT)


def _row(
    statement: str, t: int, estimate: tuple[float, ...], bound: float = np.nan
) -> dict[str, Any]:
    row = dict(zip(("value", "ci_low", "ci_high"), estimate, strict=True))
    return row | {"statement": statement, "round": t, "bound": bound, "violations": 0}


def _mean_interval(values: np.ndarray) -> tuple[float, ...]:
    """A single seed is a run with nothing random in it."""
    return mean_interval(values) if len(values) > 1 else (values[0],) * 3

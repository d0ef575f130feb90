"""The rules that turn the audit's frame into verdicts."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd
from scipy.stats import binomtest

from dpoem.paper.audit.observer import DELTA
from dpoem.paper.audit.statements import TITLES

# Half the claimed exponent, which leaves room for the logarithms that the theorem hides.
SLOWEST_EXPONENT = -0.25


class Rule(NamedTuple):
    text: str
    judge: Callable[[pd.DataFrame], tuple[bool, str]]  # whether violated, and the evidence


def verdicts(frame: pd.DataFrame) -> pd.DataFrame:
    """One row for each statement in the frame. `not violated` speaks of these problems only."""
    rows = []
    for statement, claim in TITLES.items():
        found = frame[frame["statement"] == statement]
        if len(found):
            rule = _RULES.get(statement.removesuffix("_dog"), _ALWAYS)
            violated, evidence = rule.judge(found.sort_values("round", kind="stable"))
            verdict = "violated" if violated else "not violated"
            rows.append((statement, claim, verdict, rule.text, evidence))
    return pd.DataFrame(rows, columns=["statement", "claim", "verdict", "rule", "evidence"])


def rates(frame: pd.DataFrame) -> pd.DataFrame:
    """The exponent in gap(x̃_τ) ∝ T^exponent, over the last tenfold of each run."""
    found = frame[frame["statement"] == "rate"]
    renamed = found.rename(columns={"round": "rounds", "value": "exponent"})
    columns = ["problem", "rounds", "seeds", "exponent", "ci_low", "ci_high"]
    return renamed[columns].reset_index(drop=True)


def _any_failure(rows: pd.DataFrame) -> tuple[bool, str]:
    failed = rows[rows["violations"] > 0]
    if len(failed):
        first = failed.iloc[0]
        return True, (
            f"First seen on “{first['problem']}” in round {first['round']:,}, in "
            f"{first['violations']} of {first['seeds']} runs: {first['value']:.4g} against a "
            f"bound of {first['bound']:.4g}."
        )
    runs = rows.groupby("problem")["seeds"].max().sum()
    share = rows["worst_ratio"].max()
    return False, (
        f"No failure in {runs} runs; the left side is at most {share:.2g} times its bound."
    )


def _too_frequent(rows: pd.DataFrame) -> tuple[bool, str]:
    last = rows.groupby("problem").tail(1).sort_values("seeds", ascending=False, kind="stable")
    tests = {
        row.problem: binomtest(int(row.violations), int(row.seeds)) for row in last.itertuples()
    }
    problem = max(tests, key=lambda name: tests[name].proportion_ci().low)
    test = tests[problem]
    low, high = test.proportion_ci()
    return low > DELTA, (
        f"At worst, on “{problem}”, {test.k} of {test.n} runs ever exceed the bound: a "
        f"probability between {low:.1%} and {high:.1%}, against δ = {DELTA:.0%}."
    )


def _too_slow(rows: pd.DataFrame) -> tuple[bool, str]:
    fits = "; ".join(
        f"{row.value:.2f} [{row.ci_low:.2f}, {row.ci_high:.2f}] on “{row.problem}” at "
        f"T = {row.round:,}"
        for row in rows.itertuples()
    )
    return bool((rows["ci_low"] > SLOWEST_EXPONENT).any()), f"Fitted exponents: {fits}."


_ALWAYS = Rule(
    "Violated if, in any run and checked round, the left side exceeds the bound beyond rounding.",
    _any_failure,
)
_RULES = {
    "estimator_noise": Rule(
        "Violated if, on some problem, the 95% Clopper–Pearson interval for the share of runs that "
        f"ever exceed the bound lies above δ = {DELTA}.",
        _too_frequent,
    ),
    "function_gap": Rule(
        "Violated if the gap exceeds the bound beyond rounding in any run on which the noise lemma "
        "holds.",
        _any_failure,
    ),
    "rate": Rule(
        "Violated if, on some problem, the 95% interval of the exponent fitted over the last "
        f"tenfold of rounds lies above {SLOWEST_EXPONENT}; a finite run is evidence on an "
        "asymptotic claim, not proof.",
        _too_slow,
    ),
}

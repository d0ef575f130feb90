"""The paper's empirical claims, each decided by a stated rule from confidence intervals."""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from dpoem.paper.measurements import at_the_end
from dpoem.reporting.intervals import Interval, exponent_interval, ratio_interval

HOLDS, FAILS, INCONCLUSIVE = "holds", "fails", "inconclusive"

_EARLY_SHARE = 100  # "early" is the horizon divided by this
_NOTICEABLE = 1.25
# The theorem's factor 1 + log(D/r_ε) grows 9.2-fold from r_ε = 1 to 10⁻⁶ on the unit ball.
_TOLERATED_SPREAD = 10.0
_SLOWEST_EXPONENT = -0.4  # −1/2, with room for the theorem's logarithms


class Verdict(NamedTuple):
    key: str
    claim: str
    verdict: str
    rule: str
    evidence: str


def verdicts(comparison: pd.DataFrame, sensitivity: pd.DataFrame) -> list[Verdict]:
    return [
        dsf_faster_early(comparison),
        default_dsf_worse(comparison),
        overtakes_tuned_dsf(comparison),
        leads_on_w8a(comparison),
        needs_no_tuning(sensitivity),
        rate(comparison),
    ]


def dsf_faster_early(comparison: pd.DataFrame) -> Verdict:
    rounds = comparison["round"]
    early = rounds[rounds <= max(1, rounds.max() // _EARLY_SHARE)].max()
    ratios = {
        f"{dataset} {method}": ratio
        for method in ("DSF-D", "DSF-T")
        for dataset, ratio in _against_dpoem(comparison[rounds == early], method).items()
    }
    rule = f"After {early:,} rounds, each DSF's gap ÷ D-POEM's is below 1 on every dataset."
    return _decide("dsf_faster_early", "DSF is faster early on", rule, ratios, below=1)


def default_dsf_worse(comparison: pd.DataFrame) -> Verdict:
    ratios = _against_dpoem(at_the_end(comparison), "DSF-D")
    rule = f"{_when(comparison)}, DSF-D's gap ÷ D-POEM's is above {_NOTICEABLE} on every dataset."
    claim = "DSF-D is noticeably worse than D-POEM"
    return _decide("default_dsf_worse", claim, rule, ratios, above=_NOTICEABLE)


def overtakes_tuned_dsf(comparison: pd.DataFrame) -> Verdict:
    ratios = _against_dpoem(at_the_end(comparison), "DSF-T")
    rule = f"{_when(comparison)}, DSF-T's gap ÷ D-POEM's is above 1 on every dataset."
    return _decide("overtakes_tuned_dsf", "D-POEM overtakes DSF-T", rule, ratios, above=1)


def leads_on_w8a(comparison: pd.DataFrame) -> Verdict:
    ratios = _against_dpoem(at_the_end(comparison).query("dataset == 'w8a'"), "DSF-T")
    rule = f"{_when(comparison)}, DSF-T's gap ÷ D-POEM's is above {_NOTICEABLE} on w8a."
    claim = "D-POEM leads DSF-T substantially on w8a"
    return _decide("leads_on_w8a", claim, rule, ratios, above=_NOTICEABLE)


def needs_no_tuning(sensitivity: pd.DataFrame) -> Verdict:
    runs = at_the_end(sensitivity).query("method == 'D-POEM'")
    gaps = runs.pivot(index="seed", columns="value", values="gap")
    best = gaps.mean().idxmin()
    ratios = {
        f"r_ε = {r_eps:g}": ratio_interval(gaps[r_eps], gaps[best])
        for r_eps in gaps
        if r_eps != best
    }
    rule = (
        f"{_when(runs)} on {runs['dataset'].iloc[0]}, D-POEM's gap with each r_ε ÷ its gap with "
        f"the best ({best:g}) is below {_TOLERATED_SPREAD:g}, about what the theorem's "
        "logarithm allows."
    )
    claim = "D-POEM needs no tuning"
    return _decide("needs_no_tuning", claim, rule, ratios, below=_TOLERATED_SPREAD)


def rate(comparison: pd.DataFrame) -> Verdict:
    last = comparison["round"].max()
    runs = comparison[(comparison["method"] == "D-POEM") & (comparison["round"] >= last / 10)]
    exponents = {
        str(dataset): exponent_interval(part, "round", "gap_weighted")
        for dataset, part in runs.groupby("dataset", sort=False)
    }
    rule = (
        f"From round {runs['round'].min():,} to {last:,}, the exponent of T fitted to the gap of "
        f"x̃_τ is below {_SLOWEST_EXPONENT} (−1/2, with room for logarithms) on every dataset."
    )
    claim = "On these datasets the gap falls at least as fast as 1/√T"
    return _decide("rate_on_datasets", claim, rule, exponents, below=_SLOWEST_EXPONENT)


def _when(frame: pd.DataFrame) -> str:
    return f"After {frame['round'].max():,} rounds"


def _against_dpoem(one_round: pd.DataFrame, method: str) -> dict[str, Interval]:
    ratios = {}
    for dataset, runs in one_round.groupby("dataset", sort=False):
        gaps = runs.pivot(index="seed", columns="method", values="gap")
        ratios[str(dataset)] = ratio_interval(gaps[method], gaps["D-POEM"])
    return ratios


def _decide(
    key: str,
    claim: str,
    rule: str,
    intervals: Mapping[str, Interval],
    *,
    above: float = float("-inf"),
    below: float = float("inf"),
) -> Verdict:
    """Holds if every interval lies wholly on the claimed side; fails if one lies on the other."""
    if any(one.high < above or one.low > below for one in intervals.values()):
        verdict = FAILS
    elif intervals and all(above < one.low and one.high < below for one in intervals.values()):
        verdict = HOLDS
    else:
        verdict = INCONCLUSIVE
    evidence = "; ".join(f"{name}: {interval}" for name, interval in intervals.items())
    return Verdict(key, claim, verdict, rule, evidence or "No such runs.")

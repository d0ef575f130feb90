"""Whether what a run has seen of a function shows that no nearby point is clearly better.

Nearby is as far as the run has come, and clearly is a few percent of its decrease. The limits were
chosen on the generated problems of benchmarks/bowls.py.
"""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch

from dpoem.problems import trouble
from dpoem.problems.domains import Box, Domain, Unbounded

_NEAR_F_STAR = 0.02  # of the start's gap
_FEWEST_DESCENTS = 30
_LATE_SHARE = 0.03
_GAIN = 0.08  # that the mean slope may promise, noise and all
_CLEAR_GAIN = 0.025  # of that, beyond the noise
# These are shares of the way from the start.
_SCATTER = 0.3
_DRIFT = 0.03
_AHEAD = 0.015  # by which the answer may lead the late iterates
_OR_PORTFOLIO = "or use method='portfolio'."


class Verdict(NamedTuple):
    """The test that was met, or why none was. It has neither if the run saw too little to tell."""

    evidence: str | None = None
    doubts: tuple[str, ...] = ()


class Run(NamedTuple):
    """One replica."""

    books: dict[str, np.ndarray]  # those of `Seen`, each (agent, width)
    domain: Domain
    x0: np.ndarray
    answer: np.ndarray
    trace: pd.DataFrame
    f_star: float | None

    def mean(self, name: str, weight: str = "weight") -> np.ndarray:
        return self.books[name].sum(0) / self.books[weight].sum()

    def in_widths(self, vector: np.ndarray) -> np.ndarray:
        return np.divide(vector, self.widths, where=self.widths > 0, out=np.zeros_like(vector))

    @property
    def widths(self) -> np.ndarray:
        """Of the late probes, which a method with a metric has fitted to each coordinate."""
        return np.sqrt(self.mean("width"))

    @property
    def way(self) -> np.ndarray:
        return self.answer - self.x0

    @property
    def scatter(self) -> np.ndarray:
        """Of the agents' late iterates around the answer, in each coordinate."""
        return np.sqrt(
            (self.mean("square") + self.way * (self.way - 2 * self.mean("place"))).clip(0)
        )


def judge(run: Run, finds_scales: bool) -> Verdict:
    rounds = run.trace["round"]
    start, end = trouble.first_and_last(run.trace)
    start = start if rounds.min() == 0 else np.nan
    if run.f_star is not None and abs(end - run.f_star) <= _NEAR_F_STAR * (start - run.f_star):
        return Verdict(f"The objective is near f_star, within {_NEAR_F_STAR:.0%} of its first gap.")
    if run.books["rounds"].max() < rounds.max():  # compiled, or begun by an earlier release
        stuck = trouble.stuck_coordinate(run.domain, run.x0, run.answer[None])
        return Verdict(doubts=(*trouble.ended_worse(start, end), *([] if finds_scales else stuck)))
    # An agent may have slept throughout, or the run have diverged. NaN meets no test.
    with warnings.catch_warnings(action="ignore"):
        return _by_the_probes(run, start, end, finds_scales)


def _by_the_probes(run: Run, start: float, end: float, finds_scales: bool) -> Verdict:
    """`start` and `end` are the objective's values, or NaN."""
    first = np.nanmedian(run.books["first"], axis=1).mean()
    if (descents := int(run.books["descents"].max())) < _FEWEST_DESCENTS:
        return Verdict(
            doubts=(
                f"{descents} rounds of descent are too few to show that the answer is a minimizer: "
                f"run some hundreds more, {_OR_PORTFOLIO}",
            )
        )
    kept = run.books["values"][:, ~np.isnan(run.books["values"]).all(0)]
    *_, earlier, latest = np.array_split(kept, 4, axis=1)
    before, last = (np.nanmedian(part, axis=1).mean() for part in (earlier, latest))
    noise = last - np.nanquantile(latest, 0.1, axis=1).mean()
    known = not np.isnan(start)
    doubts = trouble.ended_worse(*((start, end) if known else (first, last, 3 * noise)))
    if not finds_scales:
        doubts += trouble.stuck_coordinate(run.domain, run.x0, run.answer[None]) or (
            trouble.only_small_ones_moved(run.domain, run.x0, run.way, run.scatter)
        )
    if not doubts and run.widths.any():
        if _encloses_start(run):
            return Verdict("The start is a minimizer: on all sides the slopes led back to it.")
        # Wide first probes lie above the start, by about the square of their reach.
        decrease = (first - last) / (1 + (run.books["first_width"].mean() / _length(run.way)) ** 2)
        decrease = start - end if known else decrease
        late = abs(before - last) - 2 * noise / np.sqrt(latest.size)
        doubt = _doubt(run, decrease, late / max(first - last, decrease))
        if doubt is None:
            return Verdict(
                "The run has come to rest: its values and iterates have settled, and the mean "
                "slope promises no clear gain nearby."
            )
        doubts = [doubt]
    jump = trouble.jump(first, run.books["largest"].max()) if doubts else []
    return Verdict(doubts=(*doubts, *jump))


def _doubt(run: Run, decrease: float, late: float) -> str | None:
    if not decrease > 0 or not run.way.any():
        return (
            "The answer is not clearly better than the start. Unless that is a minimizer, run "
            f"more rounds, {_OR_PORTFOLIO}"
        )
    if not late <= _LATE_SHARE:
        return (
            f"The values have not settled: of late they changed by {late:.0%} of their whole "
            f"decrease. Run more rounds, {_OR_PORTFOLIO}"
        )
    gain, beyond_noise = _gains(run)
    if not beyond_noise <= _CLEAR_GAIN * decrease:
        return (
            f"The function still slopes at the answer, by {gain / decrease:.0%} of its decrease "
            f"over as far again as the run has come. Run more rounds, {_OR_PORTFOLIO}"
        )
    if not _at_rest(run):
        return (
            "The iterates are still on their way, as along a narrow valley, or lie far apart. Run "
            f"more rounds, {_OR_PORTFOLIO}"
        )
    if not gain <= _GAIN * decrease:
        return (
            "The slopes are too noisy to show that the answer is a minimizer. Run more rounds, "
            f"{_OR_PORTFOLIO}"
        )
    return None


def _at_rest(run: Run) -> bool:
    place, recent = run.mean("place"), run.mean("recent", "recent_weight")
    way, lead, drift, scatter = (
        run.in_widths(length) for length in (run.way, run.way - place, recent - place, run.scatter)
    )
    # Noise alone moves the mean iterate less, the more slopes there are. The rest is travel.
    by_noise = 0.5 * np.sqrt(len(way) / run.books["descents"].sum())
    return bool(
        _length(scatter) <= _SCATTER * _length(way)
        and _length(drift) <= max(by_noise, _DRIFT) * _length(way)
        and lead @ way <= _AHEAD * (way @ way)
    )


def _gains(run: Run) -> tuple[float, float]:
    """What the mean slope promises nearby within the domain, and how much of that is no noise."""
    pushes = run.in_widths(run.mean("push"))
    errors = run.in_widths(np.hypot.reduce(run.books["push_error"]) / run.books["weight"].sum())
    if not pushes.any():
        return 0.0, 0.0
    if isinstance(run.domain, Box | Unbounded):
        step = pushes / _length(pushes) * run.widths * _length(run.in_widths(run.way))
    else:  # whose projection knows no other metric than the plain one
        step = run.in_widths(pushes) / _length(run.in_widths(pushes)) * _length(run.way)
    allowed = run.answer - run.domain.project(torch.from_numpy(run.answer - step)).numpy()
    gain = run.in_widths(pushes) @ allowed
    # The part of the slope that the domain's edge holds back is no sign of anything.
    free = np.abs(pushes) * (_length(run.in_widths(allowed)) / _length(run.in_widths(step)))
    return gain, gain * _length((free - 2 * errors).clip(0)) / (_length(free) or 1)


def _encloses_start(run: Run) -> bool:
    around = np.sqrt(run.mean("square"))
    return bool(
        (np.abs(run.way) <= 0.5 * around).all()
        and _length(around) <= 0.2 * run.books["first_width"].mean()
        and run.mean("inward") > 0.8 * run.mean("any_way")
    )


def _length(vector: np.ndarray) -> float:
    """Squares would underflow."""
    return np.hypot.reduce(vector, initial=0)

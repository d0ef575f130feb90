"""Whether a site disagrees with the rest. Each leaves itself out of the totals, and tests that."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from dpoem.search.archive import Task
from dpoem.search.squares.site import Site
from dpoem.search.squares.sums import ROW, Sums

_LEVEL = 0.005  # the chance that a clean study gets the warning
_LOUD = 9.0  # times the others' variance: less may only be noise that grows with the signal
_POWER = 32  # a sum of such powers is about the largest term, and does not say whose that is


def row(site: Site, task: Task) -> np.ndarray:
    """`half` whitens the total of the slopes, and `pull` is the total of the gradient."""
    half, residuals = np.reshape(task["half"], (len(task["pull"]), site.dim)), site.here.residuals
    square = site.reduced(0, site.pulls)[0]
    shares, axes = np.linalg.eigh(half @ square[1:, 1:] @ half.T)
    own = axes.T @ half @ square[0, 1:]
    rest = axes.T @ task["pull"] - own
    mine, theirs = shares > 1e-9, shares < 1 - 1e-9
    rows, both = len(residuals) - site.own_rank, mine & theirs
    own_free, rest_free = rows - mine.sum(), task["free"] + len(shares) - rows - theirs.sum()
    rest_squares = task["squares"] - square[0, 0] - np.sum((rest**2 / (1 - shares))[theirs])
    own_squares = square[0, 0] - np.sum((own**2 / shares)[mine])
    floor = task["floor"] + 1e-12 * task["squares"]
    others = max(rest_squares / rest_free, floor) if rest_free > 0 else np.nan
    itself = max(own_squares / own_free, floor) if own_free > 0 else others
    apart = (own / shares - rest / (1 - shares))[both]  # its own estimate, less the others'
    alone = task["noise"] == "site" and own_free > 0
    variances = (itself if alone else max(itself, others)) / shares + others / (1 - shares)
    ratio = np.sum(apart**2 / variances[both]) / both.sum()
    chance = stats.f.sf(ratio, both.sum(), own_free if alone else rest_free)
    # On a bound the total has a slope of its own, which is no site's fault.
    least = task["squares"] - np.sum(np.square(task["pull"]))
    loudness = (least - rest_squares) / (task["free"] - rest_free) / others
    if loudness > _LOUD and not alone:
        chance = np.fmin(chance, stats.f.sf(loudness, task["free"] - rest_free, rest_free))
    errors = np.linalg.norm(half, axis=0) * task["variance"] ** 0.5
    move = half.T @ (axes[:, theirs] @ (rest / (1 - shares))[theirs] - task["pull"])
    shift = np.max(np.abs(move[errors > 0]) / errors[errors > 0], initial=0)
    # A site that drags the fit makes all others look odd, but only without it does the rest agree.
    is_apart = chance < _LEVEL / task["sites"]
    score = np.log1p(max(least, floor) / task["free"] / others) if is_apart else 0
    misfit = np.sqrt(np.mean(residuals**2)) if len(residuals) else 0
    return np.array([len(residuals), misfit, shift if theirs.all() else np.inf, chance, score])


def terms(row: np.ndarray, task: Task, place: int | None) -> Sums:
    """A site that shares its row puts it in its place, with -1 for NaN and -2 for infinity."""
    table = np.zeros((task["sites"], len(ROW), 1))
    if place is not None:
        table[place, :, 0] = np.nan_to_num(row, nan=-1, posinf=-2)
    return {"odd": row[-1] > 0, "worst": row[-1] ** _POWER, "table": table}


def table(sent: Any, own: dict[int, np.ndarray]) -> tuple[list[int], np.ndarray]:
    """The agents whose rows this process may see, and those rows."""
    rows = {agent: row for agent, row in enumerate(np.array(sent)) if row[0]} | own
    found = np.reshape([rows[agent] for agent in sorted(rows)], (-1, len(ROW)))
    return sorted(rows), np.select([found == -1, found == -2], [np.nan, np.inf], found)


def is_odd(scores: np.ndarray, worst: float) -> np.ndarray:
    return (scores > 0) & (scores >= 0.9 * worst ** (1 / _POWER))


def warning(odd: Sequence[Any], n_sites: int) -> str:
    advice = (
        "check its units and its data. If it differs for a reason, give it private= parameters, "
        "noise='site' if it is only noisier, or loss='huber' for single outliers."
    )
    if not odd:
        return f"A site that keeps its row to itself disagrees with the rest, and should {advice}"
    if len(odd) > max(n_sites / 2, 2):
        return (
            "The sites disagree, and no one of them is the cause: check the model and its bounds, "
            "or give the sites private= parameters."
        )
    named = " and ".join(f"site {site!r}" for site in odd)
    unsure = " (of two sites, either may be at fault)" if n_sites == 2 else ""
    return f"The data of {named} disagree with the rest{unsure}: {advice}"

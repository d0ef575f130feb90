"""Chooses solvers by their rough cost, cheapest first, until the optimum is certified."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dpoem import checks
from dpoem.data.dataset import Dataset, count_nonzero
from dpoem.memory import available_bytes
from dpoem.problems.domains import Ball, Box, Domain, Unbounded
from dpoem.problems.losses import Loss, Smooth
from dpoem.problems.model import PLAIN, LinearModel
from dpoem.problems.optimum import cache
from dpoem.problems.optimum.certificate import Bracket, Optimum
from dpoem.problems.optimum.risk import MAX_DENSE_SIDE, Risk, make_risk, row_weights
from dpoem.problems.optimum.separation import separation_notice

MODES = ("auto", "always", "never")
LEAST_BUDGET_SECONDS = 60.0
# In auto mode a wider bracket counts as not found: gaps measured from it would mislead.
_USEFUL_GAP = 1e-4
_CONIC_BYTES = 400  # that CVXPY and Clarabel take for each nonzero, roughly
_MAX_CONIC_NONZEROS = 3_000_000

log = logging.getLogger(__name__)


class _Stage(NamedTuple):
    seconds: float
    solve: Callable[[], None]
    memory: float = 0.0  # in bytes, beyond a few vectors


def find_optimum(
    dataset: Dataset,
    shards: Sequence[np.ndarray],
    loss: Loss,
    domain: Domain,
    *,
    model: LinearModel = PLAIN,
    mode: str = "auto",
    run_seconds: float = 0.0,
) -> Optimum | None:
    """Minimize the mean over agents of each shard's mean loss plus the penalty, with a certificate.

    `auto` spends about a minute at most, or `run_seconds` if that is longer, and returns None
    with a notice where that is not enough.
    """
    checks.one_of("optimum", mode, MODES)
    if mode == "never":
        return None
    if loss.tangents is None or not model.convex:
        cause = f"the {loss.name} loss" if model.convex else "a nonconvex penalty"
        log.warning("f* is unknown for %s, so the gap is left empty.", cause)
        return None
    domain.check_dim(model.dim(dataset))
    penalty = model.penalty(dataset, domain)
    weights = row_weights(dataset.n_samples, shards)
    path = cache.entry_path(dataset, weights, loss, domain, model)
    optimum = cache.load(path)
    if optimum is None:
        budget = max(run_seconds, LEAST_BUDGET_SECONDS) if mode == "auto" else math.inf
        risk = make_risk(dataset, weights, loss, model, penalty)
        optimum, cut_short = _search(risk, domain, budget)
        if not cut_short:
            cache.store(path, optimum)
        elif not optimum.is_within(_USEFUL_GAP):
            log.warning(
                "f* would take longer than both the run and a minute, so the gap is left empty; "
                "optimum=always computes it."
            )
            return None
    unchecked = loss.never_zero and isinstance(domain, Unbounded) and penalty is None
    if unchecked and (notice := separation_notice(dataset, model, optimum)):
        log.warning(notice)
    if not optimum.is_tight:
        usable = mode == "always" or optimum.is_within(_USEFUL_GAP)
        log.warning(
            "f* is only known to lie between %.10g and %.10g, so the gap %s.",
            optimum.lower_bound,
            optimum.value,
            "may be low by their difference" if usable else "is left empty (see optimum=always)",
        )
        if not usable:
            return None
    return optimum


def _search(risk: Risk, domain: Domain, budget: float) -> tuple[Optimum, bool]:
    """The best bracket, and whether more time might have narrowed it."""
    if (kept := _columns_that_matter(risk, domain)) is not None:
        narrow, cut_short = _search(risk.on_columns(kept), domain, budget)
        x = np.zeros(risk.dim)
        x[kept] = narrow.x
        return replace(narrow, x=x), cut_short
    skipped, units = False, np.ones(risk.dim)
    if isinstance(domain, Unbounded):
        risk, units = risk.in_column_units(), risk.column_sizes
    # The bracket rejects whatever overflowed.
    with np.errstate(all="ignore"):
        bracket = Bracket(risk, domain, budget)
        for stage in _stages(risk, bracket):
            if bracket.closed:
                break
            if stage.seconds > bracket.seconds_left or stage.memory > available_bytes():
                skipped = True
            else:
                stage.solve()
    best = replace(bracket.best, x=bracket.best.x / units)
    return best, not best.is_tight and (skipped or bracket.seconds_left <= 0)


def _columns_that_matter(risk: Risk, domain: Domain) -> np.ndarray | None:
    """Of mostly empty columns, the filled ones, and an empty one to take a simplex's remainder."""
    if isinstance(risk.features, np.ndarray):
        return None
    filled = np.unique(risk.features.indices)
    alike = not any(isinstance(value, list) for value in domain.describe().values())
    if 2 * (len(filled) + 1) > risk.dim or not alike:
        return None
    if isinstance(domain, Box) and not domain.lower <= 0 <= domain.upper:
        return None
    return np.union1d(filled, np.setdiff1d(np.arange(len(filled) + 1), filled)[:1])


def _stages(risk: Risk, bracket: Bracket) -> Iterator[_Stage]:
    """The seconds are fitted by eye to one core, and are good to a factor of about three."""
    # SciPy's optimizers are slow to import, and a cached optimum needs none.
    from dpoem.problems.optimum import matrix_free

    rows, dim = risk.features.shape
    nonzeros = count_nonzero(risk.features)
    per_nonzero = 1e-9 if isinstance(risk.features, np.ndarray) else 4e-9
    step_seconds = per_nonzero * nonzeros + 5e-8 * (rows + dim)
    flops = min(nonzeros**2 / rows + dim**3 / 3, nonzeros**2 / dim + rows**3 / 3)

    if isinstance(risk.tangents, Smooth):
        descend = partial(matrix_free.descend_smooth, risk, bracket)
        yield _Stage(500 * step_seconds, partial(descend, patience=5))
        if dim**2 <= _MAX_CONIC_NONZEROS:
            seconds = 20 * (1e-9 * flops + 5e-6 * dim**2)
            yield _Stage(seconds, partial(_factorize, risk, bracket), _CONIC_BYTES * dim**2)
        yield _Stage(20_000 * step_seconds, partial(descend, patience=300))
    else:
        if isinstance(bracket.domain, Ball) and risk.penalty is None:
            ascend = partial(matrix_free.ascend_ball_dual, risk, bracket.domain, bracket)
            yield _Stage(1000 * step_seconds, partial(ascend, patience=10))
        if min(rows, dim) <= MAX_DENSE_SIDE and nonzeros <= _MAX_CONIC_NONZEROS:
            memory = _CONIC_BYTES * (nonzeros + 4 * (rows + dim)) + 16 * min(rows, dim) ** 2
            yield _Stage(5e-9 * flops + 8e-6 * nonzeros, partial(_factorize, risk, bracket), memory)
        descend = partial(matrix_free.descend_kinked, risk, bracket)
        yield _Stage(20_000 * step_seconds, partial(descend, patience=30))


def _factorize(risk: Risk, bracket: Bracket) -> None:
    # CVXPY takes a second to import, and the default problem does without it.
    from dpoem.problems.optimum import conic

    solve = conic.solve_smooth if isinstance(risk.tangents, Smooth) else conic.solve_kinked
    solve(risk, bracket)

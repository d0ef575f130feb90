"""Interior-point solvers, through CVXPY and Clarabel, for data narrow enough to factorize."""

import warnings

import cvxpy as cp
import numpy as np

from dpoem.problems.domains import Ball, Box, Domain, L1Ball, Simplex, Unbounded
from dpoem.problems.optimum.certificate import Bracket
from dpoem.problems.optimum.risk import MAX_DENSE_SIDE, Risk

_NEWTON_STEPS = 60
_HALVINGS = 20
_POLISHES = 5
# Tried in turn. One-hot features are collinear, and stall a cone program at the default of 1e-8.
_CONE_REGULARIZATIONS = (1e-4, 1e-8, 1e-2)
_NEWTON_REGULARIZATIONS = (1e-8, 1e-12, 1e-5)
# Beyond what Clarabel usually reaches: it then stops where it makes no more progress.
_ACCURACY = {"tol_gap_abs": 1e-13, "tol_gap_rel": 1e-13, "tol_feas": 1e-8}


def solve_kinked(risk: Risk, bracket: Bracket) -> None:
    """One linear or second-order cone program, whose multipliers are the slopes."""
    low, high = risk.slope_range()
    weights = risk.weights * len(low)
    x, excess = cp.Variable(risk.dim), cp.Variable(len(low), nonneg=True)
    above_kink = excess >= risk.features @ x - risk.targets
    # ℓ(p) = low·(p − y) + (high − low)·max(p − y, 0)
    objective = (risk.features.T @ (weights * low)) @ x + (weights * (high - low)) @ excess
    if risk.penalty is not None:
        objective += len(low) * (_l1_term(risk, x) + risk.l2 / 2 @ cp.square(x))
    problem = cp.Problem(cp.Minimize(objective), [above_kink, *_inside(bracket.domain, x)])
    for regularization in _CONE_REGULARIZATIONS:
        if not bracket.closed and _solve(problem, regularization, bracket.seconds_left):
            slopes = low + above_kink.dual_value / weights
            bracket.offer(np.asarray(x.value), slopes)
            _polish(bracket, slopes)


def solve_smooth(risk: Risk, bracket: Bracket) -> None:
    """Newton's method, each step a quadratic program in dim variables over the domain."""
    for regularization in _NEWTON_REGULARIZATIONS:
        for _ in range(_NEWTON_STEPS):
            if bracket.closed:
                return
            before = bracket.best.gap
            _newton_step(risk, bracket, regularization)
            if not bracket.best.gap < before:
                break


def _newton_step(risk: Risk, bracket: Bracket, regularization: float) -> None:
    x, value = bracket.best.x, bracket.best.value
    slopes, curvatures = risk.slopes(x), risk.curvatures(x)
    gradient = risk.gradient(slopes) + risk.l2 * x
    hessian = risk.hessian(curvatures) + np.diag(risk.l2)
    if isinstance(bracket.domain, Unbounded) and not risk.l1.any():
        move = _least_squares(hessian, -gradient)
    else:
        move = _constrained_move(bracket, gradient, hessian, regularization)
    if move is None:
        return
    predicted_slopes = slopes + curvatures * (risk.features @ move)
    for halvings in range(_HALVINGS):
        bracket.offer(x + move / 2**halvings, predicted_slopes)
        if bracket.best.value < value:
            break
    _polish(bracket, predicted_slopes)


def _constrained_move(
    bracket: Bracket, gradient: np.ndarray, hessian: np.ndarray, regularization: float
) -> np.ndarray | None:
    x, step = bracket.best.x, cp.Variable(len(gradient))
    model = gradient @ step + cp.quad_form(step, hessian / 2, assume_PSD=True)
    model += _l1_term(bracket.risk, x + step)
    # The solver's tolerances are absolute for small values, and the model shrinks with the gap.
    scale = 1 / max(bracket.best.gap, 1e-6)
    problem = cp.Problem(cp.Minimize(scale * model), _inside(bracket.domain, x + step))
    return np.asarray(step.value) if _solve(problem, regularization, bracket.seconds_left) else None


def _l1_term(risk: Risk, x: cp.Expression) -> cp.Expression | float:
    penalized = np.flatnonzero(risk.l1)
    return risk.l1[penalized] @ cp.abs(x[penalized]) if len(penalized) else 0.0


def _least_squares(matrix: np.ndarray, right: np.ndarray) -> np.ndarray | None:
    if not (np.isfinite(matrix).all() and np.isfinite(right).all()):
        return None
    unit = np.sqrt(matrix.diagonal()) + 1e-100
    step = np.linalg.lstsq(matrix / np.outer(unit, unit), right / unit, 1e-14)[0] / unit
    return np.where(matrix.diagonal() > 0, step, 0.0)


def _polish(bracket: Bracket, slopes: np.ndarray) -> None:
    """Remove, by least squares, the part of the gradient that no constraint holds back.

    The lower bound loses that part times the domain's width, so on a wide domain a solver's
    ordinary accuracy is not enough. A slope moves in proportion to its room to move.
    """
    risk, x = bracket.risk, bracket.best.x
    low, high = risk.slope_range()
    width = bracket.horizon().diameter(risk.dim)
    for _ in range(_POLISHES):
        if bracket.closed or risk.dim > MAX_DENSE_SIDE:
            return
        slopes = np.clip(slopes, low, high)
        room = np.minimum(np.minimum(slopes - low, high - slopes), 1)
        free = (bracket.project(x - width * bracket.gradient(slopes)) - x) / width
        if (step := _least_squares(risk.hessian(room), free)) is None:
            return
        slopes = slopes + room * (risk.features @ step)
        bracket.offer(x, slopes)


def _inside(domain: Domain, x: cp.Expression) -> list[cp.Constraint]:
    match domain:
        case Ball():
            offset = x if domain.center is None else x - domain.center.numpy()
            return [cp.SOC(cp.Constant(float(domain.radius)), offset)]
        case Box():
            lower, upper = (np.broadcast_to(end, x.shape) for end in (domain.lower, domain.upper))
            sides = [(-x, -lower, np.isfinite(lower)), (x, upper, np.isfinite(upper))]
            return [side[finite] <= end[finite] for side, end, finite in sides if finite.any()]
        case L1Ball():
            return [cp.norm1(x) <= float(domain.radius)]
        case Simplex():
            return [x >= 0, cp.sum(x) == float(domain.total)]
    raise TypeError(f"No conic form is known for {domain!r}.")


def _solve(problem: cp.Problem, regularization: float, seconds: float) -> bool:
    """Whether the solver left a point. The bracket judges it, whatever the solver's status."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            problem.solve(
                cp.CLARABEL,
                warm_start=False,
                accept_unknown=True,
                time_limit=max(seconds, 0.0),
                max_threads=1,
                static_regularization_constant=regularization,
                **_ACCURACY,
            )
        # ValueError: the data overflowed.
        except (cp.SolverError, ValueError):
            return False
    return problem.status in cp.settings.SOLUTION_PRESENT

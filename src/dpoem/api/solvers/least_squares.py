"""Least squares: the portfolio with Gauss–Newton first, for functions that return residuals."""

from __future__ import annotations

from dpoem.api.request import Request
from dpoem.api.results import MinimizeResult
from dpoem.api.solver import Solver
from dpoem.api.squares import options
from dpoem.api.squares.run import FitRun


def solve(request: Request) -> MinimizeResult:
    return FitRun(request, SOLVER.name).solve()


SOLVER = Solver(
    "least_squares",
    solve,
    options.NAMES,
    problems=("residuals",),
    logs_calls=True,
    skips_failures=True,
    knows_value=True,
    stays_inside=True,
)

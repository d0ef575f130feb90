"""The portfolio: one agent leads a search on the mean of all agents' values."""

from __future__ import annotations

from dpoem.api.leading.run import Run
from dpoem.api.request import Request
from dpoem.api.results import MinimizeResult
from dpoem.api.solver import Solver


def run(request: Request) -> Run:
    return Run(request, request.shared_objective("skip"), SOLVER.name)


def solve(request: Request) -> MinimizeResult:
    return run(request).solve()


SOLVER = Solver(
    "portfolio", solve, logs_calls=True, skips_failures=True, knows_value=True, stays_inside=True
)

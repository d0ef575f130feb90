"""The portfolio: one agent leads a search on the mean of all agents' values."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from dpoem.api.leading.run import Run
from dpoem.api.request import Request
from dpoem.api.results import MinimizeResult
from dpoem.api.solver import Solver


def run(request: Request) -> Run:
    return Run(request, request.shared_objective("skip"), SOLVER.name)


def solve(request: Request) -> MinimizeResult:
    if (request.workers or 1) == 1 or request.executor or callable(request.funcs):
        return run(request).solve()
    with ThreadPoolExecutor(request.workers) as pool:
        return run(replace(request, executor=pool)).solve()


SOLVER = Solver(
    "portfolio",
    solve,
    ("noisy",),
    logs_calls=True,
    skips_failures=True,
    knows_value=True,
    stays_inside=True,
    takes_kinds=True,
)

"""The portfolio: searches that all agents share, on the mean of their values."""

from __future__ import annotations

from contextlib import ExitStack, closing

from dpoem.api.journal import Journal
from dpoem.api.lockstep import NAME, Lockstep
from dpoem.api.request import Request
from dpoem.api.results import MinimizeResult, Progress
from dpoem.api.solver import Solver


def solve(request: Request) -> MinimizeResult:
    shared, watch, group = request.shared_objective("skip"), request.watch, request.group
    budget, start = request.points(), request.start
    run = Lockstep(
        shared,
        request.x0,
        request.domain,
        budget,
        objective=request.objective,
        f_star=request.f_star,
        watch=lambda run: watch.pause(run.round, run.ledger.answer.f, shared.calls),
    )
    request.agree_on(run.settings)
    with ExitStack() as stack:
        if (path := request.checkpoint) is not None:
            if group.size > 1:
                path = path.with_name(f"{path.name}.{group.rank}")
            shared.journal = stack.enter_context(closing(Journal(path, run.settings)))
        with watch.running(
            start.round if start else 0,
            budget * shared.n_agents,
            seen=lambda: Progress.at(shared, run.x, run.ledger.answer.f),
            so_far=lambda: run.result("stopped"),
            largest=group.largest,
            unit="call",
        ):
            result = run.run(start)
            watch.show(result.nfev, result.fun)
    return result


SOLVER = Solver(
    NAME, solve, logs_calls=True, skips_failures=True, knows_value=True, stays_inside=True
)

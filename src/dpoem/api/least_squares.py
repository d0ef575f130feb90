"""`dpoem.least_squares`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

from numpy.typing import ArrayLike

from dpoem.api.agents import listed
from dpoem.api.arguments import checked_request
from dpoem.api.names import named_result
from dpoem.api.request import Request
from dpoem.api.results import Progress
from dpoem.api.sites import solved
from dpoem.api.solvers.least_squares import SOLVER
from dpoem.api.squares.result import LeastSquaresResult
from dpoem.api.squares.run import FitRun
from dpoem.errors import InputError
from dpoem.problems.domains import Domain
from dpoem.watch import Watch, results_as, warn

Function = Callable[..., Any]


def least_squares(
    residuals: Sequence[Function] | Mapping[Any, Function],
    x0: ArrayLike | Mapping[str, Any],
    graph: Any = None,
    domain: Domain | Mapping[str, Any] | None = None,
    *,
    private: Mapping[Any, Any] | None = None,
    private_bounds: Mapping[Any, Any] | None = None,
    noise: float | Mapping[Any, float] | str | None = None,
    loss: str = "linear",
    f_scale: float | None = None,
    share: bool | Mapping[Any, bool] | None = None,
    max_calls: int | None = None,
    max_seconds: float | None = None,
    seed: int = 0,
    callback: Callable[[Progress], bool | None] | None = None,
    executor: Executor | None = None,
    checkpoint: str | PathLike[str] | None = None,
    resume: LeastSquaresResult | None = None,
    history: Any = None,
    leader: Any = None,
    on_failure: str | None = None,
    progress: bool | None = None,
    timeout: float = 60.0,
    **link_options: Any,
) -> LeastSquaresResult:
    """Fit one model to all sites' data, with standard errors. Only sums leave a site.

    Every row weighs alike, whereas `minimize` weighs agents alike. The arguments that are not
    listed here are those of `minimize`.

    Args:
        residuals: One function for each site, in order or as a dict, from the parameters to a
            vector of any fixed length.
        private: By site, the start of its own parameters: a number, a vector or a dict. Its
            function is then called as `f(x, own)`.
        private_bounds: By site, a pair (low, high) for all of those, or pairs by name or index.
        noise: The residuals' standard deviation if it is known, for all sites or by site; or
            "site" to estimate it for each. By default one is estimated for all.
        loss: "linear", or "huber" or "soft_l1" to resist outliers.
        f_scale: Where a robust loss bends, in units of `noise` if that is given. By default at
            1.3 times the noise.
        share: Whether a site sends its row of `sites` to the others, for all or by site. By
            default it does, except between institutions.
        max_calls: The calls of all functions together, which also go into other starts. Without
            it the fit ends once it has converged.
        history: Earlier evaluations, whose best point replaces `x0`.
    """
    if callable(residuals := listed(residuals)):
        raise InputError("residuals must hold one function for each site: for one, pass [f].")
    request = checked_request(
        residuals,
        x0,
        graph,
        domain,
        Watch(callback, max_seconds=max_seconds, progress=progress),
        options={
            "private": private,
            "private_bounds": private_bounds,
            "noise": noise,
            "loss": loss,
            "f_scale": f_scale,
            "share": share,
        },
        max_calls=max_calls,
        seed=seed,
        executor=executor,
        checkpoint=checkpoint,
        resume=resume,
        history=history,
        leader=leader,
        on_failure=on_failure,
        timeout=timeout,
        **link_options,
    )
    runs: list[FitRun] = []

    def solve(request: Request) -> LeastSquaresResult:
        """After another site's restart, the same run goes on: it holds this site's residuals."""
        if not runs:
            runs.append(FitRun(request, SOLVER.name, resume))
        return runs[0].solve()

    with results_as(named := partial(named_result, space=request.space)):
        fit = named(solved(request, replace(SOLVER, solve=solve).run))
    warn(fit.warnings)
    return fit  # type: ignore[return-value]

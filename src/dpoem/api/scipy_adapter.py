"""`dpoem.scipy_method`, for `scipy.optimize.minimize(..., method=dpoem.scipy_method)`."""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning

from dpoem import checks
from dpoem.api import solvers
from dpoem.api.choice import AUTO, GOSSIP, default_method
from dpoem.api.minimize import minimize
from dpoem.api.results import Progress
from dpoem.errors import InputError
from dpoem.networks.links import LINK_OPTIONS
from dpoem.networks.topology import Topology
from dpoem.problems.base import as_vector
from dpoem.problems.domains import Box
from dpoem.problems.functions import as_float, takes_rng
from dpoem.watch import Ending

# SciPy's `workers` is another thing than ours.
_MINIMIZE_ARGUMENTS = {*inspect.signature(minimize).parameters, *LINK_OPTIONS} - {"workers"}
_MARGIN_SHARE = 0.01  # of the box's shortest side
_DOUBTFUL, _STOPPED = 1, 99  # SciPy's codes for a spent budget and for a stop by the callback


def scipy_method(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    maxiter: float | None = None,
    maxfev: float | None = None,
    n_agents: int = 1,
    disp: bool = False,
    **options: Any,
) -> OptimizeResult:
    """Minimize `fun`, which all agents query. The default method is `minimize`'s.

    `maxiter` counts rounds, and `maxfev` all calls, with any that gives the result's `fun`.
    Further options go to `dpoem.minimize` (`seed`, `method`, `max_seconds`, `target`, …), or else
    to the method (`r_eps`, …). Any other gets a warning, as in SciPy.
    """
    for name in ("jac", "hess", "hessp", "tol"):
        if options.pop(name, None) is not None:
            warnings.warn(f"dpoem.scipy_method does not use `{name}`.", OptimizeWarning, 3)
    own = {name: options.pop(name) for name in list(options) if name in _MINIMIZE_ARGUMENTS}
    if own.get("graph") is not None:
        n_agents = Topology(own["graph"]).n_agents
    if constraints:
        own |= {"constraints": constraints, "method": own.get("method") or "portfolio"}
    box = _box(bounds, len(as_vector(x0)))
    own.setdefault("rounds", None if maxiter == math.inf else maxiter)
    for_gossip = options.keys() & set(solvers.find(GOSSIP).options)
    method = own.get("method") or default_method(box, {"options": for_gossip} | own)
    solver = None if method == AUTO else solvers.find(method)
    if solver:
        own["method"] = method
    if isinstance(bounds, Bounds) and np.any(bounds.keep_feasible):
        if box.bounded and not own.get("method"):  # the margin must not pass for a wish for gossip
            own = {"on_failure": "raise"} | own | {"method": method}
        own.setdefault("probe_margin", _margin(box))
    noisy = takes_rng(partial(fun, x0, *args))  # not if `args` holds the user's own generator
    func = partial(_call_with_rng if noisy else _call, fun, args)
    settings: dict[str, Any] = {
        "options": _known_options(solver.options if solver else (), options),
    }
    if maxfev not in (None, math.inf):
        spare = not (solver and solver.knows_value)
        settings["max_calls"] = checks.whole_number("maxfev", maxfev, 1 + 2 * spare) - spare
    result = minimize(
        [func] * checks.whole_number("n_agents", n_agents, 1),
        x0,
        domain=box,
        callback=None if callback is None else _adapted(callback),
        **(settings | own),
    )
    x = result.x if result.x_weighted is None else result.x_weighted
    value, nfev = result.fun, result.nfev
    if not (result.method in solvers.names() and solvers.find(result.method).knows_value):
        extra = {"rng": np.random.default_rng(own.get("seed", 0))} if noisy else {}
        value, nfev = as_float(func(x.copy(), **extra)), nfev + 1
    stopped = result.ending is Ending.STOPPED
    answer = OptimizeResult(
        x=x,
        fun=value,
        nfev=nfev,
        nit=result.rounds,
        success=result.success,
        status=0 if result.success else _STOPPED if stopped else _DOUBTFUL,
        message="The callback stopped the run." if stopped else result.message,
    )
    if constraints or result.violation:
        answer.maxcv = result.violation
    if disp:
        print(answer)
    return answer


def _call(fun: Callable[..., Any], args: tuple[Any, ...], x: np.ndarray) -> Any:
    return fun(x, *args)


def _call_with_rng(
    fun: Callable[..., Any], args: tuple[Any, ...], x: np.ndarray, rng: np.random.Generator
) -> Any:
    return fun(x, *args, rng=rng)


def _known_options(known: Collection[str], options: dict[str, Any]) -> dict[str, Any]:
    names = {name.removesuffix("_") for name in known}
    if unknown := [name for name in options if name.removesuffix("_") not in names]:
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, 4)
    return {name: value for name, value in options.items() if name not in unknown}


def _box(bounds: Any, dim: int) -> Box:
    if bounds is None:
        return Box(-math.inf, math.inf)
    if isinstance(bounds, Bounds):
        return Box(np.squeeze(bounds.lb), np.squeeze(bounds.ub))
    try:
        pairs = [
            (
                -math.inf if low is None else as_float(low),
                math.inf if high is None else as_float(high),
            )
            for low, high in bounds
        ]
    except (TypeError, ValueError):
        pairs = []
    if len(pairs) not in (1, dim):
        raise InputError(
            f"The bounds must be a list of pairs (low, high): one for each of the {dim} "
            "variables, or one for all."
        )
    return Box(*np.broadcast_to(pairs, (dim, 2)).T)


def _margin(box: Box) -> float:
    sides = (box.upper - box.lower).reshape(-1)
    sides = sides[(sides > 0) & sides.isfinite()]
    return _MARGIN_SHARE * (float(sides.min()) if len(sides) else 1.0)


def _adapted(callback: Callable[..., Any]) -> Callable[[Progress], None]:
    """SciPy's two forms of callback. Either stops the run by raising StopIteration."""
    wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}

    def call(progress: Progress) -> None:
        x = progress.x if progress.x_weighted is None else progress.x_weighted
        if wants_result:
            so_far = OptimizeResult(x=x, fun=progress.fun, nit=progress.round, nfev=progress.nfev)
            callback(intermediate_result=so_far)
        else:
            callback(x)

    return call

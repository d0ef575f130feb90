"""`dpoem.minimize`."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpoem import checks
from dpoem.api import solvers
from dpoem.api.arguments import checked_request
from dpoem.api.choice import AUTO, FOR_A_TARGET, Choice, choose, default_method
from dpoem.api.names import named_result
from dpoem.api.request import Request
from dpoem.api.results import MinimizeResult, Progress
from dpoem.api.sites import for_sites, solved
from dpoem.methods import METHODS, Method
from dpoem.networks.links import Links
from dpoem.problems.domains import Domain
from dpoem.problems.functions import takes_rng
from dpoem.problems.programs.program import programs_among
from dpoem.watch import Watch, results_as, warn

log = logging.getLogger(__name__)

Function = Callable[..., Any]


def minimize(
    funcs: Sequence[Function] | Mapping[Any, Function] | Function,
    x0: ArrayLike | Mapping[str, Any] | None,
    graph: Any = None,
    domain: Domain | Mapping[str, Any] | None = None,
    *,
    constraints: Any = None,
    rounds: int | None = None,
    max_calls: int | None = None,
    max_seconds: float | None = None,
    target: float | None = None,
    seed: int = 0,
    method: str | type[Method] | Method | None = None,
    options: Mapping[str, Any] | None = None,
    objective: Callable[[np.ndarray], float] | None = None,
    f_star: float | None = None,
    callback: Callable[[Progress], bool | None] | None = None,
    callback_every: int = 1,
    executor: Executor | None = None,
    workers: int | None = None,
    probe_margin: ArrayLike | None = None,
    resume: MinimizeResult | None = None,
    checkpoint: str | PathLike[str] | None = None,
    history: Any = None,
    leader: Any = None,
    on_failure: str | None = None,
    progress: bool | None = None,
    links: Links | None = None,
    dtype: str = "float64",
    device: str = "cpu",
    compile: bool = False,
    timeout: float = 60.0,
    **link_options: Any,
) -> MinimizeResult:
    """Minimize the mean of the agents' functions over a domain, from their values alone.

    The answer is the result's `x_weighted`. The portfolio never asks outside the domain, but the
    other methods do, unless `probe_margin` is set.

    Args:
        funcs: One callable for each node of `graph`, in order or as a dict, from a NumPy vector to
            a float. One that has a parameter `rng` gets a generator, in the same state for both
            probes of a pair. Or one torch function from (replica, agent, dim) to (replica, agent).
            Under `torchrun` or on a network, a dict with only this process's agents.
        x0: The common start: a vector, or a dict. The functions and the answer then have dicts.
            With None the search begins in the middle of the bounds.
        graph: A connected NetworkX graph, a strongly connected DiGraph, a mixing matrix, or the
            network of `dpoem.connect`; by default the complete graph.
        domain: A `Ball`, `Box`, `L1Ball` or `Simplex`; by default the whole space. For a dict
            `x0`, also a dict of pairs (low, high), or of `Real`, `Integer` and `Choice`.
        constraints: SciPy's `LinearConstraint` and `NonlinearConstraint`. Others come from the
            functions, which return a `Value`.
        rounds: The budget in rounds of two calls for each agent; 10,000 if neither budget is given.
        max_calls: The budget in calls of all functions together.
        max_seconds: Stops this call after the round or batch in which so much time has passed.
        target: Ends the run once the answer's value is at most this. Gossip needs `objective`.
        method: `portfolio`, `auto`, another method's name, or a class or instance of your own.
            By default `auto`, or `dpoem_plus` for a bounded call that has gossip's arguments.
        options: The method's options, such as `{"r_eps": 0.1}`.
        objective: The noise-free mean, for the trace and `target`. With `f_star` it gives the gap.
        callback: Called every `callback_every` rounds. Returning true, or raising
            StopIteration, stops the run.
        executor: Runs each round's calls side by side. The result stays the same.
        workers: The portfolio asks so many points at once, in threads unless there is an executor.
        probe_margin: Keep all probes in a ball or box, by capping their distance from the iterate
            at this length and keeping the iterates as far from the boundary. A box takes one
            for each coordinate too.
        resume: An earlier result to continue. The budgets count from that run's start.
        checkpoint: A file that keeps the portfolio's trials, so that the same call repeats none.
        history: Earlier evaluations for the portfolio to start from: a result, its `history`, a
            checkpoint's path, or a pair (points, values).
        leader: The node that runs the portfolio's search; by default a central one.
        on_failure: Whether to `skip` a point where a function fails, as the portfolio does, or
            to `raise`, as gossip does, and any call with plain bounds and no `method`.
        progress: Show a progress bar; by default for a slow run on a terminal.
        links: How the links behave. Its options are keywords here too, as in `drop=0.1`.
        dtype: Of the agents' state. Functions always get float64.
        device: Where the agents' state is kept.
        compile: Compile the rounds. Only for a batched function without side effects.
        timeout: The seconds that a process waits for another.

    Raises:
        InputError: An argument cannot be used.
        RunError: A function failed, and the run cannot go on. See `.agent`, `.round`, `.result`.
    """
    given = dict(
        constraints=constraints,
        workers=workers,
        rounds=rounds,
        max_calls=max_calls,
        seed=seed,
        options=options,
        objective=objective,
        f_star=f_star,
        executor=executor,
        probe_margin=probe_margin,
        resume=resume,
        checkpoint=checkpoint,
        history=history,
        leader=leader,
        on_failure=on_failure,
        links=links,
        dtype=dtype,
        device=device,
        compile=compile,
        timeout=timeout,
        **link_options,
    )
    watch = Watch(callback, callback_every, max_seconds, target, progress)
    request = checked_request(funcs, x0, graph, domain, watch, **given)
    checks.single(method=method)
    if method is None and _is_for_a_simulator(request):
        method = "portfolio"
    elif method is None and request.group.private:
        method = AUTO
    elif method is None:
        method = default_method(request.domain, given | {"graph": graph})
        request = replace(request, strict=request.domain.bounded)
    if method != AUTO:
        solvers.find(method, request.options)  # before any wait for other sites
    with results_as(named := partial(named_result, space=request.space)):
        result = named(solved(request, partial(_solve, method)))
    warn(result.warnings)
    return result


def _is_for_a_simulator(request: Request) -> bool:
    has_kinds = request.space is not None and request.space.has_kinds
    return bool(
        "noisy" in request.options
        or has_kinds
        or request.needs_kinds()
        or programs_among(request.funcs)
    )


def _solve(method: Any, request: Request) -> MinimizeResult:
    if choice := _choice(request) if method == AUTO else None:
        log.info("%s", choice)
    result = solvers.find(choice.method if choice else method, request.options).run(request)
    return replace(result, message=f"{choice} {result.message}") if choice else result


def _choice(request: Request) -> Choice:
    if request.earlier is not None:
        names = {method.__name__: name for name, method in METHODS.items()}
        earlier = request.earlier["method"]
        return Choice(names.get(earlier, earlier), "the run began with it")
    if request.group.private and (choice := for_sites(len(request.x0), request.topology.links)):
        return choice
    if _is_for_a_simulator(request):
        return Choice("portfolio", "it is made for kinds of parameter, constraints and programs")
    if request.needs_an_archive() or request.on_failure == "skip":
        return Choice("portfolio", "only it takes checkpoint=, history= and on_failure='skip'")
    if request.watch.target is not None and request.objective is None:
        return FOR_A_TARGET
    funcs = [request.funcs] if callable(request.funcs) else request.funcs
    sampled = any(request.group.collect(any(map(takes_rng, filter(callable, funcs)))))
    return choose(
        len(request.x0),
        request.points(),
        sampled=sampled,
        domain=request.domain,
        topology=request.topology,
    )

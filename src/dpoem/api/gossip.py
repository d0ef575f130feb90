"""The solver for any `Method`, which the engine runs round by round."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from typing import Any

import networkx as nx
import numpy as np

from dpoem import checks
from dpoem.api.request import DEFAULT_ROUNDS, Request
from dpoem.api.results import MinimizeResult, Progress
from dpoem.api.sites import with_zeros
from dpoem.api.solver import Solver
from dpoem.engine import Glimpse, Hooks, run
from dpoem.errors import InputError
from dpoem.methods import Method
from dpoem.networks.topology import Topology
from dpoem.problems.base import Problem
from dpoem.problems.functions import BatchedProblem, FunctionProblem
from dpoem.watch import results_as


def solver(method: type[Method] | Method) -> Solver:
    name = (method if isinstance(method, type) else type(method)).__name__
    options = [field.name for field in fields(method)] if is_dataclass(method) else []
    return Solver(name, partial(_solve, method), options, ("function", "dataset"), compiles=True)


def _solve(method: type[Method] | Method, request: Request) -> MinimizeResult:
    chosen, topology = _with_options(method, request.options), request.topology
    problem = _problem(request)
    settings = request.describe(type(chosen).__name__) | {
        **{f"method.{name}": np.asarray(value).tolist() for name, value in vars(chosen).items()},
        "x0": problem.x0.tolist(),
        "probe_margin": np.asarray(request.probe_margin).tolist(),
        "dtype": request.dtype,
    }
    request.agree_on(settings)
    rounds, max_calls = request.rounds, request.max_calls
    if rounds is None:
        if max_calls is not None and topology.links.sleep == 1:
            raise InputError("With sleep=1 no call is ever made, so the budget must be in rounds.")
        rounds = DEFAULT_ROUNDS if max_calls is None else sys.maxsize
    affordable = None if max_calls is None else _budget(max_calls, chosen, problem)
    outputs: list[np.ndarray] = []
    hooks = Hooks(affordable=affordable, on_output=outputs.append)
    if callback := request.watch.callback:
        request.watch.callback = lambda seen: callback(_progress(seen, outputs))
    if request.group.private:  # so that a restart loses no more than `save_seconds`
        request.watch.save = request.watch.save or (lambda result: None)
    converted = partial(MinimizeResult.of, settings=settings)
    with results_as(converted):
        result = run(
            chosen,
            problem,
            topology,
            [request.seed],
            rounds,
            dtype=request.dtype,
            device=request.device,
            compile="always" if request.compile else "never",
            group=request.group,
            start=request.start,
            hooks=hooks,
            watch=request.watch,
        )
    return converted(result)


def _progress(seen: Glimpse, outputs: list[np.ndarray]) -> Progress:
    x_agents = seen.x_agents[0]
    progress = Progress(seen.round, x_agents.mean(0), x_agents, int(seen.oracle_calls[0]))
    return progress.with_answer(outputs.pop()[0] if outputs else None)


def _with_options(method: type[Method] | Method, options: Mapping[str, Any]) -> Method:
    if not isinstance(method, Method):
        return method(**options)
    if options:
        raise InputError("Give the options to the method's class, or pass the class itself.")
    return method


def _problem(request: Request) -> Problem:
    funcs, n_agents = request.funcs, request.topology.n_agents
    shared = {name: getattr(request, name) for name in ("objective", "f_star", "probe_margin")}
    if callable(funcs):
        if request.executor is not None:
            raise InputError("An executor needs one function for each agent, not a batched one.")
        return BatchedProblem(funcs, n_agents, request.x0, request.domain, **shared)
    if request.compile:
        raise InputError("compile=True needs one batched torch function, not plain callables.")
    own = request.group.owned(len(funcs))
    funcs = with_zeros(funcs, request.group.idle)
    return FunctionProblem(
        funcs, request.x0, request.domain, executor=request.executor, agents=own, **shared
    )


def _budget(max_calls: int, method: Method, problem: Problem) -> Callable[[int], int]:
    """From the calls spent to the rounds that cannot overdraw, even with every agent awake."""
    # A method does not declare its costs, so one round on a stand-in finds them.
    stand_in = FunctionProblem([np.sum], problem.x0.numpy(), problem.domain)
    trial = run(method, stand_in, Topology(nx.empty_graph(1)), [0], 1, stop_on_nan=False)
    cost = max(1, int(trial.final["oracle_calls"].iloc[0]))
    cost *= 1 if method.centralized else problem.n_agents
    max_calls = checks.whole_number("max_calls", max_calls, cost)
    return lambda spent: max(0, max_calls - spent) // cost

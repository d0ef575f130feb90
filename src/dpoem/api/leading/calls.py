"""Ask this process's agents for their outcomes at points that they all share."""

from __future__ import annotations

import logging
import math
import pickle
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future, as_completed
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch

from dpoem.errors import DpoemError, InputError, RunError, describe
from dpoem.interrupts import Interrupts
from dpoem.problems.functions import BATCHED_HINT, as_float, check_batched_shape, takes_rng
from dpoem.problems.programs.process import end_all
from dpoem.problems.programs.program import ProgramFailed, ProgramUnusable, caller_retries
from dpoem.search.archive import Call

log = logging.getLogger(__name__)

_MOST_ENTRIES = 2**22  # in the tensor that a batched function gets


class Order(NamedTuple):
    points: np.ndarray
    wanted: list[tuple[int, int]]  # rows and agents
    draw: list[int]  # seeds the functions' `rng`
    # Gets the row, the agent, the call and any exception, as soon as each call has returned.
    keep: Callable[[int, int, Call, BaseException | None], None]
    interrupts: Interrupts
    read: Callable[[Any], Call] | None = None  # what a function returns; by default one number
    arguments: Callable[[int, int], tuple[Any, ...]] = lambda row, agent: ()  # after the point
    spare: Callable[[], float] = lambda: math.inf  # the calls that are left for retries


class Agents(Protocol):
    def ask(self, order: Order) -> None: ...


class Plain:
    """One NumPy callable for each agent."""

    def __init__(self, funcs: dict[int, Any], nodes: Sequence[Any], executor: Executor | None):
        for agent, func in funcs.items():
            if not callable(func):
                raise InputError(f"Agent {agent}'s function must be a callable, not {func!r}.")
        self._funcs, self._nodes, self._executor = funcs, nodes, executor
        self._random = {agent for agent, func in funcs.items() if takes_rng(func)}

    def ask(self, order: Order) -> None:
        """A program that fails is run again, as far as its retries and the spare calls go."""
        retries: dict[tuple[int, int], int] = {}
        earlier: dict[tuple[int, int], str | None] = {}
        again = order.wanted

        def keep(row: int, agent: int, call: Call, error: BaseException | None) -> None:
            made = retries.get(place := (row, agent), 0)
            granted = error.retries if isinstance(error, ProgramFailed) else 0
            if made < granted and sum(retries.values()) < order.spare():
                retries[place] = made + 1
                earlier.setdefault(place, call.cause)
                again.append(place)
            else:
                call = call._replace(retries=made, retried_as=earlier[place]) if made else call
                order.keep(row, agent, call, error)

        while again:
            wanted, again = again, []
            self._ask_once(order._replace(wanted=wanted, keep=keep))

    def _ask_once(self, order: Order) -> None:
        seeds = {agent: np.random.SeedSequence([*order.draw, agent]) for agent in self._random}
        run = order.interrupts.call if self._executor is None else self._executor.submit
        futures: dict[Future[_Attempt], tuple[int, int]] = {}
        try:
            for row, agent in order.wanted:
                given = order.points[row].copy(), *order.arguments(row, agent)
                made = run(_attempt, self._funcs[agent], given, seeds.get(agent), order.read)
                if isinstance(made, _Attempt):
                    self._keep(order, row, agent, made)
                else:
                    futures[made] = row, agent
            self._collect(order, futures)
        except BaseException as error:
            self._drain(order, futures, announce=isinstance(error, KeyboardInterrupt))
            if (
                self._executor
                and isinstance(error, Exception)
                and not isinstance(error, DpoemError)
            ):
                raise _executor_failure(error) from error
            raise

    def _collect(self, order: Order, futures: dict[Future[_Attempt], tuple[int, int]]) -> None:
        finished = as_completed(futures) if futures else None
        while finished and futures:
            future = order.interrupts.call(next, finished)
            self._keep(order, *futures.pop(future), future.result())

    def _drain(self, order: Order, futures: dict[Any, tuple[int, int]], announce: bool) -> None:
        """Calls that have begun are paid for, so their outcomes are kept whatever ends the run."""
        futures = {future: place for future, place in futures.items() if not future.cancel()}
        if announce and (running := sum(not future.done() for future in futures)):
            log.warning("Waiting for %d calls that have begun; Ctrl-C again drops them.", running)
        finished = as_completed(futures)
        for _ in futures:
            try:
                future = order.interrupts.call(next, finished)
            except KeyboardInterrupt:
                end_all()
                raise
            with suppress(BaseException):
                self._keep(order, *futures[future], future.result())

    def _keep(self, order: Order, row: int, agent: int, attempt: _Attempt) -> None:
        if isinstance(attempt.error, SystemExit):
            node = self._nodes[agent]
            message = f"The function of agent {node!r} called sys.exit({attempt.error.code!r})."
            raise RunError(message, agent=node) from attempt.error
        if isinstance(attempt.error, ProgramUnusable):
            raise attempt.error
        order.keep(row, agent, attempt.call, attempt.error)


class Batched:
    """One torch function from (point, agent, dim) to (point, agent)."""

    def __init__(self, func: Callable[..., Any], n_agents: int, device: torch.device) -> None:
        self._func, self._n_agents, self._device = func, n_agents, device
        self._takes_rng = takes_rng(func)
        self._has_raised = False

    def ask(self, order: Order) -> None:
        wanted = set(order.wanted)
        rows = np.unique([row for row, _ in wanted])
        most = max(1, _MOST_ENTRIES // (self._n_agents * order.points.shape[1]))
        while len(rows):
            # An exception fails all points of a call, and the points of a batch share their draws.
            now, rows = np.split(rows, [1 if self._has_raised or self._takes_rng else most])
            values, error = order.interrupts.call(self._values, order.points[now], order.draw)
            failure = error and Call(math.nan, f"raised {error!r} ({BATCHED_HINT})")
            for row, each in zip(now.tolist(), values.tolist(), strict=True):
                for agent, value in enumerate(each):
                    if (row, agent) in wanted:
                        order.keep(row, agent, failure or read(value), error)

    def _values(self, points: np.ndarray, draw: list[int]) -> tuple[np.ndarray, Exception | None]:
        shape = len(points), self._n_agents
        tensor = torch.from_numpy(points).to(self._device)[:, None].repeat(1, self._n_agents, 1)
        extra = {"rng": np.random.default_rng(draw)} if self._takes_rng else {}
        try:
            values = torch.as_tensor(self._func(tensor, **extra)).detach()
        except SystemExit as error:
            raise RunError(f"The function called sys.exit({error.code!r}).") from error
        except Exception as error:
            self._has_raised = True
            return np.full(shape, np.nan), error
        check_batched_shape(values, shape)
        return values.double().reshape(shape).cpu().numpy(), None


def read(returned: Any) -> Call:
    """What a function returned, as its call's outcome."""
    try:
        value = as_float(returned)
    except (TypeError, ValueError, RuntimeError, OverflowError):
        return Call(math.nan, f"returned {returned!r:.60} instead of one number")
    return Call(value) if math.isfinite(value) else Call(math.nan, f"returned {value}")


class _Attempt(NamedTuple):
    call: Call
    error: BaseException | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """An exception that cannot be unpickled would break the pool, and lose its other calls."""
        try:
            return _Attempt, (self.call, pickle.loads(pickle.dumps(self.error)))
        except Exception:
            return _Attempt, (self.call,)


def _attempt(func: Callable[..., Any], given: tuple[Any, ...], seed: Any, reader: Any) -> _Attempt:
    extra = {} if seed is None else {"rng": np.random.default_rng(seed)}
    before = caller_retries.set(True)
    try:
        return _Attempt((reader or read)(func(*given, **extra)))
    except ProgramFailed as error:
        return _Attempt(Call(math.nan, f"failed: {error}"), error)
    except (Exception, SystemExit) as error:
        return _Attempt(Call(math.nan, f"raised {error!r}"), error)
    finally:
        caller_retries.reset(before)


def _executor_failure(error: Exception) -> RunError:
    return RunError(
        f"The executor broke off ({describe(error)}). The calls that had finished are kept: go on "
        "with a new executor. A process pool needs functions that can be pickled."
    )

"""The loop of a fit, from a log's last round to a model that is checked and stored."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pandas as pd
import torch
from torch import nn

from dpoem.engine.distributed.group import everywhere
from dpoem.errors import RunError
from dpoem.training.books import ROW_EVERY, Books, as_scores
from dpoem.training.descent import Descent
from dpoem.training.log import Log
from dpoem.training.modes import householder_weights, modes_kept
from dpoem.training.team import Stopped, Team
from dpoem.training.weights import Weights
from dpoem.watch import Ending, Watch, with_result

_MOST_ROUNDS_WITHOUT_A_LOSS = 50
_STATISTICS_EVERY = 100  # rounds, so that the log of a killed run has them
_TOO_SHORT = " So few rounds cannot show that the loss fell, and it may have risen."


class FitProgress(NamedTuple):
    """What a callback sees."""

    round: int
    loss: float
    nfev: int
    model: nn.Module


@dataclass(frozen=True, eq=False)
class FitResult:
    loss: float  # the agents' mean over the last ten rounds' batches
    rounds: int
    nfev: int  # calls of the loss, over all processes and resumed parts
    finished: bool  # false if a callback, the time, an error or a lasting NaN ended the run
    warnings: list[str]
    trace: pd.DataFrame = field(repr=False)
    checkpoint: Log = field(repr=False)
    message: str = ""  # why the run ended


@dataclass(frozen=True)
class Hooks:
    on_round: Callable[[FitProgress], bool] | None = None  # the callback, where there is no watch
    evaluate: Callable[[Any], Any] | None = None
    evaluate_every: int = 100
    checkpoint_due: Callable[[int], bool] = lambda round: False
    on_checkpoint: Callable[[FitResult], None] = lambda result: None


class Trainer:
    def __init__(
        self,
        model: nn.Module,
        weights: Weights,
        team: Team,
        log: Log,
        hooks: Hooks,
        watch: Watch | None = None,
    ):
        self._model, self._weights, self._team, self._log = model, weights, team, log
        self._hooks, self._caller = hooks, team.caller
        self._watch = watch or Watch(hooks.on_round)
        self._watch.interrupts = team.caller.interrupts

    def run(self, rounds: int) -> FitResult:
        """An error that ends the run early carries the `result` so far."""
        team, interrupts = self._team, self._caller.interrupts
        with ExitStack() as stack:
            stack.enter_context(interrupts.deferred())
            stack.enter_context(torch.no_grad())
            stack.enter_context(modes_kept(self._model))
            stack.enter_context(self._caller.generators.kept())
            stack.enter_context(closing(self._weights))
            self._descent = Descent(self._weights, team, self._log)
            self._books = self._descent.books
            self._begin()
            watching = self._watch.running(
                self._log.rounds, rounds, seen=self._seen, so_far=self._so_far
            )
            with watching, suppress(Stopped):
                self._iterate(rounds)
            result = self._close(rounds)
        if error := team.error or (KeyboardInterrupt() if interrupts.pending else None):
            raise everywhere(with_result(error, result))
        return result

    def _begin(self) -> None:
        books, courier = self._books, self._team.courier
        books.courier = books.courier or courier.counts
        courier.restore(books.courier)
        self._calls_before = books.oracle_calls
        self._began = time.perf_counter() - books.seconds
        self._log.end = None
        self._log.write_statistics(self._model)
        self._caller.buffers.keep()
        self._earlier_rows = pd.DataFrame()

    def _iterate(self, rounds: int) -> None:
        log, books, hooks = self._log, self._books, self._hooks
        self._record()
        while log.rounds < rounds and log.rounds - books.last_finite <= _MOST_ROUNDS_WITHOUT_A_LOSS:
            if self._watch.reaches(books.loss):  # which all processes know alike
                return
            self._descent.advance()
            self._caller.buffers.follow_weights()
            self._count(books)
            self._record()
            if log.rounds < rounds and hooks.checkpoint_due(log.rounds):
                self._guarded(hooks.on_checkpoint, self._so_far())
            if self._guarded(self._watch.pause, log.rounds, books.loss):
                self._team.stopping = True

    def _seen(self) -> FitProgress:
        return FitProgress(
            self._log.rounds, self._books.loss, self._books.oracle_calls, self._model
        )

    def _so_far(self) -> FitResult:
        return self._result(self._books.row(self._log.rounds, {}), Ending.STOPPED)

    def _record(self) -> None:
        """Add the row that is due. One that is broken off is made when the run continues."""
        round, books, hooks = self._log.rounds, self._books, self._hooks
        if books.has_row(round):
            return
        scoring = hooks.evaluate and round % hooks.evaluate_every == 0
        if scoring or (round and round % _STATISTICS_EVERY == 0):
            if round:
                self._pool_statistics()
            calls, scores = self._all_calls(), self._scores() if scoring else {}
            if not self._team.error:
                books.oracle_calls = calls
                self._count(books)
                books.rows.append(books.row(round, scores))
        elif round and round % ROW_EVERY == 0:
            books.rows.append(books.row(round, {}))

    def _pool_statistics(self) -> None:
        if self._team.pool_statistics(self._log.rounds):
            self._books.measured = self._log.rounds

    def _close(self, rounds: int) -> FitResult:
        """What is spent here is in the result and not in the log, which goes on as if unbroken."""
        team, log, books = self._team, self._log, self._books
        team.stopping = False
        scored = books.has_row(log.rounds) and log.rounds % self._hooks.evaluate_every == 0
        doubts = []
        with suppress(Stopped):
            if not self._descent.last_steps_hold():
                scored = False
                self._caller.buffers.follow_weights()
            doubts = self._settle_statistics()
        scores = self._scores() if self._hooks.evaluate and not (scored or team.error) else {}
        if books.last_finite < 0 < log.rounds:
            team.fail(
                RunError("The loss is NaN or infinite from the start: check it and the data.")
            )
        log.end = self._weights.fingerprint()
        for rank, (end, failed) in enumerate(team.group.collect((log.end, bool(team.error)))):
            name = team.group.name(rank)
            who = f"Site {name}" if team.group.private else name.capitalize()
            if end != log.end:
                team.fail(RunError(f"The model of {name} was changed outside dpoem.fit."))
            elif failed:
                team.fail(RunError(f"{who} broke off, so this one stops too."))
        self._count(spent := replace(books, oracle_calls=self._all_calls()))
        ending = max(team.group.collect(self._watch.conclude(log.rounds == rounds, books.loss)))
        self._watch.ending = ending = Ending.STOPPED if team.error else Ending(ending)
        result = self._result(spent.row(log.rounds, scores), ending)
        result.warnings.extend(doubts + self._doubts() + self._lost_buffers() + self._broken_maps())
        self._guarded(self._hooks.on_checkpoint, result)
        return result

    def _settle_statistics(self) -> list[str]:
        buffers, round = self._caller.buffers, self._log.rounds
        if not buffers.statistics:
            return []
        self._pool_statistics()
        with buffers.using_statistics():
            level = self._team.last_loss(round)
        if level is None or not self._descent.guard.too_high(level):
            return []
        return [
            f"With batch norm's running statistics the loss is {level:.3g}, against "
            f"{self._books.loss:.3g} in training: the agents' data differ too much for it. Call "
            "model.eval() before dpoem.fit, or use LayerNorm or GroupNorm."
        ]

    def _doubts(self) -> list[str]:
        log, books = self._log, self._books
        if log.rounds - books.last_finite > _MOST_ROUNDS_WITHOUT_A_LOSS:
            return [
                f"The run gave up in round {log.rounds}: the loss stayed NaN or infinite, even "
                "at a point where it had been finite. Check the loss and the data."
            ]
        if log.rounds >= ROW_EVERY and not any(steps["length"].any() for steps in log.steps):
            return ["The model is unchanged. Check that the loss depends on its parameters."]
        return [] if self._watch.reaches(books.loss) else books.lack_of_progress()

    def _lost_buffers(self) -> list[str]:
        if not (names := sorted(self._caller.buffers.undone)):
            return []
        return [
            f"The model writes to {_some(names)}, and dpoem.fit undid that. "
            "If these buffers matter, update them by forward passes now."
        ]

    def _broken_maps(self) -> list[str]:
        if not (names := householder_weights(self._model)):
            return []
        return [
            f"{_some(names)}: orthogonal's Householder map needs a diagonal of exactly ±1, and "
            "dpoem.fit moves it, which turns whole rows or columns to zero. Train again with "
            'orthogonal(..., orthogonal_map="cayley").'
        ]

    def _count(self, books: Books) -> None:
        books.courier, books.seconds = self._team.courier.counts, time.perf_counter() - self._began

    def _all_calls(self) -> int:
        return self._calls_before + sum(self._team.group.collect(self._caller.calls))

    def _scores(self) -> dict[str, float]:
        def score(evaluate: Callable[[Any], Any]) -> dict[str, float]:
            with modes_kept(self._model):
                self._model.eval()
                return as_scores(evaluate(self._model))

        return self._guarded(self._caller.interrupts.call, score, self._hooks.evaluate) or {}

    def _guarded(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """A hook that raises stops the run after this round, in every process."""
        try:
            return function(*arguments)
        except BaseException as error:
            self._team.fail(error)
            return None
        finally:
            self._caller.buffers.restore()  # it may have moved the model

    def _result(self, last: dict[str, float], ending: Ending) -> FitResult:
        log, books = self._log, self._books
        self._descent.store()
        log.statistics = self._caller.buffers.stored()
        rows = books.rows
        if books.has_row(log.rounds):
            rows, last = rows[:-1], rows[-1] | last
        known = self._earlier_rows  # so that a checkpoint's time does not grow with the run
        trace = pd.concat([known, pd.DataFrame([*rows[len(known) :], last])], ignore_index=True)
        self._earlier_rows = trace.iloc[:-1].copy() if rows else known
        nfev = int(last["oracle_calls"])
        return FitResult(
            books.loss,
            log.rounds,
            nfev,
            ending.finished,
            books.warnings(),
            trace,
            log,
            ending.message + _TOO_SHORT * (books.too_short_to_judge and ending != Ending.TARGET),
        )


def _some(names: list[str]) -> str:
    return ", ".join(names[:5]) + " and more" * (len(names) > 5)

"""What every numerical loop does between two of its steps, and why it ends."""

import math
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, TypeVar

from tqdm import tqdm

from dpoem import checks
from dpoem.interrupts import Interrupts

Error = TypeVar("Error", bound=BaseException)


class Ending(IntEnum):
    """From the least to the most that a run has achieved."""

    STOPPED = 1
    TIME = 2
    SPENT = 3
    TARGET = 4

    @property
    def finished(self) -> bool:
        return self >= Ending.SPENT

    @property
    def message(self) -> str:
        return {
            Ending.STOPPED: "The run was stopped early.",
            Ending.TIME: "The time of max_seconds is up, and the run can be continued.",
            Ending.SPENT: "The budget is spent.",
            Ending.TARGET: "The target is reached.",
        }[self]


@dataclass
class Watch:
    """A loop runs inside `with watch.running(...)`, and calls `pause` after each step."""

    callback: Callable[[Any], bool | None] | None = None  # stops by true or by StopIteration
    callback_every: int = 1
    max_seconds: float | None = None  # from now, so a continued run has as many again
    target: float | None = None
    progress: bool | None = False  # None shows the bar on a terminal, once the run proves slow
    label: str | None = None
    should_stop: Callable[[], bool] | None = None
    save: Callable[[Any], None] | None = None
    save_seconds: float = 60.0
    interrupts: Interrupts = field(default_factory=Interrupts)  # for a loop that defers Ctrl-C
    ending: Ending | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        checks.function("callback", self.callback, or_none=True)
        checks.single(progress=self.progress)
        self.callback_every = checks.whole_number("callback_every", self.callback_every, 1)
        self.target = None if self.target is None else checks.number("target", self.target)
        self._saved_at, self._deadline = time.monotonic(), math.inf
        if self.max_seconds is not None:
            self._deadline = self._saved_at + checks.positive("max_seconds", self.max_seconds)

    @contextmanager
    def running(
        self,
        round: int,
        total: int | None,
        *,
        seen: Callable[[], Any],
        so_far: Callable[[], Any],
        largest: Callable[..., Sequence[float]] | None = None,
        unit: str = "round",
    ) -> Iterator[None]:
        """
        Args:
            round: Where the loop begins.
            total, unit: Of the progress bar.
            seen, so_far: Make the arguments of `callback` and of `save`.
            largest: A group's, so that its processes save and stop in the same round. Without
                it, this process decides alone.
        """
        self._round, self._seen, self._so_far, self._largest = round, seen, so_far, largest
        self._first, self.ending = round, None
        unasked = self.progress is None
        with tqdm(
            desc=self.label,
            initial=round,
            total=total,
            unit=unit,
            disable=None if unasked else not self.progress,
            delay=2 if unasked else 0,
            leave=not unasked,
            mininterval=0.2 if sys.stderr.isatty() else 10.0,  # a log file keeps every update
        ) as self._bar:
            yield

    def pause(self, round: int, value: float = math.nan, done: int | None = None) -> bool:
        """Whether to stop. `value` is the answer's, and `done` the bar's count if not rounds."""
        self.show(round if done is None else done, value)
        ending, saves = self._agreed(
            Ending.TARGET * self.reaches(value) or self._wish(), self._due()
        )
        if saves and self.save:
            self.save(self._so_far())
            self._saved_at = time.monotonic()
        if self.callback and round // self.callback_every > self._round // self.callback_every:
            ending = max(ending, *self._agreed(Ending.STOPPED * self._calls_off(self.callback)))
        self._round = round
        if ending:
            self.ending = Ending(int(ending))
        return bool(ending)

    def show(self, done: int, value: float = math.nan) -> None:
        if (bar := self._bar).disable:
            return
        if bar.n == self._first and not bar.delay:
            bar.unpause()  # compiling is over, and must not count towards the pace
        if not math.isnan(value):
            bar.set_postfix_str(f"f = {value:.6g}", refresh=False)
        bar.update(done - bar.n)

    def save_soon(self) -> None:
        self._saved_at = -math.inf

    def reaches(self, value: float) -> bool:
        return self.target is not None and bool(value <= self.target)

    def is_about_to_act(self) -> bool:
        """Whether the next pause will look at the run or end it."""
        return bool(self.callback or self.target is not None or self._due() or self._wish())

    def conclude(self, complete: bool, value: float = math.nan) -> Ending:
        """Why the run ended. It is `complete` if the loop had nothing left to do."""
        if self.reaches(value) or self.ending is Ending.TARGET:
            self.ending = Ending.TARGET
        else:
            self.ending = Ending.SPENT if complete else self.ending or Ending.STOPPED
        return self.ending

    def _wish(self) -> int:
        if self.should_stop and self.should_stop():
            return Ending.STOPPED
        return Ending.TIME if time.monotonic() >= self._deadline else 0

    def _due(self) -> bool:
        return self.save is not None and time.monotonic() - self._saved_at >= self.save_seconds

    def _agreed(self, *wishes: float) -> Sequence[float]:
        return self._largest(*wishes) if self._largest else wishes

    def _calls_off(self, callback: Callable[[Any], bool | None]) -> bool:
        try:
            return bool(self.interrupts.call(callback, self._seen()))
        except StopIteration:
            return True


def with_result(error: Error, result: Any) -> Error:
    """An error that breaks a run off carries the result so far, whatever its type."""
    error.result = result  # type: ignore[attr-defined]
    return error


@contextmanager
def results_as(convert: Callable[[Any], Any]) -> Iterator[None]:
    """Converts the result that an error carries, as the caller converts the one that it returns."""
    try:
        yield
    except BaseException as error:
        if (so_far := getattr(error, "result", None)) is not None:
            with_result(error, convert(so_far))
        raise


def warn(messages: Iterable[str]) -> None:
    """Issue a result's warnings at the line that called the entry point."""
    for message in messages:
        warnings.warn(message, RuntimeWarning, stacklevel=3)

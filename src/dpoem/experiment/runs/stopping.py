"""Turning Ctrl-C and SIGTERM into a request that a run answers at its next chance to save."""

import os
import signal
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from types import FrameType

from dpoem.interrupts import handling


def _cluster_signals() -> list[signal.Signals]:
    """What a job of submitit gets when it is preempted, and shortly before its time limit."""
    name = os.environ.get("SUBMITIT_PREEMPT_SIGNAL", "USR2")
    return [signal.Signals[f"SIG{name}"]] if "SUBMITIT_EXECUTOR" in os.environ else []


class StopRequest:
    """The jobs of a sweep may run on other machines, so they share the request through a file.

    With `share`, a signal to this process stops them all.
    """

    def __init__(self, shared_file: Path | None = None, *, share: bool = False) -> None:
        self._shared_file = shared_file
        self._share = share
        self._signalled = False
        self._preempted = False
        self.save_soon: Callable[[], None] = lambda: None

    def is_set(self) -> bool:
        return self._signalled or (self._shared_file is not None and self._shared_file.exists())

    def listening(self) -> AbstractContextManager[None]:
        return handling([signal.SIGINT, signal.SIGTERM, *_cluster_signals()], self._handle)

    def requeue_if_preempted(self) -> None:
        """Once the run is saved. submitit's own handler requeues the job, or says no."""
        for number in _cluster_signals() if self._preempted else ():
            with suppress(RuntimeError):
                signal.raise_signal(number)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if number == signal.SIGTERM and _cluster_signals():
            # SLURM begins both a preemption and a cancellation so, and only the next signal tells
            # which. A job that ended now would never be requeued.
            return self.save_soon()
        if self._signalled and number == signal.SIGINT:
            raise KeyboardInterrupt  # a second Ctrl-C does not wait
        self._signalled = True
        self._preempted |= number not in (signal.SIGINT, signal.SIGTERM)
        if number == signal.SIGINT:
            # The wait can be long while compiling. print() may be what the signal broke into.
            with suppress(OSError):
                os.write(2, b"\nStopping at the next chance to save; Ctrl-C again quits at once.\n")
        if self._share and self._shared_file is not None:
            with suppress(OSError):
                self._shared_file.touch()

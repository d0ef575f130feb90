"""Turning Ctrl-C and SIGTERM into a request that a run answers at its next chance to save."""

from __future__ import annotations

import os
import signal
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from types import FrameType

from dpoem.interrupts import handling


def _stop_signals() -> list[signal.Signals]:
    # submitit sends SIGUSR2 when a job is preempted, and shortly before its time limit.
    on_cluster = "SUBMITIT_EXECUTOR" in os.environ
    return [signal.SIGINT, signal.SIGTERM, *([signal.SIGUSR2] if on_cluster else [])]


class StopRequest:
    """The jobs of a sweep may run on other machines, so they share the request through a file.

    With `share`, a signal to this process stops them all.
    """

    def __init__(self, shared_file: Path | None = None, *, share: bool = False) -> None:
        self._shared_file = shared_file
        self._share = share
        self._signalled = False
        self.preempted = False

    def is_set(self) -> bool:
        return self._signalled or (self._shared_file is not None and self._shared_file.exists())

    def listening(self) -> AbstractContextManager[None]:
        return handling(_stop_signals(), self._handle)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if self._signalled and number == signal.SIGINT:
            raise KeyboardInterrupt  # a second Ctrl-C does not wait
        self._signalled = True
        self.preempted |= number not in (signal.SIGINT, signal.SIGTERM)
        if number == signal.SIGINT:
            # The wait can be long while compiling. print() may be what the signal broke into.
            with suppress(OSError):
                os.write(2, b"\nStopping at the next chance to save; Ctrl-C again quits at once.\n")
        if self._share and self._shared_file is not None:
            with suppress(OSError):
                self._shared_file.touch()

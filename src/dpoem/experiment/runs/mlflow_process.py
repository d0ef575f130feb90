"""MLflow on another core: importing it and opening its store takes longer than a short run."""

import atexit
import json
import os
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from dpoem.experiment.runs import mlflow_store


class _Worker:
    def __init__(self) -> None:
        # In a session of its own, so that after Ctrl-C it can still log the stopped run.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", mlflow_store.__name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            start_new_session=True,
        )
        self.queue = ThreadPoolExecutor(1)
        self._asked = False
        atexit.register(self._close)

    def answer(self, *request: Any) -> list[Any]:
        assert self._process.stdin and self._process.stdout
        self._asked = True
        with suppress(OSError, ValueError):
            print(json.dumps(request), file=self._process.stdin, flush=True)
            return json.loads(self._process.stdout.readline())
        return mlflow_store.answer(*request)  # the other process is gone

    def _close(self) -> None:
        if not self._asked:
            self._process.kill()
        with suppress(OSError):
            self._process.communicate()


_worker: _Worker | None = None


def start_early() -> None:
    """For a command that is about to run jobs in its own process."""
    global _worker
    if _worker is None and "mlflow" not in sys.modules and (os.cpu_count() or 1) > 1:
        _worker = _Worker()


def ask(*request: Any) -> Callable[[], list[Any]]:
    """Begin a request of `mlflow_store.answer`, and return the function that waits for it."""
    if _worker is not None and "mlflow" not in sys.modules:
        return _worker.queue.submit(_worker.answer, *request).result
    answer = mlflow_store.answer(*request)
    return lambda: answer

"""The errors that dpoem raises on purpose. The command line prints them without a traceback."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class DpoemError(Exception):
    """An error whose message is written for the user."""


class InputError(DpoemError, ValueError):
    """A setting, file or argument cannot be used."""


class RunError(DpoemError, RuntimeError):
    """A run broke off. `result` holds what was computed before, where anything was."""

    def __init__(
        self, message: str, *, round: int | None = None, agent: Any = None, result: Any = None
    ) -> None:
        super().__init__(message)
        self.round = round
        self.agent = agent
        self.result = result


class WriteError(DpoemError, OSError):
    """A file could not be written, as on a full disk. Its earlier version is still there."""


@contextmanager
def exit_as_failure() -> Iterator[None]:
    """A `sys.exit` in the user's code fails its job, and does not end the command in silence."""
    try:
        yield
    except SystemExit as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        if "submitit" in place.filename:  # its signal handler has requeued the job
            raise
        raise RunError(
            f"{place.filename} called sys.exit({error.code!r}) in line {place.lineno}; return a "
            "value there, or raise an error.",
            result=getattr(error, "result", None),
        ) from error


def describe(error: BaseException) -> str:
    first_line = str(error).strip().partition("\n")[0].rstrip(".")
    return f"{type(error).__name__}: {first_line}" if first_line else type(error).__name__

"""Ctrl-C takes effect inside the user's code only, where nothing of ours is half written."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, TypeVar

T = TypeVar("T")


@contextmanager
def handling(signals: Iterable[int], handler: Callable[..., None]) -> Iterator[None]:
    """Only the main thread gets signals, so in any other this does nothing."""
    is_main = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, handler) for number in signals if is_main}
    try:
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)


def on_ctrl_c(handler: Callable[..., None]) -> AbstractContextManager[None]:
    """A program's own handler stays in place."""
    is_default = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    return handling([signal.SIGINT] if is_default else [], handler)


class Interrupts:
    def __init__(self) -> None:
        self.pending = False
        self._welcome = False

    def deferred(self) -> AbstractContextManager[None]:
        """Inside, Ctrl-C waits for the next `call`."""
        return on_ctrl_c(self._handle)

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """Run the user's code, or a wait, which Ctrl-C may break off."""
        try:
            self._welcome = True
            if self.pending:
                self._handle()
            return function(*arguments)
        finally:
            self._welcome = False

    def _handle(self, *_: object) -> None:
        self.pending = not self._welcome
        if self._welcome:
            self._welcome = False
            raise KeyboardInterrupt

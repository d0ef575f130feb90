"""A search in a thread, which waits wherever it would call a function."""

from __future__ import annotations

import threading

from dpoem.api.leading.calls import Order
from dpoem.api.leading.run import Run
from dpoem.api.results import MinimizeResult
from dpoem.search.archive import Archive


class _Abandoned(BaseException):
    """Ends the thread."""


class Worker:
    """SciPy's methods call their function, so only a thread can turn their loops inside out.

    It holds nothing that the archive lacks, so it can be abandoned and made anew at any time.
    """

    def __init__(self, run: Run, archive: Archive) -> None:
        self.idle, self._woken, self._abandoned = threading.Event(), threading.Event(), False
        self.result: MinimizeResult | None = None
        self.error: Exception | None = None
        run.shared.agents = self
        threading.Thread(None, self._search, "dpoem search", [run, archive], daemon=True).start()

    def go_on(self) -> None:
        """Once the archive has all the calls that it waits for."""
        self.idle.clear()
        self._woken.set()

    def abandon(self) -> None:
        self._abandoned = True
        self._woken.set()

    def ask(self, order: Order) -> None:
        if order.wanted:
            self.idle.set()
            self._woken.wait()
            self._woken.clear()
        if self._abandoned:
            raise _Abandoned

    def _search(self, run: Run, archive: Archive) -> None:
        try:
            self.result = run.search(archive)
        except _Abandoned:
            pass
        except Exception as error:
            self.error = error
        self.idle.set()

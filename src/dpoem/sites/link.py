"""Messages to one neighbour, each once and in order, however often the connection breaks."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Iterator
from typing import Any

from dpoem.sites.messages import Damaged, encode, seal, unseal

# Receipts ride on other messages, and one goes alone whenever this many bytes have come.
_RECEIPT_BYTES = 2**14
_NOTHING = encode(None)


class Link:
    """All is done under the site's one lock. Of several connections, the newest carries ours."""

    def __init__(self, lock: threading.RLock, progress: threading.Condition) -> None:
        self.process: str | None = None
        self.connections: list[object] = []
        self.down_since: float | None = time.monotonic()
        self.unconfirmed: deque[bytes] = deque()
        self._progress = progress
        self._to_say = threading.Condition(lock)
        self._confirmed = self._written = self._received = self._owed = 0

    @property
    def writing(self) -> bool:
        return bool(self.connections) and self._written < self._confirmed + len(self.unconfirmed)

    @property
    def owes_receipt(self) -> bool:
        return bool(self.connections) and self._owed >= _RECEIPT_BYTES

    def meet(self, process: str) -> None:
        """Begin anew, with another process at the far end."""
        self.process = process
        self.unconfirmed.clear()
        self.connections.clear()
        self._confirmed = self._written = self._received = self._owed = 0
        self._to_say.notify_all()

    def send(self, body: bytes) -> None:
        self.unconfirmed.append(body)
        self._to_say.notify_all()

    def send_receipt(self) -> None:
        self._owed = _RECEIPT_BYTES
        self._to_say.notify_all()

    def attach(self, connection: object) -> None:
        self.connections.append(connection)
        self._resend()

    def detach(self, connection: object) -> None:
        if connection in self.connections:
            self.connections.remove(connection)
            if not self.connections:
                self.down_since = self.down_since or time.monotonic()
            self._resend()
            self._progress.notify_all()

    def frames(self, connection: object) -> Iterator[bytes]:
        """What to write on a connection, for as long as it is attached."""
        number = 0
        while True:
            with self._to_say:
                while True:
                    if connection not in self.connections:
                        return
                    if connection is self.connections[-1]:
                        number = self._written = max(number, self._confirmed)
                        if self.writing or self.owes_receipt:
                            break
                    self._progress.notify_all()
                    self._to_say.wait()
                if self.writing:
                    number += 1
                    frame = number, self._received, self.unconfirmed[number - self._confirmed - 1]
                else:
                    frame = 0, self._received, _NOTHING
                    self._owed = 0
            yield seal(*frame)

    def take(self, data: bytes) -> Any:
        """The next message, or None for a bare receipt or one that we have had."""
        number, confirmed, value = unseal(data)
        if number > self._received + 1 or confirmed > self._confirmed + len(self.unconfirmed):
            raise Damaged("a number out of sequence")
        while self._confirmed < confirmed:
            self.unconfirmed.popleft()
            self._confirmed += 1
        if 0 < number <= self._received:
            return None
        self.down_since = None  # not on connecting: one that only brings damage stays down
        if not number:
            return None
        self._received = number
        self._owed += len(data)
        if self.owes_receipt:
            self._to_say.notify_all()
        return value

    def _resend(self) -> None:
        self._written = self._confirmed
        self.send_receipt()

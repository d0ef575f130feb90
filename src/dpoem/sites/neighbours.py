"""A site's links, and the conversation on each connection that serves one."""

from __future__ import annotations

import logging
import secrets
import threading
from collections.abc import Iterable, Iterator
from typing import Any, Protocol

from dpoem.errors import DpoemError
from dpoem.sites.audit import Audit
from dpoem.sites.greeting import compare, greeting, read_greeting
from dpoem.sites.link import Link
from dpoem.sites.messages import Damaged, encode, seal

log = logging.getLogger(__name__)


class Listener(Protocol):
    """Its methods are called under the lock."""

    ended: Exception | None

    def met(self, peer: str) -> None: ...

    def heard(self, peer: str, message: Any) -> None: ...

    def failed(self, error: DpoemError) -> None: ...


class Neighbours:
    def __init__(
        self, site: str, peers: list[str], terms: dict[str, str], audit: Audit, listener: Listener
    ) -> None:
        self.site = site
        self.terms = terms
        self.audit = audit
        self.listener = listener
        self.process = secrets.token_hex(16)
        self.greeting = greeting(self.process, terms)
        self.replaced: set[str | None] = set()
        lock = threading.RLock()
        self.progress = threading.Condition(lock)
        self.links = {peer: Link(lock, self.progress) for peer in peers}

    def send(self, peers: Iterable[str], kind: str, **content: Any) -> None:
        message = {"kind": kind, **content}
        body = encode(message)
        for peer in peers:
            if self.links[peer].process:
                self.audit.sent(peer, message, len(body))
                self.links[peer].send(body)

    def converse(self, peer: str) -> Connection:
        return Connection(self, peer)


class Connection:
    def __init__(self, neighbours: Neighbours, peer: str) -> None:
        self._neighbours = neighbours
        self._peer = peer
        self._link = neighbours.links[peer]
        self._greeted = threading.Event()

    def speak(self) -> Iterator[bytes]:
        yield seal(0, 0, encode(self._neighbours.greeting))
        self._greeted.wait()
        yield from self._link.frames(self)

    def hear(self, incoming: Iterator[bytes]) -> None:
        neighbours, link = self._neighbours, self._link
        try:
            for data in incoming:
                with neighbours.progress:
                    if not self._greeted.is_set():
                        self._greet(data)
                    elif self in link.connections and (message := link.take(data)) is not None:
                        neighbours.listener.heard(self._peer, message)
                    neighbours.progress.notify_all()
                    if self not in link.connections:
                        return
        except Damaged as damage:
            log.warning(
                "%s: dropped a message from %s with %s.", neighbours.site, self._peer, damage
            )
        except DpoemError as error:
            with neighbours.progress:
                neighbours.listener.failed(error)
        finally:
            with neighbours.progress:
                link.detach(self)
            self._greeted.set()

    def _greet(self, data: bytes) -> None:
        neighbours, link = self._neighbours, self._link
        # Logged only now, since most calls to a site that is away reach nobody.
        neighbours.audit.sent(self._peer, neighbours.greeting, len(encode(neighbours.greeting)))
        process, terms = read_greeting(data, neighbours.site, self._peer)
        if process is None or process in neighbours.replaced:
            return
        compare(neighbours.terms, terms, neighbours.site, self._peer)
        if process != link.process:
            if link.process and neighbours.listener.ended:
                return  # it has come back for our next run
            neighbours.replaced.add(link.process)
            link.meet(process)
            neighbours.listener.met(self._peer)
        link.attach(self)
        self._greeted.set()

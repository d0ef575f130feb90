"""Keeps all sites in the same attempt while they come and go.

A site opens an attempt by flooding a signed card, and works once it holds everybody's. A restart
shows as a second card from one site for one attempt, and whoever sees that moves to the next.
"""

import logging
import time
from collections import defaultdict, deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import networkx as nx
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from dpoem.engine.distributed.group import PeerLost, Restart
from dpoem.errors import DpoemError, InputError, RunError, WriteError
from dpoem.sites.audit import Audit
from dpoem.sites.masks import Card, Masks, nonce
from dpoem.sites.messages import Damaged, printable
from dpoem.sites.neighbours import Neighbours
from dpoem.sites.roster import Roster
from dpoem.sites.tls import NO_ANSWER

log = logging.getLogger(__name__)

_QUIET_SECONDS = 1.0  # a shorter absence is not worth a word
_REVIEW_SECONDS = 0.2
# How long a site stays to deliver its last messages, and the news that all have finished.
_FAREWELL_SECONDS = 3.0
_FINISHED_SECONDS = 30.0


@dataclass
class Attempt:
    number: int
    cards: dict[str, Card] = field(default_factory=dict)
    nonce: str | None = None  # once all cards are here
    inbox: dict[str, deque[tuple[str, Any]]] = field(default_factory=lambda: defaultdict(deque))
    missed: dict[str, list[str]] = field(default_factory=dict)  # by each site, of its neighbours


class Session:
    """The user's thread calls `join`, `exchange` and the endings. Connections call the rest."""

    def __init__(self, roster: Roster, audit: Audit, patience: float, masked: bool) -> None:
        self.roster = roster
        self.site = roster.site
        self.tree = nx.bfs_tree(roster.graph, next(iter(roster.graph)))
        terms = roster.terms() | {"masking": "on" if masked else "off"}
        self.neighbours = Neighbours(self.site, roster.neighbours, terms, audit, self)
        self.ended: Exception | None = None
        self.masks: Masks | None = None
        self._masked = masked
        self._patience = patience
        self._links = self.neighbours.links
        self._progress = self.neighbours.progress
        self._latest = Attempt(0)
        self._joined: Attempt | None = None
        self._left: dict[str, float] = {}
        self._last_words: dict[str, Any] = {}
        self._shown: set[str] = set()
        self._reviewed = self._joined_at = 0.0

    def join(self, runs: int) -> int:
        """Wait until all are ready, and give the first run that any site has not finished."""
        with self._progress:
            if self._joined is self._latest or self.ended:
                return runs
            if self.site in self._latest.cards:
                self._latest = Attempt(self._latest.number + 1)
            attempt = self._joined = self._latest
            self._joined_at = time.monotonic()
            secret = X25519PrivateKey.generate()
            public = secret.public_key().public_bytes_raw().hex()
            card = Card(self.site, self.neighbours.process, attempt.number, runs, public)
            self._add(card.signed(self.roster), self.site)
            self._wait(lambda: attempt.nonce is not None)
            self.masks = Masks(self.site, secret, attempt.cards) if self._masked else None
            return min(card.runs for card in attempt.cards.values())

    def attempt(self) -> Attempt:
        if self.ended:
            raise self.ended
        if self._joined is not self._latest:
            raise Restart
        return self._latest

    def exchange(self, kind: str, outgoing: dict[str, Any], senders: list[str]) -> list[Any]:
        with self._progress:
            attempt = self.attempt()
            # A neighbour's card can come by a detour, before its own link is up.
            cards = attempt.cards
            self._wait(lambda: all(self._links[p].process == cards[p].process for p in outgoing))
            for peer, value in outgoing.items():
                self.neighbours.send([peer], kind, attempt=attempt.nonce, value=value)
            # Waiting for our own writes keeps them from queueing behind the user's function.
            self._wait(
                lambda: (
                    all(attempt.inbox[peer] for peer in senders)
                    and not any(self._links[peer].writing for peer in outgoing)
                )
            )
            received = [attempt.inbox[peer].popleft() for peer in senders]
            for peer, (theirs, _) in zip(senders, received, strict=True):
                if theirs != kind:
                    raise self.end(
                        f"The sites are out of step: {peer} is at {printable(theirs)}, and "
                        f"{self.site} at {kind}. Run the same program at all of them."
                    )
            return [value for _, value in received]

    def end(self, reason: str, lost: bool = False) -> Exception:
        """End the connection at every site, and give the error that all of them raise."""
        with self._progress:
            if not self.ended:
                self.ended = PeerLost(reason) if lost else InputError(reason)
                self._last_words = {"reason": reason, "lost": lost}
                self._progress.notify_all()
                self.neighbours.send(self._links, "end", **self._last_words)
            return self.ended

    def leave(self) -> None:
        """From now on this site counts as away, until it joins again."""
        with self._progress, suppress(WriteError):
            self._joined = None
            self._left[self.site] = time.monotonic()
            self.neighbours.send(self._links, "left")

    def close(self) -> None:
        """Leave, and wait a little for the neighbours to confirm what was sent."""

        def settled(peer: str) -> bool:
            link = self._links[peer]
            if link.process is None:  # one that is just starting should learn of a disagreement
                return self._last_words.get("lost", True)
            gone = peer in self._left and not link.connections
            return gone or not (link.unconfirmed or link.owes_receipt)

        with self._progress:
            finished = self._joined is not None and not self.ended
            children = list(self.tree.successors(self.site)) if finished else []
            self.leave()
            self.ended = self.ended or RunError("The network is closed: stay in its `with` block.")
            wait = self._progress.wait_for
            wait(lambda: all(map(settled, self._links)), min(self._patience, _FAREWELL_SECONDS))
            wait(lambda: all(map(settled, children)), min(self._patience, _FINISHED_SECONDS))

    def met(self, peer: str) -> None:
        self._left.pop(peer, None)
        if self._last_words:
            self.neighbours.send([peer], "end", **self._last_words)
        for card in self._latest.cards.values():
            self.neighbours.send([peer], "card", **card._asdict())
        if self.site in self._left:
            self.neighbours.send([peer], "left")

    def failed(self, error: DpoemError) -> None:
        if isinstance(error, InputError):  # the greetings differ
            self.end(str(error))
        self.ended = self.ended or error
        self._progress.notify_all()

    def heard(self, peer: str, message: Any) -> None:
        match message:
            case {"kind": str(kind), "attempt": str(attempt), "value": value}:
                # A neighbour passes on every card before it works, so no message comes early.
                if attempt == self._latest.nonce:
                    self._latest.inbox[peer].append((kind, value))
            case {
                "site": str(site),
                "process": str(process),
                "attempt": int(number),
                "runs": int(runs),
                "public_key": str(key),
                "signature": str(signature),
            }:
                self._add(Card(site, process, number, runs, key, signature), peer)
            case {"site": str(site), "misses": list(sites)} if site in self.roster.sites:
                self._pass_on(site, [name for name in sites if name in self.roster.graph], peer)
            case {"reason": str(reason), "lost": bool(lost)}:
                self._links[peer].send_receipt()
                self.end(printable(reason), lost)
            case {"kind": str("left")}:
                self._links[peer].send_receipt()
                self._left.setdefault(peer, time.monotonic())
            case _:
                raise Damaged("an unknown kind")

    def _add(self, card: Card, source: str) -> None:
        if card.site == source:
            self._left.pop(source, None)
        if card.attempt < self._latest.number or card == self._latest.cards.get(card.site):
            return
        card.verify(self.roster)
        if card.attempt > self._latest.number:
            self._latest = Attempt(card.attempt)
        cards = self._latest.cards
        if cards.setdefault(card.site, card) != card:
            self._latest = Attempt(card.attempt + 1)
            return
        self.neighbours.send(self._links.keys() - {source}, "card", **card._asdict())
        if len(cards) == len(self.roster.sites):
            self._latest.nonce = nonce(cards)

    def _wait(self, ready: Callable[[], bool]) -> None:
        """A message wakes this at once. The timeout only serves the review."""
        while not ready():
            self.attempt()
            if time.monotonic() - self._reviewed >= _REVIEW_SECONDS:
                self._review()
            self._progress.wait(_REVIEW_SECONDS)
        if self._shown or self._latest.missed.get(self.site):
            self._review()  # so that nobody goes on showing a site that is back

    def _review(self) -> None:
        now = self._reviewed = time.monotonic()
        away = {
            peer: now - min(link.down_since or now, self._left.get(peer, now))
            for peer, link in self._links.items()
        }
        if lost := [peer for peer in away if away[peer] > self._patience]:
            cause = "it has left" if self._left.keys() >= set(lost) else NO_ANSWER
            raise self.end(
                f"{self.site} has had no link to {', '.join(lost)} for {self._patience:g} s "
                f"({cause}), so all sites stop. Run their commands again to go on.",
                lost=True,
            )
        attempt = self._latest
        missed = [peer for peer in away if away[peer] > _QUIET_SECONDS]
        if missed != attempt.missed.get(self.site, []):
            self._pass_on(self.site, missed, self.site)
        awaited = {name for names in attempt.missed.values() for name in names}
        if now - self._joined_at > _QUIET_SECONDS:
            awaited |= self.roster.sites.keys() - attempt.cards.keys()
        elif attempt.nonce is None:
            return
        self._show(awaited - {self.site})

    def _pass_on(self, site: str, missed: list[str], source: str) -> None:
        self._latest.missed[site] = missed
        onward = set(nx.all_neighbors(self.tree, self.site)) - {source}
        self.neighbours.send(onward, "waiting", site=site, misses=missed)

    def _show(self, awaited: set[str]) -> None:
        if awaited != self._shown:
            self._shown = awaited
            news = f"waiting for {', '.join(sorted(awaited))}" if awaited else "all sites are here"
            if unmet := [p for p in awaited & self._links.keys() if not self._links[p].process]:
                news += f". No answer from {', '.join(sorted(unmet))} yet: {NO_ANSWER}"
            log.warning("%s: %s.", self.site, news)

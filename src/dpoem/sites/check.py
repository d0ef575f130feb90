"""Tries a site's links with greetings alone, which a run at the other end answers and ignores."""

import threading
from collections.abc import Iterator
from contextlib import closing, suppress

from dpoem.errors import InputError
from dpoem.sites.greeting import compare, greeting, read_greeting
from dpoem.sites.messages import Damaged, encode, seal
from dpoem.sites.roster import Roster
from dpoem.sites.tls import NO_ANSWER, Endpoint

_WORKS = "works"


class _Probe:
    def __init__(self, roster: Roster, peer: str, found: dict[str, str], done: threading.Event):
        self._roster = roster
        self._peer = peer
        self._found = found
        self._done = done
        self._heard = threading.Event()

    def speak(self) -> Iterator[bytes]:
        yield seal(0, 0, encode(greeting(None, self._roster.terms())))
        self._heard.wait()

    def hear(self, incoming: Iterator[bytes]) -> None:
        site, peer = self._roster.site, self._peer
        state = None
        try:
            with suppress(StopIteration, Damaged):
                _, terms = read_greeting(next(incoming), site, peer)
                terms.pop("masking", None)  # a run's choice, which the file does not hold
                compare(self._roster.terms(), terms, site, peer)
                state = _WORKS
        except InputError as difference:
            state = f"connects. {difference}"
        self._heard.set()
        next(incoming, None)  # the far end hangs up once it has read our greeting
        if state:
            self._found[peer] = state
        if len(self._found) == len(self._roster.neighbours):
            self._done.set()


def check(roster: Roster, seconds: float) -> bool:
    """Print the ports to open and the state of each link, and say whether all work."""
    own = roster.sites[roster.site]
    if own.listen:
        print(f"Inbound: open TCP {own.address} for {', '.join(roster.neighbours)}.")
        print(f"  {roster.site} listens on {own.listen}.")
    else:
        print(f"Inbound: none, since {roster.site} only dials out.")
    for peer in roster.neighbours:
        if address := roster.sites[peer].address:
            print(f"Outbound: allow TCP to {address} ({peer}).")
    print(f"Trying the links for up to {seconds:g} s.", flush=True)
    found: dict[str, str] = {}
    done = threading.Event()
    endpoint = Endpoint(roster, lambda peer: _Probe(roster, peer, found, done), lambda why: None)
    with closing(endpoint):
        try:
            endpoint.listen()
        except InputError as error:
            print(f"{error} If its own run holds the port, only outbound links can be tried.")
            listening = False
        else:
            listening = True
        endpoint.dial(lambda peer: peer not in found)
        done.wait(seconds)
    silent = f"no answer: {NO_ANSWER}. It answers during its own check or run."
    for peer in roster.neighbours:
        print(f"{roster.site} - {peer}: {found.get(peer, silent)}")
    return listening and all(found.get(peer) == _WORKS for peer in roster.neighbours)

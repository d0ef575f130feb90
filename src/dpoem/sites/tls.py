"""Two-way streams of bytes to the neighbours, by gRPC with mutual TLS and pinned certificates."""

from __future__ import annotations

import logging
import os
import re
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Protocol

# gRPC would pause its threads around a fork, for children that never use it.
os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
# It would also print a line for each refused handshake, as often as a stranger likes.
os.environ.setdefault("GRPC_VERBOSITY", "ERROR")

import grpc
import psutil
from cryptography import x509

from dpoem.errors import InputError
from dpoem.sites.keys import PEM, TLS_NAME, fingerprint, key_pem
from dpoem.sites.messages import MAX_BYTES
from dpoem.sites.roster import Roster

log = logging.getLogger(__name__)

NO_ANSWER = "it is not running, a port is closed, or one of the two lists another certificate"
_HANDSHAKE_SECONDS = 5.0
_OPTIONS = [
    ("grpc.so_reuseport", 0),
    ("grpc.max_receive_message_length", MAX_BYTES),
    ("grpc.enable_retries", 0),
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.keepalive_time_ms", 5_000),
    ("grpc.keepalive_timeout_ms", 15_000),
    ("grpc.http2.ping_timeout_ms", 15_000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.http2.max_ping_strikes", 0),
]
_LISTENING: dict[Endpoint, list[int]] = {}


def _release_ports() -> None:
    """A forked worker that outlives a killed site would keep the site from listening again."""
    while _LISTENING:
        for descriptor in _LISTENING.popitem()[1]:
            os.close(descriptor)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_release_ports)


class Conversation(Protocol):
    def speak(self) -> Iterator[bytes]:
        """What to send. It ends once `hear` has."""

    def hear(self, incoming: Iterator[bytes]) -> None: ...


class Endpoint:
    """Starts a conversation for each connection with a neighbour, whichever end dialled."""

    def __init__(
        self,
        roster: Roster,
        converse: Callable[[str], Conversation],
        refused: Callable[[str], None],
    ) -> None:
        self._roster = roster
        self._converse = converse
        self._refused = refused
        self._identity = key_pem(roster.key), self._pem(roster.site)
        self._names = {site.certificate: name for name, site in roster.sites.items()}
        self._closed = threading.Event()
        self._lock = threading.Lock()
        self._channels: dict[str, grpc.Channel] = {}
        self._server: grpc.Server | None = None
        self._handshakes: deque[float] = deque()
        self._logged: dict[str, float] = {}

    def listen(self) -> None:
        roster = self._roster
        if not (address := roster.sites[roster.site].listen):
            return
        # All listed sites get through TLS, so that one that is no neighbour is refused by name.
        roots = b"".join(map(self._pem, roster.sites))
        configuration = grpc.ssl_server_certificate_configuration([self._identity], roots)
        # Asking for a new configuration is all that gRPC lets us see of a handshake that fails.
        credentials = grpc.dynamic_ssl_server_credentials(
            configuration,
            lambda: self._handshakes.append(time.monotonic()),
            require_client_authentication=True,
        )
        methods = {"Talk": grpc.stream_stream_rpc_method_handler(self._answer)}
        handlers = [grpc.method_handlers_generic_handler("dpoem.Site", methods)]
        workers = ThreadPoolExecutor(4 * len(roster.neighbours) + 4)
        server = grpc.server(workers, handlers, options=_OPTIONS)
        try:
            server.add_secure_port(address, credentials)
        except RuntimeError:
            raise InputError(
                f"{roster.site} cannot listen on {address}: the port is in use, or that is not an "
                'address of this machine. Behind NAT, give the site `listen: "0.0.0.0:PORT"`.'
            ) from None
        server.start()
        self._server = server
        port = int(address.rpartition(":")[2])
        sockets = psutil.Process().net_connections("tcp")
        _LISTENING[self] = [s.fd for s in sockets if s.laddr.port == port and not s.raddr]
        threading.Thread(target=self._watch_handshakes, daemon=True).start()

    def dial(self, wanted: Callable[[str], bool]) -> None:
        """Keep calling each neighbour that has an address, whenever it is `wanted`."""
        for peer in self._roster.neighbours:
            if address := self._roster.sites[peer].address:
                arguments = peer, address, wanted
                threading.Thread(target=self._redial, args=arguments, daemon=True).start()

    def close(self) -> None:
        with self._lock:
            self._closed.set()
        for channel in self._channels.values():
            channel.close()
        if self._server:
            _LISTENING.pop(self, None)
            self._server.stop(grace=0.2).wait()
            self._report_handshakes(older_than=0.3)

    def _pem(self, name: str) -> bytes:
        return self._roster.sites[name].certificate.public_bytes(PEM)

    def _redial(self, peer: str, address: str, wanted: Callable[[str], bool]) -> None:
        credentials = grpc.ssl_channel_credentials(self._pem(peer), *self._identity)
        local = re.fullmatch(r"(localhost|127\.[\d.]+|\[::1\]):\d+", address)
        options = [
            *_OPTIONS,
            ("grpc.ssl_target_name_override", TLS_NAME),
            ("grpc.enable_http_proxy", int(not local)),
        ]
        pause = 0.0
        while not self._closed.wait(pause):
            started = time.monotonic()
            if wanted(peer):
                with self._lock:
                    if self._closed.is_set():
                        return
                    channel = grpc.secure_channel(f"dns:///{address}", credentials, options)
                    self._channels[peer] = channel
                with channel, suppress(ValueError):  # which a channel raises once it is closed
                    self._call(peer, channel)
            lasted = time.monotonic() - started > 1
            pause = 0.02 if lasted else min(1.3 * pause + 0.02, 2.0)

    def _call(self, peer: str, channel: grpc.Channel) -> None:
        conversation = self._converse(peer)
        incoming = _until_broken(channel.stream_stream("/dpoem.Site/Talk")(conversation.speak()))
        conversation.hear(incoming)
        deque(incoming, maxlen=0)  # hanging up first could lose our last words

    def _answer(self, incoming: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[bytes]:
        with suppress(IndexError):
            self._handshakes.pop()
        certificate = x509.load_pem_x509_certificate(context.auth_context()["x509_pem_cert"][0])
        peer = self._names.get(certificate)
        if peer is None or peer not in self._roster.neighbours:
            whose = peer or fingerprint(certificate)
            origin = context.peer().rpartition(":")[0]
            self._refuse(f"Refused a caller at {origin}: the key of {whose} has no link here.")
            context.abort(grpc.StatusCode.PERMISSION_DENIED, "not a neighbour")
            return
        conversation = self._converse(peer)
        heard = _until_broken(incoming)
        threading.Thread(target=conversation.hear, args=[heard], daemon=True).start()
        yield from conversation.speak()

    def _watch_handshakes(self) -> None:
        while not self._closed.wait(_HANDSHAKE_SECONDS / 2):
            self._report_handshakes(older_than=_HANDSHAKE_SECONDS)

    def _report_handshakes(self, older_than: float) -> None:
        with suppress(IndexError):
            while time.monotonic() - self._handshakes[0] > older_than:
                self._handshakes.popleft()
                self._refuse("Refused a caller that showed no listed key in the TLS handshake.")

    def _refuse(self, text: str) -> None:
        """Log it once a minute at most, so that a caller cannot fill the disk."""
        if time.monotonic() >= self._logged.get(text, 0):
            self._logged[text] = time.monotonic() + 60
            log.warning("%s: %s", self._roster.site, text)
            self._refused(text)


def _until_broken(incoming: Iterator[bytes]) -> Iterator[bytes]:
    with suppress(grpc.RpcError):
        yield from incoming

"""Networks of sites on loopback, as threads of the test's process."""

import json
import os
import signal
import socket
import sys
import threading
import time
from collections import deque
from concurrent.futures import Future
from contextlib import suppress

import yaml
from support.figures import undrawn

import dpoem
from dpoem.experiment.commands.cli import main
from dpoem.sites.keys import write_keys

_HELD = deque()


def free_addresses(count):
    """On Linux the ports stay reserved, so that no stranger gets one while its site is down."""
    holders = [socket.socket() for _ in range(count)]
    for holder in holders:
        holder.bind(("127.0.0.1", 0))
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    addresses = [f"127.0.0.1:{holder.getsockname()[1]}" for holder in holders]
    _HELD.extend(holders)
    while len(_HELD) > (200 if sys.platform == "linux" else 0):
        _HELD.popleft().close()
    return addresses


def in_thread(function, *arguments, **keywords):
    future = Future()

    def run():
        try:
            future.set_result(function(*arguments, **keywords))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def until(condition, seconds=15):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)


class Consortium:
    """`links` is as in "ab bc", or pairs of names. All sites listen unless `listeners` is given."""

    def __init__(self, folder, links, listeners=None):
        self.folder = folder
        self.links = [list(link) for link in (links.split() if isinstance(links, str) else links)]
        self.names = sorted({name for link in self.links for name in link})
        self.sites = {name: {"certificate": f"{name}.crt"} for name in self.names}
        for name, address in zip(self.names, free_addresses(len(self.names)), strict=True):
            write_keys(name, folder)
            if name in (listeners or self.names):
                self.sites[name]["address"] = address
        self.path = self.write("network.yaml")

    def write(self, name, links=None, **sites):
        content = {"sites": self.sites | sites, "links": links or self.links}
        (self.folder / name).write_text(yaml.safe_dump(content, sort_keys=False))
        return self.folder / name

    def start(self, name, script, path=None, patience=20, **options):
        def site():
            with dpoem.connect(path or self.path, site=name, patience=patience, **options) as net:
                return script(net)

        return in_thread(site)

    def run(self, work, **options):
        """Each site's result of work(group), in rank order."""
        started = [self.start(name, persisting(work), **options) for name in self.names]
        return [future.result(60) for future in started]

    def audit(self, name):
        lines = (self.folder / f"{name}.audit.jsonl").read_text().splitlines()
        return list(map(json.loads, lines))


def command(sites, name, *arguments):
    """A home for each site, so that none finds another's folder."""
    (home := sites.folder / name).mkdir(exist_ok=True)
    os.chdir(home)
    site = ["engine=sites", f"engine.network={sites.path}", f"engine.site={name}"]
    with undrawn():
        return main([*site, "engine.patience=60", "tracking=none", "replicas=1", *arguments])


def mortal_hub(path, dies_at):
    def work(group):
        for step in range(6):
            group.collect(100 * dies_at)
            if step == dies_at:
                if not os.fork():  # a worker that outlives the site, until the network is deleted
                    with suppress(AssertionError):
                        until(lambda: not path.exists(), 60)
                    os._exit(0)
                os.kill(os.getpid(), signal.SIGKILL)

    with dpoem.connect(path, site="a", patience=30) as network:
        persisting(work)(network)


def persisting(work):
    return lambda network: network.group.persist(lambda: work(network.group))


class Cable:
    """Forwards a port of its own to an address, and can be cut."""

    def __init__(self, target):
        self._target = "127.0.0.1", int(target.rpartition(":")[2])
        self._server = socket.create_server(("127.0.0.1", 0))
        self._ends = []
        self.address = f"127.0.0.1:{self._server.getsockname()[1]}"
        self.carried = bytearray()
        self.plugged = threading.Event()
        self.plugged.set()
        in_thread(self._accept)

    def cut(self):
        while self._ends:
            with suppress(OSError):
                self._ends.pop().shutdown(socket.SHUT_RDWR)

    def close(self):
        self._ends.append(self._server)
        self.cut()

    def _accept(self):
        with self._server:
            while True:
                in_thread(self._join, self._server.accept()[0])

    def _join(self, near):
        self.plugged.wait(30)
        with near, socket.create_connection(self._target) as far:
            self._ends += [near, far]
            in_thread(self._pump, far, near)
            self._pump(near, far)

    def _pump(self, source, sink):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        try:
            while data := source.recv(65536):
                self.carried += data
                sink.sendall(data)
        finally:
            sink.shutdown(socket.SHUT_RDWR)

"""Cheap child processes: each is forked from one server that has paid for the imports."""

import multiprocessing
import multiprocessing.forkserver
import os
import signal
import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest.mock import patch

import psutil

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["support.warmed"])


class Child(_FORKS.Process):
    """Calls a function in a session of its own, with its parent's folder and environment."""

    def __init__(self, log, function, arguments):
        super().__init__(target=function, args=arguments)
        self._log, self._environment = log, dict(os.environ)

    def run(self):
        os.setsid()
        os.environ.clear()
        os.environ.update(self._environment)
        with open(self._log, "a") as log:
            for stream in (sys.stdout, sys.stderr):
                os.dup2(log.fileno(), stream.fileno())
        multiprocessing.set_start_method("fork", force=True)  # or tqdm's lock outlives a kill
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.exit(self._target(*self._args))

    def output(self):
        return Path(self._log).read_text()

    def wait(self):
        """The exit code."""
        self.join(240)
        assert self.exitcode is not None, self.output()
        return self.exitcode


@contextmanager
def forked(function, *arguments):
    """A `Child` that exits with what `function` returns. It ends with the block, as do its own."""
    # Before Python 3.13 the server ignores `sys.path`.
    with patch.dict(os.environ, PYTHONPATH=os.pathsep.join(sys.path)):
        multiprocessing.forkserver.ensure_running()
    with tempfile.NamedTemporaryFile() as log:
        child = Child(log.name, function, arguments)
        child.start()
        try:
            yield child
        finally:
            if child.is_alive():
                with suppress(psutil.NoSuchProcess):
                    for descendant in psutil.Process(child.pid).children(recursive=True):
                        descendant.kill()
                child.kill()
            child.join()


def torchrun(script, *arguments, afresh=None):
    """Run `script` in two processes on loopback.

    They are forks too, unless `afresh` is a dict: the variables that new interpreters start with.
    """
    start = ["--start-method=fork", "--run-path"] if afresh is None else []
    local = ["--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"]
    command = ["--nproc-per-node=2", *start, *local, script, *map(str, arguments)]
    with forked(_launch, command, afresh or {}) as launcher:
        assert launcher.wait() == 0, launcher.output()


def _launch(command, variables):
    from torch.distributed.run import main

    os.environ.update(variables)
    main(command)

"""Run a command within limits of time and output, and leave none of its processes behind."""

import math
import os
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil

STDOUT, STDERR = "stdout.txt", "stderr.txt"
_LOOK_SECONDS = 0.05
_KEPT_OF_A_FLOOD = 2**20
# It waits for a line or for the end of its input, so it acts even if this process is killed.
_GUARD = ["/bin/sh", "-c", 'read line; kill -s KILL -- "-$0"']
_RUNNING: set[subprocess.Popen[bytes]] = set()


def end_all() -> None:
    """Ctrl-C reaches neither other threads nor the programs that they wait for."""
    for process in _RUNNING.copy():
        _end(process)


def run(
    command: Sequence[str],
    folder: Path,
    env: Mapping[str, str],
    timeout: float | None,
    max_output: int,
) -> str | None:
    """Why it failed, if it did. What it prints goes to two files in the folder."""
    deadline = time.monotonic() + (timeout or math.inf)
    with ExitStack() as stack:
        out, err = (stack.enter_context((folder / name).open("wb")) for name in (STDOUT, STDERR))
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=os.environ | dict(env) | {"PWD": str(folder)},
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=err,
            start_new_session=True,
        )
        if os.name == "posix":
            guard = subprocess.Popen(
                [*_GUARD, str(process.pid)],
                stdin=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
            stack.callback(guard.communicate, b"\n")
        stack.callback(_end, process)
        _RUNNING.add(process)
        while True:
            with suppress(subprocess.TimeoutExpired):
                process.wait(_LOOK_SECONDS)
            sizes = [os.fstat(file.fileno()).st_size for file in (out, err)]
            if sum(sizes) > max_output:
                _end(process)
                for file, size in zip((out, err), sizes, strict=True):
                    file.truncate(min(size, _KEPT_OF_A_FLOOD))
                return f"printed more than max_output, {max_output:,} bytes"
            if (status := process.returncode) is not None:
                how = f"with status {status}" if status > 0 else f"by signal {-status}"
                return f"ended {how}" if status else None
            if time.monotonic() > deadline:
                return f"timed out after {timeout:g} s"


def _end(process: subprocess.Popen[bytes]) -> None:
    """The guard ends the process group. This also finds the children that have left it."""
    children = []
    if process.poll() is None:
        with suppress(psutil.Error):
            children = psutil.Process(process.pid).children(recursive=True)
    process.kill()
    for child in children:
        with suppress(psutil.Error):
            child.kill()
    process.wait()
    _RUNNING.discard(process)

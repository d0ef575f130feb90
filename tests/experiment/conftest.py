import sys
from functools import partial

import pytest
from support.commands import run_in_process

USER_CODE = '''
import signal
from pathlib import Path

import numpy as np

Path("imported").touch()
calls = 0


def bowl(x, agent, shift=0.0):
    return float(np.sum((x - shift - 0.01 * agent) ** 2))


def noisy(x, rng):
    return float(np.sum((x - 0.3) ** 2) + 0.01 * rng.normal())


def factory(n_agents, centre):
    def objective(x):
        return float(np.abs(x - centre).sum())

    return {"funcs": [objective] * n_agents, "x0": [0, 0], "objective": objective, "f_star": 0}


def too_few(n_agents):
    return [bowl]


def troubled(x, trouble=None, after=0):
    """A bowl that, once, raises a signal or an error, or returns NaN."""
    global calls
    calls += 1
    if trouble == "preemption":  # as SLURM does it
        trouble, after = ("SIGTERM", after) if calls <= after else ("SIGUSR2", after + 100)
    if calls == after and trouble is not None:
        if trouble == "nan":
            return float("nan")
        if trouble == "error":
            raise ZeroDivisionError("the plant blew up")
        signal.raise_signal(getattr(signal, trouble))
    return float(np.sum((x - 0.3) ** 2))
'''


@pytest.fixture
def drawing_command(tmp_path, monkeypatch, capsys):
    """The `dpoem` command, run in an empty working directory."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])
    return partial(run_in_process, capsys)


@pytest.fixture
def command(drawing_command, undrawn):
    """The same with stand-ins for the figures, which take longer than a test's run itself."""
    return drawing_command


@pytest.fixture
def on_function(tmp_path):
    """Puts a user's module into the working directory, and gives the overrides that use it."""
    (tmp_path / "users_code.py").write_text(USER_CODE)

    def overrides(name, *more):
        target = f"problem._target_=users_code.{name}"
        small = ["problem.dim=2", "graph=path", "graph.n=2", "replicas=1"]
        return ["problem=function", target, *small, *more]

    yield overrides
    sys.modules.pop("users_code", None)

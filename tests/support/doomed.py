"""The jobs that the tests kill or confine. A child process imports them from here."""

import os
import resource
import signal
from unittest.mock import patch

import numpy as np
from joblib.externals.loky import get_reusable_executor
from joblib.externals.loky.backend.context import set_start_method
from scipy.optimize import rosen
from sqlalchemy import Engine, event
from support import nets
from support.figures import undrawn
from torch.distributed import run as torch_run

import dpoem
from dpoem.experiment.commands import cli
from dpoem.experiment.runs.mlflow_store import Store
from dpoem.studies.benchmark import cli as benchmark_cli


def noisy(x, rng):
    return rosen(x) * (1 + 0.1 * rng.normal())


def valley(n_agents):
    """The trace shows the exact objective, which changes only if the run moves."""
    return {"funcs": [noisy] * n_agents, "x0": [0.0, 0.0], "objective": rosen}


def module(seed):
    model = nets.net(extras=True, seed=seed)
    return {"model": model, "loaders": nets.loaders(shuffle=True), "loss": nets.loss}


def portfolio(name, fatal_call=None):
    """Each call that returns adds a byte to the file `name`.calls."""
    calls = 0

    def value(x, rng):
        nonlocal calls
        if (calls := calls + 1) == fatal_call:
            os.kill(os.getpid(), signal.SIGKILL)
        with open(f"{name}.calls", "ab") as file:
            file.write(b".")
        return np.nan if x[0] > 1.5 else noisy(x, rng)

    settings = {"method": "portfolio", "max_calls": 400, "drop": 0.2}
    return dpoem.minimize([value] * 2, [-1, 1], checkpoint=name, **settings)


def fit(path):
    parts = module(seed=0)
    return parts["model"], dpoem.fit(**parts, rounds=30, checkpoint=path, checkpoint_every=2)


def first_use_of_a_store(path, fatal_change):
    @event.listens_for(Engine, "after_cursor_execute")
    def count(connection, cursor, statement, *rest):
        nonlocal fatal_change
        fatal_change -= statement.lstrip().startswith(("CREATE", "ALTER"))
        if fatal_change == 0:
            os.kill(os.getpid(), signal.SIGKILL)

    Store(None, path).experiment_id("dpoem")


def refused_in_little_memory(commands):
    resource.setrlimit(resource.RLIMIT_AS, (6 * 2**30, 6 * 2**30))
    with patch("dpoem.problems.optimum.find_optimum", None):  # solving for f* is a TypeError
        for arguments in commands:
            assert cli.main(["tracking=none", *arguments]) == 2, arguments


@undrawn()
def parallel_command(*arguments):
    """joblib's workers are forks too."""
    set_start_method("fork")
    code = cli.main(arguments)
    get_reusable_executor(reuse=True).shutdown()  # or this child would wait for them
    return code


@undrawn()
def torchrun(*arguments):
    """Its workers are forks too."""
    torch_run.main(["--start-method=fork", "--run-path", *arguments])


@undrawn()
def command(*arguments):
    assert cli.main(arguments) == 0


@undrawn()
def benchmark(*arguments):
    assert benchmark_cli.main(arguments) == 0

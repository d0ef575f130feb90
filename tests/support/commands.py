"""Running the `dpoem` command in a test, in this process or in a new one."""

import json
import logging
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from hydra.core.hydra_config import HydraConfig

from dpoem.experiment.commands.cli import main

ROOT = Path(__file__).parents[2]
STORED = ROOT / "tests" / "stored"
RUN_PY = [sys.executable, str(ROOT / "run.py")]
QUICK = ["graph.n=4", "rounds=20", "replicas=2", "optimum=never", "tracking=none"]


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    def refusal(self):
        """The one line of a refused command."""
        assert self.code == 2, self
        assert self.err.count("\n") == 1, self.err
        return self.err


def run_in_process(capsys, *arguments):
    """Hydra reconfigures logging and keeps its config in a global; other tests must not see it."""
    loggers = [logging.getLogger(), logging.getLogger("dpoem")]
    saved = [(logger, logger.level, logger.handlers[:]) for logger in loggers]
    capsys.readouterr()
    try:
        code = main([str(argument) for argument in arguments])
    finally:
        HydraConfig.instance().cfg = None
        for logger, level, handlers in saved:
            logger.setLevel(level)
            logger.handlers[:] = handlers
    return Outcome(code, *capsys.readouterr())


def wait_until(condition, child, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert child.is_alive(), child.output()
        assert time.monotonic() < deadline
        time.sleep(0.01)


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def trace(folder):
    return pd.read_csv(Path(folder, "trace.csv"))


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def assert_moved_before_and_after_the_break(folder):
    """Two runs that stand still agree, whatever a break has lost."""
    means = trace(folder).groupby("round").mean()
    objective = means["objective_weighted"].fillna(means["objective"])
    before = objective.loc[: summary(folder)["resumed_from_round"] or 0]
    after = objective.loc[before.index[-1] + 1 :]
    assert before.nunique() > 1, objective
    assert after.nunique() > 1, objective


def released_trace(folder):
    """Without the gradient's columns, which are empty in the rounds that a release has run."""
    return trace(folder).filter(regex="^(?!.*gradient_norm)")


def assert_same_results(folder, other, tolerance=1e-12, trace=trace):
    pd.testing.assert_frame_equal(trace(folder), trace(other), rtol=0, atol=tolerance)
    with np.load(Path(folder, "solution.npz")) as ours, np.load(Path(other, "solution.npz")) as to:
        for name in ("x_agents", "x", "x_weighted"):
            np.testing.assert_allclose(ours[name], to[name], rtol=0, atol=tolerance)

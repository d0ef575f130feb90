"""After SIGKILL at seeded moments, each kind of job goes on to an unbroken run's numbers."""

import random
import sys
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
import torch
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from support import doomed, figures, nets
from support.commands import assert_same_results, run_in_process, summary, trace
from support.kills import killed

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

SMALL = ["graph=ring", "graph.n=3", "graph.drop=0.2", "tracking=none"]
FUNCTION = ["problem=function", "problem._target_=support.doomed.noisy", "problem.dim=4"]
ROUNDS = [*SMALL, *FUNCTION, "replicas=2", "rounds=24"]
OFTEN = "checkpoint_seconds=1e-9"
RUNS = {
    "portfolio": [*ROUNDS, "method=portfolio"],
    "relay": [*ROUNDS, "method=relay"],
    "compressed": [*ROUNDS, "method=dsf", "compression=random_k"],
    "fit": [*SMALL, "problem=module", "problem._target_=support.doomed.module", "rounds=24"],
}


@pytest.fixture(autouse=True)
def outside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])


@pytest.fixture
def moments(request):
    return random.Random(request.node.name)


@pytest.fixture
def finish(capsys):
    def finish(*arguments):
        with figures.undrawn():
            done = run_in_process(capsys, *arguments)
        assert done.code == 0, done.err

    return finish


def test_the_portfolios_log_repeats_no_call(moments):
    whole = doomed.portfolio("whole")
    assert killed(("log", 1), doomed.portfolio, "log")
    for _ in range(4):
        assert killed(None, partial(doomed.portfolio, "log", fatal_call=moments.randrange(1, 90)))
    result = doomed.portfolio("log")
    assert Path("log.calls").stat().st_size == whole.nfev
    assert_array_equal(result.x, whole.x)
    assert_frame_equal(result.trace, whole.trace, check_exact=True)


def test_fit(moments):
    reference, whole = doomed.fit(None)
    for _ in range(4):
        assert killed(("", moments.randrange(1, 12)), doomed.fit, "log")
    model, result = doomed.fit("log")
    nets.assert_equal(model, reference)
    assert_frame_equal(nets.costs(result), nets.costs(whole), check_exact=True)


@pytest.mark.parametrize("kind", RUNS)
def test_a_run_and_its_continuation(kind, moments, finish):
    def resumed(folder):
        return f"resume={folder}", *(o for o in RUNS[kind] if "_target_" in o)

    def kill(moment, folder, *arguments):
        assert killed(moment, doomed.command, *arguments, OFTEN, f"hydra.run.dir={folder}")

    kill(("", moments.randrange(25, 60)), "first", *RUNS[kind])
    kill(("second/summary.json", 1), "second", *resumed("first"))
    assert not Path("second/checkpoint.npz").exists()
    finish(*resumed("second"), "checkpoint_seconds=60", "hydra.run.dir=last")
    finish(*RUNS[kind], "hydra.run.dir=whole")
    assert 0 < summary("last")["resumed_from_round"] < 24
    if kind == "fit":
        nets.assert_equal(torch.load("last/model.pt"), torch.load("whole/model.pt"))
        assert_frame_equal(trace("last"), trace("whole"), check_exact=True)
    else:
        assert_same_results("last", "whole", tolerance=0)


def test_a_sweep(moments, finish):
    sweep = ["-m", *ROUNDS, "method=relay,dsf", "rounds=4", OFTEN]
    again = ["resume=sweep", FUNCTION[1]]
    assert killed(("sweep/0/config.yaml", 1), doomed.command, *sweep, "hydra.sweep.dir=sweep")
    for moment in ("sweep/0/curves.png", 1), ("sweep/1", moments.randrange(12, 30)):
        assert killed(moment, doomed.command, *again)
    finish(*again)
    finish(*sweep[:-1], "hydra.sweep.dir=whole")
    for job in "01":
        assert_same_results(f"sweep/{job}", f"whole/{job}", tolerance=0)
        assert Path("sweep", job, "curves.png").read_text() == "whole"
    ours, theirs = (pd.read_csv(f"{name}/comparison.csv") for name in ("sweep", "whole"))
    assert_frame_equal(*(table.drop(columns=["folder", "seconds"]) for table in (ours, theirs)))


def test_a_benchmark(moments):
    study = [*SMALL, *FUNCTION, "method=dsf", "replicas=2", "max_calls=8", "--trials=2"]
    for moment in (
        ("study/jobs", moments.randrange(1, 10)),
        ("study/jobs", moments.randrange(10, 30)),
        ("study/results.csv", 1),
    ):
        assert killed(moment, doomed.benchmark, *study, OFTEN, "--output=study")
    for name in ("study", "whole"):
        doomed.benchmark(*study, f"--output={name}")
    ours, theirs = (pd.read_csv(f"{name}/results.csv") for name in ("study", "whole"))
    assert_frame_equal(*(table.drop(columns=["folder", "config"]) for table in (ours, theirs)))
    assert Path("study/table.tex").read_text() == Path("whole/table.tex").read_text()


def test_no_half_made_mlflow_store_is_left_for_later_runs_to_fail_on(moments, tmp_path):
    path = tmp_path / "mlflow.db"
    assert killed(None, doomed.first_use_of_a_store, str(path), moments.randrange(10, 40))
    assert not path.exists()

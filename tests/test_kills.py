"""After SIGKILL at seeded moments, each kind of job goes on to an unbroken run's numbers."""

import random
import sys
from functools import partial
from itertools import combinations
from pathlib import Path

import pandas as pd
import pytest
import torch
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from support import doomed, nets
from support.commands import (
    assert_moved_before_and_after_the_break,
    assert_same_results,
    run_in_process,
    summary,
    trace,
)
from support.kills import killed
from torch.nn.utils import parameters_to_vector

import dpoem
from dpoem.experiment.runs.results import find_runs
from dpoem.methods.relay.schedule import Schedule

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

SMALL = ["graph=ring", "graph.n=3", "graph.drop=0.2", "tracking=none"]
FUNCTION = ["problem=function", "problem._target_=support.doomed.valley"]
ROUNDS = [*SMALL, *FUNCTION, "replicas=2", "rounds=24"]
OFTEN = "checkpoint_seconds=1e-9"
RUNS = {
    "dataset": [*SMALL, "dataset=synthetic", "optimum=never", "replicas=2", "rounds=24"],
    "portfolio": [*ROUNDS, "method=portfolio", "rounds=150"],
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
def finish(capsys, undrawn):
    def finish(*arguments):
        done = run_in_process(capsys, *arguments)
        assert done.code == 0, done.err

    return finish


def resumed(folder, settings):
    return f"resume={folder}", *(o for o in settings if "_target_" in o)


def kill(moment, folder, *arguments):
    assert killed(moment, doomed.command, *arguments, OFTEN, f"hydra.run.dir={folder}")


def assert_all_differ(*models):
    weights = [parameters_to_vector(model.parameters()) for model in models]
    assert not any(torch.equal(*pair) for pair in combinations(weights, 2))


def test_the_portfolios_log_repeats_no_call(moments):
    whole = doomed.portfolio("whole")
    assert killed(("log", 1), doomed.portfolio, "log")
    for _ in range(4):
        assert killed(None, partial(doomed.portfolio, "log", fatal_call=moments.randrange(1, 90)))
    objective = whole.trace.set_index("oracle_calls")["objective"].dropna()
    before = objective.loc[: Path("log.calls").stat().st_size]
    assert before.iloc[0] != before.iloc[-1] != objective.iloc[-1]
    result = doomed.portfolio("log")
    assert Path("log.calls").stat().st_size == whole.nfev
    assert_array_equal(result.x, whole.x)
    assert_frame_equal(result.trace, whole.trace, check_exact=True)


def test_fit(moments):
    reference, whole = doomed.fit(None)
    for _ in range(4):
        assert killed(("", moments.randrange(1, 12)), doomed.fit, "log")
    start, saved = (doomed.module(seed=0)["model"] for _ in range(2))
    assert_all_differ(start, dpoem.rebuild(saved, "log"), reference)
    model, result = doomed.fit("log")
    nets.assert_equal(model, reference)
    assert_frame_equal(nets.costs(result), nets.costs(whole), check_exact=True)


@pytest.mark.parametrize("kind", RUNS)
def test_a_run_and_its_continuation(kind, moments, finish):
    settings = RUNS[kind]
    saves = moments.randrange(4, 8) + (30 if kind == "portfolio" else 0)  # which measures first
    kill(("first/checkpoint.npz", saves), "first", *settings)
    kill(("second/summary.json", 1), "second", *resumed("first", settings))
    assert not Path("second/checkpoint.npz").exists()
    kill(("", moments.randrange(25, 45)), "third", *resumed("second", settings))
    finish(*resumed("third", settings), "checkpoint_seconds=60", "hydra.run.dir=last")
    finish(*settings, "hydra.run.dir=whole")
    if kind == "fit":
        start, *models = (doomed.module(seed=0)["model"] for _ in range(3))
        for model, folder in zip(models, ("third", "last"), strict=True):
            dpoem.rebuild(model, f"{folder}/checkpoint.npz")
        assert_all_differ(start, *models)
        nets.assert_equal(torch.load("last/model.pt"), torch.load("whole/model.pt"))
        assert_frame_equal(trace("last"), trace("whole"), check_exact=True)
    else:
        assert_moved_before_and_after_the_break("last")
        assert_same_results("last", "whole", tolerance=0)


def test_relay_in_its_opening_and_in_its_descent(moments, finish):
    settings = [*ROUNDS, "method=relay"]
    opening = Schedule(dim=2, n_agents=3).end
    descending, whole = f"rounds={opening + 40}", f"rounds={opening + 100}"
    kill(("", moments.randrange(25, 60)), "first", *settings)
    finish(*resumed("first", settings), descending, "checkpoint_seconds=60", "hydra.run.dir=second")
    assert 0 < summary("second")["resumed_from_round"] < opening
    kill(("", moments.randrange(25, 45)), "third", *resumed("second", settings), whole)
    finish(*resumed("third", settings), "checkpoint_seconds=60", "hydra.run.dir=last")
    assert summary("last")["resumed_from_round"] > opening + 40
    finish(*settings, whole, "hydra.run.dir=whole")
    assert_moved_before_and_after_the_break("last")
    assert_same_results("last", "whole", tolerance=0)


def test_a_run_that_has_no_checkpoint_yet_starts_again(finish):
    kill(("first/run.log", 1), "first", *RUNS["dataset"])
    assert not Path("first/checkpoint.npz").exists()
    finish("resume=first", "checkpoint_seconds=60", "hydra.run.dir=last")
    finish(*RUNS["dataset"], "hydra.run.dir=whole")
    assert trace("last").query("seed == 0")["objective"].nunique() > 1
    assert_same_results("last", "whole", tolerance=0)


def test_a_sweep(moments, finish):
    sweep = ["-m", *ROUNDS, "method=dpoem,dsf", "rounds=8", OFTEN]
    again = ["resume=sweep", FUNCTION[1]]
    assert killed(("sweep/0/config.yaml", 1), doomed.command, *sweep, "hydra.sweep.dir=sweep")
    for moment in ("sweep/0/curves.png", 1), ("sweep/1", moments.randrange(35, 50)):
        assert killed(moment, doomed.command, *again)
    finish(*again)
    finish(*sweep[:-1], "hydra.sweep.dir=whole")
    assert_moved_before_and_after_the_break("sweep/1")
    for job in "01":
        assert_same_results(f"sweep/{job}", f"whole/{job}", tolerance=0)
        assert Path("sweep", job, "curves.png").read_text() == "whole"
    ours, theirs = (pd.read_csv(f"{name}/comparison.csv") for name in ("sweep", "whole"))
    assert_frame_equal(*(table.drop(columns=["folder", "seconds"]) for table in (ours, theirs)))


def test_a_benchmark(moments):
    study = [*SMALL, *FUNCTION, "method=dsf", "replicas=2", "max_calls=16", "--trials=2"]
    for moment in (
        ("study/jobs", moments.randrange(1, 10)),
        ("study/jobs", moments.randrange(35, 50)),
        ("study/results.csv", 1),
    ):
        assert killed(moment, doomed.benchmark, *study, OFTEN, "--output=study")
    for name in ("study", "whole"):
        doomed.benchmark(*study, f"--output={name}")
    (broken,) = (job for job in find_runs(Path("study")) if summary(job)["resumed_from_round"])
    assert_moved_before_and_after_the_break(broken)
    ours, theirs = (pd.read_csv(f"{name}/results.csv") for name in ("study", "whole"))
    assert_frame_equal(*(table.drop(columns=["folder", "config"]) for table in (ours, theirs)))
    assert Path("study/table.tex").read_text() == Path("whole/table.tex").read_text()


def test_no_half_made_mlflow_store_is_left_for_later_runs_to_fail_on(moments, tmp_path):
    path = tmp_path / "mlflow.db"
    assert killed(None, doomed.first_use_of_a_store, str(path), moments.randrange(10, 40))
    assert not path.exists()

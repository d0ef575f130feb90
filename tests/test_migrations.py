"""Logs and results of format 1. Run as a script, this file converts them with their own kernel."""

import os
import pickle
import platform
import shutil
import warnings
from contextlib import chdir
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import stored_problems as stored
from support.forks import torchrun

import dpoem

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

TESTS = Path(__file__).parent
RELEASE = TESTS / "stored" / "release2"


def old(name):
    pytest.importorskip("pandas", "3")  # which wrote the pickles
    return pickle.loads((RELEASE / f"{name}_result.pickle").read_bytes())


@pytest.fixture(scope="module")
def converted(tmp_path_factory):
    if platform.machine() != "x86_64":
        pytest.skip("the logs were written with an x86-64 processor's arithmetic")
    old("portfolio")
    folder = shutil.copytree(RELEASE, tmp_path_factory.mktemp("old") / "release")
    paths = os.pathsep.join([str(TESTS), os.environ.get("PYTHONPATH", "")])
    with chdir(folder):
        torchrun(__file__, afresh=stored.KERNEL | {"PYTHONPATH": paths})
    return folder


def outcome(folder, name):
    return pickle.loads((folder / f"{name}.outcome").read_bytes())


@pytest.mark.parametrize(("name", "log"), [("portfolio", "values"), ("noisy", "noisy_values")])
def test_a_finished_run_opens_whole_with_no_call(converted, name, log):
    was = old(name)
    for result, calls in (outcome(converted, log), outcome(converted, name)):
        assert calls == 0
        assert (result.x.tolist(), result.fun) == (was.x.tolist(), was.fun)
        assert (result.nfev, result.failures) == (was.nfev, was.failures)
        assert (result.success, result.first_failure) == (was.success, was.first_failure)
        assert_allclose(result.history["value"].fillna(np.inf), was.checkpoint.books["means"])
    assert (converted / f"{log}.jsonl.format1").read_bytes() == (
        RELEASE / f"{log}.jsonl"
    ).read_bytes()


def test_the_recovered_points_have_their_values(converted):
    works = outcome(converted, "history").query("status == 'ok'")
    assert len(works) == 300 - 13
    means = [np.mean([stored.valley(x, agent) for agent in range(3)]) for x in works["x"]]
    assert_allclose(works["value"], means)


def test_an_interrupted_run_goes_on_and_repeats_no_call(converted):
    for name, logged in (("interrupted_values", 100), ("interrupted", 99)):
        result, calls = outcome(converted, name)
        assert calls == result.nfev - logged
        assert_allclose(result.x, [1, 1, 0], atol=1e-4)


def test_a_converted_log_goes_on_with_any_arithmetic(converted):
    stored.calls.clear()
    assert stored.solve(990, checkpoint=converted / "values.jsonl").nfev == 990
    assert len(stored.calls) == 90


def test_the_logs_of_two_processes_are_converted_together(converted):
    for rank, own in ((0, 2), (1, 1)):
        result, calls = outcome(converted, f"ranked{rank}")
        assert (result.nfev, calls) == (180, 10 * own)


def test_a_run_folder_goes_on(converted):
    was, now = (pd.read_csv(converted / run / "trace.csv") for run in ("portfolio_run", "resumed"))
    assert outcome(converted, "run") == 2 * 3 * 40
    before, after = (each.groupby("seed")["objective"].last() for each in (was, now))
    assert (after < before).all()
    assert now["oracle_calls"].max() == 3 * 120


def test_arithmetic_that_cannot_recover_the_points_says_where_to_convert(tmp_path, monkeypatch):
    path = Path(shutil.copy(RELEASE / "values.jsonl", tmp_path))
    lstsq = np.linalg.lstsq
    monkeypatch.setattr(np.linalg, "lstsq", lambda *a, **k: (lstsq(*a, **k)[0] * (1 + 1e-9),))
    with pytest.raises(dpoem.InputError, match="on the machine that wrote it"):
        stored.solve(900, checkpoint=path)
    assert path.read_bytes() == (RELEASE / "values.jsonl").read_bytes()


def test_the_shortest_log_opens_anywhere(tmp_path):
    path = shutil.copy(TESTS / "stored" / "version1" / "values.jsonl", tmp_path)
    assert dpoem.minimize([lambda x: 1 / 0], [1, 2], max_calls=2, checkpoint=path).fun == 5


def keep(name, work):
    stored.calls.clear()
    Path(f"{name}.outcome").write_bytes(pickle.dumps((work(), len(stored.calls))))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rank = int(os.environ["RANK"])
    funcs = {n: partial(stored.valley, agent="abc".index(n)) for n in ["ac", "b"][rank]}
    job = funcs, [-1.2, 1, 0.5], nx.path_graph("abc"), dpoem.Box([-2, -np.inf, -1], [3, 4, 2])
    settings = {"method": "portfolio", "seed": 3, "checkpoint": "ranked_values.jsonl"}
    keep(f"ranked{rank}", lambda: dpoem.minimize(*job, max_calls=180, **settings))
    if rank:
        for name, budget in (("portfolio", 900), ("noisy", 450), ("interrupted", 900)):
            log, run = f"{name}_values".removeprefix("portfolio_"), (budget, name == "noisy")
            keep(log, lambda: stored.solve(*run, checkpoint=f"{log}.jsonl"))  # noqa: B023
            keep(name, lambda: stored.solve(*run, resume=old(name)))  # noqa: B023
        Path("history.outcome").write_bytes(pickle.dumps(old("portfolio").history))
    else:
        from support.doomed import command

        os.environ.clear()  # so that the command is one process's
        stored.calls.clear()
        target = "problem._target_=support.stored_problems.valley"
        command("resume=portfolio_run", target, "max_calls=120", "hydra.run.dir=resumed")
        Path("run.outcome").write_bytes(pickle.dumps(len(stored.calls)))

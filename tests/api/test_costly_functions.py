"""The archive: checkpoints, continuing, and evaluations that are handed in."""

import os
import pickle
import signal
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.optimize import rosen
from support.disks import full_disk

import dpoem

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


class Killed(BaseException):
    """Nothing catches it, so the run gets no chance to tidy up."""


class Job:
    """Two agents that count their calls, and die at a given one."""

    def __init__(self, noisy=False, dies_at=None):
        self.calls, self.noisy, self.dies_at = 0, noisy, dies_at

    def value(self, x, rng):
        if self.calls == self.dies_at:
            raise Killed
        self.calls += 1
        return np.nan if x[0] > 1.5 else rosen(x) * (1 + self.noisy * 0.1 * rng.normal())

    def run(self, max_calls=800, **settings):
        return dpoem.minimize([self.value] * 2, [-1, 1], max_calls=max_calls, drop=0.2, **settings)


@pytest.mark.parametrize("noisy", [False, True])
def test_a_run_killed_at_any_moment_repeats_no_call_and_ends_as_an_unbroken_one(tmp_path, noisy):
    whole, path, calls = Job(noisy).run(), tmp_path / "log", 0
    for moment in np.random.default_rng(0).integers(0, 150, size=5):
        with pytest.raises(Killed):
            Job(noisy, dies_at=moment).run(checkpoint=path)
        calls += moment
        with path.open("ab") as file:
            file.write(b'{"kind": "call", "tri')  # a line that the kill cut short
    last = Job(noisy)
    result = last.run(checkpoint=path)
    assert calls + last.calls == whole.nfev
    assert (result.x == whole.x).all()
    assert (result.fun, result.failures) == (whole.fun, whole.failures)
    assert_frame_equal(result.trace, whole.trace)


@pytest.mark.parametrize("noisy", [False, True])
def test_a_larger_budget_keeps_the_calls_made(tmp_path, noisy):
    first = Job(noisy).run(202, checkpoint=tmp_path / "log")
    for way in ({"checkpoint": tmp_path / "log"}, {"resume": pickle.loads(pickle.dumps(first))}):
        job = Job(noisy)
        result = job.run(**way)
        assert job.calls == result.nfev - 202 > 0
        assert noisy or (result.x == Job().run().x).all()


def test_a_run_that_raised_goes_on_with_a_mended_function():
    with pytest.raises(dpoem.RunError) as caught:
        dpoem.minimize([lambda x: rosen(x) if x[0] < 0.5 else 1 / 0], [0, 0], on_failure="raise")
    mended = dpoem.minimize([rosen], [0, 0], resume=caught.value.result)
    assert_allclose(mended.x, 1, atol=1e-5)


def test_another_runs_checkpoint_and_a_foreign_file_are_refused_and_kept(tmp_path):
    path = tmp_path / "log"
    Job().run(40, checkpoint=path)
    with pytest.raises(dpoem.InputError, match="another seed"):
        Job().run(40, checkpoint=path, seed=1)
    with pytest.raises(dpoem.InputError, match="budget of 40"):
        Job().run(20, checkpoint=path)
    for text in ("my notes", "a,b\n1,2\n", "[1]\n"):
        path.write_text(text)
        with pytest.raises(dpoem.InputError, match="is no checkpoint"):
            Job().run(checkpoint=path)
        assert path.read_text() == text


@pytest.mark.parametrize("kind", ["asked", "call", "trial"])
def test_a_damaged_line_is_named_and_deleting_it_loses_no_other(tmp_path, kind):
    whole = Job().run(40, checkpoint=(path := tmp_path / "log"))
    lines = path.read_text().splitlines()
    at = [number for number, line in enumerate(lines) if f'"kind": "{kind}"' in line][3]
    path.write_text("\n".join([*lines[:at], "[3, 1, oops", *lines[at + 1 :]]))
    with pytest.raises(dpoem.InputError, match=rf"Line {at + 1} .* delete that line"):
        Job().run(40, checkpoint=path)
    path.write_text("\r\n".join([*lines[:at], "", *lines[at + 1 :]]))  # and no newline at the end
    for _ in range(2):
        result = (job := Job()).run(40, checkpoint=path)
        assert (job.calls, result.fun) == (0, whole.fun)
        assert len(result.history) == 20 - (kind == "trial")


def test_a_file_cut_at_any_byte_loses_only_the_calls_beyond_it(tmp_path):
    whole = Job().run(60, checkpoint=(path := tmp_path / "log"))
    text = path.read_bytes()
    for cut in np.random.default_rng(0).integers(0, len(text), size=25):
        path.write_bytes(text[:cut])
        logged = sum(b'"call"' in line and line[-1:] == b"}" for line in text[:cut].splitlines())
        result = (job := Job()).run(60, checkpoint=path)
        assert (job.calls, result.fun) == (60 - logged, whole.fun)
        assert len(pd.read_json(path, lines=True).query("kind == 'trial'")) == 30


def test_a_full_disk_is_reported_and_loses_no_call(tmp_path):
    whole, job = Job().run(40), Job()
    with full_disk(2000), pytest.raises(dpoem.InputError, match="Make room") as caught:
        job.run(40, checkpoint=tmp_path / "log")
    assert job.run(40, checkpoint=tmp_path / "log", resume=caught.value.result).fun == whole.fun
    assert job.calls == 40


def test_pandas_reads_every_trial_and_the_history_is_that_table(tmp_path):
    asked = []

    def f(x):
        asked.append(x.tolist())
        return rosen(x) if x[0] < 1.5 else 1 / 0

    result = dpoem.minimize([f, np.sum], [-1, 1], max_calls=900, checkpoint=tmp_path / "log")
    history = pickle.loads(pickle.dumps(result)).history
    assert list(history["x"]) == asked
    means = [(rosen(x) + sum(x)) / 2 if x[0] < 1.5 else np.nan for x in asked]
    assert_allclose(history["value"], means)
    assert list(history["status"]) == ["ok" if x[0] < 1.5 else "failed" for x in asked]
    assert history["cause"].dropna().str.contains("agent 0 raised ZeroDivisionError").sum() > 0
    assert {"measure", "descend", "restart"} <= set(history["stage"])
    table = pd.read_json(tmp_path / "log", lines=True, precise_float=True).query("kind == 'trial'")
    for column in ("trial", "x", "status", "stage"):
        assert list(table[column]) == list(history[column])


def test_the_points_are_sent_and_counted():
    # The start twice: 2 edges × (an order of 1 + 2 down, and a value and a flag up and down), and
    # then a budget (1 + 1) and a verdict (1 + 3). The middle node leads, or else one at an end.
    for leader, depth in ((None, 1), ("a", 2)):
        job = [np.sum] * 3, [1, 2], nx.path_graph("abc")
        result = dpoem.minimize(*job, max_calls=6, leader=leader)
        assert result.floats_sent == 2 * (2 * (3 + 2 * 2) + 2 + 4)
        assert result.exchanges == 2 * (depth + 2) + 2 * depth


def test_a_file_in_use_is_refused(tmp_path):
    def f(x):
        with pytest.raises(dpoem.InputError, match="Another run is using"):
            dpoem.minimize([rosen], [0, 0], checkpoint=tmp_path / "log")
        return rosen(x)

    assert not dpoem.minimize([f], [0, 0], max_calls=3, checkpoint=tmp_path / "log").failures


@pytest.mark.parametrize("mishap", ["deleted", "replaced", "overwritten"])
def test_a_file_that_is_taken_away_stops_the_run_and_its_trials_are_rescued(tmp_path, mishap):
    path, job = tmp_path / "log.jsonl", Job()

    def meddle(progress):
        if progress.nfev > 50:
            path.unlink() if mishap != "overwritten" else None
            path.write_text("mine") if mishap != "deleted" else None

    with pytest.raises(dpoem.RunError, match="deleted, replaced or changed"):
        job.run(200, checkpoint=path, callback=meddle)
    assert mishap == "deleted" or path.read_text() == "mine"
    assert job.run(200, checkpoint=tmp_path / "log.rescued.jsonl").fun == Job().run(200).fun
    assert job.calls == 200


def test_other_arithmetic_goes_on_from_what_is_known(tmp_path, monkeypatch):
    asked, path = [], tmp_path / "log"

    def run(dies_at):
        def f(x):
            if len(asked) == dies_at:
                raise Killed
            asked.append(tuple(x))
            return rosen(x)

        return dpoem.minimize([f], [-1.2, 1, 0], max_calls=500, checkpoint=path)

    with pytest.raises(Killed):
        run(dies_at=90)
    lstsq = np.linalg.lstsq
    monkeypatch.setattr(np.linalg, "lstsq", lambda *a, **k: (lstsq(*a, **k)[0] * (1 + 1e-15),))
    with pytest.raises(Killed):
        run(dies_at=130)
    result = run(dies_at=None)
    assert path.read_text().count('"anew"') == 1
    assert list(map(tuple, result.history["x"])) == asked
    assert not set(asked[:90]) & set(asked[90:])
    assert max(map(rosen, asked[92:96])) < 1.01 * min(map(rosen, asked[:90]))
    assert_allclose(result.x, 1, atol=1e-4)


@pytest.mark.parametrize("form", ["result", "table", "path", "pair"])
def test_earlier_evaluations_are_a_free_start(tmp_path, form):
    first = dpoem.minimize([rosen], [-1.2, 1], max_calls=60, checkpoint=tmp_path / "first")
    table = first.history
    pair = list(table["x"]), table["value"].to_numpy()
    history = {"result": first, "table": table, "path": tmp_path / "first", "pair": pair}[form]
    for _ in range(2):
        settings = {"history": history, "checkpoint": tmp_path / "second", "seed": 1}
        result = dpoem.minimize([rosen], [-1.2, 1], max_calls=110, **settings)
        given, new = (result.history[(result.history["stage"] == "given") == b] for b in (1, 0))
        assert (len(given), len(new), result.nfev) == (60, 110, 110)
    assert not set(map(tuple, given["x"])) & set(map(tuple, new["x"]))
    assert result.fun < 1e-8 < 1e-3 < first.fun


def test_earlier_evaluations_outside_the_domain_are_named_and_bad_ones_refused():
    job = [rosen], [0, 0], None, dpoem.Box(-0.5, 0.5)
    with pytest.warns(UserWarning, match="1 of the 2 earlier points lie outside"):
        result = dpoem.minimize(
            *job, history=([[1, 1], [0.5, 0.25]], [0, 0.25]), method="auto", max_calls=3
        )
    assert result.x.tolist() == [0.5, 0.25]
    for bad in (([[1, 2, 3]], [0]), ([[0, 0]], [1, 2]), 7, ([[np.nan, 0]], [1]), "no such file"):
        with pytest.raises(dpoem.InputError, match=r"history must be|no checkpoint"):
            dpoem.minimize(*job, history=bad, method="auto")


class Awkward(Exception):
    def __init__(self, code, text):  # so it cannot be unpickled
        super().__init__(text)


def troubled(folder, trouble, x):
    """Notes each call that returns. One in a gradient's batch meets the trouble."""
    done = Path(folder, "calls")
    if done.stat().st_size >= 12 and trouble:
        with suppress(FileExistsError), Path(folder, "met").open("x"):
            time.sleep(0.1)  # for the other worker to finish the rest of the batch
            if trouble == "awkward":
                raise Awkward(1, "broken")
            if trouble == "interrupt":
                os.kill(os.getppid(), signal.SIGINT)
                time.sleep(0.1)
            else:
                sys.exit(0) if trouble == "exit" else os._exit(1)
    with done.open("ab") as file:
        file.write(b".")
    return rosen(x)


@pytest.mark.parametrize(
    ("trouble", "error", "message"),
    [
        ("interrupt", KeyboardInterrupt, None),
        ("death", dpoem.RunError, "executor broke off"),
        ("exit", dpoem.RunError, r"called sys.exit\(0\)"),
        ("awkward", dpoem.RunError, "raised Awkward"),
    ],
)
def test_no_finished_call_is_lost_to_trouble_in_a_pool(tmp_path, trouble, error, message):
    (tmp_path / "calls").touch()
    settings = {"x0": np.zeros(5), "max_calls": 40, "on_failure": "raise"}
    with (
        ProcessPoolExecutor(2, get_context("fork")) as pool,
        pytest.raises(error, match=message) as caught,
    ):
        dpoem.minimize([partial(troubled, tmp_path, trouble)], executor=pool, **settings)
    assert (
        caught.value.result.history["status"].eq("ok").sum() == (tmp_path / "calls").stat().st_size
    )
    rest = partial(troubled, tmp_path, None)
    result = dpoem.minimize([rest], resume=caught.value.result, **settings)
    assert (tmp_path / "calls").stat().st_size == 40
    assert result.fun == dpoem.minimize([rosen], **settings).fun

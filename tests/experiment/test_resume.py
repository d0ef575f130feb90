import shutil
import sys
from pathlib import Path

import pytest
from support.commands import (
    QUICK,
    assert_moved_before_and_after_the_break,
    assert_same_results,
    contents,
    summary,
    trace,
)

from dpoem.engine import Checkpoint
from dpoem.experiment.runs.results import read_run

ROWS = "".join(f"{i},{i % 3},{i % 2}\n" for i in range(12))


def test_extending_a_run_equals_an_unbroken_one(command):
    settings = [*QUICK, "method=dsf", "method.step=0.3", "graph.drop=0.2", "seed=4"]
    assert command(*settings, "rounds=37", "hydra.run.dir=first").code == 0
    before = contents("first")
    settings.append("optimum=always")
    assert command("resume=first", "rounds=150", "optimum=always", "hydra.run.dir=second").code == 0
    assert command(*settings, "rounds=150", "hydra.run.dir=unbroken").code == 0
    assert_same_results("second", "unbroken")
    assert summary("second")["resumed_from_round"] == 37
    assert_moved_before_and_after_the_break("second")
    assert contents("first") == before

    # The whole command may be repeated too, and a finished run has nothing left to do.
    assert command(*settings, "rounds=150", "resume=second", "hydra.run.dir=third").code == 0
    assert_same_results("third", "unbroken")


def test_different_settings_are_refused_by_name(command):
    assert command(*QUICK, "method.r_eps=0.2", "hydra.run.dir=first").code == 0
    Path("mine/study").mkdir(parents=True)
    Path("mine/study/noisy.yaml").write_text("# @package _global_\noracle:\n  noise: 0.5\n")
    for change, message in {
        "method.r_eps=0.1": "method.r_eps (was 0.2, now 0.1)",
        "seed=1 replicas=3": "seed (was 0, now 1), replicas (was 2, now 3)",
        "method=dsf": "different method (was dpoem, now dsf);",
        "graph=ring": "different graph (was erdos_renyi, now ring);",
        "--config-dir mine +study=noisy": "oracle.noise (was 0.0, now 0.5)",
        "rounds=10": "has already done 20",
    }.items():
        assert message in command("resume=first", *change.split(), "hydra.run.dir=next").err
        assert not Path("next").exists()
    assert "already holds" in command("resume=first", "hydra.run.dir=first").refusal()
    assert "not a run folder" in command("resume=mine").refusal()


def test_files_may_move_but_not_change(command):
    Path("rows.csv").write_text(ROWS)
    Path("edges.txt").write_text("0 1\n1 2\n2 3\n")
    files = ["dataset=file", "dataset.path=rows.csv", "graph=file", "graph.path=edges.txt"]
    assert command(*QUICK, *files, "hydra.run.dir=first").code == 0
    shutil.copy("rows.csv", "moved.csv")
    Path("rows.csv").write_text(ROWS.replace("11,", "12,"))
    assert "different data;" in command("resume=first").err
    assert command("resume=first", "dataset.path=moved.csv", "rounds=30").code == 0
    Path("edges.txt").write_text("0 1\n1 2\n1 3\n")
    assert "different graph;" in command("resume=first", "dataset.path=moved.csv").err


@pytest.mark.parametrize("signal", ["SIGINT", "SIGTERM"])
def test_a_signal_keeps_the_run_so_far(command, on_function, signal):
    trouble = [f"+problem.trouble={signal}", "+problem.after=100", "problem.evaluate=true"]
    settings = on_function("troubled", *trouble, "rounds=60", "tracking=none")
    stopped = command(*settings, "hydra.run.dir=first")
    assert stopped.code == 130
    assert "resume=first" in stopped.out
    assert summary("first")["status"] == "killed"
    assert 0 < trace("first")["round"].max() == Checkpoint.load(Path("first/checkpoint.npz")).round
    assert trace("first")["round"].max() < 60

    assert command(*settings, "resume=first", "hydra.run.dir=second").code == 0
    assert command(*settings, "hydra.run.dir=unbroken").code == 0
    assert_moved_before_and_after_the_break("second")
    assert_same_results("second", "unbroken")


def test_a_folder_cannot_choose_the_code_that_runs(command, on_function):
    settings = on_function("bowl", "rounds=5", "tracking=none")
    assert command(*settings, "hydra.run.dir=first").code == 0
    del sys.modules["users_code"]
    Path("imported").unlink()

    assert read_run("first").config.problem._target_ == "users_code.bowl"
    assert "imports no code" in command("resume=first").refusal()
    assert "imports no code" in command("resume=first", "problem=function").refusal()
    assert not Path("imported").exists()
    assert command("resume=first", "problem._target_=users_code.bowl", "rounds=9").code == 0


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("dpoem.methods.DPOEM", "dpoem.storage.os.getcwd"),
        ("  fused: false", "  fused: false\n  extra:\n  - _target_: os.getcwd"),
    ],
)
def test_only_the_shipped_targets_count_as_ours(command, old, new):
    Path("theirs").mkdir()
    stored = "format_version: 1\n" + command("--cfg", "job").out.replace(old, new)
    Path("theirs/config.yaml").write_text(stored)
    assert "imports no code" in command("resume=theirs").refusal()


def test_stored_text_is_not_interpolated(command):
    assert command(*QUICK, "method.label=\\${oc.env:HOME}", "hydra.run.dir=first").code == 0
    assert read_run("first").config.method.label == "${oc.env:HOME}"
    assert "${oc.env:HOME}: finished" in command("resume=first").out


def test_a_run_on_a_budget_is_extended_by_a_larger_one(command):
    small = ["graph.n=4", "replicas=1", "optimum=never", "tracking=none"]
    assert command(*small, "max_calls=21", "hydra.run.dir=first").code == 0
    assert command("resume=first", "max_calls=40", "hydra.run.dir=more").code == 0
    assert [summary(name)["oracle_calls"] for name in ("first", "more")] == [4 * 20, 4 * 40]

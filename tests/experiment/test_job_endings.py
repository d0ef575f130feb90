import shutil
from pathlib import Path

import pytest
import torch
from support import nets
from support.commands import QUICK, STORED, assert_same_results, released_trace, summary, trace

from dpoem.experiment.runs.recorder import Recorder

MODULE = ["problem=module", "problem._target_=support.doomed.module", "graph.n=3", "rounds=12"]


@pytest.mark.parametrize("kind", ["engine", "solver", "module"])
def test_a_job_that_time_ended_resumes_to_an_unbroken_runs_numbers(command, on_function, kind):
    solver = on_function("bowl", "method=portfolio", "rounds=20")
    job = [*{"engine": QUICK, "solver": solver, "module": MODULE}[kind], "tracking=none"]
    done = command(*job, "max_seconds=1e-9", "hydra.run.dir=part")
    assert (done.code, summary("part")["ending"], summary("part")["rounds_done"]) == (0, "time", 1)
    assert "max_seconds is up" in done.out
    assert command(*job, "resume=part", "max_seconds=null", "hydra.run.dir=rest").code == 0
    assert command(*job, "hydra.run.dir=whole").code == 0
    assert trace("rest").equals(trace("whole"))


def test_every_replica_reaches_the_target(command, on_function):
    solver = [*on_function("bowl", "+problem.shift=0.5"), "method=portfolio", "replicas=2"]
    for name, job in {"engine": QUICK, "solver": solver}.items():
        limits = ["rounds=5000", "target=0.45", "tracking=none"]
        assert command(*job, *limits, f"hydra.run.dir={name}").code == 0
        final = trace(name).groupby("seed").tail(1)
        assert (summary(name)["status"], summary(name)["ending"]) == ("finished", "target")
        assert (final.objective_weighted <= 0.45).tolist() == [True, True]
        assert final["round"].max() < 5000
    assert "problem.evaluate=true" in command(*on_function("bowl"), "target=1").refusal()


def test_a_resumed_run_inherits_the_files_that_its_job_names(command, on_function):
    job = [*on_function("bowl"), "method=portfolio", "rounds=5", "tracking=none"]
    command(*job, "hydra.run.dir=first")
    for name in ("trials0.jsonl", "trials1.jsonl"):
        Path("first", name).write_text("first")
    command(*job, "resume=first", "hydra.run.dir=second")
    Path("second/trials1.jsonl").write_text("second")
    for lost in ("checkpoint.npz", "trials0.jsonl"):  # as if it was killed while it copied them
        Path("second", lost).unlink()
    assert command(*job, "resume=second", "hydra.run.dir=third").code == 0
    assert [Path(f"third/trials{k}.jsonl").read_text() for k in (0, 1)] == ["first", "second"]


@pytest.mark.parametrize(("name", "rounds"), [("relay_run", 900), ("compressed_run", 12)])
def test_a_run_of_the_second_release_continues_like_an_unbroken_one(command, name, rounds):
    shutil.copytree(STORED / "release2" / name, "old")
    shutil.copytree("old", "unbegun", ignore=shutil.ignore_patterns("*.npz"))
    longer = [f"rounds={rounds + 10}", "max_seconds=3600", "target=-1"]
    assert command("resume=old", *longer, "hydra.run.dir=continued").code == 0
    assert command("resume=unbegun", *longer, "hydra.run.dir=whole").code == 0
    begun = [summary(folder)["resumed_from_round"] for folder in ("continued", "whole")]
    assert begun == [rounds, None]
    assert_same_results("continued", "whole", tolerance=1e-6, trace=released_trace)


def test_a_fit_of_the_second_release_continues_from_its_model(command):

    shutil.copytree(STORED / "release2" / "fit_run", "old")
    resumed = [MODULE[1], "resume=old"]
    assert command(*resumed, "hydra.run.dir=same").code == 0
    torch.testing.assert_close(torch.load("same/model.pt"), torch.load("old/model.pt"))
    assert command(*resumed, "rounds=30", "max_seconds=3600", "hydra.run.dir=more").code == 0
    assert (summary("more")["resumed_from_round"], summary("more")["rounds_done"]) == (20, 30)
    assert trace("more").objective[:2].equals(trace("old").objective)
    with pytest.raises(AssertionError):
        nets.assert_equal(torch.load("more/model.pt"), torch.load("old/model.pt"))


@pytest.mark.parametrize("method", ["dsf", "portfolio"])
def test_an_exit_in_the_users_function_fails_its_job_alone(command, monkeypatch, method):
    name = f"leaves_{method}"
    Path(f"{name}.py").write_text("import sys\ndef f(x, go): return sys.exit(0) if go else x @ x\n")
    monkeypatch.syspath_prepend(Path.cwd())
    job = ["problem=function", f"problem._target_={name}.f", "problem.dim=2", "graph.n=3"]
    small = [f"method={method}", "rounds=5", "replicas=1", "tracking=none", "hydra.sweep.dir=all"]
    done = command("-m", *job, *small, "+problem.go=true,false")
    assert (done.code, summary("all/1")["status"]) == (1, "finished")
    assert "called sys.exit(0)" in done.err


def test_under_submitit_sigterm_saves_and_goes_on(command, on_function, monkeypatch):
    monkeypatch.setenv("SUBMITIT_EXECUTOR", "slurm")
    saved = []
    monkeypatch.setattr(Recorder, "save", lambda self, outcome: saved.append(outcome.rounds))
    job = on_function("troubled", "+problem.trouble=SIGTERM", "+problem.after=50")
    assert command(*job, "rounds=300", "tracking=none").code == 0
    assert len(saved) == 1 and saved[0] < 300

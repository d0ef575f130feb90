import os
import signal
from pathlib import Path

import pandas as pd
import pytest
from mlflow import MlflowClient
from submitit import Job
from support import doomed
from support.commands import (
    QUICK,
    assert_moved_before_and_after_the_break,
    assert_same_results,
    contents,
    summary,
    wait_until,
)
from support.forks import forked

from dpoem.experiment.commands.launchers import ask_for_gpu
from dpoem.experiment.commands.preflight import to_compile
from dpoem.experiment.config.hydra_loader import Loader
from dpoem.experiment.config.plan import plan_sweep
from dpoem.experiment.runs.results import find_runs, read_run

SWEEP = ["-m", "hydra.sweep.dir=sweep"]
JOBLIB = [*SWEEP, "hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]


def test_a_mixed_sweep_ends_with_a_table_and_a_figure(drawing_command, monkeypatch):
    monkeypatch.setattr("dpoem.reporting.curves.save_run_curves", lambda *arguments: None)
    done = drawing_command(
        *QUICK, "method=dpoem,dsf", "-m", "method.r_eps=0.01,0.1", "hydra.run.dir=sweep"
    )
    assert done.code == 0
    table = pd.read_csv("sweep/comparison.csv")
    assert list(table["method"]) == ["D-POEM", "D-POEM", "DSF"]
    assert list(table["method.r_eps"].fillna(-1)) == [0.01, 0.1, -1]
    expected = [summary(f"sweep/{job}")["objective"] for job in range(3)]
    assert list(table["objective"]) == pytest.approx(expected)
    assert Path("sweep/comparison.png").is_file()
    assert "method.r_eps" in done.out

    assert drawing_command(*QUICK, "method=dsf", "hydra.run.dir=alone").code == 0
    assert_same_results("sweep/2", "alone")


def test_an_overlay_can_hold_the_sweep(command):
    Path("mine/study").mkdir(parents=True)
    Path("mine/study/seeds.yaml").write_text(
        "# @package _global_\nhydra:\n  mode: MULTIRUN\n  sweeper:\n    params:\n      seed: 3,4\n"
        "  sweep:\n    subdir: seed${seed}\n"
    )
    assert command("--config-dir", "mine", "+study=seeds", *QUICK).code == 0
    assert [run.name for run in find_runs(Path("outputs/sweeps"))] == ["seed3", "seed4"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("graph=ring graph.n=4,600", "more agents"),
        ("graph.n=20 graph.p=0.5,0.001", "connected"),
        ("dataset=digits,file dataset.path=missing.csv", "missing.csv"),
        ("seed=0,1 hydra.sweep.subdir=same", "the same folder"),
        ("seed=0,1 engine=distributed", "cannot sweep"),
        ("seed=0,1 +method.colour=red", "colour"),
    ],
)
def test_no_job_starts_if_one_cannot(command, arguments, message):
    assert message in command(*SWEEP, *QUICK, *arguments.split()).refusal()
    assert not Path("sweep").exists()


def test_a_missing_gpu_is_noticed_before_the_first_job(command, monkeypatch):
    monkeypatch.setattr("torch.cuda.is_available", lambda: False)
    assert "no CUDA device" in command(*SWEEP, *QUICK, "device=cpu,cuda").refusal()


def test_a_failed_job_does_not_lose_the_others(command, on_function):
    trouble = ["+problem.trouble=error,null", "+problem.after=5"]
    done = command(*SWEEP, *on_function("troubled", *trouble), "rounds=20", "tracking=none")
    assert done.code == 1
    assert [summary(f"sweep/{job}")["status"] for job in (0, 1)] == ["failed", "finished"]
    assert "the plant blew up" in done.err.splitlines()[-1]
    assert "Traceback" not in done.err
    assert pd.read_csv("sweep/comparison.csv")["status"].iloc[-1] == "finished"


def test_ctrl_c_stops_the_whole_sweep(command, on_function):
    trouble = ["+problem.trouble=SIGINT", "+problem.after=50", "seed=0,1"]
    done = command(*SWEEP, *on_function("troubled", *trouble), "rounds=1000000", "tracking=none")
    assert done.code == 130
    assert list(pd.read_csv("sweep/comparison.csv")["status"]) == ["killed"]
    assert "not started" in done.err


def test_a_stopped_sweep_is_finished_in_place(command, on_function):
    jobs = [*on_function("troubled", "+problem.trouble=SIGINT"), "seed=0,1,2", "tracking=none"]
    jobs += ["rounds=60", "problem.evaluate=true"]
    assert command(*SWEEP, *jobs, "+problem.after=450").code == 130
    assert [summary(f"sweep/{job}")["status"] for job in (0, 1)] == ["finished", "killed"]
    first = contents("sweep/0")[Path("sweep/0/summary.json")]
    assert "imports no code" in command("resume=sweep").refusal()
    assert "as it was started" in command("resume=sweep", "seed=5").refusal()
    assert command("resume=sweep", "problem._target_=users_code.troubled").code == 0
    assert_moved_before_and_after_the_break("sweep/1")
    assert Path("sweep/0/summary.json").read_bytes() == first
    assert command("-m", "hydra.sweep.dir=whole", *jobs, "+problem.after=0").code == 0
    for job in range(3):
        assert_same_results(f"sweep/{job}", f"whole/{job}")
    assert len(pd.read_csv("sweep/comparison.csv")) == 3


def assert_only_the_first_job_is_lost(code, output):
    assert code == 1, output
    assert [summary(f"sweep/{job}")["status"] for job in (0, 1)] == ["lost", "finished"]
    assert list(pd.read_csv("sweep/comparison.csv")["status"]) == ["lost", "finished"]
    assert "Continue with resume=sweep" in output
    assert "Job 0 (" in output
    assert "Job 1 (" not in output


def test_a_killed_job_costs_no_other_on_joblib(command, on_function):
    jobs = on_function("troubled", "+problem.trouble=SIGKILL,null", "+problem.after=50")
    with forked(doomed.parallel_command, *JOBLIB, *jobs, "rounds=1000", "tracking=none") as sweep:
        assert_only_the_first_job_is_lost(sweep.wait(), sweep.output())


def test_on_submitit_a_killed_job_is_lost_and_a_preempted_one_goes_on(
    command, on_function, monkeypatch
):
    monkeypatch.setattr("submitit.Job._results_timeout_s", 1)
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    jobs = on_function("troubled", "+problem.trouble=SIGKILL,preemption", "+problem.after=300")
    done = command(*SWEEP, "hydra/launcher=slurm_local", *jobs, "rounds=120", "tracking=none")
    assert_only_the_first_job_is_lost(done.code, done.err)
    assert read_run("sweep/1").config.problem.trouble == "preemption"
    preempted = summary("sweep/1")
    assert 0 < preempted["resumed_from_round"] < preempted["rounds_done"] == 120
    assert preempted["threads"] == 1


def test_an_error_on_a_node_is_not_taken_for_a_lack_of_memory(command, monkeypatch):
    job = Job("logs", "7")
    monkeypatch.setattr(Job, "wait", lambda job: None)
    monkeypatch.setattr(Job, "_get_outcome_and_result", lambda job: ("error", "ImportError"))
    monkeypatch.setattr("submitit.AutoExecutor.map_array", lambda *arguments: [job])
    done = command(*SWEEP, "hydra/launcher=slurm_local", *QUICK)
    assert (done.code, summary("sweep/0")["status"]) == (1, "lost")
    assert f"see {job.paths.stderr}" in done.err
    assert "memory" not in done.err + summary("sweep/0")["error"]


def test_auto_compiles_the_main_sweep_but_not_one_of_its_jobs_alone():
    arguments = ["method=dpoem,dsf", "graph.p=0.1,0.25"]
    jobs = [job.settings for job in plan_sweep(Loader(), arguments)]
    sizes = dict.fromkeys(range(4), (20, 30))
    assert to_compile(jobs, sizes, processes=1) == {0, 1, 2, 3}
    assert to_compile(jobs, {0: (20, 30)}, processes=1) == set()
    assert to_compile(jobs, sizes, processes=4) == set()


def test_a_gpu_is_asked_of_slurm_unless_the_user_has():
    for more, expected in ([], 1), (["hydra.launcher.gres=gpu"], None):
        config = Loader().load_configuration("config", ["hydra/launcher=slurm", *more])
        ask_for_gpu(config)
        assert config.hydra.launcher.gpus_per_node == expected


def test_parallel_jobs_share_a_new_store_and_are_saved_on_ctrl_c(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jobs = ["seed=0,1,2", "dataset=synthetic"]
    long = ["rounds=100000000", "compile=never", "checkpoint_seconds=0.1", "tracking=mlflow"]
    with forked(doomed.parallel_command, *JOBLIB, *QUICK, *jobs, *long) as sweep:
        wait_until(lambda: len(find_runs(tmp_path / "sweep")) == 2, sweep)
        os.killpg(sweep.pid, signal.SIGINT)  # as a terminal does
        code, output = sweep.wait(), sweep.output()
    assert code == 130, output
    assert "Traceback" not in output
    assert "Ctrl-C again quits at once" in output
    assert list(pd.read_csv(tmp_path / "sweep/comparison.csv")["status"]) == ["killed"] * 2
    client = MlflowClient(f"sqlite:///{tmp_path}/outputs/mlflow.db")
    runs = client.search_runs([client.get_experiment_by_name("dpoem").experiment_id])
    assert [run.info.status for run in runs] == ["KILLED"] * 2


def test_the_slurm_config_asks_for_what_was_rehearsed(command):
    shown = command("--cfg", "hydra", "-p", "hydra.launcher", "hydra/launcher=slurm").out
    assert "SlurmLauncher" in shown
    assert "cpus_per_task: 1" in shown

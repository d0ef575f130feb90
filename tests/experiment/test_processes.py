import socket
import sys
from pathlib import Path

import psutil
import pytest
from support import doomed
from support.commands import (
    QUICK,
    ROOT,
    assert_moved_before_and_after_the_break,
    assert_same_results,
    summary,
    wait_until,
)
from support.forks import forked

from dpoem.experiment.runs.results import find_runs

SETTINGS = [*QUICK, "dataset=synthetic", "graph.n=5", "graph.drop=0.2", "compile=never"]


@pytest.fixture
def torchrun(monkeypatch):
    """Commands for the nodes of one run on the loopback interface."""
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")

    def commands(nodes, processes, *arguments):
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        return [
            [
                *(doomed.torchrun, "--master-addr=127.0.0.1"),
                *(f"--master-port={port}", f"--nnodes={nodes}", f"--node-rank={node}"),
                *(f"--nproc-per-node={processes}", str(ROOT / "run.py"), "engine=distributed"),
                *arguments,
            ]
            for node in range(nodes)
        ]

    return commands


def test_a_killed_process_and_a_resume_equal_the_local_run(command, torchrun, mlflow_client):
    settings = [*SETTINGS, "rounds=200", "optimum=always"]
    first = ["checkpoint_seconds=1e-9", "engine.timeout=30", "hydra.run.dir=first"]
    main_node, other_node = torchrun(2, 1, *settings, *first)
    with forked(*main_node) as main, forked(*other_node) as other:
        wait_until(Path("first/trace.csv").exists, main)
        wait_until(lambda: summary("first").get("rounds_done", 0) > 3, main)
        (worker,) = psutil.Process(other.pid).children()
        worker.kill()
        assert main.wait() != 0
        assert "Continue with resume=first" in main.output()
    assert summary("first")["status"] == "failed"

    (one_node,) = torchrun(1, 3, "resume=first", "tracking=mlflow", "checkpoint_seconds=60")
    with forked(*one_node) as node:
        assert node.wait() == 0, node.output()
        assert node.output().count("finished") == 1
    (second,) = Path("outputs/runs").iterdir()
    assert summary(second)["processes"] == 3
    assert 0 < summary(second)["resumed_from_round"] < 200
    experiment = mlflow_client.get_experiment_by_name("dpoem")
    assert len(mlflow_client.search_runs([experiment.experiment_id])) == 1

    assert command(*settings, "hydra.run.dir=local").code == 0
    assert_moved_before_and_after_the_break(second)
    assert_same_results(second, "local", 1e-9)


def test_the_engine_must_match_the_way_of_starting(command, monkeypatch):
    assert "must be started by torchrun" in command("engine=distributed").refusal()
    monkeypatch.setenv("TORCHELASTIC_RUN_ID", "none")
    monkeypatch.setenv("WORLD_SIZE", "2")
    assert "add engine=distributed" in command().refusal()


def test_a_centralized_method_is_refused(command, monkeypatch):
    alone = {"RANK": "0", "WORLD_SIZE": "1", "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": "0"}
    for name, value in {**alone, "LOCAL_RANK": "0", "GLOO_SOCKET_IFNAME": "lo"}.items():
        monkeypatch.setenv(name, value)
    assert "is centralized" in command(*QUICK, "method=poem", "engine=distributed").err


@pytest.mark.parametrize("folder", [["hydra.run.dir=run"], []])
def test_a_restarted_job_goes_on_in_its_own_folder(command, on_function, monkeypatch, folder):
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    job = on_function("troubled", "+problem.trouble=SIGTERM", "+problem.after=50", "rounds=99")
    assert command(*job, *folder, "tracking=none").code == 130
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    assert command(*job, *folder, "tracking=none").code == 0
    (run,) = find_runs(Path())
    assert 0 < summary(run)["resumed_from_round"] < summary(run)["rounds_done"] == 99

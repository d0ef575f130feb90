import shutil
import sqlite3
import subprocess
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

import pytest
from mlflow import MlflowClient
from support.commands import QUICK, RUN_PY, summary, trace

from dpoem.errors import InputError
from dpoem.experiment.commands import track
from dpoem.experiment.commands.ui import server_command
from dpoem.experiment.runs.results import find_runs
from dpoem.experiment.runs.tracking import current_store, log_files

TRACKED = [*QUICK, "tracking=mlflow", "hydra.run.dir=run"]


def test_a_run_has_a_name_params_curves_and_artifacts(drawing_command, mlflow_client):
    often = ["rounds=1000", "checkpoint_seconds=0.001"]
    assert drawing_command(*TRACKED, "method=dsf", "graph.p=0.9", *often).code == 0
    run = mlflow_client.get_run(summary("run")["mlflow_run_id"])
    assert run.info.status == "FINISHED"
    assert run.info.run_name.startswith("DSF graph.n=4")
    assert run.info.run_name.endswith("graph.p=0.9 rounds=1000 (breast_cancer, erdos_renyi)")
    assert (run.data.params["graph.p"], run.data.params["method.name"]) == ("0.9", "dsf")
    history = mlflow_client.get_metric_history(run.info.run_id, "objective")
    means = trace("run").groupby("round")["objective"].mean()
    assert sorted(point.step for point in history) == list(means.index)
    assert {point.step: point.value for point in history} == pytest.approx(means.to_dict())
    assert "gap" not in run.data.metrics
    artifacts = {artifact.path for artifact in mlflow_client.list_artifacts(run.info.run_id)}
    assert artifacts >= {"trace.csv", "summary.json", "solution.npz", "curves.png"}
    assert summary("run")["tracking_seconds"] > 0


@pytest.mark.parametrize(("trouble", "status"), [("SIGINT", "KILLED"), ("nan", "FAILED")])
def test_a_broken_run_is_marked(command, mlflow_client, on_function, trouble, status):
    settings = on_function("troubled", f"+problem.trouble={trouble}", "+problem.after=50")
    assert command(*settings, "rounds=1000000", "hydra.run.dir=run").code != 0
    assert mlflow_client.get_run(summary("run")["mlflow_run_id"]).info.status == status


def test_a_broken_store_leaves_the_results_on_disk(command):
    Path("outputs").mkdir()
    Path("outputs/mlflow.db").write_text("not a database" * 100)
    done = command(*TRACKED)
    assert done.code == 0
    assert "MLflow failed" in done.err
    assert "Traceback" not in done.err
    assert summary("run")["status"] == "finished"


def test_a_store_that_fails_midway_leaves_the_results_on_disk(command, mlflow_client, monkeypatch):
    def full_disk(*args, **kwargs):
        raise OSError("disk full")

    monkeypatch.setattr(MlflowClient, "log_batch", full_disk)
    done = command(*TRACKED)
    assert done.code == 0
    assert "disk full" in done.err
    assert trace("run")["round"].max() == 20


def test_log_files_fits_names_and_values_to_mlflow(mlflow_client, tmp_path):
    (tmp_path / "report.txt").write_text("text")
    params = {"D-POEM+ (tuned)": {"grid": "x" * 7000}}
    log_files("report", [tmp_path / "report.txt"], params, {"gap": 0.5, "worst": float("inf")})
    experiment = mlflow_client.get_experiment_by_name("dpoem").experiment_id
    (run,) = mlflow_client.search_runs([experiment], "run_name = 'report'")
    assert run.data.params == {"D-POEM_plus _tuned_.grid": "x" * 6000}
    assert run.data.metrics == {"gap": 0.5}
    assert [artifact.path for artifact in mlflow_client.list_artifacts(run.info.run_id)] == [
        "report.txt"
    ]


def test_the_ui_listens_on_localhost_only(mlflow_client):
    assert "--host 127.0.0.1 --port 5001" in " ".join(server_command(5001))
    assert mlflow_client.tracking_uri in server_command(5001)


def test_the_ui_needs_a_store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="run an experiment first"):
        server_command(5000)


def test_a_store_that_is_locked_at_first_still_gets_the_run(command, mlflow_client, monkeypatch):
    create_run, attempts = MlflowClient.create_run, []

    def locked_once(*args, **kwargs):
        attempts.append(1)
        if len(attempts) == 1:
            raise OSError("database is locked")
        return create_run(*args, **kwargs)

    monkeypatch.setattr(MlflowClient, "create_run", locked_once)
    assert "MLflow failed" not in command(*TRACKED).err
    run = mlflow_client.get_run(summary("run")["mlflow_run_id"])
    assert (run.info.status, run.data.metrics["oracle_calls"]) == ("FINISHED", 2 * 4 * 20)


def test_the_databases_own_words_are_given(command, mlflow_client):
    refuse = "CREATE TRIGGER full BEFORE INSERT ON runs BEGIN SELECT raise(FAIL, 'no room'); END"
    with closing(sqlite3.connect(current_store().file)) as database:
        database.execute(refuse)
        done = command(*TRACKED)
        database.execute("DROP TRIGGER full")
    assert "MLflow failed (IntegrityError: no room)" in done.err


def test_a_deleted_experiment_gives_way_to_a_new_one(command, mlflow_client):
    mlflow_client.delete_experiment(mlflow_client.create_experiment("gone"))
    assert command(*TRACKED, "tracking.experiment=gone").code == 0
    experiment = mlflow_client.get_experiment_by_name("gone")
    assert len(mlflow_client.search_runs([experiment.experiment_id])) == 1


def test_a_folder_is_logged_later_and_only_once(command, mlflow_client, capsys):
    assert command(*QUICK, "hydra.run.dir=run").code == 0
    assert [track.main(["run", "--experiment", "later"]) for _ in range(2)] == [0, 0]
    (run,) = mlflow_client.search_runs(
        [mlflow_client.get_experiment_by_name("later").experiment_id]
    )
    assert (run.data.params["rounds"], run.data.metrics["oracle_calls"]) == ("20", 2 * 4 * 20)
    assert summary("run")["mlflow_run_id"] == run.info.run_id


def test_a_store_in_an_odd_folder_survives_a_move(command, tmp_path, monkeypatch):
    mark = "" if version("sqlalchemy").startswith("2.0.") else "?"  # which its URLs cannot hold
    first, second = tmp_path / f"a%20b{mark} c", tmp_path / f"moved%2F{mark}"
    first.mkdir()
    subprocess.run([*RUN_PY, *TRACKED], cwd=first, check=True)  # logs from a second process
    monkeypatch.chdir(shutil.move(first, second))
    assert command(*QUICK, "tracking=mlflow", "hydra.run.dir=again").code == 0
    client = current_store().client()
    for name in ("run", "again"):
        files = client.list_artifacts(summary(name)["mlflow_run_id"])
        assert "trace.csv" in [file.path for file in files]
    # MLflow before 3.18 leaves empty folders under the quoted names.
    assert all(second in path.parents for path in tmp_path.rglob("*") if path.is_file())
    assert find_runs(Path()) == [Path("run"), Path("again")]  # and not MLflow's copies of them

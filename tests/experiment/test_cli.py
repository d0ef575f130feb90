import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from support.commands import QUICK, ROOT, contents, summary, trace

from dpoem.experiment.runs.results import read_run

COLUMNS = [
    *("seed", "round", "oracle_calls", "comm_rounds", "floats_sent", "objective"),
    *("objective_weighted", "objective_worst_agent", "gap", "gap_weighted", "consensus_error"),
    *("radius", "step_size", "bits_sent", "gradient_norm", "gradient_norm_weighted"),
    *("projected_gradient_norm", "projected_gradient_norm_weighted"),
]


def test_a_run_writes_its_folder_and_prints_its_result(drawing_command):
    done = drawing_command("graph=ring", "graph.n=4", "rounds=100", "seed=5", "tracking=none")
    assert done.code == 0
    (folder,) = Path("outputs/runs").iterdir()
    rows, facts = trace(folder), summary(folder)
    final = rows[rows["round"] == 100]
    assert list(rows.columns) == COLUMNS
    assert list(final["seed"]) == [5, 6, 7]
    assert list(final["oracle_calls"]) == [2 * 4 * 100] * 3
    assert [facts[key] for key in ("n_samples", "dim", "n_agents", "n_edges")] == [569, 30, 4, 4]
    # On a ring of four, W has thirds for entries and the eigenvalues 1, ±1/3.
    assert facts["sigma"] == pytest.approx(1 / 3)
    assert facts["objective"] == pytest.approx(final["objective"].mean())
    assert facts["gap"] == pytest.approx(facts["objective"] - facts["f_star"])
    assert (facts["status"], facts["format_version"]) == ("finished", 1)
    with np.load(folder / "solution.npz") as solution:
        assert solution["x_agents"].shape == (3, 4, 30)
        np.testing.assert_allclose(solution["x"], solution["x_agents"].mean(axis=1))
    assert (folder / "curves.png").read_bytes().startswith(b"\x89PNG")
    assert read_run(folder).config.graph.name == "ring"
    assert "σ = 0.333333" in done.out
    assert str(folder) in done.out
    assert "100/100" in done.err


def test_results_are_never_overwritten(command):
    assert command(*QUICK, "hydra.run.dir=my run").code == 0
    before = contents("my run")
    assert "already holds results" in command(*QUICK, "hydra.run.dir=my run").refusal()
    assert "already holds results" in command("-m", *QUICK, "hydra.sweep.dir=my run").refusal()
    assert contents("my run") == before


def test_a_refused_run_leaves_its_folder_free(command):
    done = command("graph=ring", "graph.n=600", "hydra.run.dir=run")
    assert "more agents (600) than training rows (569)" in done.refusal()
    assert not Path("run").exists()


def test_notices_reach_the_log_and_relative_paths_survive_chdir(command):
    Path("Größe (1).csv").write_text("".join(f"{i},{i % 3},{i % 2}\n" for i in range(30)))
    data = ["dataset=file", "dataset.path=Größe (1).csv", "graph.n=20", "graph.p=0.1"]
    assert command(*QUICK, *data, "hydra.run.dir=run", "hydra.job.chdir=true").code == 0
    assert summary("run")["n_samples"] == 30
    assert "connected" in Path("run/run.log").read_text()


def test_a_centralized_method_runs_on_one_agent(drawing_command):
    assert drawing_command(*QUICK, "method=poem", "hydra.run.dir=run").code == 0
    assert (summary("run")["n_agents"], summary("run")["n_edges"]) == (1, 0)


def test_hydras_flags(command):
    assert "graph: complete, directed_ring, erdos_renyi" in command("--help").out
    assert "--multirun" in command("--hydra-help").out
    assert command("--version").out.startswith("dpoem ")
    assert "graph/ring" in command("--info", "defaults", "graph=ring").out
    assert yaml.safe_load(command("--cfg", "job", "method=dsf").out)["method"]["step"] == 1
    assert "--rounds is not a flag" in command("--rounds", "5").refusal()
    assert "not a folder" in command("--config-dir", "nowhere").refusal()
    assert not Path("outputs").exists()


def test_help_and_config_errors_load_nothing_heavy(tmp_path):
    script = (
        "import sys; from dpoem.experiment.commands.cli import main\n"
        "assert [main(['--help']), main(['graph.p=2']), main(['-m', 'rounds=1,0'])] == [0, 2, 2]\n"
        "for bad in ('graph.n=600', 'problem=function', 'method._target_=no.such'):\n"
        "    assert [main([bad]), main(['-m', bad, 'seed=0,1'])] == [2, 2], bad\n"
        "heavy = {'torch', 'mlflow', 'matplotlib', 'pandas', 'sklearn'} & set(sys.modules)\n"
        "assert not heavy, heavy"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr


def test_the_wheel_runs_elsewhere(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", str(tmp_path)]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    script = (
        "import sys; from importlib.metadata import distributions\n"
        "(wheel,) = distributions(path=['site'])\n"
        "main = wheel.entry_points['dpoem'].load()\n"
        "from dpoem.experiment.config.hydra_loader import CONF_DIR; print(CONF_DIR)\n"
        "sys.exit(main())"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, *QUICK, "dataset=synthetic", "hydra.run.dir=run"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(tmp_path / "site" / "dpoem" / "conf"))
    assert summary(tmp_path / "run")["git_commit"] is None


def test_the_coefficients_are_named_and_predict_from_the_table_as_stored(command):
    rows = np.random.default_rng(0).normal([40, 9000], [10, 3000], size=(30, 2))
    np.savetxt(
        "raw.csv", np.c_[rows, rows[:, 0] / 10], delimiter=",", header="age,=pay,y", comments=""
    )
    data = ["dataset=file", "dataset.path=raw.csv", "dataset.standardize=true", "loss=squared"]
    assert (
        command(*QUICK, *data, "graph.n=3", "problem.intercept=true", "hydra.run.dir=run").code == 0
    )
    table = pd.read_csv("run/coefficients.csv")
    assert list(table["column"]) == ["age", "'=pay", "(intercept)"]
    residuals = np.c_[rows, np.ones(30)] @ table["replica_0"].to_numpy() - rows[:, 0] / 10
    reported = trace("run").query("seed == 0")["objective_weighted"].iloc[-1]
    assert np.mean(residuals**2) / 2 == pytest.approx(reported)


@pytest.mark.parametrize(("radius", "warns"), [(1, False), (0.99, True)])
def test_an_answer_on_the_edge_warns_unless_the_task_is_the_papers(command, radius, warns):
    done = command(*QUICK, "method=dsf", "rounds=4000", "compile=never", f"domain.radius={radius}")
    assert ("domain's edge" in done.err) == warns

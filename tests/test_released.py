"""What the releases offered and stored. A stored fixture is never regenerated."""

import pickle
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pkgutil import resolve_name

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.commands import QUICK, STORED, run_in_process

import dpoem

# Every name in the released docs, examples and `__all__` lists.
NAMES = {
    "dpoem": "Ball Box DpoemError InputError L1Ball MinimizeResult Progress RunError Simplex "
    "minimize scipy_method AskTell Codes Compressor FitProgress FitResult Links Quantized RandomK "
    "SharedObjective Sign TopK Unbounded fit rebuild",
    "dpoem.audit": "figure rates run_audit verdicts",
    "dpoem.audit.observer": "Observed",
    "dpoem.audit.problems": "RidgeProblem",
    "dpoem.audit.study": "Case audit_case",
    "dpoem.data": "Dataset load_dataset partition",
    "dpoem.engine": "Budget Checkpoint Courier Glimpse Hooks Result estimate_seconds run",
    "dpoem.experiment.build": "build_method build_problem build_topology",
    "dpoem.experiment.cli": "main",
    "dpoem.experiment.commands.cli": "main",
    "dpoem.experiment.commands.compare": "main",
    "dpoem.experiment.commands.track": "main",
    "dpoem.experiment.commands.ui": "main",
    "dpoem.experiment.config": "compose_config",
    "dpoem.experiment.runfolder": "read_run",
    "dpoem.methods": "DGFM DPOEM DSF METHODS POEM ZODGD DPOEMPlus Environment Method "
    "OnePointTracking Relay norm option ratio slope squared_norm two_point_estimate",
    "dpoem.methods.relay": "Relay",
    "dpoem.networks.files": "read_graph",
    "dpoem.networks.graphs": "make_graph",
    "dpoem.networks.topology": "Topology",
    "dpoem.paper.audit": "figure rates run_audit verdicts",
    "dpoem.problems.domains": "Ball",
    "dpoem.problems.linear": "LinearProblem",
    "dpoem.problems.losses": "LOSSES",
    "dpoem.problems.model": "LinearModel",
    "dpoem.problems.optimum": "Optimum find_optimum",
    "dpoem.reporting.compare": "main",
    "dpoem.studies.benchmark.cli": "main",
    "dpoem.studies.tuning.cli": "main",
    "dpoem.testing": "CHECKS check_method check_feasible check_costs check_seeded check_locality "
    "check_replicas_are_independent check_device_neutral check_resumes",
    "dpoem.tuning": "Tuning tune",
    "dpoem.tuning.cli": "main",
}


@pytest.mark.parametrize("module", NAMES)
def test_a_released_name_imports(module):
    for name in NAMES[module].split():
        assert resolve_name(f"{module}:{name}") is not None


def test_errors_are_of_the_types_that_the_release_documented():
    job = np.zeros(2), nx.path_graph(2), dpoem.Ball(1.0)
    for unusable in ({"drop": 2}, {"resume": "file"}, {"options": {"reps": 1}}):
        with pytest.raises(ValueError, match=r"drop|resume|reps") as refusal:
            dpoem.minimize([np.sum] * 2, *job, **unusable)
        assert isinstance(refusal.value, dpoem.InputError)
    for failing in (lambda x: 1 / 0, lambda x: np.nan, lambda x: "text"):
        with pytest.raises(dpoem.RunError) as failure:
            dpoem.minimize([np.sum, failing], *job)
        assert isinstance(failure.value, RuntimeError)
        assert (failure.value.agent, failure.value.round, failure.value.result.rounds) == (1, 1, 0)


def test_an_old_path_is_the_new_module_and_not_a_copy():
    assert resolve_name("dpoem.audit.study:Case") is resolve_name("dpoem.paper.audit.study:Case")


def test_an_old_path_runs_as_a_command():
    command = [sys.executable, "-m", "dpoem.experiment.ui", "--help"]
    assert "--port" in subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_a_pickled_result_opens_and_continues_like_an_unbroken_run():
    pytest.importorskip("pandas", "3")  # which wrote the pickle
    old = pickle.loads((STORED / "version1" / "minimize_result.pickle").read_bytes())
    assert (old.nfev, old.rounds, old.finished) == (2 * 3 * 120, 120, True)
    assert "nfev=720" in repr(old)
    funcs = [lambda x, c=c: float(np.sum((x - c) ** 2)) for c in (0.1, 0.2, 0.6)]
    job = funcs, np.zeros(2), nx.path_graph(3), dpoem.Ball(1.0)
    assert_allclose(dpoem.minimize(*job, rounds=120, drop=0.1).x_weighted, old.x_weighted)
    continued = dpoem.minimize(*job, rounds=150, drop=0.1, resume=old)
    assert not np.allclose(old.x_agents, 0)
    assert not np.allclose(continued.x_agents, old.x_agents)
    assert_allclose(continued.x_agents, dpoem.minimize(*job, rounds=150, drop=0.1).x_agents)


@pytest.mark.usefixtures("undrawn")
def test_a_stored_mlflow_store_keeps_its_run_and_takes_another(tmp_path, monkeypatch, capsys):
    mlflow = pytest.importorskip("mlflow", "3.18")  # which wrote the store
    monkeypatch.chdir(tmp_path)
    store = shutil.copytree(STORED / "version1" / "mlflow", tmp_path / "outputs")
    dump = (store / "mlflow.sql").read_text().replace("/project/", f"{tmp_path.as_posix()}/")
    with closing(sqlite3.connect(store / "mlflow.db")) as database:
        database.executescript(dump)
    assert run_in_process(capsys, *QUICK, "tracking=mlflow").code == 0
    client = mlflow.MlflowClient(f"sqlite:///{store / 'mlflow.db'}")
    new, old = client.search_runs([client.get_experiment_by_name("dpoem").experiment_id])
    assert (new.data.params["rounds"], old.data.params["rounds"]) == ("20", "12")
    assert old.data.metrics["oracle_calls"] == 2 * 4 * 12
    assert "trace.csv" in [file.path for file in client.list_artifacts(old.info.run_id)]

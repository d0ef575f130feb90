from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support.commands import summary

MODEL = """
import numpy as np
T = np.arange(12.0)
Y = 1 + 2 * T + np.sin(7 * T)
calls = []

def line(p, agent):
    calls.append(agent)
    return (p[0] + p[1] * T - Y)[agent::4]

def study():
    sites = {"north": slice(0, 5), "south": slice(5, 12)}
    residuals = {s: lambda p, r=r: (p["a"] + p["=b"] * T - Y)[r] for s, r in sites.items()}
    return {"residuals": residuals, "x0": {"a": 0, "=b": 1}}
"""
T = np.arange(12.0)
EXACT = stats.linregress(T, 1 + 2 * T + np.sin(7 * T))
LINE = ["problem=residuals", "problem._target_=lines.line", "problem.x0=[5,5]"]
STUDY = ["problem=residuals", "problem._target_=lines.study", "tracking=none"]


@pytest.fixture(autouse=True)
def model(command):
    Path("lines.py").write_text(MODEL)


def test_it_leaves_estimates_a_report_and_an_mlflow_run(command, mlflow_client):
    done = command(*LINE, "hydra.run.dir=run")
    assert done.code == 0, done.err
    estimates = pd.read_csv("run/estimates.csv")
    assert_allclose(estimates["estimate"], [EXACT.intercept, EXACT.slope], rtol=1e-6)
    assert_allclose(estimates["stderr"], [EXACT.intercept_stderr, EXACT.stderr], rtol=1e-4)
    assert "stderr" in done.out
    artifacts = mlflow_client.list_artifacts(summary("run")["mlflow_run_id"])
    assert {"report.html", "estimates.csv", "trace.csv"} <= {file.path for file in artifacts}

    import lines

    assert len(lines.calls) == summary("run")["oracle_calls"]
    assert command("resume=run", LINE[1], "tracking=none", "hydra.run.dir=again").code == 0
    assert len(lines.calls) == summary("again")["oracle_calls"] == summary("run")["oracle_calls"]


def test_a_factory_names_sites_and_parameters(command):
    done = command(*STUDY, "graph.n=2", "problem.bounds={a:[2,null]}", "hydra.run.dir=run")
    assert "south" in done.out
    estimates = pd.read_csv("run/estimates.csv", index_col=0)
    assert list(estimates.index) == ["a", "'=b"]
    assert estimates.loc["a", "note"] == "on a bound"


def test_what_does_not_fit_is_refused(command):
    assert "set graph.n=2" in command(*STUDY, "graph=ring").refusal()
    assert "method=least_squares" in command(*STUDY, "method=dsf").refusal()
    assert "problem.x0" in command(*LINE[:2], "graph=ring").refusal()
    assert "needs problem=residuals" in command("method=least_squares").refusal()

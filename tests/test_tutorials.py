"""The tutorials' code, taken from their pages."""

import re
import shlex
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support.commands import ROOT
from support.forks import forked
from support.programs import start
from support.tutorials import follow

PAGES = ROOT / "docs" / "tutorials"


@pytest.fixture
def reader(tmp_path, monkeypatch):
    """Follows a page. Each command is a fork that has its imports, and may end in & or ||."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    printed = []

    def shell(code):
        with ExitStack() as stack:
            running = []
            for line in code.replace("\\\n", "").splitlines():
                command, killed, _ = line.removesuffix("&").partition("||")
                if line != "wait":
                    child = stack.enter_context(forked(start, *shlex.split(command)))
                    running.append((child, -9 if killed else 0))
                while running and not line.endswith("&"):
                    child, status = running.pop(0)
                    assert child.wait() == status, child.output()
                    printed.append(child.output())

    yield lambda name: (follow(PAGES / name, shell), printed)
    for script in tmp_path.glob("*.py"):
        sys.modules.pop(script.stem, None)


def test_the_sweep_leads_to_a_figure_with_the_tuned_baseline_ahead(reader, mlflow_client):
    _, printed = reader("paper.md")
    assert "method.step=0.1\n" in printed[1]
    gaps = pd.read_csv("figure/comparison.csv", index_col="method").gap
    assert gaps["DSF-T"] < gaps["DSF"] < gaps["D-POEM"]


def test_the_calibration_ends_with_scipys_answer_after_a_kill_and_at_four_sites(reader):
    names, printed = reader("calibration.md")
    fit, start = names["fit"], names["START"]

    def pooled(x):
        named = dict(zip(start, x, strict=True))
        return np.concatenate([site(named) for site in names["SITES"].values()])

    best = optimize.least_squares(pooled, [1, 1, 1], ftol=1e-14).x
    answers = re.findall(r"'top': (\S+), 'half': (\S+), 'base': (\S+)}", "".join(printed))
    np.testing.assert_allclose(np.array(answers, float), [best] * 5, rtol=1e-4)
    shown = re.findall(r"^(?:top|half|base) +(\S+)", (PAGES / "calibration.md").read_text(), re.M)
    np.testing.assert_allclose(np.array(shown, float), best, rtol=1e-3)
    assert fit.estimates.assign(truth=[8, 2.5, 1]).eval("low < truth < high").all()
    assert names["tight"].on_bound == ["half"]
    assert "95% profile" in Path("fit.html").read_text()
    unbroken = names["dpoem"].least_squares(names["SITES"], start, names["GRAPH"], names["BOUNDS"])
    assert printed[1].startswith(f"{unbroken.nfev // 4 - 14} calls at north")


def test_the_new_method_gets_the_table_that_its_page_shows(reader, mlflow_client):
    _, printed = reader("method.md")
    table = re.search(r"```text\n(.*?)```", (PAGES / "method.md").read_text(), re.S)[1]
    assert table in printed[0]
    assert pd.read_csv("study/differences.csv").better.dropna().tolist() == ["Momentum"]

"""A study that release d5261fd stored opens whole, and its command runs again in place."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from support.commands import STORED, run_in_process

from dpoem.experiment.runs.results import read_run
from dpoem.studies.benchmark.cli import main

STUDY = STORED / "release2" / "study"
ROWS = pd.read_csv(STUDY / "results.csv")
COMMAND = (
    "method=dsf,dpoem_plus dataset=synthetic dataset.dim=5 dataset.rows=40 graph=ring graph.n=3 "
    "replicas=2 max_calls=20 tracking=none --trials=2 --output=study"
)
OUTPUTS = {"DSF": "gap", "D-POEM+": "gap_weighted"}
each_row = pytest.mark.parametrize("row", [*ROWS.itertuples()], ids=ROWS["method"])


@pytest.fixture(autouse=True)
def copy(tmp_path, monkeypatch, undrawn):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(STUDY, tmp_path / "study")


def final_gap(folder, method):
    return read_run(folder).trace.groupby("seed").tail(1)[OUTPUTS[method]].mean()


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}


@each_row
def test_its_run_folders_read(row):
    run = read_run(row.folder)
    assert (run.config.method.label, run.config.dataset.rows) == (row.method, 40)
    assert run.summary["oracle_calls"] == row.oracle_calls
    assert final_gap(row.folder, row.method) == pytest.approx(row.gap)


@each_row
def test_its_winners_run(row, capsys):
    winner = ["-cp", "study/winners", "-cn", Path(row.config).stem]
    assert run_in_process(capsys, *winner, "tracking=none", "hydra.run.dir=again").code == 0
    assert final_gap("again", row.method) == pytest.approx(row.gap)


def test_its_command_gives_the_same_numbers_and_loses_nothing(copy):
    assert main(COMMAND.split()) == 0
    again = pd.read_csv(copy / "results.csv")
    same = ROWS.columns.drop("folder")  # a job's folder is named by the code that ran it
    pd.testing.assert_frame_equal(again[same], ROWS[same], rtol=1e-6)
    assert contents(STUDY).keys() <= contents(copy).keys()
    assert contents(STUDY / "jobs").items() <= contents(copy / "jobs").items()

"""Run folders as releases wrote them. Add one for each new format, and never regenerate one."""

import shutil
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal
from support.commands import (
    STORED,
    assert_moved_before_and_after_the_break,
    released_trace,
    summary,
)

from dpoem.experiment.runs.results import read_run

SETTINGS = [
    *("graph=ring", "graph.n=4", "graph.drop=0.2", "replicas=2", "tracking=none"),
    *("dataset=synthetic", "dataset.dim=5", "dataset.rows=40"),
]


@pytest.mark.parametrize("version", ["version1"])
def test_a_stored_run_opens_and_continues_like_an_unbroken_one(command, version):
    shutil.copytree(STORED / version / "run", "old")
    assert read_run(Path("old")).config.graph.drop == 0.2
    assert command("resume=old", "rounds=30", "hydra.run.dir=resumed").code == 0
    assert summary("resumed")["resumed_from_round"] == 12
    assert_moved_before_and_after_the_break("resumed")
    assert command(*SETTINGS, "rounds=30", "hydra.run.dir=unbroken").code == 0
    assert_frame_equal(released_trace("resumed"), released_trace("unbroken"), rtol=0, atol=1e-9)

"""A stage stores what the command prints, and the published rows had equal terms."""

from pathlib import Path

import pandas as pd
import pytest
from omegaconf import OmegaConf

from dpoem.paper.stages import run_stage
from dpoem.studies.benchmark.cli import main
from dpoem.studies.leaderboard.raw_tasks import ALL_TASKS
from dpoem.studies.leaderboard.stored import FOLDER, SHIPPED, stored_methods

PUBLISHED = OmegaConf.load(Path(__file__).parents[3] / "params.yaml")
SMALL = {"rounds": 20, "seeds": 2, "trials": 5, "compile": "never"}


def test_a_stage_is_an_ordinary_study(tmp_path, monkeypatch, undrawn):
    monkeypatch.chdir(tmp_path)
    small = SMALL | {"baselines": {"methods": ["dgfm", "one_point_tracking", "poem"]}}
    params = OmegaConf.merge(PUBLISHED, {"workers": 1, "leaderboard": small})
    run_stage(params, "leaderboard_baselines", "digits_tight")
    study = "method=dgfm,one_point_tracking max_calls=40 replicas=2 tracking=none -o study"
    flags = "--suite digits_tight --trials 5 --tuning-seeds 1 --score best"
    assert main([*study.split(), *flags.split()]) == 0
    rows, stored = pd.read_csv("study/results.csv"), stored_methods("digits_tight", FOLDER)
    assert [sum(it["gaps"]) / 2 for it in stored] == pytest.approx([*rows["gap"]], rel=1e-5)
    assert [it["oracle_calls"] for it in stored] == [12 * 40] * 2


@pytest.mark.parametrize("task", ALL_TASKS)
def test_the_published_rows_had_one_budget_and_equal_trials(task):
    terms = PUBLISHED.relay if task.endswith("_raw") else PUBLISHED.leaderboard
    methods = stored_methods(task, SHIPPED)
    assert {it["oracle_calls"] for it in methods} == {2 * terms.rounds * ALL_TASKS[task].agents}
    assert {it["tuning"]["settings"] for it in methods if it["tuning"]} == {terms.trials}

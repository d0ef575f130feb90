"""Both stages on a short run, and the fairness of the comparison."""

from functools import cache

import numpy as np
import pytest
from omegaconf import OmegaConf

from dpoem.experiment.config import compose_config
from dpoem.experiment.config.build import build_method
from dpoem.methods import DPOEM
from dpoem.paper.stages import run_stage
from dpoem.studies.leaderboard.results import read_results
from dpoem.studies.leaderboard.runs import example_error, run_task, scale_error
from dpoem.studies.leaderboard.stages import results_path, task_overrides
from dpoem.studies.results_folder import read_json

TASK = "digits_tight"  # 12 agents
SETTINGS = OmegaConf.create(
    {
        "rounds": 20,
        "seeds": 2,
        "compile": "never",
        "baselines": {"methods": ["dsf", "poem"], "centralized_tasks": [], "extensions": 0},
        "plus": {"r_eps": [1e-6, 0.1], "long_factor": 2},
    }
)


@cache
def task_config(method):
    return compose_config(task_overrides(TASK, method, SETTINGS))


def test_the_stages_store_what_a_plain_run_gives(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    params = OmegaConf.create({"workers": 1, "leaderboard": SETTINGS})
    run_stage(params, "leaderboard_baselines", TASK)
    run_stage(params, "leaderboard_plus", TASK)

    (dsf,) = read_json(results_path(TASK, "baselines"))["methods"]
    assert dsf["oracle_calls"] == 2 * 12 * 20
    assert dsf["tuning"]["settings"] >= 24
    assert min(dsf["tuning"]["seeds"]) >= SETTINGS.seeds
    gaps = read_results([TASK]).methods.set_index("method")["gap"]
    for label, name, options, column in [
        ("DSF", "dsf", dsf["tuning"]["best"], "gap"),
        ("D-POEM+", "dpoem_plus", {}, "gap_weighted"),
    ]:
        cfg = task_config(name)
        final = run_task(cfg, build_method(cfg, **options)).final
        assert gaps[label] == pytest.approx(final[column].mean(), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "rounds"), [("dgfm", 20), ("one_point_tracking", 40), ("poem", 240)]
)
def test_every_method_gets_the_same_oracle_calls(name, rounds):
    cfg = task_config(name)
    assert run_task(cfg, build_method(cfg)).rounds == rounds


def test_the_checks_catch_dpoem():
    assert scale_error(task_config("dpoem"), 20) > 0.01
    assert np.isclose(example_error(DPOEM(), 300), 2, atol=0.7)

"""The leaderboard's tables, from results that are small enough to work out by hand."""

import math

import pandas as pd
import pytest
from omegaconf import OmegaConf

from dpoem.studies.leaderboard.report import write_leaderboard
from dpoem.studies.leaderboard.stored import COSTS, results_path
from dpoem.studies.results_folder import RESULTS, write_json

SUITE = {  # DGFM diverges once
    "mushrooms_unit": {"D-POEM+": 1, "DSF": 4, "DGFM": 8},
    "cancer_huge": {"D-POEM+": 2, "DSF": 2, "DGFM": None},
    "a9a_box": {"D-POEM+": 3, "DSF": 1, "DGFM": 2},
}
RAW = {
    "wine_raw": {"relay": 1e-6, "DSF": 1, "DSF, standardized": 1},
    "votes_raw": {"relay": 1, "DSF": 50, "DSF, standardized": 2},
}


def test_the_ratios_keep_splits_and_rivals_apart(tmp_path, monkeypatch, undrawn):
    monkeypatch.chdir(tmp_path)
    for task, gaps in (SUITE | RAW).items():
        methods = [
            {"label": label, "gaps": [gap, gap], **dict.fromkeys(COSTS, 1), "tuning": None}
            for label, gap in gaps.items()
        ]
        variants = {"Without: a part": [4, 4]} if task in SUITE else {}
        write_json(results_path(task, "any"), {"methods": methods, "variants": variants})
    terms = {"rounds": 10, "seeds": 2, "trials": 5}
    params = {"leaderboard": terms | {"tasks": [*SUITE]}, "relay": terms | {"raw_tasks": [*RAW]}}
    suite, _, _ = write_leaderboard(OmegaConf.create(params))

    def means(name):
        table = pd.read_csv(RESULTS / f"leaderboard_{name}.csv")
        return table.set_index([*table.columns[:3]])["Geometric mean"].to_dict()

    assert means("ratios") == {
        ("DSF", "design", "D-POEM+"): 0.5,
        ("DSF", "design", "DGFM"): math.inf,
        ("DSF", "test", "D-POEM+"): 3,
        ("DSF", "test", "DGFM"): 2,
    }
    assert {split for _, split, _ in means("raw_ratios")} == {"test"}
    assert means("raw_ratios")["DSF", "test", "relay"] == 0.02
    assert means("raw_ratios")["DSF, standardized", "test", "relay"] == 0.5
    assert means("variants")["D-POEM+", "design", "Without: a part"] == pytest.approx(8**0.5, 1e-5)
    assert suite.blocks[2].frame.iloc[2, 1:].tolist() == ["8.00 ± 0.00", "diverged", "2.00 ± 0.00"]

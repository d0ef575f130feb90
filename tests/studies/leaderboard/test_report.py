"""Tables and the profile, from results that are small enough to work out by hand."""

import pandas as pd
import pytest
from omegaconf import OmegaConf

from dpoem.reporting.page import Picture
from dpoem.reporting.profile import factors_from_best
from dpoem.studies.leaderboard.report import write_leaderboard, write_relay
from dpoem.studies.leaderboard.results import read_results
from dpoem.studies.leaderboard.stages import results_path
from dpoem.studies.leaderboard.tables import leaderboard, measures
from dpoem.studies.results_folder import RESULTS, write_json

# The gaps of D-POEM+, DSF and DGFM, which diverges once.
GAPS = {
    "mushrooms_unit": (1, 4, 8),
    "cancer_huge": (2, 2, None),
    "cancer_noisy": (6, 1, 3),
    "a9a_box": (3, 1, 2),
}


@pytest.fixture
def results(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for task, (plus, *baselines) in GAPS.items():
        tuning = {"settings": 30, "oracle_calls": 3000, "edges": {"step": "open"}}
        methods = [
            {"label": label, "gaps": [gap, gap], "oracle_calls": 100, "tuning": tuning}
            for label, gap in zip(("DSF", "DGFM"), baselines, strict=True)
        ]
        write_json(results_path(task, "baselines"), {"methods": methods})
        own = {
            "gaps": [plus / 2, 1.5 * plus],
            "long_gaps": [plus / 4],
            "r_eps": {"1e-06": [1, 1], "0.1": [1, 1.4]},
            "without": {"A part": [2 * plus]},
            "scale_error": 1e-12,
            "example_error": None,
        }
        write_json(results_path(task, "plus"), own)
    return read_results(list(GAPS))


def test_the_leaderboard_keeps_splits_and_noise_apart(results):
    assert leaderboard(results, "design").to_numpy().tolist() == [
        ["D-POEM+", 3, pytest.approx(0.5), 1, 6, 0],
        ["DSF", 3, 1, 1, 1, 30],
        ["DGFM", 3, float("inf"), float("inf"), 3, 30],
    ]


def test_dpoem_plus_is_measured_on_each_split(results):
    design, test = (measures(results)[f"{split} tasks"] for split in ("Design", "Test"))
    assert design.tolist() == pytest.approx([0.5, 1, 6, 1.2, 1e-12, float("inf"), 0.25])
    assert test.tolist()[:3] == pytest.approx([3, 3, float("nan")], nan_ok=True)


def test_the_profile_counts_a_divergence_as_unsolved(results):
    factors = factors_from_best(results.methods)
    assert factors.loc["mushrooms_unit"].tolist() == [1, 4, 8]
    assert factors.loc["cancer_huge"].tolist() == [1, 1, float("inf")]


def test_the_section_has_its_files_and_admits_an_open_grid(results):
    settings = {"tasks": list(GAPS), "rounds": 10, "seeds": 2, "plus": {"long_factor": 10}}
    blocks = write_leaderboard(OmegaConf.create({"leaderboard": settings})).blocks
    assert "DSF on a9a_box" in blocks[0].text
    assert [block.path.is_file() for block in blocks if isinstance(block, Picture)] == [True, True]
    assert len(pd.read_csv(RESULTS / "leaderboard.csv")) == 12


def test_relays_section_has_its_ratios_and_costs_and_names_what_is_missing(results):
    own = {"label": "relay", "gaps": [1, 3], "oracle_calls": 100, "tuning": None}
    own |= {"comm_rounds": 30, "floats_sent": 70}
    dsf = own | {"label": "DSF", "gaps": [8, 8]}
    write_json(results_path("wine_raw", "raw"), {"methods": [own, dsf], "without": {"A": [6]}})
    write_json(results_path("mushrooms_unit", "relay"), {"methods": [own]})
    params = {"relay": {"raw_tasks": ["wine_raw", "digits_raw"], "rounds": 10}}
    params["leaderboard"] = {"tasks": ["mushrooms_unit"]}
    text, *_, runs, _ = write_relay(OmegaConf.create(params)).blocks
    assert "has not been run on digits_raw." in text.text
    assert runs.frame.to_numpy().tolist() == [
        ["wine_raw", "test", "2", "0.25", 30, 70],
        ["mushrooms_unit", "design", "2", "0.5", 30, 70],
    ]
    assert read_results(["wine_raw"]).ablation["factor"].tolist() == [3]

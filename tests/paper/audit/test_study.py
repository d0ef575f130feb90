import io

import numpy as np
import pandas as pd
import pytest
from omegaconf import OmegaConf

from dpoem.paper.audit import figure, rates, run_audit, stage, verdicts
from dpoem.paper.audit.statements import TITLES
from dpoem.paper.audit.study import cases, fit_exponent
from dpoem.studies.jobs import Runner


@pytest.fixture(scope="module")
def frame():
    """As a pipeline's next stage would read it."""
    return pd.read_csv(io.StringIO(run_audit(quick=True).to_csv(index=False)))


def first_failure(frame, statement):
    return frame[(frame["statement"] == statement) & (frame["violations"] > 0)].iloc[0]


def test_the_quick_audit_finds_both_counterexamples_and_nothing_else(frame):
    table = verdicts(frame)
    assert list(table["statement"]) == list(TITLES)
    violated = set(table[table["verdict"] == "violated"]["statement"])
    assert violated == {"weighted_regret", "average_consensus", "rate"}

    regret = first_failure(frame, "weighted_regret")
    assert (regret["problem"], regret["round"]) == ("unequal slopes", 169)
    # Round 0 moves the agents to ±0.1·0.5/√0.26, where both ramps are flat within μ.
    consensus = first_failure(frame, "average_consensus")
    assert (consensus["problem"], consensus["round"]) == ("opposed ramps", 2)
    assert consensus["value"] == pytest.approx(np.sqrt(2) * 0.05 / np.sqrt(0.26) / 2)
    assert consensus["bound"] == 0


def test_only_a_gap_that_is_not_zero_gets_a_rate(frame):
    assert list(rates(frame)["problem"]) == ["unequal slopes", "noisy kinks, d = 3"]


def test_the_fit_recovers_an_exponent_with_the_interval_that_theory_gives():
    rounds = np.array([100, 1000])
    noise = 1 + 0.1 * np.random.default_rng(0).normal(size=(400, 2))
    exponent, low, high = fit_exponent(rounds, 3 * rounds**-0.5 * noise)
    standard_error = np.sqrt(2) * 0.1 / np.sqrt(400) / np.log(10)
    assert exponent == pytest.approx(-0.5, abs=3 * standard_error)
    assert high - low == pytest.approx(2 * 1.96 * standard_error, rel=0.15)


def test_the_figure_marks_the_violations_that_its_titles_name(frame):
    panels = figure(frame).axes[:7]
    named = [axes.get_title().endswith("\nviolated") for axes in panels]
    marked = [any(line.get_marker() == "X" for line in axes.lines) for axes in panels]
    assert named == marked == [False, True, False, False, True, False, False]


def test_the_stage_measures_the_same_through_the_runner(frame, tmp_path, monkeypatch):
    monkeypatch.setattr("dpoem.paper.audit.stage.cases", lambda quick: cases(True)[1:2])
    params = OmegaConf.create({"audit": {"quick": True}})
    (table,) = stage.measure(params, "", Runner(tmp_path, quiet=True)).values()
    expected = frame[frame["problem"] == "opposed ramps"].reset_index(drop=True)
    pd.testing.assert_frame_equal(table, expected)

import runpy

import pytest
from numpy.testing import assert_allclose
from support.commands import ROOT


@pytest.mark.filterwarnings("error")
def test_the_calibration_recovers_the_simulated_enzyme():
    result = runpy.run_path(str(ROOT / "examples" / "calibration.py"))["fit"]
    assert_allclose(list(result.x.values()), [3e-6, 2e-4, 0.05], rtol=0.05)
    assert result.success


@pytest.mark.filterwarnings("error")
def test_the_hospitals_recover_the_drug_and_write_their_report(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", ["", str(tmp_path / "fit.html")])
    example = runpy.run_path(str(ROOT / "examples" / "pharmacokinetics.py"))
    fit = example["fit"]
    for name, truth in example["TRUTH"].items():
        assert abs(fit.x[name] - truth) < 2 * fit.stderr[name]
    assert_allclose(fit.private["south"]["gain"], 1.2, rtol=0.05)
    assert "95% profile" in (tmp_path / "fit.html").read_text()

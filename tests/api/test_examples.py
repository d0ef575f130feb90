import runpy

import pytest
from numpy.testing import assert_allclose
from support.commands import ROOT


@pytest.mark.filterwarnings("error")
def test_the_calibration_recovers_the_simulated_enzyme():
    result = runpy.run_path(ROOT / "examples" / "calibration.py")["fit"]
    assert_allclose(list(result.x.values()), [3e-6, 2e-4, 0.05], rtol=0.05)
    assert result.success

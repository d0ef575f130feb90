import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

ROOT = Path(__file__).parents[1]


def test_the_sensors_beat_their_own_noise(capsys):
    runpy.run_path(ROOT / "examples" / "sensor_network.py")
    assert float(re.search(r"error (\S+)", capsys.readouterr().out)[1]) < 0.02


def test_the_agents_tune_as_well_as_a_solver_that_knows_every_plant(capsys):
    example = runpy.run_path(ROOT / "examples" / "controller_tuning.py")
    best = optimize.minimize(example["fleet_cost"], [1, 1], bounds=[(0, 8)] * 2).fun
    before, after = map(float, re.search(r"cost (\S+) -> (\S+)", capsys.readouterr().out).groups())
    assert before > 1.5 * best
    assert after < 1.02 * best


def test_a_new_method_takes_under_forty_lines_and_is_compared(tmp_path, monkeypatch, capfd):
    script = ROOT / "examples" / "sign_descent.py"
    assert len(script.read_text().splitlines()) < 40
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["", "rounds=500", "tracking=none", "hydra.sweep.dir=sweep"])
    with pytest.raises(SystemExit, match=r"^0$"):
        runpy.run_path(str(script), run_name="__main__")
    table = capfd.readouterr().out
    assert "Sign descent" in table
    assert "D-POEM" in table
    assert pd.read_csv(tmp_path / "sweep" / "1" / "trace.csv").objective.iloc[-1] < 0.5


def test_four_sites_end_with_the_pooled_fit_though_one_is_killed():
    script = [sys.executable, ROOT / "examples" / "four_sites.py"]
    out = subprocess.run(script, capture_output=True, text=True, check=True, timeout=120).stdout
    *sites, pooled = np.array(re.findall(r"top (\S+), half dose (\S+), base (\S+)", out), float)
    np.testing.assert_allclose(sites, [pooled] * 4, atol=2e-5)


def test_the_readmes_python_example_runs():
    namespace = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.S)[1], namespace)
    np.testing.assert_allclose(list(namespace["fit"].x.values()), [3e-6, 2e-4, 0.05], rtol=0.01)

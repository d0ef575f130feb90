import shutil
import sys

import numpy as np
import pytest
import scipy.optimize
from support import compass
from support.commands import summary

import dpoem
from dpoem.api import solvers


@pytest.fixture(autouse=True)
def one_more_file(tmp_path, monkeypatch):
    (place := tmp_path / "solvers").mkdir()
    shutil.copy(compass.__file__, place)
    monkeypatch.setattr(solvers, "__path__", [*solvers.__path__, str(place)])
    yield
    sys.modules.pop("dpoem.api.solvers.compass", None)


def bowl(x):
    return float(np.sum((x - [3, -2]) ** 2))


def test_minimize_runs_it_with_a_target_and_a_callback():
    seen = []
    result = dpoem.minimize([bowl] * 2, [0, 0], method="compass", target=0, callback=seen.append)
    assert [now.fun for now in seen] == [8, 5, 2, 1, 0]  # five unit steps from 13
    assert (result.x.tolist(), result.nfev, result.success) == ([3, -2], 2 * (1 + 5 * 4), True)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"checkpoint": "log"}, "takes checkpoint="),
        ({"on_failure": "skip"}, "on_failure='skip'"),
        ({"compile": True}, "no rounds to compile"),
        ({"options": {"pace": 1}}, "no option 'pace': it has step"),
    ],
)
def test_what_it_does_not_declare_is_refused(settings, message):
    with pytest.raises(dpoem.InputError, match=message):
        dpoem.minimize([bowl], [0, 0], method="compass", **settings)


def test_scipy_gives_it_its_option_and_spends_no_call_on_the_value():
    options = {"method": "compass", "step": 2, "maxfev": 5}
    result = scipy.optimize.minimize(bowl, [0, 0], method=dpoem.scipy_method, options=options)
    assert (result.x.tolist(), result.fun, result.nfev) == ([2, 0], 5, 5)


def test_hydra_runs_it_from_its_yaml(command, on_function, tmp_path):
    (folder := tmp_path / "own" / "method").mkdir(parents=True)
    (folder / "compass.yaml").write_text("_target_: null\nname: compass\nstep: 1.0\n")
    chosen = ["--config-dir", "own", "method=compass", "tracking=none", "domain=none"]
    job = [*on_function("bowl", "+problem.shift=4"), "method.step=4", "max_calls=9"]
    assert "answer   [4, 4]" in command(*chosen, *job, "hydra.run.dir=run").out
    assert (summary("run")["status"], summary("run")["oracle_calls"]) == ("finished", 18)
    assert "needs problem=function" in command(*chosen).refusal()

import sys

import pytest
import torch
from pandas.testing import assert_frame_equal
from support import nets
from support.commands import ROOT, summary, trace

import dpoem

MODULE = ["problem=module", "problem._target_=tiny.make", "graph=ring", "graph.n=3", "rounds=30"]
QUIET = [*MODULE, "tracking=none"]
TINY = """
from support import nets

def make(n_agents, seed, sharpness=1.0):
    return {
        "model": nets.net(seed=seed),
        "loaders": nets.loaders(shuffle=True),
        "loss": lambda model, batch: sharpness * nets.loss(model, batch),
        "evaluate": lambda model: {"test_loss": nets.full_loss(model)},
    }
"""


@pytest.fixture(autouse=True)
def tiny(tmp_path):
    (tmp_path / "tiny.py").write_text(TINY)
    yield
    sys.modules.pop("tiny", None)


def test_a_run_is_the_python_call_and_can_be_resumed(drawing_command, tmp_path, request):
    assert drawing_command(*QUIET, "hydra.run.dir=whole").code == 0
    result = dpoem.fit(model := nets.net(), nets.loaders(shuffle=True), nets.loss, rounds=30)
    nets.assert_equal(torch.load("whole/model.pt"), model)
    nets.assert_equal(dpoem.rebuild(nets.net(), "whole/checkpoint.npz"), model)
    facts = summary("whole")
    assert (facts["status"], facts["dim"], facts["oracle_calls"]) == ("finished", 195, result.nfev)
    assert facts["test_loss"] == nets.full_loss(model)
    assert (tmp_path / "whole" / "curves.png").exists()

    request.getfixturevalue("undrawn")
    first = [*QUIET, "rounds=13", "checkpoint_seconds=1e-9", "hydra.run.dir=part"]
    assert drawing_command(*first).code == 0
    rest = ["resume=part", "problem._target_=tiny.make", "rounds=30", "hydra.run.dir=rest"]
    assert drawing_command(*rest).code == 0
    assert_frame_equal(trace("rest"), trace("whole"))
    part, start = torch.load("part/model.pt"), nets.net().state_dict()
    for other in (start, model.state_dict()):
        assert any(not torch.equal(part[name], other[name]) for name in part)
    assert summary("rest")["resumed_from_round"] == 13


def test_a_sweep_compares_it_with_mezo_in_mlflow(command, mlflow_client):
    sweep = ["method=fit,mezo", "method.lr=0.001,0.01", "+problem.sharpness=2", "hydra.sweep.dir=s"]
    outcome = command("-m", *MODULE, *sweep)
    assert outcome.code == 0, outcome
    assert "MeZO" in outcome.out
    runs = [summary(f"s/{job}") for job in range(3)]
    assert len({run["objective"] for run in runs}) == 3
    logged = mlflow_client.get_run(runs[2]["mlflow_run_id"]).data
    assert logged.params["method.lr"] == "0.01"
    assert logged.metrics["test_loss"] == pytest.approx(runs[2]["test_loss"])


def test_the_digits_example_is_a_target(command):
    target = ["problem=module", "problem._target_=train_digits.digits", "graph=ring", "rounds=2"]
    outcome = command("--config-dir", ROOT / "examples", *target, "tracking=none")
    assert "test accuracy" in outcome.out


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (["problem._target_=null"], "problem._target_ is not set"),
        (["graph.n=4"], "a list of 4 'loaders'"),
        (["method=dsf"], "method=fit or method=mezo"),
        (["method=mezo", "method.lr=-1"], "method.lr"),
        (["replicas=2"], "seed=0,1,2"),
        (["max_calls=10"], "in place of max_calls"),
    ],
)
def test_bad_settings_are_refused(command, change, message):
    assert message in command(*QUIET, *change).refusal()

from collections import defaultdict
from pathlib import Path

from omegaconf import OmegaConf

from dpoem.experiment.runs.console import result_lines
from dpoem.watch import Watch


def test_the_result_names_compiling_and_keeps_sigma_below_one():
    cfg = OmegaConf.create(
        {
            "method": {"label": "M"},
            "replicas": 1,
            "graph": {"name": "ring"},
            "compression": {"name": "none"},
            "problem": {"name": "dataset"},
        }
    )
    facts = defaultdict(
        float, status="killed", rounds_done=1, seconds=0.5, compile_seconds=17.2, sigma=1 - 1.3e-7
    )
    text = "\n".join(result_lines(cfg, facts, Path("run")))
    assert "1 round in 0.5 s, plus 17 s of compiling" in text
    assert "σ = 1 − 1.3e-07" in text


def test_the_pace_leaves_out_the_wait_for_the_first_round(monkeypatch, capsys):
    now = 0.0
    monkeypatch.setattr("tqdm.std.time", lambda: now)
    watch = Watch(progress=True)
    with watch.running(0, 1000, seen=list, so_far=list):
        now = 500.0
        watch.pause(1)
        now = 520.0
        watch.pause(1000)
    assert "1000/1000 [00:20<00:00, 50.00round/s]" in capsys.readouterr().err


def test_a_run_names_a_constant_column(command):
    Path("t.csv").write_text("age,version,y\n" + "".join(f"{k},3,{k % 2}\n" for k in range(40)))
    table = ["dataset=file", "dataset.path=t.csv", "method=relay", "domain=none", "loss=logistic"]
    assert "earlier ones: 'version'" in command(*table, "rounds=2", "tracking=none").err

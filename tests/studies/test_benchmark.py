"""On f(x) = |x − goal| the method below is at speed·t, so every result is known by hand."""

import json
import re
import shutil
import sys
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from support.commands import run_in_process

from dpoem.experiment.config.hydra_loader import Loader
from dpoem.studies.benchmark.cli import main
from dpoem.studies.benchmark.ranking import _plus_minus
from dpoem.studies.jobs import Pending

WALK = """
from dataclasses import dataclass
from typing import NamedTuple

from dpoem.methods import Method, option


class State(NamedTuple):
    x: object


@dataclass(frozen=True)
class Walk(Method):
    speed: object = option(0.01, low=0.001, high=0.05)

    def init(self, env):
        return State(env.x0)

    def step(self, state, env):
        env.oracle.value(env.x0)
        return State(state.x + self.speed)
"""
GOAL = """
import signal

calls = 0
interrupt_at = None


def distance(x, goal):
    global calls
    calls += 1
    if calls == interrupt_at:
        signal.raise_signal(signal.SIGINT)
    return abs(x[0] - goal)
"""
TASK = [
    *("problem=function", "problem._target_=goal.distance", "problem.dim=1", "problem.f_star=0"),
    *("graph=path", "graph.n=2", "replicas=2", "tracking=none", "max_calls=10", "--trials=8"),
]
ONE = [*TASK, "method=walk", "+problem.goal=0.2"]


@pytest.fixture(scope="module")
def workplace(tmp_path_factory):
    """One path for all tests, so that Hydra composes each selection of configs only once."""
    return tmp_path_factory.mktemp("benchmark"), cache(Loader)


@pytest.fixture(autouse=True)
def outside(workplace, monkeypatch):
    folder, loader = workplace
    shutil.rmtree(folder)
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setattr("dpoem.studies.benchmark.command.Loader", loader)
    monkeypatch.setattr(sys, "path", sys.path[:])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("mine/method").mkdir(parents=True)
    Path("mine/walk.py").write_text(WALK)
    Path("mine/goal.py").write_text(GOAL)
    Path("mine/method/walk.yaml").write_text("_target_: walk.Walk\nname: walk\nlabel: <W> & 5%\n")
    yield
    for name in ("walk", "goal"):
        sys.modules.pop(name, None)


@pytest.fixture
def executed(monkeypatch):
    names, execute = [], Pending.execute

    def noted(self, cfg):
        names.append(self.folder.name.partition("-")[0])
        return execute(self, cfg)

    monkeypatch.setattr(Pending, "execute", noted)
    return names


def benchmark(*arguments, output="study", code=0):
    assert main([*arguments, "--config-dir", "mine", "--output", output]) == code
    return pd.read_csv(f"{output}/results.csv") if code < 2 else None


def test_all_get_one_budget_and_the_same_trials_and_a_winner_runs_again(capsys):
    rows = benchmark(*TASK, "method=walk,dsf,dpoem_plus", "+problem.goal=0.2,0.9")
    assert rows["task"].tolist() == ["problem.goal=0.2"] * 3 + ["problem.goal=0.9"] * 3
    assert set(rows["oracle_calls"]) == {2 * 10}
    assert rows["trials"].tolist() == [8, 8, 0] * 2
    assert rows["tuning_oracle_calls"].tolist() == [8 * 2 * 20, 8 * 2 * 20, 0] * 2
    near, far = rows.iloc[0], rows.iloc[3]
    assert near["gap"] == pytest.approx(abs(10 * float(near["best"].partition("=")[2]) - 0.2))
    assert (far["best"], far["edge"], far["gap"]) == ("speed=0.05", "speed", pytest.approx(0.4))
    assert "the best speed (0.05) lies on the edge of its range" in capsys.readouterr().out
    own = pd.read_csv(Path(rows["folder"][2], "trace.csv")).groupby("seed").tail(1)
    assert rows["gap"][2] == pytest.approx(own["gap_weighted"].mean())
    assert set(own["seed"]) == {0, 1}
    searches = [json.loads(p.read_text()) for p in Path("study/jobs").glob("tune*dsf*/result.json")]
    assert [search["seeds"] for search in searches] == [[1_000_000, 1_000_001]] * 2

    assert Path("study/figure.pdf").read_bytes().startswith(b"%PDF")
    assert r"\textless{}W\textgreater{} \& 5\%" in Path("study/table.tex").read_text()
    page = Path("study/report.html").read_text()
    assert "&lt;W&gt; &amp; 5%" in page
    assert all(text in page for text in ("0.400 ± 0.000†", "A dagger", ">goal 0.9</th>", "n=2"))
    assert "A star" not in page
    winner = ["-cp", "study/winners", "-cn", Path(near["config"]).stem, "-cd", "mine"]
    assert run_in_process(capsys, *winner, "tracking=none", "hydra.run.dir=again").code == 0
    assert json.loads(Path("again/summary.json").read_text())["gap"] == pytest.approx(near["gap"])


def test_only_what_is_new_or_edited_runs(executed, undrawn):
    def runs(*more):
        executed.clear()
        benchmark(*ONE, "method=walk,dsf", *more)
        return executed

    benchmark(*ONE)
    assert runs() == ["tune_equally_dsf", "record_dsf"]
    Path("mine/walk.py").write_text(WALK + "# A comment\n")
    assert runs() == []
    assert runs("replicas=3") == ["record_walk", "record_dsf"]
    Path("mine/walk.py").write_text(WALK.replace("x + self", "x + 2 * self"))
    assert runs() == ["tune_equally_walk", "record_walk"]


def test_the_winners_are_those_of_the_table_and_the_users_files_stay(undrawn):
    benchmark(*ONE, "method=walk,dsf", "--trials=0")
    Path("study/winners/mine.yaml").touch()
    winner = Path("study", benchmark(*ONE, "--trials=0")["config"][0])
    assert {path.name for path in winner.parent.iterdir()} == {winner.name, "mine.yaml"}
    winner.unlink()
    benchmark(*ONE, "--trials=0")
    assert winner.is_file()


def test_edited_data_runs_again(executed, undrawn):
    task = ["dataset=file", "dataset.path=t.csv", "graph=path", "graph.n=2", "method=dsf"]
    for rows, count in (("1,1\n-1,-1\n", 1), ("1,1\n-1,-1\n", 1), ("2,1\n-1,-1\n", 2)):
        Path("t.csv").write_text("x,label\n" + rows * 2)
        table = benchmark(*task, "rounds=3", "optimum=never", "tracking=none", "--trials=0")
        assert len(executed) == count
    assert table["oracle_calls"].tolist() == [2 * 2 * 3]  # rounds became a budget


def test_an_interrupted_benchmark_gives_an_unbroken_ones_numbers(undrawn):
    noisy = [*ONE, "method=dsf", "oracle.noise=0.1", "max_calls=60"]
    unbroken = benchmark(*noisy, output="unbroken").drop(columns="folder")
    goal = sys.modules["goal"]
    whole = goal.calls
    for output, share in {"in_the_tuning": 0.5, "in_the_run": 0.9}.items():
        goal.calls, goal.interrupt_at = 0, int(share * whole)
        benchmark(*noisy, output=output, code=130)
        assert not Path(output, "results.csv").exists()
        goal.calls, goal.interrupt_at = 0, None
        continued = benchmark(*noisy, output=output).drop(columns="folder")
        pd.testing.assert_frame_equal(unbroken, continued)
        assert goal.calls < (1.2 - share) * whole


def test_a_failing_method_costs_only_its_own_row(undrawn, capsys):
    Path("mine/walk.py").write_text(WALK.replace("x + self.speed", "x + float('nan')"))
    rows = benchmark(*ONE, "method=walk,dsf", code=1)
    assert rows["status"].tolist() == ["failed", "finished"]
    assert "No setting gave a finite score" in capsys.readouterr().out
    assert benchmark(*ONE, "--trials=0")["status"].tolist() == ["diverged"]


def test_the_suite_sets_an_outside_method_beside_the_published_rows(undrawn, monkeypatch):
    monkeypatch.setattr("dpoem.studies.benchmark.plan.ROUNDS", 2)
    rows = benchmark("method=walk", "tracking=none", "--suite", "digits_tight", "--trials=0")
    published = pd.read_csv(Path(__file__).parents[2] / "outputs/paper/leaderboard.csv")
    published = published.query("task == 'digits_tight'").set_index("method")["gap"]
    assert rows["status"].tolist() == ["finished"] + ["stored"] * len(published)
    assert rows.set_index("method")["gap"][1:].to_dict() == pytest.approx(
        published.to_dict(), rel=1e-5
    )
    changed = benchmark("--suite", "digits_tight", "method=walk", "max_calls=3", "tracking=none")
    assert len(changed) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--suite", "tiny"], "no task 'tiny'"),
        (["--trials=-1"], "--trials"),
        (["engine=distributed"], "hydra/launcher"),
        (["problem=module", "problem._target_=goal.distance"], "takes no budget"),
        (["graph.q=1"], "graph.q"),
        (["+method.pace=1"], "pace"),
        (["--metric", "speed"], "--metric must be one of gap,"),
        (["--metric", "gap", "loss=sigmoid"], "nonconvex"),
        (["--metric", "gap_worst_agent", "problem.capped_l1=0.1"], "nonconvex"),
        (["--metric", "test_accuracy"], "dataset.test_fraction"),
        ([*ONE, "--metric", "gradient_norm"], "needs a dataset"),
        ([*ONE, "problem.f_star=null", "--metric", "gap"], "problem.f_star"),
        (["graph.p=0.5,1", "--against", "graph.n"], "not a swept setting. Choose from graph.p"),
        (["--against", "agents"], "not a setting"),
        (["--rename", "dgfm=Ours"], "OLD is one of"),
    ],
)
def test_a_mistake_is_refused_before_anything_runs(arguments, message, executed, capsys):
    benchmark(*arguments, "tracking=none", code=2)
    assert message in capsys.readouterr().err
    assert not executed


def test_other_results_are_not_overwritten(capsys):
    Path("results.csv").write_text("mine")
    benchmark(*ONE, output=".", code=2)
    assert Path("results.csv").read_text() == "mine"


def test_a_method_that_leaves_the_domain_in_silence_does_not_win(undrawn, capsys):
    Path("mine/walk.py").write_text(WALK.replace("state.x + self.speed", "state.x * 0 + 1"))
    Path("line.csv").write_text("x,y\n" + "".join(f"{x},{x}\n" for x in (1, -1, 2, -2)))
    task = ["dataset=file", "dataset.path=line.csv", "loss=squared", "domain.radius=0.1"]
    small = ["graph=path", "graph.n=2", "replicas=2", "tracking=none", "max_calls=10"]
    rows = benchmark(*task, *small, "method=walk,dpoem_plus", "--trials=0")
    assert rows["status"].tolist() == ["infeasible", "finished"]
    assert rows["gap"].isna().tolist() == [True, False]
    said = capsys.readouterr().out
    assert r"\textbf" not in Path("study/table.tex").read_text()
    assert "ended below f*" in said
    assert "exchanged nothing" in said


def test_an_exit_while_tuning_costs_only_its_own_row(undrawn, capsys):
    Path("mine/goal.py").write_text(
        GOAL.replace("signal.raise_signal(signal.SIGINT)", "raise SystemExit(0)").replace(
            "= None", "= 3"
        )
    )
    rows = benchmark(*ONE, "method=walk,dsf", code=1)
    assert rows["status"].tolist() == ["failed", "finished"]
    assert "sys.exit(0)" in capsys.readouterr().out


def test_only_a_real_difference_is_bold(undrawn):
    def bold(speeds):
        benchmark(*ONE, f"+method.speed={speeds}", "--trials=0")
        return re.findall(r"textbf{(\S+)", Path("study/table.tex").read_text())

    assert bold("0.01,0.015") == ["0.0500"]
    (row,) = pd.read_csv("study/differences.csv").itertuples()
    assert (row.difference, row.seeds, row.better) == (pytest.approx(0.05), 2, row.rival)
    assert bold("0.01,0.015,0.025") == []  # the last two end as far from the goal


SMALL = ["dataset=wine", "graph=ring", "replicas=2", "tracking=none", "max_total_calls=600"]


def test_a_scaling_study_follows_its_metric(monkeypatch, undrawn):
    figures = {}

    def keep(figure, stem):
        figures[stem.name] = figure
        return [path for path in [stem.with_suffix(".png")] if not path.touch()]

    monkeypatch.setattr("dpoem.studies.benchmark.files.save_figure", keep)
    study = [*SMALL, "method=zo_dgd,dpoem_plus", "loss=sigmoid", "graph.n=3,6", "--trials=4"]
    rows = benchmark(*study, "--against=graph.n", "--metric=gradient_norm", "--rename=zo_dgd=Ours")
    assert rows[["graph.n", "oracle_calls"]].to_numpy().tolist() == [[3, 600]] * 2 + [[6, 600]] * 2
    for row, column in zip(
        rows.itertuples(), ["gradient_norm", "gradient_norm_weighted"] * 2, strict=True
    ):
        final = pd.read_csv(Path(row.folder, "trace.csv")).groupby("seed").tail(1)
        assert row.gradient_norm == pytest.approx(final[column].mean())
    for path in Path("study/jobs").glob("*/tuning.csv"):
        trials = pd.read_csv(path)
        assert trials["score"].tolist() == sorted(trials["gradient_norm"])
    (axes,) = figures["against"].axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Agents", "Gradient norm")
    points = axes.containers[0].lines[0].get_xydata().ravel().tolist()
    assert points == pytest.approx([3, rows["gradient_norm"][0], 6, rows["gradient_norm"][2]])
    left, right = (bars.lines[2][0].get_transform().transform((3, 1)) for bars in axes.containers)
    assert (right - left) * 72 / axes.figure.dpi == pytest.approx([2.5, 0])
    assert [axes.get_title() for axes in figures["figure"].axes] == ["3 agents", "6 agents"]
    assert "Method & 3 agents & 6 agents" in Path("study/table.tex").read_text()
    assert "\nOurs & " in Path("study/table.tex").read_text()


@pytest.mark.parametrize(
    ("half", "text"), [(0, "0.972 ± 0.000"), (3e-16, "0.972 ± 0.000"), (3e-5, "0.97222 ± 0.00003")]
)
def test_a_cell_has_more_digits_for_a_narrow_interval_but_not_for_rounding(half, text):
    assert _plus_minus(35 / 36, half) == text


def test_tuning_raises_an_accuracy(undrawn):
    tested = ["graph.n=3", "dataset.test_fraction=0.3", "--metric=test_accuracy", "--trials=6"]
    benchmark(*SMALL, "method=dsf", *tested)
    accuracies = pd.read_csv(next(Path("study/jobs").glob("*/tuning.csv")))["test_accuracy"]
    assert accuracies[0] == accuracies.max() > accuracies.min()


def test_no_label_or_notice_misleads(undrawn, capsys):
    skewed = ["graph.n=3", "partition=dirichlet", "partition.alpha=0.1,10", "--trials=0"]
    rows = benchmark(*SMALL, *skewed, "method=dsf,relay", "compression=none,quantized")
    assert rows["method"].tolist() == ["DSF", "DSF quantized", "relay"] * 2
    assert rows["compression"].tolist()[:3] == ["none", "quantized", "none"]
    assert (rows["gap_worst_agent"] >= rows["gap"])[:2].all()
    said = capsys.readouterr().out
    for text in ("travel exactly", "counts as a float64", "changes f and f*", "far above f*"):
        assert text in said
    assert "relay on every task: compression shortens none" in said
    assert "tune the method" not in said
    assert "Raise rounds" not in said

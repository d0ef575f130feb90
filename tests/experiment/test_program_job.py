import shutil
from pathlib import Path

import pandas as pd
import pytest
from support.commands import summary

from dpoem.experiment.runs.results import find_runs

EXAMPLE = Path(__file__).parents[2] / "examples" / "program"
# The least of (x − 1)² + (n − 2)² is 0, and a choice of b takes away 1.
MODEL = """
echo "$@" >> "$(dirname "$0")/log"
awk -v x=$1 -v n=$2 -v c=$3 'BEGIN { print (x - 1) ^ 2 + (n - 2) ^ 2 - (c == "b") }'
"""
SPACE = "problem.space={x:{low:0,high:3,step:1},n:{kind:integer,low:1,high:2},c:{options:[a,b]}}"
COMMAND = "problem.command=[sh,model.sh,'{x}','{n}','{c}','{agent}']"
JOB = ["problem=program", SPACE, COMMAND, "tracking=none"]


@pytest.fixture(autouse=True)
def model(command):
    Path("model.sh").write_text(MODEL)


def runs():
    return Path("log").read_text().splitlines() if Path("log").exists() else []


def test_the_example_survives_its_hangs_and_crashes(drawing_command, mlflow_client):
    shutil.copytree(EXAMPLE, ".", dirs_exist_ok=True)
    harsher = "problem.space.dose.low=2", "problem.space.wards.high=2", "problem.timeout=0.3"
    done = drawing_command("-cd", ".", "-cn", "tune", *harsher, "max_calls=24", "hydra.run.dir=run")
    assert done.code == 0, done.err
    trials, facts = pd.read_csv("run/trials.csv"), summary("run")
    feasible = trials[trials["violation"] == 0]
    best = feasible.loc[feasible["value"].idxmin()]
    assert facts["answer"] == pytest.approx({k: best[f"x.{k}"] for k in ("dose", "wards", "test")})
    assert facts["violation"] == 0
    assert trials["cause"].str.contains("timed out").any()
    assert trials["cause"].str.contains("out of memory").any()
    worked = (trials["status"] == "ok").sum()
    assert facts["oracle_calls"] == 24 == worked + len(list(Path("run/programs").iterdir()))
    artifacts = mlflow_client.list_artifacts(facts["mlflow_run_id"])
    assert {"trials.png", "trials.csv", "trace.csv"} <= {file.path for file in artifacts}


def test_agents_and_workers_try_a_small_space_once(command):
    done = command(*JOB, "graph.n=2", "problem.workers=3", "hydra.run.dir=run")
    assert done.code == 0, done.err
    assert "x=1, n=2, c=b" in done.out
    assert "domain.radius" not in done.out + done.err
    assert len(runs()) == len(set(runs())) == summary("run")["oracle_calls"] <= 2 * 16
    Path("run/programs/kept").mkdir()
    Path("run/programs/kept/config.yaml").touch()
    assert not find_runs(Path("run"), with_trace=False)


def test_only_the_same_command_continues_a_run(command):
    assert command(*JOB, "max_calls=5", "hydra.run.dir=first").code == 0
    for partial in ([], ["problem=program"], ["problem=program", COMMAND]):
        done = command(*partial, "resume=first", "max_calls=9")
        assert done.code == 2
        assert "starts none on a run folder's word" in done.err
    more = "resume=first", "max_calls=9", "problem.timeout=60", "hydra.run.dir=second"
    assert command(*JOB, *more).code == 0
    assert len(runs()) == len(set(runs())) == len(pd.read_csv("second/trials.csv")) == 9


def test_a_sweep_compares_programs(command):
    done = command("-m", *JOB, "seed=0,1", "max_calls=4", "hydra.sweep.dir=sweep")
    assert done.code == 0, done.err
    assert len(runs()) == 8
    assert "starts none" in command("resume=sweep").err
    assert command("resume=sweep", *JOB).code == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("problem.command=[sh,model.sh,'{y}']", "has {y}, but the names are"),
        ("problem.command=[no-such-simulator]", "was not found"),
        ("problem.command=null", "command must be a list"),
        ("problem.x0={x:5,n:1,c:a}", "'x' is 5, which is outside"),
        ("problem.x0={x:1,n:1,c:z}", "must be one of"),
        ("+problem.timout=1", "problem.timout is not a setting"),
        ("problem.space=null", "must name the parameters"),
        ("problem.space={x:{lo:0}}", "problem.space.x.lo is not a setting"),
        ("problem.space={x:{kind:float}}", "one of real, integer, choice"),
        ("problem.space={x:[0,1]}", "low and high, or options"),
        ("domain=box", "set problem.space"),
        ("method=relay", "goes with method=portfolio"),
    ],
)
def test_a_mistake_is_refused_before_any_run(command, change, message):
    others = [each for each in JOB if each.partition("=")[0] != change.partition("=")[0]]
    done = command(*others, change)
    assert (done.code, runs()) == (2, [])
    assert message in done.err


def test_output_that_is_no_number_is_refused_and_kept(drawing_command):
    Path("model.sh").write_text("echo finished")
    done = drawing_command(*JOB, "hydra.run.dir=run")
    assert done.code == 2
    assert "printed 'finished' last" in done.err
    assert [p.read_text() for p in Path("run/programs").glob("*/stdout.txt")] == ["finished\n"]

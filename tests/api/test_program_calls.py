"""Programs in a search and in a fit: failures, retries and what they cost."""

import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import dpoem

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

BOWL = "awk -v x=$1 'BEGIN { printf \"%.17g\", (x - 2) ^ 2 }'"
# The line through (0, 1), (1, 2) and (2, 5) that fits best is 2/3 + 2t.
LINE = "awk -v a=$1 -v b=$2 'BEGIN { printf \"%.17g %.17g %.17g\", a-1, a+b-2, a+2*b-5 }'"


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def program(script, *names, log="log", fails="0", **options):
    """`fails` is a shell's condition on n, the number of the run."""
    counting = f'echo "$@" >> "$LOG"; n=$(wc -l < "$LOG"); [ $(({fails})) = 0 ] || exit 1; '
    Path(log).touch()
    command = ["sh", "-c", counting + script, "sh", *(names or ["{x}"])]
    return dpoem.Program(command, env={"LOG": Path(log).absolute()}, folder="runs", **options)


def runs(*logs):
    return sum(len(Path(log).read_text().splitlines()) for log in logs or ["log"])


@pytest.mark.parametrize("budget", [2, 8, 12, 26])
def test_retries_are_calls_and_keep_to_the_budget(budget):
    funcs = [program(BOWL, log="a", fails="n % 3 == 2", retries=2), program(BOWL, log="b")]
    result = dpoem.minimize(funcs, {"x": 0.0}, max_calls=budget)
    assert budget - 2 < result.nfev == runs("a", "b") <= budget
    assert result.trace["oracle_calls"].iloc[-1] == result.nfev
    assert result.failures <= 1  # only where no call was left for the retry


def test_a_retry_that_works_is_no_failure_but_is_named():
    flaky = program(BOWL, fails="n == 3", retries=1)
    with ThreadPoolExecutor(1) as pool:
        result = dpoem.minimize(flaky, {"x": 0.0}, max_calls=30, executor=pool, on_failure="raise")
    assert result.x["x"] == pytest.approx(2, abs=1e-3)
    assert (result.failures, result.nfev) == (0, runs())
    (kept,) = Path("runs").absolute().iterdir()
    assert str(kept) in result.warnings[-1]


def test_a_bounded_search_passes_over_failures_and_names_their_folder():
    with pytest.warns(RuntimeWarning, match="1 of .* points failed") as caught:
        dpoem.minimize(
            [program(BOWL, fails="n == 4")], {"x": 0.0}, None, {"x": (-5, 5)}, max_calls=30
        )
    folder = re.search(r"kept in (.*?)\)", str(caught[-1].message))[1]
    assert Path(folder, "stderr.txt").is_file()


def test_a_checkpoint_keeps_the_retries():
    def search(**more):
        flaky = program(BOWL, fails="n % 4 == 0", retries=1)
        return dpoem.minimize([flaky], {"x": 0.0}, max_calls=20, **more)

    whole = search()
    Path("log").unlink()
    part = search(checkpoint="trials", callback=lambda now: now.nfev > 9)
    rest = search(checkpoint="trials")
    assert part.nfev < rest.nfev == runs() == whole.nfev
    assert list(rest.history["x"]) == list(whole.history["x"])


def test_a_fit_reads_residuals_and_counts_its_retries():
    line = program(LINE, "{a}", "{b}", fails="n % 5 == 0", retries=1)
    fit = dpoem.least_squares([line], {"a": 1.0, "b": 1.0}, max_calls=60)
    assert fit.x == pytest.approx({"a": 2 / 3, "b": 2}, abs=1e-6)
    assert fit.nfev == runs() <= 60


def test_a_second_ctrl_c_ends_the_programs_of_other_threads():
    hanging = program(
        "sleep 0.2; kill -INT $PPID; sleep 0.5; kill -INT $PPID; sleep 20; touch ../end"
    )
    with pytest.raises(KeyboardInterrupt), ThreadPoolExecutor(1) as pool:
        dpoem.minimize([hanging], {"x": 0.0}, max_calls=5, executor=pool)
    assert not Path("runs/end").exists()


def test_an_unknown_name_costs_no_run():
    with pytest.raises(dpoem.InputError, match=r"has \{dsoe\}, but the names are dose"):
        dpoem.minimize([program(BOWL, "{dsoe}")], {"dose": 1.0}, max_calls=50)
    assert runs() == 0


def test_output_that_is_no_number_ends_the_run_at_the_first_point():
    with pytest.raises(dpoem.InputError, match="printed 'all done' last instead of a number"):
        dpoem.minimize([program("echo all done")], {"x": 1.0}, max_calls=50)
    assert runs() == 1


def test_gossip_refuses_retries_that_it_could_not_count():
    with pytest.raises(dpoem.InputError, match="cannot count a program's retries"):
        dpoem.minimize([program(BOWL, "{0}", retries=1)], np.zeros(1), method="relay")

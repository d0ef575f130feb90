"""A program by itself: its input, its output and its processes."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

from dpoem import InputError, Program, RunError, Value
from dpoem.problems.programs.filling import filled


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shell(script, *arguments, **options):
    return Program(["sh", "-c", script, "sh", *arguments], folder="runs", **options)


def wait_until(condition):
    for _ in range(500):
        if condition():
            return
        time.sleep(0.02)
    pytest.fail("It never happened.")


def is_gone(pid):
    try:
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("--dose={dose} {n:03d} {dose:.1e}", "--dose=0.25 007 2.5e-01"),
        ('{"a": {"b": {dose}}}', '{"a": {"b": 0.25}}'),
        ('{{"a": {dose}}} {{dose}}', '{"a": 0.25} {dose}'),
        ("${HOME} {print $1} {}", "${HOME} {print $1} {}"),
        ("{test kind}", "{n}"),
    ],
)
def test_only_names_are_filled_in(text, expected):
    assert filled(text, {"dose": 0.25, "n": 7, "test kind": "{n}"}, "It") == expected


@pytest.mark.parametrize(
    ("printed", "expected"),
    [
        ("step 1\n-1.5e-3\n\n", -0.0015),
        ("50%\r 2\r\n", 2),
        ("[1] 1.25\n", 1.25),
        (" 1.5D+02", 150),
        ("1 2\t3", [1, 2, 3]),
        ("1.5, -2", [1.5, -2]),
        ("1,2,3,", [1, 2, 3]),
        ("1, 2, 3", [1, 2, 3]),
        ("1,2 3,4.5", [1, 2, 3, 4.5]),
        ("[4]", [4]),
        ('{"cost": 3, "note": "fine"}', 3),
        ('{"residuals": [1, 2]}', [1, 2]),
    ],
)
def test_the_last_line_is_the_result(printed, expected):
    result = Program(["printf", "%s", "{text}"], folder="runs")({"text": printed})
    assert np.asarray(result).tolist() == expected
    assert not os.listdir("runs")


@pytest.mark.parametrize(
    "printed",
    ["", "done", "[26] 1 2", "1,,2", "[]", '["1"]', "[true]", '{"loss": 1}', '{"cost": [1, 2]}'],
)
def test_anything_else_is_a_failure(printed):
    with pytest.raises(RunError, match="last instead of a number"):
        Program(["printf", "%s", "{text}"], folder="runs")({"text": printed})


@pytest.mark.parametrize("printed", ["0,1;-0,3", "2 1,5e-3", "[1] 0,5 1,5"])
def test_decimal_commas_are_not_read_as_more_residuals(printed):
    with pytest.raises(RunError, match="commas could be decimal"):
        Program(["printf", "%s", "{text}"], folder="runs")({"text": printed})


@pytest.mark.parametrize("printed", ["nan", "[1] NA", "1 -Inf", '{"cost": null}', "[NaN]"])
def test_a_number_must_be_finite(printed):
    with pytest.raises(RunError, match="not finite"):
        Program(["printf", "%s", "{text}"], folder="runs")({"text": printed})


def test_json_brings_constraints():
    printed = '{"cost": 1.2, "constraints": [-1, 0.5]}'
    assert Program(["echo", printed])({}) == Value(1.2, [-1, 0.5])


def test_a_value_is_one_argument_that_no_shell_reads():
    text = "a b; $(touch made) 'c"
    assert shell('printf %s "$1" | wc -c', "{text}")({"text": text}) == len(text)


def test_vectors_and_private_parameters_keep_every_digit():
    program = Program(["echo", "{1}", "{0}", "{own}"])
    assert program(np.array([1 / 3, 1e-300]), 2.0).tolist() == [1e-300, 1 / 3, 2]


def test_files_are_found_from_the_fresh_folder():
    Path("model.sh").write_text('test ! -e out.txt && cat "$1" data/more > "$2"; echo done')
    Path("in.txt").write_bytes(b"{a}\r\n{b}\r\n")
    Path("out.txt").write_text("stale")
    Path("data").mkdir()
    Path("data/more").write_text("3")
    command = ["sh", "model.sh", "in.txt", "out.txt"]
    program = Program(
        command, template="in.txt", files=["data"], output="out.txt", constants={"b": 2}
    )
    assert [program({"a": a}).tolist() for a in (1, 5)] == [[1, 2, 3], [5, 2, 3]]
    assert Path("out.txt").read_text() == "stale"


def test_a_failed_run_is_kept_and_named():
    with pytest.raises(RunError, match="status 3, saying 'no licence'") as caught:
        shell("echo 1; echo no licence >&2; exit 3", retries=1)({})
    assert len(os.listdir("runs")) == 2
    assert str(caught.value.folder) in str(caught.value)
    assert (caught.value.folder / "stdout.txt").read_text() == "1\n"


def test_a_time_out_ends_children_orphans_and_those_in_another_session():
    apart = f"{sys.executable} -c 'import os, time; os.setsid(); time.sleep(60)'"
    script = f"trap '' TERM; sleep 60 & echo $!; (sleep 60 & echo $!); {apart} & echo $!; wait"
    with pytest.raises(RunError, match=r"timed out after 0\.5 s") as caught:
        shell(script, timeout=0.5)({})
    pids = (caught.value.folder / "stdout.txt").read_text().split()
    assert len(pids) == 3
    wait_until(lambda: all(map(is_gone, pids)))


def test_a_program_does_not_outlive_a_killed_caller(tmp_path):
    call = "import dpoem; dpoem.Program(['sh', '-c', 'echo $$; exec sleep 60'], folder='.')({})"
    with subprocess.Popen([sys.executable, "-c", call]) as caller:
        wait_until(lambda: len(psutil.Process(caller.pid).children()) == 2)
        wait_until(lambda: next(tmp_path.glob("*/stdout.txt")).read_text())
        caller.kill()
    wait_until(lambda: is_gone(next(tmp_path.glob("*/stdout.txt")).read_text()))


def test_endless_output_is_cut_off():
    with pytest.raises(RunError, match="more than max_output, 1,000 bytes") as caught:
        Program(["yes"], max_output=1000, folder="runs")({})
    assert (caught.value.folder / "stdout.txt").stat().st_size <= 2**20


@pytest.mark.parametrize(
    ("command", "options", "message"),
    [
        ("echo {x}", {}, "must be a list"),
        (["no-such-simulator"], {}, "'no-such-simulator' was not found"),
        (["./plain.sh"], {}, "put its interpreter before it"),
        (["echo"], {"template": "missing.in"}, "missing.in, which does not exist"),
        (["echo"], {"output": "../out"}, "inside each run's own folder"),
        (["echo"], {"retries": -1}, "retries must be"),
        (["echo"], {"timeout": 0}, "timeout must be"),
    ],
)
def test_a_bad_program_is_refused_at_once(command, options, message):
    Path("plain.sh").write_text("echo 1")
    with pytest.raises(InputError, match=message):
        Program(command, **options)

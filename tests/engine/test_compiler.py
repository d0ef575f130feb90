import logging
import os
import signal
import subprocess
import sys
from dataclasses import dataclass
from unittest.mock import patch

import pytest
import torch
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from support.problems import BreaksInRound13, hinge_problem, random_network

from dpoem import RunError
from dpoem.data import load_dataset, partition
from dpoem.engine import Hooks, launch, run
from dpoem.engine.compiled import rounds, stored_tape, tape
from dpoem.engine.compiled.cache import compiler_folder, in_our_cache
from dpoem.engine.compiled.inductor import CompiledGraph
from dpoem.engine.compiled.replay import Replay
from dpoem.engine.hardware import torch_threads, worth_compiling
from dpoem.engine.rounds import blocks
from dpoem.methods import DPOEM, DSF, METHODS
from dpoem.networks.graphs import make_graph
from dpoem.networks.topology import Topology
from dpoem.problems.domains import L1Ball
from dpoem.problems.linear import LinearProblem
from dpoem.problems.losses import LOSSES


@pytest.fixture(autouse=True)
def short_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "_MOST_ROUNDS", 37)


def assert_compiled_equals_eager(*job, replays=True):
    watch = patch.object(Replay, "__call__", autospec=True, side_effect=Replay.__call__)
    with torch_threads(2), watch as calls:  # two threads, so that the draws are made ahead
        compiled = run(*job, 150, compile="always")
    if replays is not None:
        assert (calls.call_count > 1) == replays  # the first call is the trial
    eager = run(*job, 150, compile="never")
    assert (compiled.compiled, eager.compiled) == (True, False)
    assert_allclose(compiled.x_agents, eager.x_agents, rtol=0, atol=1e-9)
    assert_frame_equal(compiled.trace, eager.trace, rtol=0, atol=1e-9)


def test_a_cached_round_serves_other_options_and_graphs_without_the_compiler(monkeypatch):
    assert_compiled_equals_eager(DPOEM(), hinge_problem(), random_network(), [0, 1])
    monkeypatch.setattr(rounds, "compile_graph", None)
    other_job = DPOEM(r_eps=0.5), hinge_problem(), random_network(p=0.9), [7, 8]
    assert_compiled_equals_eager(*other_job)
    assert not run(*other_job, 50).compiled
    monkeypatch.setattr(launch, "_WORTH_LOOKING_SECONDS", 0.001)
    assert run(*other_job, 50).compiled
    assert not run(*other_job[:3], range(11), 50).compiled  # a shape that is not cached


def test_a_damaged_entry_is_compiled_again():
    job = DPOEM(), hinge_problem(), random_network(), [0, 1]
    with patch.object(stored_tape, "load", side_effect=EOFError) as load:
        for _ in range(2):
            assert_compiled_equals_eager(*job)
    assert load.called


def test_the_cache_lies_in_the_users_folder_unless_pytorchs_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("DPOEM_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("TORCHINDUCTOR_CACHE_DIR", str(tmp_path / "named"))
    assert compiler_folder().parent == tmp_path / "named"
    monkeypatch.delenv("TORCHINDUCTOR_CACHE_DIR")
    with in_our_cache():
        assert os.environ["TORCHINDUCTOR_CACHE_DIR"].startswith(str(tmp_path / "compiled"))
    assert "TORCHINDUCTOR_CACHE_DIR" not in os.environ


@pytest.mark.parametrize(
    ("seconds", "chosen"), [([11], []), ([13], [0]), ([9, 9], [0, 1]), ([1, 60, 3], [1])]
)
def test_shapes_are_compiled_if_together_they_repay_it(seconds, chosen):
    assert worth_compiling(seconds) == chosen


def test_a_replay_that_misses_a_call_is_not_used(monkeypatch, caplog):
    def without_operators(*arguments):
        whole = tape.record(*arguments)
        kernels = [call for call in whole.calls if isinstance(call, tape.Kernel)]
        dropped.append(whole)  # the kernels still read the operators' buffers
        return whole._replace(calls=kernels)

    dropped = []
    caplog.set_level(logging.INFO)
    monkeypatch.setattr(rounds, "record", without_operators)
    monkeypatch.setattr(rounds, "find_entry", lambda *_: None)
    assert_compiled_equals_eager(DPOEM(), hinge_problem(), random_network(), [0, 1], replays=False)
    assert "a replay gave another result" in caplog.text


def test_blocks_of_one_round_on_a_failing_network(monkeypatch):
    monkeypatch.setattr(blocks, "_MOST_ROUNDS", 1)
    network = random_network(drop=0.3)
    assert_compiled_equals_eager(DSF(), hinge_problem(), network, [0, 1], replays=None)


@pytest.mark.parametrize("delay", [0.002, 0.003, 0.005, 0.007, 0.011])
def test_ctrl_c_inside_a_replay_is_heard_and_spoils_no_round(delay):
    def press_soon(round):
        if round == 37:
            signal.setitimer(signal.ITIMER_VIRTUAL, delay)

    before = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as interrupt:
            run(*sparse_job(), 5000, compile="always", hooks=Hooks(on_progress=press_soon))
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
    so_far = interrupt.value.result
    eager = run(*sparse_job(), so_far.rounds, compile="never")
    assert_allclose(so_far.x_agents, eager.x_agents, rtol=0, atol=1e-9)


def test_one_replica_of_dpoem_plus_compiles():
    method = METHODS["dpoem_plus"]()
    network = random_network(gossip_steps=2, chebyshev=True)
    assert_compiled_equals_eager(method, hinge_problem(noise=0.1), network, [0])


def sparse_job():
    """Its mixing and its projection call operators that Inductor leaves to PyTorch."""
    data = load_dataset("synthetic", dim=400, rows=200, density=0.005)
    shards = partition(data.labels, 60)
    problem = LinearProblem(data, shards, LOSSES["logistic"], L1Ball(1.0), batch_size=2)
    network = Topology(make_graph("ring", 60), drop=0.2, sleep=0.1)
    return DSF(step=[0.1, 0.2, 0.1]), problem, network, [0, 0, 1]


def test_sparse_data_on_a_sparse_failing_network_compiles():
    assert_compiled_equals_eager(*sparse_job())


def test_the_loop_in_python_that_large_runs_and_gpus_take(monkeypatch):
    monkeypatch.setattr(launch, "_WORTH_THREADS_ENTRIES", 1)
    assert_compiled_equals_eager(DSF(), hinge_problem(), random_network(), [0, 1], replays=False)


def test_a_compiled_run_names_the_round_of_divergence():
    with pytest.raises(RunError, match="in round 13") as failure:
        run(BreaksInRound13(step=2), hinge_problem(), random_network(), [0], 99, compile="always")
    assert failure.value.result.compiled


def test_a_step_that_cannot_be_traced_runs_eagerly(caplog):
    @dataclass(frozen=True)
    class Branching(DSF):
        def step(self, state, env):
            return super().step(state, env) if torch.all(state.x < 2) else state

    job = hinge_problem(), random_network(), [0], 20
    result = run(Branching(), *job, compile="always")
    assert "Running uncompiled" in caplog.text
    assert "test_compiler.py, line" in caplog.text
    assert "torch.all(state.x < 2)" in caplog.text
    assert "C++" not in caplog.text
    assert_allclose(result.x_agents, run(DSF(), *job).x_agents)


def test_without_a_compiler_the_run_goes_on_with_a_notice(tmp_path):
    script = (
        "from support.problems import *; from dpoem.engine import run; "
        "from dpoem.methods import DSF; "
        "r = run(DSF(), hinge_problem(), random_network(), [0], 9, compile='always'); "
        "print(r.compiled, r.rounds)"
    )
    env = os.environ | {
        "CXX": str(tmp_path / "absent"),
        "TORCHINDUCTOR_CACHE_DIR": str(tmp_path),
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    done = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, text=True)
    assert done.stdout.split() == ["False", "9"]
    assert "Running uncompiled" in done.stderr
    assert "compiler" in done.stderr


def test_a_round_that_compiles_to_other_numbers_runs_eagerly(monkeypatch, caplog):
    def stuck(graph, arguments):
        return CompiledGraph(lambda *tensors: tensors[: len(graph(*tensors))], None)

    monkeypatch.setattr(rounds, "compile_graph", stuck)
    monkeypatch.setattr(rounds, "find_entry", lambda *_: None)
    assert not run(DSF(), hinge_problem(), random_network(), [0], 9, compile="always").compiled
    assert "other numbers" in caplog.text

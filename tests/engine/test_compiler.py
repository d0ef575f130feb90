import logging
import os
import shutil
import signal
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from unittest.mock import patch

import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from support.problems import BreaksInRound13, hinge_problem, random_network

from dpoem import RunError
from dpoem.data import load_dataset, partition
from dpoem.engine import Hooks, launch, run
from dpoem.engine.compiled import cache, rounds, stored_tape, tape
from dpoem.engine.compiled.cache import find_entry, in_our_cache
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


def assert_compiled_equals_eager(*job, replays=True, threads=2):
    watch = patch.object(Replay, "__call__", autospec=True, side_effect=Replay.__call__)
    with torch_threads(threads), watch as calls:  # with two, the draws are made ahead
        compiled = run(*job, 150, compile="always")
    if replays is not None:
        assert (calls.call_count > 1) == replays  # the first call is the trial
    if replays:
        with patch.object(rounds, "compile_graph", None):
            assert run(*job, 3, compile="always").compiled, "its stored round was refused"
    eager = run(*job, 150, compile="never")
    assert (compiled.compiled, eager.compiled) == (True, False)
    assert eager.x_agents.any()
    assert_allclose(compiled.x_agents, eager.x_agents, rtol=0, atol=1e-9)
    assert_frame_equal(compiled.trace, eager.trace, rtol=0, atol=1e-9)


def usual_job(method=None):
    """Most tests share this shape, and so its one compilation."""
    return method or DPOEM(), hinge_problem(), random_network(), [0, 1]


def entry_of(*job):
    """The path of this job's round in the cache, found without compiling."""
    found = []
    with (
        patch.object(rounds, "find_entry", lambda *run: found.append(find_entry(*run).path)),
        patch.object(launch, "_WORTH_LOOKING_SECONDS", 0),
    ):
        run(*job, 1)
    return found[0]


def slowed(factor, since=0):
    """One class with one source, whose closure differs."""

    @dataclass(frozen=True)
    class Slowed(DPOEM):
        def step(self, state, env):
            new = super().step(state, env)
            return new._replace(x=torch.where(env.t >= since, factor * new.x, new.x))

    return Slowed()


@pytest.fixture
def stored(tmp_path):
    """A copy of the usual job's entry, to spoil."""
    run(*usual_job(), 3, compile="always")
    entry = entry_of(*usual_job())
    return Path(shutil.copy(entry, tmp_path / entry.name))


def use_entry(monkeypatch, path):
    monkeypatch.setattr(rounds, "find_entry", lambda *run: find_entry(*run)._replace(path=path))


def test_a_cached_round_serves_other_options_and_graphs_without_the_compiler(monkeypatch):
    assert_compiled_equals_eager(*usual_job())
    monkeypatch.setattr(rounds, "compile_graph", None)
    other_job = DPOEM(r_eps=0.5), hinge_problem(), random_network(p=0.9), [7, 8]
    assert_compiled_equals_eager(*other_job)
    assert not run(*other_job, 50).compiled
    monkeypatch.setattr(launch, "_WORTH_LOOKING_SECONDS", 0.001)
    assert run(*other_job, 50).compiled
    assert not run(*other_job[:3], range(11), 50).compiled  # a shape that is not cached


def test_whatever_changes_a_round_changes_its_name(monkeypatch):
    method, problem, network, seeds = usual_job()
    data = load_dataset("breast_cancer")
    shards, hinge = partition(data.labels, 7), LOSSES["hinge"]
    losses = [replace(hinge, function=lambda p, y, k=k: k * hinge(p, y)) for k in (2, 3)]
    methods = DPOEM(fused=True), slowed(0.5), slowed(0.5 + 1e-15), slowed(0.5, since=10**6)
    jobs = [
        usual_job(),
        *map(usual_job, methods),
        *((method, LinearProblem(data, shards, f, problem.domain), network, seeds) for f in losses),
        (method, hinge_problem(noise=0.1), network, seeds),
        (method, problem, random_network(compression="top_k"), seeds),
        (method, problem, random_network(compression="sign"), seeds),
        (method, problem, network, [0]),
    ]
    names = [entry_of(*job) for job in jobs]
    assert entry_of(*usual_job(slowed(0.5))) == names[2]
    for where, name in ((cache, "_source"), (torch, "__version__")):
        monkeypatch.setattr(where, name, lambda: "another")
        names.append(entry_of(*usual_job()))
    assert len(set(names)) == len(jobs) + 2


@pytest.mark.parametrize("since", [0, 100])
def test_a_stale_entry_changes_no_result(since, stored, monkeypatch):
    """The method has changed since its round was stored, and the name has missed that."""
    use_entry(monkeypatch, stored)
    monkeypatch.setattr(rounds, "compile_graph", None)
    assert run(*usual_job(), 3, compile="always").compiled
    job = usual_job(slowed(0.99, since))
    result = run(*job, 150, compile="always")
    assert not result.compiled
    assert_array_equal(result.x_agents, run(*job, 150, compile="never").x_agents)


def test_a_damaged_entry_is_compiled_again(stored, monkeypatch):
    damaged = stored.read_bytes().replace(b"float64", b"float32")
    stored.write_bytes(damaged)
    use_entry(monkeypatch, stored)
    assert_compiled_equals_eager(*usual_job())
    assert stored.read_bytes() != damaged


def test_a_damaged_library_is_deleted_unloaded_and_a_renamed_entry_refused(tmp_path):
    library = tmp_path / "driver.so"
    library.write_bytes(b"whole")
    stored_tape.save(tmp_path / "entry", tape.Tape([], []), str(library), [], [])
    assert stored_tape.load(tmp_path / "entry", []) == (([], []), str(library))
    library.write_bytes(b"cut")
    shutil.copy(tmp_path / "entry", tmp_path / "other")
    for name, cause in (("other", "other is damaged"), ("entry", "driver.so is damaged")):
        with pytest.raises(tape.NotReplayable, match=cause):
            stored_tape.load(tmp_path / name, [])
    assert not library.exists()


@pytest.mark.parametrize("named", [False, True])
def test_each_kind_of_processor_has_its_own_folder(named, monkeypatch, tmp_path):
    monkeypatch.setenv("DPOEM_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("TORCHINDUCTOR_CACHE_DIR")
    if named:
        monkeypatch.setenv("TORCHINDUCTOR_CACHE_DIR", str(tmp_path / "named"))
    before, folders = dict(os.environ), set()
    for wide in (False, True):
        monkeypatch.setattr(torch.cpu, "get_capabilities", lambda wide=wide: {"avx512_f": wide})
        with in_our_cache():
            folders.add(Path(os.environ["TORCHINDUCTOR_CACHE_DIR"]))
    assert [each.parent for each in folders] == [tmp_path / ("named" if named else "compiled")] * 2
    assert os.environ == before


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
    assert_compiled_equals_eager(*usual_job(), replays=False)
    assert "a replay gave another result" in caplog.text


def test_blocks_of_one_round_on_a_failing_network_and_the_round_of_divergence(monkeypatch):
    monkeypatch.setattr(blocks, "_MOST_ROUNDS", 1)
    job = hinge_problem(), random_network(drop=0.3), [0, 1]
    assert_compiled_equals_eager(BreaksInRound13(step=1), *job, replays=None)
    with pytest.raises(RunError, match="in round 13") as failure:
        run(BreaksInRound13(step=2), *job, 99, compile="always")
    assert failure.value.result.compiled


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
    assert_compiled_equals_eager(*usual_job(), replays=False, threads=1)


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


NEW_PROCESS = """
import sys
from support.problems import DSF, hinge_problem, random_network
from dpoem.engine import run
job = DSF(), hinge_problem(), random_network(), [0], 30
run(*job)
print([name for name in sys.modules if "engine.compiled" in name or "torch._inductor" in name])
import torch._dynamo
result = run(*job, compile="always")
print(result.compiled, result.rounds)
"""


def test_a_new_process_loads_the_compiler_late_keeps_its_cache_and_survives_without_one(tmp_path):
    env = os.environ | {
        "CXX": str(tmp_path / "absent"),
        "DPOEM_CACHE_DIR": str(tmp_path),
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    del env["TORCHINDUCTOR_CACHE_DIR"]
    command = [sys.executable, "-c", NEW_PROCESS]
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.stdout.split() == ["[]", "False", "30"]
    assert "Running uncompiled" in done.stderr
    assert "compiler" in done.stderr
    assert (tmp_path / "compiled").is_dir()


def test_a_round_that_compiles_to_other_numbers_runs_eagerly(monkeypatch, caplog):
    def stuck(graph, arguments):
        return CompiledGraph(lambda *tensors: tensors[: len(graph(*tensors))], None)

    monkeypatch.setattr(rounds, "compile_graph", stuck)
    monkeypatch.setattr(rounds, "find_entry", lambda *_: None)
    assert not run(DSF(), hinge_problem(), random_network(), [0], 9, compile="always").compiled
    assert "other numbers" in caplog.text

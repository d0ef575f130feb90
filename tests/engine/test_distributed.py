"""Real processes that talk over loopback."""

import os
import pickle
import socket

import pytest
import torch
import torch.distributed as dist
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from support import distributed_jobs as jobs
from support.forks import _FORKS

from dpoem import InputError
from dpoem.engine.distributed.group import Group, PeerLost
from dpoem.engine.distributed.processes import ProcessGroup, _meet, join_processes, peers_alive


def answers(job, folder, size, awaited, timeout=60):
    """Start `size` processes as torchrun would, and return what the first `awaited` wrote."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    variables = {
        "MASTER_ADDR": "127.0.0.1",
        "MASTER_PORT": str(port),
        "WORLD_SIZE": str(size),
        "GLOO_SOCKET_IFNAME": socket.if_indextoname(1),
    }
    processes = [
        _FORKS.Process(target=jobs.main, args=(job, folder, timeout, variables | {"RANK": str(k)}))
        for k in range(size)
    ]
    for process in processes:
        process.start()
    try:
        for process in processes[:awaited]:
            process.join(240)
            assert process.exitcode == 0
    finally:
        for process in processes:
            process.kill()
            process.join()
    return [pickle.loads((folder / f"{rank}.pickle").read_bytes()) for rank in range(awaited)]


def assert_same(shared, alone):
    assert alone.x_agents.any(), "the run has not left its start"
    assert_allclose(shared.x_agents, alone.x_agents, rtol=0, atol=1e-9)
    assert_frame_equal(shared.trace, alone.trace, rtol=0, atol=1e-9)


def test_three_processes_give_what_one_gives(tmp_path):
    everyone = answers("equal", tmp_path, size=3, awaited=3)
    alone = jobs.every_method(Group())
    private = jobs.minimize_with("abcdefg")
    rich = jobs.rich_runs(Group(), resumed=False)
    for answer in everyone:
        for key, result in rich.items():
            assert_same(answer["rich"][key], result)
            for name, book in result.checkpoint.books.items():
                assert_allclose(answer["rich"][key].checkpoint.books[name], book, atol=1e-9)
        assert answer["carried"] == jobs.carried(Group())
        for key, result in alone.items():
            assert_same(answer["methods"][key], result)
        assert_same(answer["minimize"], private)
        assert_allclose(answer["minimize"].x_weighted, private.x_weighted, rtol=0, atol=1e-9)
        assert_same(answer["continued"], jobs.ring_run(Group(), 8, 30))
        assert "differ in their graph or order of nodes" in answer["node order"]
        assert "differ in their resumed round" in answer["one resumes"]
        assert "both have a function for node 'a'" in answer["shared node"]
        assert answer["stopped"].rounds == 1
        # Five rounds of one row of 30 + 1 float64 to each of two neighbours, on either ring.
        assert answer["bytes"] == [5 * 2 * 31 * 8] * 2
    assert sum(answer["rows"] for answer in everyone) == 569
    quantized, failing, local = zip(*(answer["wire"] for answer in everyone), strict=True)
    assert quantized[0] == (20 * 2 * (15 + 2 + 8), 20 * 6 * (120 + 16 + 64))
    assert local[0] == (2 * 2 * 30 * 8, 2 * 6 * 30 * 64)
    assert 8 * sum(sent for sent, _ in failing) == failing[0][1] < 0.7 * 20 * 6 * 31 * 64


@pytest.mark.parametrize("how", ["SIGKILL", "SIGSTOP"])
def test_a_lost_process_stops_the_others_with_a_result_to_continue(how, tmp_path):
    [(message, so_far)] = answers(how, tmp_path, size=2, awaited=1, timeout=5)
    assert "Another process died or did not answer" in message
    assert so_far.rounds == 15
    continued = jobs.ring_run(Group(), 8, 40, start=so_far.checkpoint)
    assert_same(continued, jobs.ring_run(Group(), 8, 40))


def test_outside_torchrun_the_error_shows_the_command():
    with pytest.raises(InputError, match="torchrun --nproc-per-node"), join_processes():
        pass


@pytest.fixture
def launched(monkeypatch):
    """The variables of a lone process on loopback. Call it to add more."""

    def with_variables(**more):
        usual = {"RANK": 0, "WORLD_SIZE": 1, "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": 0}
        for name, value in (usual | more).items():
            monkeypatch.setenv(name, str(value))

    return with_variables


def test_restarted_processes_do_not_see_the_addresses_of_the_dead(launched, monkeypatch):
    agent = dist.TCPStore("127.0.0.1", 0, is_master=True, wait_for_workers=False)
    agent.set("address", "of the first start")
    launched(MASTER_PORT=agent.port, TORCHELASTIC_USE_AGENT_STORE=True)
    stale = []

    def join(backend, timeout, store=agent, **_):
        stale.append(store.check(["address"]))
        store.set("address", "of this start")

    monkeypatch.setattr(dist, "init_process_group", join)
    for restarts in (1, 2):
        launched(MASTER_PORT=agent.port, TORCHELASTIC_RESTART_COUNT=restarts)
        _meet("gloo", 5)
    assert stale == [False, False]


def test_a_wrong_interface_is_named_and_no_dead_peer_is_blamed(launched):
    launched(GLOO_SOCKET_IFNAME="nowhere0")
    with pytest.raises(InputError, match="GLOO_SOCKET_IFNAME=nowhere0"), join_processes():
        pass
    with pytest.raises(RuntimeError, match="out of memory") as raised, peers_alive():
        raise RuntimeError("CUDA out of memory")
    assert not isinstance(raised.value, PeerLost)


@pytest.fixture
def two_gpus(monkeypatch):
    """Stand-ins for CUDA and NCCL, which note what they are asked."""
    asked = {}

    def join(backend, timeout):
        asked.update(backend=backend, blocking=os.environ.pop("TORCH_NCCL_BLOCKING_WAIT", None))

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "set_device", lambda number: asked.update(gpu=number))
    monkeypatch.setattr(dist, "init_process_group", join)
    monkeypatch.setattr(dist, "get_backend_config", lambda: "cuda:nccl")
    monkeypatch.setattr(dist, "get_rank", lambda: 0)
    monkeypatch.setattr(dist, "get_world_size", lambda: 2)
    return asked


def test_each_process_takes_its_own_gpu_or_is_refused(launched, two_gpus):
    launched(LOCAL_RANK=1, LOCAL_WORLD_SIZE=2)
    with join_processes("cuda"):
        assert two_gpus == {"gpu": 1, "backend": "nccl", "blocking": "1"}
    launched(LOCAL_RANK=0, LOCAL_WORLD_SIZE=4)
    with pytest.raises(InputError, match="--nproc-per-node 2"), join_processes("cuda"):
        pass


def test_a_group_that_was_started_without_naming_nccl_still_sends_from_the_gpu(
    two_gpus, monkeypatch
):
    monkeypatch.setattr(dist, "all_reduce", lambda *_: None)
    monkeypatch.setattr(
        torch, "tensor", lambda _, dtype, device: two_gpus.update(on=device) or torch.zeros(1)
    )
    ProcessGroup().largest(0.0)
    assert two_gpus["on"] == "cuda"

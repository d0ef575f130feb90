"""The processes of `torchrun` as a group."""

import atexit
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import Any, TypeVar

import torch
import torch.distributed as dist
from torch import Tensor

from dpoem.engine.distributed.group import Group, PeerLost, launched_by_torchrun
from dpoem.engine.hardware import resolve_device
from dpoem.errors import InputError, describe

T = TypeVar("T")

# gloo raises a plain RuntimeError whatever went wrong, so only the words tell.
_SILENCE = re.compile(
    r"timed out|timeout|connection (closed|reset|was likely closed)|(read|write) error|broken pipe"
    r"|socket (unexpectedly )?closed|remote process exited",
    re.IGNORECASE,
)


class ProcessGroup(Group):
    """All processes of torch.distributed's default group."""

    def __init__(self) -> None:
        self.rank = dist.get_rank()
        self.size = dist.get_world_size()
        # As in "cpu:gloo,cuda:nccl". get_backend() is "undefined" if none was named.
        self._backends = dict(pair.split(":") for pair in dist.get_backend_config().split(","))
        self._device = "cpu" if "cpu" in self._backends else "cuda"

    def add_up(self, tensor: Tensor) -> Tensor:
        total = self._sendable(tensor).clone()
        with peers_alive():
            dist.all_reduce(total)
        return total.to(tensor.device)

    def largest(self, *values: float) -> list[float]:
        tensor = torch.tensor(values, dtype=torch.float64, device=self._device)
        with peers_alive():
            dist.all_reduce(tensor, dist.ReduceOp.MAX)
        return tensor.tolist()

    def gather(self, tensor: Tensor, n_agents: int) -> Tensor:
        # Adding zeros is exact, and unlike all_gather it takes unequal shares.
        everyone = tensor.new_zeros(len(tensor), n_agents, *tensor.shape[2:])
        everyone[:, self.owned(n_agents)] = tensor
        return self.add_up(everyone)

    def swap(self, outgoing: Mapping[int, Tensor], incoming: Mapping[int, Tensor]) -> None:
        sent = {peer: self._sendable(tensor) for peer, tensor in outgoing.items()}
        received = {peer: self._sendable(tensor) for peer, tensor in incoming.items()}
        transfers = [
            dist.P2POp(operation, tensor, peer)
            for operation, tensors in ((dist.isend, sent), (dist.irecv, received))
            for peer, tensor in tensors.items()
            if tensor.numel()
        ]
        self.bytes_sent += sum(tensor.nbytes for tensor in sent.values())
        with peers_alive():
            for request in dist.batch_isend_irecv(transfers) if transfers else ():
                request.wait()
        for peer, tensor in incoming.items():
            tensor.copy_(received[peer])

    def send(self, peer: int, value: Any) -> None:
        with peers_alive():
            dist.send_object_list([value], peer)

    def receive(self, peer: int) -> Any:
        box = [None]
        with peers_alive():
            dist.recv_object_list(box, peer)
        return box[0]

    def collect(self, value: T) -> list[T]:
        values = [value] * self.size
        with peers_alive():
            dist.all_gather_object(values, value)
        return values

    def broadcast(self, value: T) -> T:
        box = [value]
        with peers_alive():
            dist.broadcast_object_list(box)
        return box[0]

    def _sendable(self, tensor: Tensor) -> Tensor:
        """NCCL takes only CUDA's tensors, and gloo sends only the CPU's from point to point."""
        stays = self._backends.get(tensor.device.type) == "nccl"
        return (tensor if stays else tensor.to(self._device)).contiguous()


@contextmanager
def peers_alive() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        if not _SILENCE.search(str(error)):
            raise
        raise PeerLost(
            "Another process died or did not answer in time, so this one stops too; "
            "a run with a checkpoint can be resumed."
        ) from error


@contextmanager
def join_processes(device: str = "cpu", timeout: float = 60.0) -> Iterator[Group]:
    """Join the other processes of `torchrun`. A wait for one of them ends after `timeout` s."""
    if not dist.is_initialized():
        if not launched_by_torchrun():
            raise InputError(
                "The distributed engine needs its processes started by torchrun, as in "
                "`torchrun --nproc-per-node 4 run.py engine=distributed`."
            )
        on_cuda = resolve_device(device).type == "cuda"
        if on_cuda:
            torch.cuda.set_device(_own_gpu())
            # Otherwise NCCL's watchdog answers a time-out by aborting the process.
            os.environ.setdefault("TORCH_NCCL_BLOCKING_WAIT", "1")
        _meet("nccl" if on_cuda else "gloo", timeout)
        # It lives until the process ends: joining twice through one torchrun store can hang.
        atexit.register(_leave)
    yield ProcessGroup()


def _meet(backend: str, timeout: float) -> None:
    wait = timedelta(seconds=timeout)
    try:
        with _polite_threads():
            dist.init_process_group(backend, timeout=wait, **_after_restart(wait))
    except (RuntimeError, ValueError) as error:
        names = "MASTER_ADDR", "MASTER_PORT", "WORLD_SIZE", f"{backend.upper()}_SOCKET_IFNAME"
        given = ", ".join(f"{name}={os.environ[name]}" for name in names if name in os.environ)
        if _SILENCE.search(str(error)):
            raise PeerLost(
                f"Not all processes joined within {timeout:g} s: check that all have started, "
                f"and {given}."
            ) from error
        raise InputError(
            f"torch.distributed could not start ({describe(error)}): check {given}."
        ) from error


def _after_restart(wait: timedelta) -> dict[str, Any]:
    """torchrun's store outlives a restart, and still has the addresses of the dead processes."""
    restarts = os.environ.get("TORCHELASTIC_RESTART_COUNT", "0")
    if restarts == "0":
        return {}
    store, rank, size = next(dist.rendezvous("env://", timeout=wait))
    fresh = dist.PrefixStore(f"restart {restarts}", store)
    return {"store": fresh, "rank": rank, "world_size": size}


def _own_gpu() -> int:
    """A launcher shows each process either all GPUs of its machine, or only its own."""
    rank, gpus = int(os.environ.get("LOCAL_RANK", "0")), torch.cuda.device_count()
    processes = int(os.environ.get("LOCAL_WORLD_SIZE", "1"))
    if gpus == 1 and "TORCHELASTIC_RUN_ID" not in os.environ:
        return 0
    if max(processes, rank + 1) > gpus:
        raise InputError(
            f"NCCL needs a GPU for each process, but this machine has {gpus} for "
            f"{max(processes, rank + 1)}: use --nproc-per-node {gpus}, or device=cpu."
        )
    return rank


@contextmanager
def _polite_threads() -> Iterator[None]:
    """Threads started inside will not push a running thread off its core when they wake.

    When every core is busy, gloo's socket thread otherwise displaces a sender that holds its lock,
    and then spins on that lock for a whole time slice.
    """
    changes = hasattr(os, "SCHED_BATCH") and os.sched_getscheduler(0) == os.SCHED_OTHER
    if changes:
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    try:
        yield
    finally:
        if changes:
            with suppress(OSError):
                os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))


def _leave() -> None:
    if dist.is_initialized():
        dist.destroy_process_group()

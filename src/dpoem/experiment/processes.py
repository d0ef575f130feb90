"""Work that only the main process of a distributed run does, while the others wait for it."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TYPE_CHECKING, TypeVar, cast

from dpoem.errors import InputError, describe

if TYPE_CHECKING:
    from dpoem.engine.distributed.group import Group

T = TypeVar("T")

_HEARTBEAT_SECONDS = 0.5


def from_main(group: Group | None, work: Callable[[], T]) -> T:
    """Every process gets the result of the main process's `work`, or its error.

    The work may take longer than the group's time-out, so it runs beside a heartbeat. A site does
    such work for itself.
    """
    if group is None or group.size == 1 or group.private:
        return work()
    with ThreadPoolExecutor(1) as pool:
        task = pool.submit(work) if group.is_main else None
        while not group.broadcast(task and bool(wait([task], _HEARTBEAT_SECONDS).done)):
            pass
    if task is None:
        result, error = group.broadcast(cast(tuple[T, str | None], None))
        if error is not None:
            raise InputError(f"The main process stopped with {error}.")
        return result
    failure = task.exception()
    group.broadcast((None, describe(failure)) if failure else (task.result(), None))
    return task.result()


def require_matching_launch(engine: str, *, sweep: bool) -> None:
    """Refuse `engine=distributed` without torchrun, and several processes without it."""
    if engine != "local" and sweep:
        raise InputError(
            f"engine={engine} spreads one run over processes and cannot sweep; "
            "to spread a sweep, use engine=local with hydra/launcher=joblib or slurm."
        )
    if engine == "distributed" and not {"RANK", "WORLD_SIZE"} <= set(os.environ):
        raise InputError(
            "engine=distributed must be started by torchrun, as in "
            "`torchrun --nproc-per-node 4 run.py engine=distributed`."
        )
    several = "TORCHELASTIC_RUN_ID" in os.environ and os.environ.get("WORLD_SIZE", "1") != "1"
    if engine == "local" and several:
        raise InputError(
            "Under torchrun each process would repeat the run; add engine=distributed."
        )

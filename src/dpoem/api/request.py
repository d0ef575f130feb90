"""The arguments of `minimize`, once they are checked, as both kinds of method get them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from dpoem import checks
from dpoem.api.results import CALLS_IN_A_ROUND, MinimizeResult, Progress
from dpoem.api.settings import require_same
from dpoem.engine.distributed.group import Group
from dpoem.networks.topology import Topology
from dpoem.problems.domains import Domain

DEFAULT_ROUNDS = 10_000


@dataclass(frozen=True)
class Request:
    funcs: Any  # a list, with None where another process has the function, or one batched function
    x0: np.ndarray
    topology: Topology
    domain: Domain
    group: Group
    rounds: int | None
    max_calls: int | None
    seed: int
    options: Mapping[str, Any]
    objective: Callable[[np.ndarray], float] | None
    f_star: float | None
    callback: Callable[[Progress], bool | None] | None
    callback_every: int
    executor: Executor | None
    probe_margin: ArrayLike | None
    resume: MinimizeResult | None
    checkpoint: str | PathLike[str] | None
    on_failure: str | None
    progress: bool | None
    dtype: str
    device: str
    compile: bool

    def agree_on(self, settings: dict[str, Any]) -> None:
        """That the run to be continued, and the other processes, have these settings too."""
        if self.resume is not None:
            earlier = {"compression": None} | self.resume.settings
            require_same(earlier, settings, "A run cannot continue with another")
        mine = settings | {
            "rounds": self.rounds,
            "max_calls": self.max_calls,
            "callback_every": self.callback_every if self.callback else None,
            "resumed round": self.resume.rounds if self.resume else None,
            "on_failure": self.on_failure,
        }
        for theirs in self.group.collect(mine):
            require_same(theirs, mine, "The processes differ in their")

    def points(self) -> int:
        """The budget in calls of each agent."""
        n_agents, limits = self.topology.n_agents, []
        if self.max_calls is not None:
            limits.append(checks.whole_number("max_calls", self.max_calls, n_agents) // n_agents)
        if self.rounds is not None:
            limits.append(CALLS_IN_A_ROUND * checks.whole_number("rounds", self.rounds, 1))
        return min(limits, default=CALLS_IN_A_ROUND * DEFAULT_ROUNDS)

    def asks_to_stop(self, progress: Progress) -> bool:
        try:
            return bool(self.callback and self.callback(progress))
        except StopIteration:
            return True

    def progress_bar(self, total: int | None, unit: str) -> tqdm:
        """Unless it is asked for, it shows only on a terminal, once the run proves slow."""
        if self.progress is None and self.group.is_main:
            return tqdm(total=total, unit=unit, disable=None, delay=2, leave=False)
        return tqdm(total=total, unit=unit, disable=not (self.progress and self.group.is_main))

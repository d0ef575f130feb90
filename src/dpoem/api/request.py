"""The arguments of `minimize`, as every solver gets them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpoem import checks
from dpoem.api.leading.constraints import Known
from dpoem.api.results import CALLS_IN_A_ROUND
from dpoem.api.settings import network_settings, require_same
from dpoem.api.shared import ON_FAILURE, SharedObjective
from dpoem.engine import Checkpoint
from dpoem.engine.distributed.agreement import agree
from dpoem.engine.distributed.group import Group
from dpoem.networks.topology import Topology
from dpoem.problems.domains import Domain
from dpoem.search.archive_file import plain
from dpoem.search.space import Space
from dpoem.watch import Watch

DEFAULT_ROUNDS = 10_000


@dataclass(frozen=True)
class Request:
    funcs: Any  # a list, with None where another process has the function, or one batched function
    x0: np.ndarray
    topology: Topology
    domain: Domain
    group: Group
    watch: Watch
    space: Space | None = None  # the parameters' names; the functions here take vectors
    rounds: int | None = None
    max_calls: int | None = None
    seed: int = 0
    options: Mapping[str, Any] = field(default_factory=dict)
    objective: Callable[[np.ndarray], float] | None = None
    f_star: float | None = None
    executor: Executor | None = None
    probe_margin: ArrayLike | None = None
    start: Checkpoint | None = None  # of the run to be continued
    earlier: Mapping[str, Any] | None = None  # its settings, unless a run folder vouches for them
    checkpoint: Path | None = None
    history: tuple[np.ndarray, ...] | None = None  # points, values and constraints
    constraints: Known | None = None
    workers: int | None = None
    has_start: bool = True  # or `x0` is only the middle of the domain
    leader: int | None = None
    on_failure: str | None = None
    strict: bool = False  # a failure raises, unless `on_failure` is given
    dtype: str = "float64"
    device: str = "cpu"
    compile: bool = False

    def __post_init__(self) -> None:
        checks.single(rounds=self.rounds, max_calls=self.max_calls, seed=self.seed)
        checks.single(dtype=self.dtype, device=self.device, compile=self.compile)
        checks.function("objective", self.objective, or_none=True)
        checks.executor(self.executor)
        if self.workers is not None:
            checks.whole_number("workers", self.workers, 1)
        if self.on_failure is not None:
            checks.one_of("on_failure", self.on_failure, ON_FAILURE)

    def describe(self, method: str) -> dict[str, Any]:
        """The settings that every solver's continuation must repeat."""
        return network_settings(self.topology) | {
            "method": method,
            "seed": self.seed,
            "parameters": self.space and list(self.space.kinds),
            **(self.space.describe() if self.space else {}),
            **(
                self.constraints.describe()
                if self.constraints
                else {"constraints at the start": []}
            ),
            "x0": self.x0.tolist(),
            "domain": self.domain.describe(),
        }

    def agree_on(self, settings: dict[str, Any], catches_up: bool = False) -> None:
        """That the run to be continued, and the other processes, have these settings too."""
        if self.earlier is not None:
            earlier = {"compression": None, **self.earlier}
            require_same(earlier, settings, "A run cannot continue with another")
        mine = settings | {
            "rounds": self.rounds,
            "max_calls": self.max_calls,
            "target": self.watch.target,
            "on_failure": self.on_failure,
            "leader": None if self.leader is None else self.topology.nodes[self.leader],
        }
        if not catches_up:
            mine["callback_every"] = self.watch.callback_every if self.watch.callback else None
            if not self.group.private:
                mine["resumed round"] = self.start.round if self.start else None
        if self.group.size > 1:
            agree(self.group, plain(mine))

    def needs_an_archive(self) -> bool:
        return any(each is not None for each in (self.checkpoint, self.history, self.leader))

    def needs_kinds(self) -> bool:
        is_discrete = self.space is not None and not self.space.is_continuous
        return bool(is_discrete or self.constraints or (self.workers or 1) > 1)

    def points(self) -> int:
        """The budget in calls of each agent."""
        n_agents, limits = self.topology.n_agents - len(self.group.idle), []
        if self.max_calls is not None:
            limits.append(checks.whole_number("max_calls", self.max_calls, n_agents) // n_agents)
        if self.rounds is not None:
            limits.append(CALLS_IN_A_ROUND * checks.whole_number("rounds", self.rounds, 1))
        return min(limits, default=CALLS_IN_A_ROUND * DEFAULT_ROUNDS)

    def shared_objective(self, on_failure: str = "raise") -> SharedObjective:
        """The network as one function. `on_failure` is the solver's default."""
        shared = SharedObjective(
            self.funcs,
            self.topology,
            executor=self.executor,
            on_failure=self.on_failure or ("raise" if self.strict else on_failure),
            seed=self.seed,
            device=self.device,
            group=self.group,
        )
        shared.space = self.space
        shared.penalty_is_fatal = self.on_failure == "raise"
        return shared

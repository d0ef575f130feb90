"""Users' black boxes: one NumPy callable for each agent, or one torch function for all."""

import inspect
import math
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch._subclasses import FakeTensor

from dpoem import checks
from dpoem.errors import InputError
from dpoem.problems.base import AddUp, Problem, Query, QueryError, Sample
from dpoem.problems.domains import Domain

BATCHED_HINT = "a single callable gets a torch tensor for all agents; else pass [f] * n"


class _BlackBox(Problem):
    edge_is_meant = True  # the caller has chosen the domain

    def __init__(
        self, *args: Any, objective: Callable[[np.ndarray], float] | None = None, **settings: Any
    ) -> None:
        super().__init__(*args, **settings)
        checks.function("objective", objective, or_none=True)
        self._objective = objective

    def to(self, dtype: torch.dtype, device: torch.device) -> Self:
        placed = super().to(dtype, device)
        placed.asked = deque(maxlen=1)
        return placed

    def _note(self, probes: Sequence[tuple[Tensor, Sample]], values: Sequence[Tensor]) -> None:
        if self.asked is not None:
            self.asked.append(Query([probe for probe, _ in probes], values))

    @abstractmethod
    def _ask(self, probes: Sequence[tuple[Tensor, Sample]]) -> list[Tensor]:
        """The values at each float64 probe of shape (replica, agent, dim)."""

    def value(self, x: Tensor, sample: Sample) -> Tensor:
        return self._ask([(self._inside(x.double()), sample)])[0]

    def pair(
        self, x: Tensor, mu: Tensor, v: Tensor, plus: Sample, minus: Sample
    ) -> tuple[Tensor, Tensor]:
        # In float32 a tiny μv would vanish beside x.
        x, shift = x.double(), mu.double() * v.double()
        ahead, behind = self._ask(
            [(self._inside(x + shift), plus), (self._inside(x - shift), minus)]
        )
        return ahead, behind

    def objective(self, points: Tensor, add_up: AddUp) -> Tensor:
        values = [self._objective_at(point) for point in points.double().cpu().numpy()]
        return torch.tensor(values, dtype=torch.float64, device=points.device)

    def _objective_at(self, point: np.ndarray) -> float:
        if self._objective is None or not np.isfinite(point).all():
            return math.nan
        try:
            with torch.enable_grad():
                return as_float(self._objective(point.copy()))
        except Exception as error:
            self._objective = None  # so that the result so far can still be put together
            raise QueryError(None, f"`objective` raised {error!r}", in_round=False) from error

    def _inside(self, probe: Tensor) -> Tensor:
        """Under a margin, pulls in what rounding or a one-point probe has left outside."""
        if self.probe_margin is None:
            return probe
        inside = self.probe_domain.project(probe)
        # A projection onto a ball can itself end one rounding error outside.
        return torch.lerp(inside, self.x0.double(), 1e-12)


class FunctionProblem(_BlackBox):
    """funcs[i](x) -> float is agent i's noisy value. Only those of `agents` are ever called."""

    def __init__(
        self,
        funcs: Sequence[Any],
        x0: ArrayLike,
        domain: Domain,
        *,
        executor: Executor | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(len(funcs), x0, domain, **settings)
        self._funcs = [funcs[agent] for agent in self.agents]
        for agent, func in zip(self.agents, self._funcs, strict=True):
            if not callable(func):
                raise InputError(f"Agent {agent}'s function must be a callable, not {func!r}.")
        self._takes_rng = [takes_rng(func) for func in self._funcs]
        self._executor = executor

    def _ask(self, probes: Sequence[tuple[Tensor, Sample]]) -> list[Tensor]:
        like = probes[0][0]
        values = np.full((len(probes), *like.shape[:2], 1), np.nan)
        calls = []
        for k, (probe, sample) in enumerate(probes):
            points = probe.cpu().numpy()
            uniform = sample.uniform.cpu().numpy() if any(self._takes_rng) else points
            owner = None if sample.owner is None else sample.owner.cpu().numpy()
            # A replica that has diverged is the engine's to report, not the function's.
            asked = np.isfinite(points).all(axis=-1)
            if sample.awake is not None:
                asked &= sample.awake.cpu().numpy()[..., 0]
            for replica, agent in zip(*(axis.tolist() for axis in asked.nonzero()), strict=True):
                own = agent if owner is None else owner.item(replica, agent, 0)
                seed = (
                    int(uniform.item(replica, agent, 0) * 2**53) if self._takes_rng[own] else None
                )
                calls.append(((k, replica, agent, 0), own, points[replica, agent].copy(), seed))
        pool, funcs = self._executor, self._funcs
        futures = [pool.submit(_call, funcs[own], *rest) for _, own, *rest in calls] if pool else []
        try:
            with torch.enable_grad():  # the engine turns it off, but a function may train a model
                for number, (place, own, x, seed) in enumerate(calls):
                    try:
                        got = futures[number].result() if pool else _call(funcs[own], x, seed)
                    except Exception as error:
                        raise QueryError(self.agents[own], f"raised {error!r}") from error
                    values[place] = _checked(self.agents[own], got)
        finally:
            for future in futures:
                future.cancel()
        seen = torch.from_numpy(values).to(like.device)
        self._note(probes, list(seen))
        return list(seen.nan_to_num())


class BatchedProblem(_BlackBox):
    """func maps a float64 tensor (replica, agent, dim) to all agents' values (replica, agent)."""

    def __init__(
        self,
        func: Callable[..., Tensor],
        n_agents: int,
        x0: ArrayLike,
        domain: Domain,
        **settings: Any,
    ) -> None:
        super().__init__(n_agents, x0, domain, **settings)
        self._func = func
        self._takes_rng = takes_rng(func)

    def _ask(self, probes: Sequence[tuple[Tensor, Sample]]) -> list[Tensor]:
        values = [self._values(probe, sample) for probe, sample in probes]
        if _is_real(values[0]):
            awake = probes[0][1].awake
            self._note(probes, [v if awake is None else v.where(awake, math.nan) for v in values])
        return values

    def _values(self, probe: Tensor, sample: Sample) -> Tensor:
        # A centralized method has one point, and keeps the value of the agent that it drew.
        points = probe.expand(-1, len(self.agents), -1).clone()
        seed = (sample.uniform * 2**53).long().flatten().tolist() if self._takes_rng else None
        try:
            with torch.enable_grad():
                values = torch.as_tensor(_call(self._func, points, seed)).detach()
        except Exception as error:
            raise QueryError(
                None, f"The batched function ({BATCHED_HINT}) raised {error!r}"
            ) from error
        check_batched_shape(values, tuple(points.shape[:2]))
        everyone = torch.arange(sample.uniform.shape[1], device=sample.uniform.device)[:, None]
        owner = everyone.expand_as(sample.uniform) if sample.owner is None else sample.owner
        values = values.double().reshape(*points.shape[:2], 1).gather(1, owner)
        if _is_real(values):
            broken = ~values.isfinite() & probe.isfinite().all(-1, keepdim=True)
            if sample.awake is not None:
                broken &= sample.awake
            if broken.any():
                agent = self.agents[int(owner[broken][0])]
                raise QueryError(agent, f"returned {float(values[broken][0])}")
        return values


def check_batched_shape(values: Tensor, shape: tuple[int, ...]) -> None:
    if values.shape not in (shape, (*shape, 1)):
        raise InputError(
            "A batched function must return one value for each replica and agent, shape "
            f"{shape}, but it returned shape {tuple(values.shape)} ({BATCHED_HINT})."
        )


def _is_real(values: Tensor) -> bool:
    """False while a round is only traced."""
    return not (isinstance(values, FakeTensor) or values.is_meta)


def _call(func: Callable[..., Any], x: Any, seed: int | list[int] | None = None) -> Any:
    return func(x) if seed is None else func(x, rng=np.random.default_rng(seed))


def _checked(agent: int, returned: Any) -> float:
    try:
        value = as_float(returned)
    except (TypeError, ValueError):
        raise QueryError(agent, f"returned {returned!r:.60} instead of one number") from None
    if not math.isfinite(value):
        raise QueryError(agent, f"returned {value}")
    return value


def as_float(value: Any) -> float:
    if isinstance(value, float):
        return float(value)
    if isinstance(value, list | tuple):
        (value,) = value
    return float(value.item() if isinstance(value, np.ndarray | Tensor) else value)


def takes_rng(func: Callable[..., Any]) -> bool:
    try:
        return "rng" in inspect.signature(func).parameters
    except (TypeError, ValueError):  # some built-in functions have no signature
        return False

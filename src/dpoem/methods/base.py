"""What a method is, and what it may touch."""

import copy
import dataclasses
import math
from abc import ABCMeta, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from dpoem import checks
from dpoem.errors import InputError
from dpoem.methods.draws import Draws
from dpoem.methods.radius_warnings import ENOUGH_ROUNDS, radius_warnings
from dpoem.networks.network import Network
from dpoem.problems.domains import Domain
from dpoem.problems.oracle import Oracle


@dataclass(frozen=True)
class Environment:
    """All that a method can see or affect in one round."""

    oracle: Oracle
    network: Network
    domain: Domain
    draws: Draws
    x0: Tensor  # (replica, agent, dim)
    t: Tensor  # rounds done so far; a float64 scalar
    dim: int
    n_agents: int

    def scalar(self, value: Tensor | float) -> Tensor:
        """One number for each agent, shape (replica, agent, 1)."""
        return torch.zeros_like(self.x0[..., :1]) + value


def option(
    default: float, *, zero_allowed: bool = False, low: float = 0.0, high: float = math.inf
) -> Any:
    """Declare a positive numeric option of a method, which tuning keeps within `low` and `high`.

    Users give one number, or one for each replica. `init` and `step` get a tensor of shape
    (replica, 1, 1), so one batch can hold many settings.
    """
    return dataclasses.field(
        default=default, metadata={"zero_allowed": zero_allowed, "range": (low, high)}
    )


class _MethodType(ABCMeta):
    def __call__(cls: Any, *args: Any, **options: Any) -> Any:
        """Takes the options by their public names, and refuses unknown ones."""
        if any(isinstance(value, dataclasses.Field) for value in vars(cls).values()):
            raise InputError(
                f"{cls.__name__} has options, so put @dataclass(frozen=True) above it."
            )
        fields = {field.name.removesuffix("_"): field.name for field in dataclasses.fields(cls)}
        if fields.get("step") == "step":
            raise InputError(
                f"{cls.__name__}'s option `step` hides its function `step`: name the field "
                "`step_`, which users still set as `step`."
            )
        checks.options(cls.__name__, (name.removesuffix("_") for name in options), fields)
        return super().__call__(*args, **{fields[k.removesuffix("_")]: options[k] for k in options})


@dataclass(frozen=True)
class Method(metaclass=_MethodType):
    """A pure function from state to state.

    A state is a named tuple of (replica, agent, width) tensors, with the iterate in `x`.
    Options are the dataclass's fields. A field `step_` is the option `step`.
    """

    # One agent that samples from all agents' objectives, instead of a network.
    centralized: ClassVar[bool] = False
    # Oracle queries in one step. Each has its own sample and its own direction.
    queries: ClassVar[int] = 1
    # Each agent sets its step from a radius of its own, which can stall or skew: warn if so.
    locally_adaptive: ClassVar[bool] = False
    # State fields that are equal in all agents, and so are kept once, as (replica, 1, ...).
    common: ClassVar[tuple[str, ...]] = ()
    # State fields that an older checkpoint may lack. They then start as `init` sets them.
    added: ClassVar[tuple[str, ...]] = ()
    # Rounds from which its messages mean something new, so the network forgets what it kept.
    phases: ClassVar[tuple[int, ...]] = ()
    # An eager round's time, in rounds of D-POEM. It tells `compile=auto` when compiling pays.
    round_cost: ClassVar[float] = 1.0
    # The method's rule, or its guarantee, rests on the domain's size.
    needs_bounded_domain: ClassVar[bool] = False
    # The method finds each coordinate's scale by itself.
    finds_scales: ClassVar[bool] = False
    # What to try, beside more rounds, when a run on data ends far above f*.
    remedy: ClassVar[str] = "tune the method's options, or use method=relay, which has none"

    @abstractmethod
    def init(self, env: Environment) -> Any:
        """The state before the first round. It may not query, draw or communicate."""

    @abstractmethod
    def step(self, state: Any, env: Environment) -> Any:
        """One round for all agents."""

    def report(self, state: Any, env: Environment) -> dict[str, Tensor]:
        """The last round's `radius`, `step_size` and any other numbers, as columns of the trace."""
        return {}

    def weight(self, state: Any, env: Environment) -> Tensor | None:
        """Each agent's radius, for a method whose output is the paper's weighted average x̃_τ."""
        return None

    def output(self, state: Any, env: Environment) -> Tensor | None:
        """Each agent's recommended point, for a method that keeps one beside its iterate."""
        return None

    def descends(self, env: Environment) -> Tensor | bool:
        """Whether round t probes around the iterate. The verdict passes over the other rounds."""
        return True

    def warnings(self, state: Any, env: Environment, trace: pd.DataFrame) -> list[str]:
        """Signs that the answer may be bad, each with what to try. `state` covers all agents."""
        if not self.locally_adaptive or env.t < ENOUGH_ROUNDS:
            return []
        first = float(self.report(self.init(env), env)["radius"].median())
        step_sizes = self.report(state, env)["step_size"][..., 0].cpu().numpy()
        return radius_warnings(trace, first, step_sizes, float(env.domain.reach(env.x0[0, 0])))

    @classmethod
    def ranges(cls) -> dict[str, tuple[float, float]]:
        """The least and the greatest value of each numeric option, by its public name."""
        declared = (field for field in dataclasses.fields(cls) if "range" in field.metadata)
        return {field.name.removesuffix("_"): field.metadata["range"] for field in declared}

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value, name = getattr(self, field.name), f"method.{field.name.removesuffix('_')}"
            if "zero_allowed" in field.metadata:
                for number in np.asarray(value, dtype=object).ravel():
                    checks.positive(name, number, or_zero=field.metadata["zero_allowed"])
                    checks.between(name, number, *field.metadata["range"])
            elif isinstance(field.default, bool) and not isinstance(value, bool | np.bool_):
                raise InputError(f"{name} must be true or false, not {value!r}.")

    def to(self, replicas: int, dtype: torch.dtype, device: torch.device) -> Self:
        """A copy with its numeric options as tensors, and those of any method inside it."""
        placed = copy.copy(self)
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if isinstance(value, Method):
                value = value.to(replicas, dtype, device)
            elif "zero_allowed" in field.metadata or isinstance(field.default, float):
                values = np.asarray(value, dtype=np.float64).reshape(-1, 1, 1)
                if len(values) not in (1, replicas):
                    raise InputError(
                        f"method.{field.name} has {len(values)} values for {replicas} replicas: "
                        "give one value, or one for each replica."
                    )
                value = torch.tensor(values, dtype=dtype, device=device)
                value = value.expand(replicas, 1, 1).contiguous()
            object.__setattr__(placed, field.name, value)
        return placed

"""What `minimize` hands to its caller."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dpoem.costs import Costs
from dpoem.engine import Checkpoint, Result
from dpoem.search.space import Space
from dpoem.watch import Ending

CALLS_IN_A_ROUND = 2  # of each agent, for the portfolio as for gossip, so that budgets compare
_NO_EVIDENCE = (
    "Nothing tells whether the answer is a minimizer, as the run has no record of slopes: give "
    "objective= and f_star=, or use method='portfolio'."
)


class Spending(NamedTuple):
    """Of a solver whose agents all hold the same point."""

    seed: int
    n_agents: int
    points: int  # that all agents have evaluated
    costs: Costs

    @property
    def round(self) -> int:
        return math.ceil(self.points / CALLS_IN_A_ROUND)


def trace_row(spent: Spending, value: float, f_star: float | None) -> dict[str, Any]:
    return {
        "seed": spent.seed,
        "round": spent.round,
        **spent.costs._asdict(),
        **dict.fromkeys(("objective", "objective_weighted", "objective_worst_agent"), value),
        **dict.fromkeys(("gap", "gap_weighted"), math.nan if f_star is None else value - f_star),
        "consensus_error": 0.0,
        **dict.fromkeys(("radius", "step_size"), math.nan),
    }


class _Progress(NamedTuple):
    round: int
    x: Any
    x_agents: np.ndarray
    nfev: int


class Progress(_Progress):
    """What a callback sees: (round, x, x_agents, nfev), with the answer so far and its value."""

    x_weighted: Any = None
    fun = math.nan  # gossip does not know it

    def with_answer(self, x_weighted: Any, fun: float = math.nan) -> Progress:
        self.x_weighted, self.fun = x_weighted, fun
        return self

    @classmethod
    def at(cls, spent: Spending, x: np.ndarray, fun: float) -> Progress:
        x_agents = np.tile(x, (spent.n_agents, 1))
        return cls(spent.round, x, x_agents, spent.costs.oracle_calls).with_answer(x.copy(), fun)


@dataclass(frozen=True, eq=False)
class MinimizeResult:
    """What `minimize` returns.

    Attributes:
        x_weighted: The answer, a vector or a dict; None if the method recommends no point.
        x, x_agents: The last iterates: averaged, and (agent, dim) in the order of `graph.nodes`.
        fun: The mean at the answer. Gossip leaves it NaN without `objective`.
        success, message, warnings: Whether a test was met, which one, and any doubts.
        violation: By how much the answer breaks its worst constraint.
        failures, first_failure: The points at which a function failed, and the first cause.
        nfev, rounds: The calls and rounds, over all processes and resumed parts.
        finished: False if a callback, the time or an error ended the run.
        ending: Its `name` is SPENT, TARGET, TIME or STOPPED.
        trace: A DataFrame like a run's trace.csv.
    """

    # What has a default here, or is a property, is also right for an older pickled result.
    x: Any
    x_weighted: Any
    x_agents: np.ndarray = field(repr=False)
    nfev: int
    rounds: int
    finished: bool
    warnings: list[str]
    trace: pd.DataFrame = field(repr=False)
    checkpoint: Checkpoint = field(repr=False)
    settings: dict[str, Any] = field(repr=False)  # what a continuation must repeat
    # `fun`, `success`, `message` and `ending` are filled in from the rest, unless they are given.
    fun: float = None  # type: ignore[assignment]
    success: bool = None  # type: ignore[assignment]
    message: str = ""
    failures: int = 0
    first_failure: str | None = None
    ending: Ending = None  # type: ignore[assignment]
    violation: float = 0.0
    space: Space | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        objective = "objective" if self.x_weighted is None else "objective_weighted"
        if self.fun is None:
            vars(self)["fun"] = float(self.trace.iloc[-1].get(objective, math.nan))
        if self.success is None:
            vars(self)["success"] = bool(self.finished and not self.warnings)
        if self.ending is None:
            vars(self)["ending"] = Ending.SPENT if self.finished else Ending.STOPPED
        if not self.message:
            vars(self)["message"] = " ".join([self.ending.message, *self.warnings])

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    @property
    def method(self) -> str:
        return str(self.settings["method"])

    @cached_property
    def history(self) -> pd.DataFrame | None:
        """Every trial, with its `x`, `value`, `status` and `stage`. Gossip keeps none."""
        from dpoem.api.leading.storage import from_books

        if not self.checkpoint.books.keys() & {"archive", "means"}:
            return None
        return from_books(self.checkpoint.books, self.settings, len(self.x_agents)).table(
            self.space
        )

    @property
    def exchanges(self) -> int:
        return int(self.trace["comm_rounds"].iloc[-1])

    @property
    def floats_sent(self) -> int:
        return int(self.trace["floats_sent"].iloc[-1])

    @classmethod
    def at(
        cls,
        spent: Spending,
        x: np.ndarray,
        rows: list[dict[str, Any]],
        settings: dict[str, Any],
        books: dict[str, np.ndarray],
        seconds: float,
        **verdict: Any,
    ) -> MinimizeResult:
        """All agents hold `x`. `books` continue the run, and `verdict` has the other fields."""
        round = spent.round
        return cls(
            x=x,
            x_weighted=x.copy(),
            x_agents=np.tile(x, (spent.n_agents, 1)),
            nfev=spent.costs.oracle_calls,
            rounds=round,
            trace=pd.DataFrame(rows),
            checkpoint=Checkpoint(round, settings["method"], [spent.seed], seconds, {}, books, {}),
            settings=settings,
            **verdict,
        )

    @classmethod
    def of(cls, result: Result, settings: dict[str, Any]) -> MinimizeResult:
        weighted = result.x_weighted[0]
        ending = Ending.SPENT if result.finished else Ending.STOPPED
        reasons = result.warnings or [result.evidence or _NO_EVIDENCE]
        return cls(
            x=result.x[0],
            x_weighted=None if np.isnan(weighted).all() else weighted,
            x_agents=result.x_agents[0].copy(),
            nfev=int(result.final["oracle_calls"].iloc[0]),
            rounds=result.rounds,
            finished=result.finished,
            warnings=result.warnings,
            trace=result.trace,
            checkpoint=result.checkpoint,
            settings=settings,
            success=bool(result.finished and result.evidence and not result.warnings),
            message=" ".join([ending.message, *reasons]),
        )

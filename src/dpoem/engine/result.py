"""What a run returns."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from dpoem.engine.checkpoint import Checkpoint


class Answer(NamedTuple):
    name: str  # of the attribute that holds it
    x: np.ndarray  # (replica, dim)


def answer_of(x: np.ndarray, x_weighted: np.ndarray) -> Answer:
    """The method's own output, or the agents' average if it has none."""
    return Answer("x", x) if np.isnan(x_weighted).all() else Answer("x_weighted", x_weighted)


@dataclass(frozen=True, repr=False)
class Result:
    trace: pd.DataFrame  # ordered by replica, then round
    x_weighted: np.ndarray  # (replica, dim); NaN for a method with no weighted output
    checkpoint: Checkpoint
    finished: bool
    compiled: bool
    compile_seconds: float
    evaluation_seconds: float
    warnings: list[str] = field(default_factory=list)
    evidence: str | None = None  # the test that the answer met, on a user's function

    @property
    def rounds(self) -> int:
        return self.checkpoint.round

    @property
    def seconds(self) -> float:
        """The loop with its evaluation, without compilation; after a resume, all parts of it."""
        return self.checkpoint.seconds

    @property
    def x_agents(self) -> np.ndarray:
        return self.checkpoint.state["x"]

    @property
    def x(self) -> np.ndarray:
        return self.x_agents.mean(axis=1)

    @property
    def answer(self) -> Answer:
        return answer_of(self.x, self.x_weighted)

    @property
    def final(self) -> pd.DataFrame:
        """The last row of each replica."""
        return self.trace[self.trace["round"] == self.rounds].reset_index(drop=True)

"""What a fit has cost, and the rows that it records."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median
from typing import Any

from dpoem.costs import Costs
from dpoem.errors import InputError

ROW_EVERY = 10
_ROWS_TO_LEARN = 10
COLUMNS = ("round", "loss", "step_size", *Costs._fields, "seconds")


@dataclass
class Books:
    oracle_calls: int = 0
    courier: dict[str, int] = field(default_factory=dict)  # its counts
    seconds: float = 0.0
    # Of the last rounds with a finite loss
    losses: list[float] = field(default_factory=list)
    step_sizes: list[float] = field(default_factory=list)
    last_finite: int = -1
    measured: int | None = None  # the round of batch norm's statistics
    rows: list[dict[str, float]] = field(default_factory=list)
    troubles: dict[str, list[int]] = field(default_factory=dict)  # the first round, and how many

    def note(self, round: int, loss: float, step_size: float) -> None:
        self.losses = [*self.losses, loss][-ROW_EVERY:]
        self.step_sizes = [*self.step_sizes, step_size][-ROW_EVERY:]
        self.last_finite = round

    def note_trouble(self, round: int, text: str) -> None:
        first, count = self.troubles.get(text, (round + 1, 0))
        self.troubles[text] = [first, count + 1]

    @property
    def loss(self) -> float:
        return _mean(self.losses)

    def has_row(self, round: int) -> bool:
        return bool(self.rows) and self.rows[-1]["round"] == round

    def row(self, round: int, scores: Mapping[str, float]) -> dict[str, float]:
        costs = [self.courier[name] for name in ("exchanges", "floats_sent", "bits_sent")]
        values = round, self.loss, _mean(self.step_sizes), self.oracle_calls, *costs, self.seconds
        return dict(zip(COLUMNS, values, strict=True)) | dict(scores)

    def warnings(self) -> list[str]:
        return [
            text.replace("{when}", f"in round {first}" + f" and {count - 1} more" * (count > 1))
            for text, (first, count) in self.troubles.items()
        ]

    @property
    def too_short_to_judge(self) -> bool:
        return 0 <= self.last_finite < _ROWS_TO_LEARN * ROW_EVERY - 1

    def lack_of_progress(self) -> list[str]:
        """A fall is set against the noise, since the loss's zero and units mean nothing."""
        losses = [row["loss"] for row in self.rows if row["round"] % ROW_EVERY == 0]
        if len(losses := [loss for loss in losses if math.isfinite(loss)]) < 2:
            return []
        last = losses[-math.ceil(len(losses) / 10) :]
        start, end = losses[0], _mean(last)
        noise = median(abs(a - b) for a, b in pairwise(losses))
        clear = len(losses) < _ROWS_TO_LEARN or any(
            _mean(losses[:count]) - end > 2.5 * noise * math.sqrt(1 / count + 1 / len(last))
            for count in (1, len(last))
        )
        if clear and end <= start:
            return []
        return [
            f"The loss {'rose' if end > start else 'has hardly fallen,'} from {start:.6g} to "
            f"{end:.6g}, with a noise of {noise:.2g}, so the model may be no better than it was. "
            "Try more rounds, larger batches or fewer trained parameters."
        ]


def as_scores(returned: Any) -> dict[str, float]:
    """The trace's columns for what `evaluate` returned."""
    if returned is None:
        return {}
    named = returned if isinstance(returned, Mapping) else {"evaluation": returned}
    try:
        return {
            f"evaluation_{name}" if name in COLUMNS else str(name): float(value)
            for name, value in named.items()
        }
    except (TypeError, ValueError, RuntimeError):
        raise InputError(
            f"evaluate(model) must return a number or a dict of numbers, not {returned!r:.80}."
        ) from None


def _mean(values: list[float]) -> float:
    return sum(values) / len(values) if values else float("nan")

"""Constraints: those that the functions return beside their costs, and those that are known."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from dpoem.api.leading.calls import read
from dpoem.api.leading.outcomes import Outcomes
from dpoem.api.shared import SharedObjective
from dpoem.engine.distributed.group import everywhere
from dpoem.errors import InputError, RunError
from dpoem.problems.value import Value
from dpoem.search.archive import Archive, Batch, Call, Calls
from dpoem.search.space import Space

_EQUAL = 1e-9  # how far an equality may be missed, as a share of the size of its terms
MOST_CONSTRAINTS = 1000  # of one function


class Known:
    """SciPy's constraints as columns that must be at most 0. Each process computes them itself."""

    def __init__(self, parts: list[Any], x0: np.ndarray, space: Space | None) -> None:
        self._parts, self._as_users = parts, space.named if space else np.copy
        try:
            at_start = self._at(x0)
            first, sizes = np.concatenate(at_start), list(map(len, at_start))
            low, high = (
                np.concatenate(list(map(np.broadcast_to, sides, sizes)), dtype=float)
                for sides in zip(*((part.lb, part.ub) for part in self._parts), strict=True)
            )
            # Only an equality needs the size of its terms, which costs a call for each parameter.
            nudged = x0 * (1 - 1e-6 * np.eye(len(x0))) if (low == high).any() else ()
            changes = np.zeros(len(first))
            for x in nudged:
                changes += abs(np.concatenate(self._at(x)) - first)
        except (RunError, TypeError, ValueError) as error:
            raise InputError(f"The constraints cannot be used at the start: {error}") from error
        if not (low <= high).all():
            raise InputError("A constraint's lower bound exceeds its upper one: swap them.")
        if any(np.any(part.keep_feasible) for part in self._parts):
            warnings.warn(
                "keep_feasible is not used: a trial may break a constraint.", stacklevel=5
            )
        sides = np.concatenate([high, -low])
        self._finite = np.isfinite(sides)
        self._sides = sides[self._finite]
        self._first = np.concatenate([first, -first])[self._finite] - self._sides
        terms = np.tile(1e6 * changes, 2)[self._finite]
        size = np.nan_to_num(abs(self._sides) + abs(self._first) + terms, posinf=1)
        # An equality is two columns, each of which is -band where it holds exactly.
        self.bands = np.tile(low == high, 2)[self._finite] * _EQUAL * (size + (size == 0))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        values = np.array([np.concatenate(self._at(x)) for x in points], float)
        columns = np.hstack([values, -values])[:, self._finite] - self._sides - self.bands
        return np.nan_to_num(columns, nan=1e100).clip(-1e100, 1e100)

    def describe(self) -> dict[str, Any]:
        """Without the last digits, in which processors differ."""
        return {
            "constraints at the start": [float(f"{x:.5g}") for x in self._first.round(9)],
            "constraints' matrices": [
                part.A.tolist() for part in self._parts if hasattr(part, "A")
            ],
        }

    def _at(self, x: np.ndarray) -> list[np.ndarray]:
        try:
            return [
                part.A @ x if hasattr(part, "A") else np.ravel(part.fun(self._as_users(x)))
                for part in self._parts
            ]
        except Exception as error:
            raise RunError(f"A constraint's function raised {error!r}.") from error


def known(given: Any, x0: np.ndarray, space: Space | None) -> Known | None:
    given = given if isinstance(given, list | tuple) else [given]
    constraints = Known([_standard(each, len(x0)) for each in given], x0, space) if given else None
    return constraints if constraints and constraints.bands.size else None


def _standard(given: Any, dim: int) -> Any:
    if isinstance(given, Mapping) and given.get("type") in ("eq", "ineq") and "fun" in given:
        high = 0 if given["type"] == "eq" else np.inf
        return NonlinearConstraint(lambda x: given["fun"](x, *given.get("args", ())), 0, high)
    if isinstance(given, LinearConstraint):
        if (width := given.A.shape[1]) != dim:
            raise InputError(f"A LinearConstraint has {width} columns for {dim} parameters.")
        return LinearConstraint(given.A @ np.eye(dim), given.lb, given.ub, given.keep_feasible)
    if not isinstance(given, NonlinearConstraint):
        raise InputError(
            f"constraints takes SciPy's LinearConstraint and NonlinearConstraint, not "
            f"{given!r:.80}."
        )
    return given


def read_value(returned: Any) -> Call:
    if isinstance(returned, tuple) and len(returned) == 2:
        return Call(math.nan, f"returned {returned!r:.60} instead of one number, or a dpoem.Value")
    if not isinstance(returned, Value):
        return read(returned)
    try:
        given = () if returned.constraints is None else returned.constraints
        limits = np.array(given, dtype=float).ravel()
    except (TypeError, ValueError):
        limits = np.array([math.nan])
    if np.isnan(limits).any() or len(limits) > MOST_CONSTRAINTS:
        cause = f"{returned.constraints!r:.60} instead of up to {MOST_CONSTRAINTS:,} numbers"
        return Call(math.nan, f"returned the constraints {cause}")
    call = read(returned.cost)
    return call._replace(detail=limits.clip(-1e100, 1e100)) if len(limits) else call


class Values(Outcomes):
    """Each agent's constraints have places of their own in the sum, so all processes see them."""

    reader = staticmethod(read_value)

    def __init__(self, shared: SharedObjective, archive: Archive, known: Known | None) -> None:
        self._shared, self._archive, self._known = shared, archive, known

    def counted(self, calls: Calls) -> Calls:
        if (counts := self._archive.counts) is None:
            return calls
        for place, call in calls.items():
            if not call.cause and (count := _count(call)) != (counts[place[1]] if counts else 0):
                calls[place] = Call(
                    math.nan, f"returned {count} constraints, unlike its first call"
                )
        return calls

    def needs_places(self, calls: Calls) -> bool:
        return self._archive.counts is None and any(map(_count, calls.values()))

    def place(self, calls: Calls, row: int, add_up: Callable[[np.ndarray], np.ndarray]) -> None:
        own = self._shared.own
        counts = np.zeros((len(own) or 1, self._shared.topology.n_agents))
        counts[range(len(own)), own] = [_count(calls[row, agent]) for agent in own]
        totals = add_up(counts).clip(0, MOST_CONSTRAINTS).astype(int)
        self._archive.append({"kind": "constraints", "counts": totals.tolist()})

    def width(self, batch: Batch) -> int:
        return len(batch.points) * sum(self._archive.counts or ())

    def terms(self, batch: Batch, agent: int, calls: list[Call]) -> np.ndarray:
        counts = self._archive.counts or []
        terms, first = np.zeros((len(calls), sum(counts))), sum(counts[:agent])
        for row, call in enumerate(calls):
            if _count(call):
                terms[row, first : first + counts[agent]] = call.detail
        return terms.ravel()

    def record(self, batch: Batch, sums: np.ndarray) -> None:
        if self._known or sums.size or self._archive.width:
            limits = np.nan_to_num(sums).reshape(len(batch.points), -1)
            set_limits(batch, limits, self._known, self._archive)


def set_limits(batch: Batch, limits: np.ndarray, known: Known | None, archive: Archive) -> None:
    if (batch.values == math.inf).all():
        return
    limits = np.hstack([limits, known(batch.points)]) if known else limits
    if archive.best and archive.width != limits.shape[1]:
        raise everywhere(
            InputError(
                f"Some trials have {archive.width} constraints and others {limits.shape[1]}. "
                "Earlier evaluations need theirs too: hand in a result, its `history`, or a "
                "dpoem.Value for each."
            )
        )
    batch.constraints = limits.tolist() if limits.size else None


def _count(call: Call) -> int:
    return 0 if call.cause or call.detail is None else len(call.detail)

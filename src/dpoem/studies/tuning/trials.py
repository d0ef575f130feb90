"""Score settings of a method: many in one batch, all on the same seeds."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dpoem.errors import InputError
from dpoem.studies.tuning.grid import is_number

if TYPE_CHECKING:  # PyTorch loads late, so that the command refuses a bad config at once
    from dpoem.engine import Budget
    from dpoem.methods.base import Method
    from dpoem.networks.topology import Topology
    from dpoem.problems.base import Problem

FIRST_SEED = 1_000_000  # far from the seeds of reported runs, which count from 0
# A score is the least of these columns of the trace, each a mean over the seeds.
SCORES = {
    "objective": ["objective"],
    "weighted": ["objective_weighted"],
    "best": ["objective", "objective_weighted"],
    "recommended": ["objective_weighted"],  # or `objective`, for a method with no such output
}

_MOST_ENTRIES = 2**19  # in a batch's iterate
# Compiled batches are padded to one shape, so a narrow one wastes least on the last few settings.
_COMPILED_WIDTH = 8
_WORTH_COMPILING_SECONDS = 30.0

Options = Mapping[str, Any]


@dataclass(frozen=True)
class Trials:
    make_method: Callable[..., Method]
    problem: Problem
    topology: Topology
    seeds: Sequence[int]
    score: str
    dtype: str
    device: str
    compile: str
    workers: int
    batch: int | None
    budget: Budget | None = None
    column: str = "objective"  # of the trace, in the place of the objective in `SCORES`
    sign: int = 1  # -1 where more is better

    def rough_rounds(self, rounds: int | None) -> int:
        if not self.budget:
            return rounds or 0
        bought = self.budget.rough_rounds(self.topology, self.problem.dim)
        return min(rounds or bought, bought)

    def decided(self, setting_rounds: int) -> Trials:
        """Settle `compile=auto` for the whole search: no single batch knows if it will repay."""
        from dpoem.engine import estimate_seconds

        if self.compile != "auto":
            return self
        replicas = _COMPILED_WIDTH * len(self.seeds)
        shape = self.problem.n_agents, self.problem.dim, replicas
        seconds = estimate_seconds(*shape, setting_rounds // _COMPILED_WIDTH)
        worth_it = self.problem.pure and seconds > _WORTH_COMPILING_SECONDS
        return dataclasses.replace(self, compile="always" if worth_it else "never")

    def __call__(self, settings: Sequence[Options], rounds: int | None) -> list[dict[str, Any]]:
        """One row for each setting, in the same order."""
        from joblib import Parallel, delayed

        structural = self.structural(settings[0])
        groups: dict[tuple[Any, ...], list[int]] = {}
        for number, setting in enumerate(settings):
            groups.setdefault(tuple(setting[name] for name in structural), []).append(number)
        width = self._width(len(settings))
        batches = [
            group[first : first + width]
            for group in groups.values()
            for first in range(0, len(group), width)
        ]
        jobs = []
        for batch in batches:
            padding = batch[:1] * (width - len(batch)) if self.compile == "always" else []
            method = self._method([settings[number] for number in batch + padding], structural)
            jobs.append(delayed(self._run)(method, len(batch + padding), rounds))
        rows: dict[int, dict[str, Any]] = {}
        # Shared memory would be read-only, which PyTorch does not support.
        finished = Parallel(self.workers, max_nbytes=None)(jobs)
        for batch, results in zip(batches, finished, strict=True):
            rows.update(zip(batch, results, strict=False))
        return [{**setting, **rows[number]} for number, setting in enumerate(settings)]

    def structural(self, setting: Options) -> list[str]:
        """The options that choose between code paths, and so cannot vary within a batch."""
        counts = {
            field.name.removesuffix("_")
            for field in dataclasses.fields(self.make_method(**setting))
            if isinstance(field.default, int) and not field.metadata
        }
        return [name for name, value in setting.items() if name in counts or not is_number(value)]

    def accepts(self, setting: Options) -> bool:
        try:
            self.make_method(**setting)
        except InputError:
            return False
        return True

    def _width(self, settings: int) -> int:
        entries = len(self.seeds) * self.problem.n_agents * self.problem.dim
        fits = self.batch or max(1, _MOST_ENTRIES // entries)
        if self.compile == "always":
            return self.batch or min(fits, _COMPILED_WIDTH)
        return min(fits, math.ceil(settings / self.workers))

    def _method(self, settings: Sequence[Options], structural: Sequence[str]) -> Method:
        per_replica = {
            name: [setting[name] for setting in settings for _ in self.seeds]
            for name in settings[0]
        }
        return self.make_method(**per_replica | {name: settings[0][name] for name in structural})

    def _run(self, method: Method, settings: int, rounds: int | None) -> list[dict[str, Any]]:
        from dpoem.engine import run

        result = run(
            method,
            self.problem,
            self.topology,
            list(self.seeds) * settings,
            rounds,
            budget=self.budget,
            dtype=self.dtype,
            device=self.device,
            compile=self.compile,
            stop_on_nan=False,
            record=[0],
        )
        own, final = f"{self.column}_weighted", result.final
        names = [*dict.fromkeys([*SCORES["best"], self.column, own])]
        table = final.reindex(columns=names).to_numpy(float).reshape(settings, -1, len(names))
        values = dict(zip(names, table.mean(axis=1).T, strict=True))
        outputs = [name.replace("objective", self.column) for name in SCORES[self.score]]
        diverged = ~np.isfinite(values["objective"])
        if self.score == "weighted" and (np.isnan(values[own]) & ~diverged).all():
            raise InputError("This method has no weighted output: use the score `objective`.")
        if self.score == "recommended" and (own not in final or result.trace[own].isna().all()):
            outputs = [self.column]
        scores = self.sign * np.array([values[name] for name in outputs])
        scores = np.nan_to_num(scores, nan=np.inf, posinf=np.inf)
        if self.score == "recommended" or self.column != "objective":
            scores[:, diverged] = np.inf
        calls = final["oracle_calls"].to_numpy().reshape(settings, -1).sum(axis=1)
        return [
            {
                "rounds": result.rounds,
                "score": float(scores[:, k].min()),
                "output": outputs[int(scores[:, k].argmin())],
                **{column: float(values[column][k]) for column in values},
                "oracle_calls": int(calls[k]),
            }
            for k in range(settings)
        ]

"""Methods on tasks: each is tuned on unreported seeds, and then runs on the reported ones."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from dpoem.experiment.runs.results import Run, read_run
from dpoem.studies.jobs import Job, Runner
from dpoem.studies.tuning.trials import FIRST_SEED


@dataclass(frozen=True)
class Entry:
    """One method on one task. `tuner` is a job's work, and its result has the `best` options."""

    overrides: Sequence[str]
    tuner: Callable[..., dict[str, Any]] | None = field(default=None, repr=False)
    options: Mapping[str, Any] = field(default_factory=dict)
    tuning_seeds: range = range(FIRST_SEED, FIRST_SEED + 1)

    def first_job(self) -> Job:
        if self.tuner is None:
            return Job(self.overrides)
        seeds = [f"seed={self.tuning_seeds.start}", f"replicas={len(self.tuning_seeds)}"]
        return Job([*self.overrides, *seeds], self.tuner, self.options)


@dataclass(frozen=True)
class Standing:
    tuning: dict[str, Any] | None
    overrides: list[str]  # with the best options
    result: dict[str, Any]  # of the run, or of the tuning if that failed

    @cached_property
    def run(self) -> Run:
        return read_run(self.result["folder"])


def contest(entries: Sequence[Entry], runner: Runner) -> list[Standing]:
    searches = iter(runner.run([each.first_job() for each in entries if each.tuner], "Tuning"))
    tunings = [next(searches) if each.tuner else {} for each in entries]
    winners = [
        [*entry.overrides, *_as_overrides(tuning.get("best", {}))]
        for entry, tuning in zip(entries, tunings, strict=True)
    ]
    jobs = [Job(best) for best, it in zip(winners, tunings, strict=True) if "error" not in it]
    results = iter(runner.run(jobs, "Runs"))
    return [
        Standing(_summary(tuning), best, tuning if "error" in tuning else next(results))
        for tuning, best in zip(tunings, winners, strict=True)
    ]


def _as_overrides(options: Mapping[str, Any]) -> list[str]:
    return [f"++method.{name}={json.dumps(value)}" for name, value in options.items()]


def _summary(tuning: dict[str, Any]) -> dict[str, Any] | None:
    kept = {key: value for key, value in tuning.items() if key not in ("status", "folder")}
    return kept if tuning.get("best") else None

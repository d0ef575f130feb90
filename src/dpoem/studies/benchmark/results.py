"""A study's outcome: a row for each task and method, and what a reader must know."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from dpoem.experiment.config.flat_keys import is_under, shown
from dpoem.experiment.runs.console import short_path
from dpoem.experiment.runs.varying import X_AXES, Flat, sent_exactly
from dpoem.reporting.intervals import Interval, mean_interval, metric_ends
from dpoem.reporting.metrics import METRICS, with_metrics
from dpoem.studies.benchmark.names import Name
from dpoem.studies.benchmark.plan import COLUMNS, Slot, Study
from dpoem.studies.contest import Standing
from dpoem.studies.leaderboard.stored import COSTS, SHIPPED, stored_methods

_MOSTLY_SPENT = 0.9
_MOST_NAMED = 2
_CHECK = "Run dpoem.testing.check_method on it."
_EDGES = {"open": "the values tried, so a wider grid may do better", "limit": "its range"}
_TUNING_FLATTERS = {
    "test_accuracy": "it was tuned on the same test rows, so its accuracy is optimistic.",
    "consensus_error": "it was tuned to agree, which standing still does best; see its objective.",
}
# A run's own words for these quote medians, not the table's means, or advise what the study fixes.
_REWORDED = {
    "The run went from": "it ended far above f*, so a larger budget may change the ranking.",
    "The run seems to have ended worse": "it ended worse than it began.",
    "The objective is still falling": "it was still gaining fast when the budget ran out.",
}


@dataclass(frozen=True)
class Row:
    task: Name
    method: Name
    status: str
    trace: pd.DataFrame  # with every metric, at the point where the method is judged
    tuning: dict[str, Any]
    standing: Standing | None = None  # of one run, unless the row was stored

    @classmethod
    def of(cls, slot: Slot, parts: Sequence[Standing]) -> Row:
        worst = max(parts, key=lambda part: part.result["status"] != "finished")
        status, tuning = worst.result["status"], worst.tuning or {}
        trace = pd.DataFrame({"seed": [], "round": []}, dtype=int)
        if status != "failed":  # Lists of seeds may overlap, and a seed counts once.
            trace = pd.concat(part.run.trace for part in parts).drop_duplicates(["seed", "round"])
        trace = with_metrics(trace, recommended=not tuning.get("at_average"))
        row = cls(slot.task, slot.method, status, trace, tuning, worst)
        return replace(row, status="infeasible") if row.is_below("f_star_lower_bound") else row

    @classmethod
    def stored(cls, task: Name, method: dict[str, Any]) -> Row:
        gaps = pd.Series(method["gaps"], dtype=float)
        trace = pd.DataFrame({"seed": gaps.index, "gap": gaps, **{c: method[c] for c in COSTS}})
        status = "diverged" if gaps.isna().any() else "stored"
        return cls(task, Name(method["label"]), status, with_metrics(trace), method["tuning"] or {})

    @property
    def settings(self) -> Flat:
        return self.task.settings | self.method.settings

    @property
    def counts(self) -> bool:
        return self.status in ("finished", "stored")

    @cached_property
    def final(self) -> pd.DataFrame:
        """The metrics by seed, which are empty unless the row counts."""
        final = self.trace.groupby("seed").tail(1).set_index("seed")[list(METRICS)].astype(float)
        return final if self.counts else final * math.nan

    @property
    def costs(self) -> pd.Series:
        return self.trace.groupby("seed").tail(1).reindex(columns=X_AXES[:-1]).mean()

    def is_below(self, level: str) -> bool:
        if self.standing is None or self.status != "finished":
            return False
        least, lowest = self.standing.run.summary.get(level), self.final["objective"].min()
        return least is not None and lowest < least - 1e-4 * max(abs(least), 1)

    def estimate(self, metric: str) -> Interval:
        mean, _, high = mean_interval(self.final[metric])
        return Interval(mean, *map(float, metric_ends(metric, mean, high - mean)))

    def record(self) -> dict[str, Any]:
        """For results.csv."""
        record: dict[str, Any] = {"task": str(self.task), "method": str(self.method)}
        record["status"], tuning = self.status, self.tuning
        for name in METRICS:
            record |= zip((name, f"{name}_low", f"{name}_high"), self.estimate(name), strict=True)
        return record | {
            **self.costs.to_dict(),
            "seeds": len(self.final),
            "trials": tuning.get("settings", 0),
            "tuning_oracle_calls": tuning.get("oracle_calls", 0),
            "best": " ".join(f"{k}={shown(v)}" for k, v in tuning.get("best", {}).items()),
            "edge": " ".join(tuning.get("edges", {})),
            "folder": self.standing and short_path(self.standing.result["folder"]),
        }


@dataclass
class Outcome:
    rows: list[Row] = field(default_factory=list)
    metric: str | None = None
    renames: dict[str, str] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)

    def title(self, name: Name) -> str:
        return name.title(self.renames)

    def by_task(self) -> dict[str, list[Row]]:
        tasks: dict[str, list[Row]] = {}
        for row in self.rows:
            tasks.setdefault(str(row.task), []).append(row)
        return tasks

    def metric_of(self, rows: Sequence[Row]) -> str:
        known = all(row.final["gap"].notna().all() for row in rows if row.counts)
        return self.metric or ("gap" if known else "objective")

    def naming(self, rows: Sequence[Row]) -> str:
        """Such as "DSF on every task; relay on wine"."""
        tasks: dict[str, list[str]] = {}
        for row in rows:
            tasks.setdefault(self.title(row.method), []).append(self.title(row.task))
        for own in tasks.values():
            if len(own) == len(self.by_task()) > 1:
                own[:] = ["every task"]
            elif len(own) > _MOST_NAMED + 1:
                own[_MOST_NAMED:] = [f"{len(own) - _MOST_NAMED} more tasks"]
        return "; ".join(f"{method} on {' and '.join(own)}" for method, own in tasks.items())


def outcome_of(study: Study, standings: Sequence[Standing]) -> Outcome:
    outcome = Outcome([], study.terms.metric, study.renames, [*dict.fromkeys(study.notices)])
    concerned: dict[str, list[Row]] = {}  # by each notice
    pooled: dict[str, dict[str, list[tuple[Slot, Standing]]]] = {}
    for slot, standing in zip(study.slots, standings, strict=True):
        if _uncompressed(standing):
            own = slot.method.settings
            plain = slot.method.without([key for key in own if is_under(key, ("compression",))])
            slot = replace(slot, method=plain)
        methods = pooled.setdefault(str(slot.task), {})
        methods.setdefault(str(slot.method), []).append((slot, standing))
    for task, methods in pooled.items():
        for parts in methods.values():
            slot, runs = parts[0][0], [standing for _, standing in parts]
            outcome.rows.append(row := Row.of(slot, runs))
            notices = [*_notices(study, slot, row)]
            if any(map(_uncompressed, runs)):
                notices.append("compression shortens none of its messages, which travel exactly.")
            for notice in notices:
                concerned.setdefault(notice, []).append(row)
        for method in stored_methods(task, SHIPPED) if study.beside_leaderboard else ():
            label = method["label"] + " (stored)" * (method["label"] in methods)
            outcome.rows.append(Row.stored(slot.task, method | {"label": label}))
    outcome.notices += [f"{outcome.naming(rows)}: {notice}" for notice, rows in concerned.items()]
    return outcome


def _uncompressed(standing: Standing) -> bool:
    finished = standing.result["status"] == "finished"
    return finished and sent_exactly(standing.run.config, standing.run.summary)


def _notices(study: Study, slot: Slot, row: Row) -> Iterator[str]:
    assert row.standing is not None
    if row.standing.result["status"] != "finished":
        yield row.standing.result.get("error", "it diverged on a reported seed.")
        return
    config, summary, tuning = row.standing.run.config, row.standing.run.summary, row.tuning
    for name, why in tuning.get("edges", {}).items():
        yield f"the best {name} ({tuning['best'][name]:g}) lies on the edge of {_EDGES[why]}."
    if 0 < tuning.get("settings", 0) < study.terms.trials:
        yield f"its grid has only {tuning['settings']} settings, and all were tried."
    outside = not str(config.method._target_ or "dpoem.").startswith("dpoem.")
    if study.terms.trials and outside and not tuning:
        yield "it was not tuned; to tune it, give it a grid, or an option with `high=`."
    agents = {"max_calls": config.graph.n or summary["n_agents"]}
    share = max(
        row.trace[COLUMNS[key]].max() / (limit * agents.get(key, 1))
        for key, limit in slot.budget.items()
    )
    if share < _MOSTLY_SPENT:
        yield f"it ended with only {share:.0%} of the budget spent."
    if row.status == "infeasible" or row.is_below("f_star"):
        yield f"it ended below f*, so it has left the domain or f* is wrong. {_CHECK}"
    if summary["n_agents"] > 1 and summary["comm_rounds"] == 0:
        yield f"its agents exchanged nothing, so they cannot agree by fair means. {_CHECK}"
    means = row.final.mean()
    if study.terms.metric == "gradient_norm" and (
        means["projected_gradient_norm"] < 0.9 * means["gradient_norm"]
    ):
        yield (
            "it ended at the domain's edge, where a minimizer's gradient need not vanish; use "
            "--metric projected_gradient_norm, or a larger domain.radius."
        )
    if study.terms.metric == "consensus_error" and means["consensus_error"] == 0:
        yield "its agents agree exactly, which a log scale cannot show."
    if tuning and study.terms.metric in _TUNING_FLATTERS:
        yield _TUNING_FLATTERS[study.terms.metric]
    for warning in summary.get("warnings", []):
        yield next((new for old, new in _REWORDED.items() if warning.startswith(old)), warning)

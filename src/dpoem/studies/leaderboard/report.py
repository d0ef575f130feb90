"""The leaderboard's files and its sections of the report, as any study's, with ratios to DSF."""

import math
from collections.abc import Sequence

import pandas as pd
from omegaconf import DictConfig
from scipy.stats import gmean

from dpoem.reporting.page import Paragraph, Section, Table
from dpoem.studies.benchmark.names import Name
from dpoem.studies.benchmark.ranking import Ranking
from dpoem.studies.benchmark.results import Outcome, Row
from dpoem.studies.leaderboard.raw_tasks import ALL_TASKS
from dpoem.studies.leaderboard.stored import FOLDER, stored_methods
from dpoem.studies.results_folder import RESULTS, write_csv

_OURS = (
    "D-POEM+ and relay are our own, have no proof, and run with one setting on all tasks. They "
    "were designed on the design tasks, not the test tasks."
)
_RAW = (
    "These tables are not standardized, and their models have an intercept and no domain. DSF "
    "also keeps a running average, and runs once more on the same table standardized. wine is "
    "left out: its classes are separable, so any ratio of gaps there is arbitrary."
)


def write_leaderboard(params: DictConfig) -> list[Section]:
    suite, raw = params.leaderboard, params.relay
    return [
        _study(
            "D-POEM+ and relay against tuned baselines", _OURS, "leaderboard", suite.tasks, suite
        ),
        _study("relay, and tables as they are stored", _RAW, "leaderboard_raw", raw.raw_tasks, raw),
        Section("What each part is worth", [_variants([*suite.tasks, *raw.raw_tasks])]),
    ]


def _study(title: str, text: str, stem: str, tasks: Sequence[str], terms: DictConfig) -> Section:
    rows = [Row.stored(Name(task), it) for task in tasks for it in stored_methods(task, FOLDER)]
    ranked = [row for row in rows if ALL_TASKS[row.task.stem].split != "separable"]
    ranking = Ranking(Outcome(ranked), starred=False)
    results = pd.DataFrame([row.record() for row in rows]).dropna(axis="columns", how="all")
    results.insert(1, "split", [ALL_TASKS[task].split for task in results["task"]])
    write_csv(RESULTS / f"{stem}.csv", results)
    write_csv(RESULTS / f"{stem}_differences.csv", ranking.differences)

    gaps = results[["task", "split", "method"]].assign(gap=results["gap"].fillna(math.inf))
    rivals = gaps[gaps["method"].str.startswith("DSF")].rename(columns={"method": "rival"})
    pairs = gaps.merge(rivals, on=["task", "split"]).query("method != rival & split != 'separable'")
    board = _summary(pairs.eval("ratio = gap_x / gap_y"), ["rival", "split", "method"])
    write_csv(RESULTS / f"{stem}_ratios.csv", board)
    protocol = (
        f" All methods get the oracle calls of {terms.rounds:,} two-point rounds, on {terms.seeds} "
        f"seeds. Each baseline gets {terms.trials} trials for each task, on unreported seeds, "
        "which also choose between its outputs."
    )
    caption = "A method's mean gap ÷ the rival's. One that ran on fewer tasks is not comparable."
    profile = ranking.profile(RESULTS / f"{stem}_profile")
    tables = [Table(board, caption), *ranking.table().blocks()]
    return Section(title, [Paragraph(text + protocol), *tables, profile])


def _variants(tasks: Sequence[str]) -> Table:
    ratios = pd.DataFrame(
        {"method": method["label"], "variant": name, "split": ALL_TASKS[task].split}
        | {"ratio": _mean(gaps) / _mean(method["gaps"])}
        for task in tasks
        for method in stored_methods(task, FOLDER)
        for name, gaps in method.get("variants", {}).items()
    )
    table = _summary(ratios, ["method", "split", "variant"])
    write_csv(RESULTS / "leaderboard_variants.csv", table)
    return Table(table, "A variant's mean gap ÷ the method's. Above 1, the variant is worse.")


def _summary(ratios: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    groups = ratios.groupby(keys, sort=False)["ratio"]
    table = groups.agg(tasks="size", geometric_mean=gmean, least="min", most="max").reset_index()
    return table.sort_values(keys[:2], kind="stable").rename(columns=_heading)


def _heading(column: str) -> str:
    return column.replace("_", " ").capitalize()


def _mean(gaps: Sequence[float | None]) -> float:
    return pd.Series(gaps, dtype=float).fillna(math.inf).mean()

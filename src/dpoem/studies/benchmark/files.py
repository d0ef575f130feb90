"""Writing a study: results.csv, table.tex, the figures, report.html and the winners' configs."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from omegaconf import OmegaConf

from dpoem.experiment.config.flat_keys import as_config, flatten, is_under
from dpoem.experiment.runs.varying import Flat, words
from dpoem.reporting.latex import latex_table
from dpoem.reporting.page import Paragraph, Picture, Section, Table, render
from dpoem.reporting.panels import add_legend, draw_panels, line_styles
from dpoem.reporting.profile import draw_profile, factors_from_best
from dpoem.reporting.style import one_line, save_figure, spreadsheet_text, theme
from dpoem.studies.benchmark.plan import Study
from dpoem.studies.benchmark.results import Outcome, outcome_of, profile_gaps
from dpoem.studies.contest import Standing
from dpoem.studies.jobs import Runner
from dpoem.studies.results_folder import write_csv, write_text

_COSTS = {"oracle_calls": "Calls", "comm_rounds": "Exchanges", "floats_sent": "Floats"}
_CAPTION = (
    "The mean over seeds at each method's recommended point, with its 95% interval. Costs are one "
    "run's, over the network."
)
_MARKS = {
    "†": " A dagger marks a tuned value on the edge of those tried.",
    "*": " A star marks a stored row of the leaderboard.",
}
_BOLD = " Each task's least mean is bold, even where the intervals overlap."
_TASKS_CAPTION = "What every method ran on. Settings that are zero, false or unset are left out."
_TASK_GROUPS = ("problem", "dataset", "partition", "loss", "domain", "oracle", "graph")
_OWN_CHOICE = ("engine", "tracking")  # of whoever runs a winner again


def write_study(
    study: Study, standings: Sequence[Standing], x: Sequence[str], runner: Runner, output: Path
) -> tuple[str, list[str]]:
    """Returns the table and the notices as text, and the winners' files."""
    outcome = outcome_of(study, standings)
    configs = _write_winners(study, standings, runner, output / "winners")
    results = pd.DataFrame(outcome.rows)
    results["config"] = [configs.get((row["task"], row["method"])) for row in outcome.rows]
    cells = results.map(lambda cell: spreadsheet_text(cell) if isinstance(cell, str) else cell)
    write_csv(output / "results.csv", cells, digits=15)

    table = _table(results, bits="bits_sent" in (*x, study.cost))
    best = profile_gaps(outcome).query("gap < inf").groupby("task")["gap"].idxmin()
    bold = [(row, table.columns[2]) for row in best]
    marked = {"†": results["edge"].any(), "*": (results["status"] == "stored").any()}
    caption = _CAPTION + "".join(text for mark, text in _MARKS.items() if marked[mark])
    write_text(output / "table.tex", latex_table(table, caption + _BOLD, bold))
    with theme():
        figure = save_figure(draw_panels(outcome.curves, x), output / "figure")[0]
        profile = save_figure(_profile(outcome), output / "profile")[0]
    tuned = results.query("trials > 0")[["task", "method", "best", "trials", "tuning_oracle_calls"]]
    names = ["Task", "Method", "Winner", "Trials", "Oracle calls"]
    tuning = Table(tuned.set_axis(names, axis=1), "What tuning found, and cost.")
    sections = [
        Section(
            "Results",
            [
                Paragraph(_protocol(study)),
                Table(table, caption),
                Picture(figure, "Means over seeds at the recommended point, with 95% intervals."),
                Picture(
                    profile,
                    "Performance profile of the methods that ran on every task. Where f* is not "
                    "known, the least value that any run reached stands in for it.",
                ),
            ],
        ),
        Section("Tasks", [Table(_tasks(study, standings, runner), _TASKS_CAPTION)]),
        Section("Tuning", [tuning if len(tuned) else Paragraph("Nothing was tuned.")]),
        Section("Notices", [*map(Paragraph, outcome.notices or ["None."])]),
    ]
    write_text(output / "report.html", render("Benchmark", sections))
    notices = [f"Notice: {one_line(notice)}" for notice in outcome.notices]
    lines = [table.map(one_line).to_string(index=False), "", _protocol(study), *notices]
    return "\n".join(lines), list(configs.values())


def _tasks(study: Study, standings: Sequence[Standing], runner: Runner) -> pd.DataFrame:
    """A task's name tells only what varies, and a reader of the page needs the rest too."""
    jobs = {slot.task: each.overrides for slot, each in zip(study.slots, standings, strict=True)}
    rows = []
    for task, overrides in jobs.items():
        flat = flatten(runner.plan(overrides).settings)
        rows.append({"Task": task} | {group.title(): _group(flat, group) for group in _TASK_GROUPS})
    return pd.DataFrame(rows).replace("", None).dropna(axis="columns", how="all").fillna("")


def _group(flat: Flat, group: str) -> str:
    """Such as "ring n=5"."""
    if flat.get(f"{group}.name") == "none":
        return "none"
    own = {key: value for key, value in flat.items() if is_under(key, (group,)) and value}
    return " ".join(word.removeprefix(f"{group}.") for word in words(own))


def _table(results: pd.DataFrame, bits: bool) -> pd.DataFrame:
    valued = results[results["objective"].notna()]
    no_gap = valued["gap"].isna()
    title = "Gap" if not no_gap.any() else "Objective" if no_gap.all() else "Gap, or objective f"
    costs = _COSTS | {"bits_sent": "Bits"} if bits else _COSTS

    def value(row: pd.Series) -> str:
        name, digits = ("objective", 6) if pd.isna(row["gap"]) else ("gap", 3)
        if pd.isna(row[name]):
            return row["status"]
        mean, low, high = (_rounded(row[name + end], digits) for end in ("", "_low", "_high"))
        mark = "f = " * (name == "objective" and not no_gap.all())
        return f"{mark}{mean}" + f" [{low}, {high}]" * (low != "nan")

    def count(number: float | None) -> str:
        return "-" if pd.isna(number) else f"{number:,.0f}"

    return pd.DataFrame(
        {
            "Task": row["task"],
            "Method": row["method"] + "†" * bool(row["edge"]) + "*" * (row["status"] == "stored"),
            title: value(row),
            **{name: count(row.get(cost)) for cost, name in costs.items()},
            "Trials": count(row["trials"]),
            "Tuning calls": count(row["tuning_oracle_calls"]),
        }
        for _, row in results.iterrows()
    )


def _rounded(number: float, digits: int) -> str:
    """Trailing zeros stay, so that a column's numbers show one precision."""
    return f"{number:#.{digits}g}".removesuffix(".")


def _protocol(study: Study) -> str:
    budgets = {" ".join(f"{k}={v}" for k, v in slot.budget.items()): 0 for slot in study.slots}
    text = f"On each task, every method has one budget: {' or '.join(budgets)}."
    if any("max_calls" in slot.budget for slot in study.slots):
        text += " max_calls is for each agent, and the table counts all agents' calls."
    if study.trials:
        seeds = len(study.tuning_seeds)
        text += (
            f" A method with something to tune gets {study.trials} trial{'s' * (study.trials > 1)} "
            f"with that budget, each on {seeds} unreported seed{'s' * (seeds > 1)}."
        )
    if study.beside_leaderboard:
        text += " Starred rows are the leaderboard's, whose baselines had grids of their own."
    return text


def _profile(outcome: Outcome) -> Figure:
    figure, styles = Figure(figsize=(5.5, 3)), line_styles(outcome.curves)
    factors = factors_from_best(profile_gaps(outcome))
    draw_profile(figure.subplots(), factors, styles.__getitem__, zoom=True)
    add_legend(figure, {label: styles[label] for label in factors} or styles)
    return figure


def _write_winners(
    study: Study, standings: Sequence[Standing], runner: Runner, folder: Path
) -> dict[tuple[str, str], str]:
    """A winner's config holds every value itself, so it needs none of the user's other configs."""
    choices = runner.loader.frame([]).hydra.runtime.choices
    groups = [name for name in choices if not name.startswith(("hydra/", *_OWN_CHOICE))]
    defaults = ["config", "_self_", *({f"override {group}": None} for group in groups)]
    names: dict[tuple[str, str], str] = {}
    for slot, standing in zip(study.slots, standings, strict=True):
        if (slot.task, slot.label) in names or "error" in standing.result:
            continue
        words = f"{slot.label} on {slot.task}".lower().replace("+", " plus")
        name = re.sub(r"[^a-z0-9]+", "_", words).strip("_")[:150]
        name += f"_{len(names)}" * (name in names.values())
        names[slot.task, slot.label] = name
        settings = runner.plan(standing.overrides).settings
        own = {key: value for key, value in settings.items() if key not in _OWN_CHOICE}
        write_text(
            folder / f"{name}.yaml",
            f"# dpoem --config-path THIS_FOLDER --config-name {name} [--config-dir YOUR_CODE]\n"
            + OmegaConf.to_yaml(as_config({"defaults": defaults, **own})),
        )
    return {key: f"{folder.name}/{name}.yaml" for key, name in names.items()}

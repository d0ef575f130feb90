"""Writing a study: its tables, its figures, report.html and the winners' configs."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from omegaconf import OmegaConf

from dpoem.experiment.config.flat_keys import as_config, flatten, is_under, spelled
from dpoem.experiment.runs.varying import Flat, bits_note, words
from dpoem.reporting.latex import latex_table
from dpoem.reporting.page import Paragraph, Picture, Section, Table, render
from dpoem.reporting.panels import draw_panels
from dpoem.reporting.style import one_line, save_figure, spreadsheet_text, theme
from dpoem.studies.benchmark.against import draw_against
from dpoem.studies.benchmark.plan import Study
from dpoem.studies.benchmark.ranking import Ranking, curves
from dpoem.studies.benchmark.results import Outcome, outcome_of
from dpoem.studies.contest import Standing
from dpoem.studies.jobs import Runner
from dpoem.studies.results_folder import write_csv, write_text

_COSTS = {"oracle_calls": "Calls", "comm_rounds": "Exchanges", "floats_sent": "Floats"}
_TUNING = {"trials": "Trials", "tuning_oracle_calls": "Tuning calls"}
_MEANS = "Means over seeds, with 95% intervals."
_TASKS_CAPTION = "What every method ran on. Settings that are zero, false or unset are left out."
_TASK_GROUPS = ("problem", "dataset", "partition", "loss", "domain", "oracle", "graph")
_OWN_CHOICE = ("engine", "tracking")  # of whoever runs a winner again


def write_study(
    study: Study,
    standings: Sequence[Standing],
    runner: Runner,
    output: Path,
    x: Sequence[str],
    width: str | None,
) -> tuple[str, list[str]]:
    """Returns the tables and the notices as text, and the files that not every study has."""
    outcome = outcome_of(study, standings)
    ranking, results = Ranking(outcome), _results(outcome)
    results["config"] = optional = _write_winners(outcome, runner, output)
    for name, frame in {"results": results, "differences": ranking.differences}.items():
        write_csv(output / f"{name}.csv", frame.map(spreadsheet_text), digits=15)

    flats = [flatten(runner.plan(standing.overrides).settings) for standing in standings]
    compressed = any(flat.get("compression.name", "none") != "none" for flat in flats)
    bits = bits_note(flats) if compressed or "bits_sent" in (*x, study.cost) else ""
    table, protocol = ranking.table(), f"{_protocol(study)} {bits}".strip()
    write_text(output / "table.tex", latex_table(Table(table.frame, f"{table.caption} {protocol}")))
    with theme(for_print=True):
        dtypes = [flat["dtype"] for flat in flats]
        figures = {"figure": draw_panels(curves(outcome), x, "", outcome.metric, width, dtypes)}
        if study.against:
            figures = {"against": draw_against(outcome, study.against, width), **figures}
            optional = [*optional, "against.png", "against.pdf"]
        pictures = [
            Picture(save_figure(it, output / name)[0], _MEANS) for name, it in figures.items()
        ]

    counts = _COSTS | ({"bits_sent": "Bits"} if bits else {}) | _TUNING
    costs = results[list(counts)].map(lambda n: "-" if pd.isna(n) else f"{n:,.0f}")
    names = {"task_title": "Task", "method_title": "Method"}
    costs = results[list(names)].join(costs).rename(columns=names | counts)
    spent = Table(costs.assign(Winner=results["best"]), "One run's costs over the network.")
    profile = ranking.profile(output / "profile")
    sections = [
        Section("Results", [Paragraph(protocol), *table.blocks(), *pictures, profile]),
        Section("Notices", [*map(Paragraph, outcome.notices or ["None."])]),
        Section("Costs and tuning", [spent]),
        Section("Tasks", [Table(_tasks(outcome, study, flats), _TASKS_CAPTION)]),
    ]
    write_text(output / "report.html", render("Benchmark", sections))
    texts = [
        frame.map(one_line).rename(columns=one_line).to_string(index=False)
        for frame in (costs, *(block.frame for block in table.blocks(header=125)))
    ]
    notices = [f"Notice: {one_line(notice)}" for notice in outcome.notices]
    text = "\n\n".join(
        [*texts, "\n".join([table.caption.partition(" Bold")[0], protocol, *notices])]
    )
    return text, [name for name in optional if name]


def _results(outcome: Outcome) -> pd.DataFrame:
    """The swept settings come third, though not every row has them all."""
    results = pd.DataFrame([row.record() for row in outcome.rows])
    swept = [{spelled(key): value for key, value in row.settings.items()} for row in outcome.rows]
    results = results.iloc[:, :2].join(pd.DataFrame(swept, dtype=object)).join(results.iloc[:, 2:])
    results["task_title"] = [outcome.title(row.task) for row in outcome.rows]
    return results.assign(method_title=[outcome.title(row.method) for row in outcome.rows])


def _tasks(outcome: Outcome, study: Study, flats: Sequence[Flat]) -> pd.DataFrame:
    """A task's name tells only what varies, and a reader of the page needs the rest too."""
    tasks = {outcome.title(slot.task): flat for slot, flat in zip(study.slots, flats, strict=True)}
    rows = [
        {"Task": task} | {group.title(): _group(flat, group) for group in _TASK_GROUPS}
        for task, flat in tasks.items()
    ]
    return pd.DataFrame(rows).replace("", None).dropna(axis="columns", how="all").fillna("")


def _group(flat: Flat, group: str) -> str:
    """Such as "ring n=5"."""
    if flat.get(f"{group}.name") == "none":
        return "none"
    own = {key: value for key, value in flat.items() if is_under(key, (group,)) and value}
    if not flat.get("problem.capped_l1"):
        own.pop("problem.cap", None)
    return " ".join(word.removeprefix(f"{group}.") for word in words(own))


def _protocol(study: Study) -> str:
    budgets = {" ".join(f"{k}={v}" for k, v in slot.budget.items()): 0 for slot in study.slots}
    text = f"On each task, every method has one budget: {' or '.join(budgets)}."
    if any("max_calls" in slot.budget for slot in study.slots):
        text += " max_calls is for each agent, and the costs count all agents' calls."
    if trials := study.terms.trials:
        seeds = study.terms.tuning_seeds
        text += (
            f" A method with something to tune gets {trials} trial{'s' * (trials > 1)} "
            f"with that budget, each on {seeds} unreported seed{'s' * (seeds > 1)}."
        )
    text += " Each is judged at its recommended point"
    text += ", or at the average if its tuning chose that" * (study.terms.score == "best") + "."
    if study.beside_leaderboard:
        text += " Starred rows are the leaderboard's, tuned with --score best on seeds of its own."
    return text


def _write_winners(outcome: Outcome, runner: Runner, output: Path) -> list[str | None]:
    """A winner's config holds every value itself, so it needs none of the user's other configs."""
    choices = runner.loader.frame([]).hydra.runtime.choices
    groups = [name for name in choices if not name.startswith(("hydra/", *_OWN_CHOICE))]
    defaults = ["config", "_self_", *({f"override {group}": None} for group in groups)]
    files: list[str | None] = []
    for row in outcome.rows:
        if row.standing is None or row.status == "failed":
            files.append(None)
            continue
        words = f"{row.method} on {row.task}".lower().replace("+", " plus")
        name = re.sub(r"[^a-z0-9]+", "_", words).strip("_")[:150]
        name += f"_{len(files)}" * (f"winners/{name}.yaml" in files)
        files.append(file := f"winners/{name}.yaml")
        settings = runner.plan(row.standing.overrides).settings
        own = {key: value for key, value in settings.items() if key not in _OWN_CHOICE}
        write_text(
            output / file,
            f"# dpoem --config-path THIS_FOLDER --config-name {name} [--config-dir YOUR_CODE]\n"
            + OmegaConf.to_yaml(as_config({"defaults": defaults, **own})),
        )
    return files

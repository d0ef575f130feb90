"""Write the leaderboard's files, and make its sections of the report."""

from __future__ import annotations

from omegaconf import DictConfig

from dpoem.reporting.page import Paragraph, Picture, Section, Table
from dpoem.reporting.style import save_figure, theme
from dpoem.studies.leaderboard import figures, tables
from dpoem.studies.leaderboard.results import PLUS, RELAY, Results, read_results
from dpoem.studies.results_folder import RESULTS, write_csv


def write_leaderboard(params: DictConfig) -> Section:
    settings = params.leaderboard
    results = read_results(settings.tasks)
    write_csv(RESULTS / "leaderboard.csv", results.methods)
    write_csv(RESULTS / "leaderboard_measures.csv", tables.measures(results))
    with theme():
        profile = save_figure(figures.profile(results), RESULTS / "leaderboard_profile")[0]
    ablation = _ablation(results, PLUS, "leaderboard_ablation")
    return Section(
        "D-POEM+ and relay against tuned baselines",
        [
            Paragraph(_protocol(settings, results)),
            Table(
                tables.as_text(tables.measures(results)),
                "D-POEM+ in figures. Lower is better. The long run has "
                f"{settings.rounds * settings.plus.long_factor:,} rounds.",
            ),
            *_boards(results, "tasks"),
            Picture(profile, "Performance profile of the methods that ran on every task."),
            ablation,
            Table(tables.as_text(tables.gaps(results)), "The mean gap of every method and task."),
        ],
    )


def write_relay(params: DictConfig) -> Section:
    """Of the tasks that have a result. The section names the others."""
    tasks = [*params.relay.raw_tasks, *params.leaderboard.tasks]
    raw, both = read_results(params.relay.raw_tasks), read_results(tasks)
    write_csv(RESULTS / "leaderboard_raw.csv", raw.methods)
    done = set(both.methods.loc[both.methods["method"] == RELAY, "task"])
    missing = ", ".join(task for task in tasks if task not in done)
    text = (
        "relay is our own method, sends only function values, and has nothing to tune. The raw "
        "tables are not standardized, and their models have an intercept and no domain. There DSF "
        "is tuned on a grid that is wide enough for such data, and judged by the better of its "
        "last iterate and a running average."
    ) + f" relay has not been run on {missing}." * bool(missing)
    blocks = _boards(raw, "tables")
    if not raw.methods.empty:
        text += _open_edges(raw)
        blocks.append(Table(tables.as_text(tables.gaps(raw)), "The mean gap on every raw table."))
    caption = (
        "relay on the raw tables and the suite. DSF and D-POEM+ make one exchange a round, "
        f"{params.relay.rounds:,} in all, and send a vector to each neighbour in it."
    )
    blocks.append(Table(tables.as_text(tables.relay_runs(both.methods)), caption))
    blocks.append(_ablation(both, RELAY, "leaderboard_relay_ablation"))
    return Section("relay, and tables as they are stored", [Paragraph(text), *blocks])


def _boards(results: Results, kind: str) -> list[Paragraph | Table | Picture]:
    return [
        Table(
            tables.as_text(tables.leaderboard(results, split).dropna(axis="columns", how="all")),
            f"The {split} {kind}: gap ÷ tuned DSF's gap. The mean and the worst task leave out the "
            "tasks with noise. Tuning is counted in oracle calls, in units of one run. A method "
            "that ran on fewer tasks is not comparable with the rest.",
        )
        for split in results.methods["split"].unique()
    ]


def _ablation(results: Results, method: str, stem: str) -> Picture:
    with theme():
        figure = figures.ablation(results.ablation[results.ablation["method"] == method])
        path = save_figure(figure, RESULTS / stem)[0]
    return Picture(path, f"{method} with one part taken out. Right of 1, the part helps.")


def _open_edges(results: Results) -> str:
    cut_short = results.methods[results.methods["open_edge"]]
    edges = "; ".join(cut_short["method"] + " on " + cut_short["task"])
    return f" A wider grid might still help here: {edges}." if edges else ""


def _protocol(settings: DictConfig, results: Results) -> str:
    return (
        "D-POEM+ is our own variant and has no proof. It runs with one setting on all tasks, and "
        "was designed on the design tasks, not the test tasks. Each baseline is tuned for each "
        "task on an unreported seed, and judged by the better of its outputs. All methods get the "
        f"oracle calls of {settings.rounds:,} two-point rounds, and a gap is the mean over "
        f"{settings.seeds} seeds." + _open_edges(results)
    )

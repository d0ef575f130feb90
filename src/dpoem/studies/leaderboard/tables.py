"""The leaderboard and its details, as the report shows them."""

from __future__ import annotations

import pandas as pd

from dpoem.studies.leaderboard.raw_tasks import ALL_TASKS
from dpoem.studies.leaderboard.results import PLUS, RELAY, Results, geometric_mean


def leaderboard(results: Results, split: str) -> pd.DataFrame:
    """Each method's gap over tuned DSF's, best first, with what its tuning cost."""
    rows = []
    for method, runs in results.methods[results.methods["split"] == split].groupby("method"):
        quiet, noisy = runs["ratio"][~runs["noisy"]], runs["ratio"][runs["noisy"]]
        rows.append(
            {
                "Method": method,
                "Tasks": len(runs),
                "Geometric mean": geometric_mean(quiet),
                "Worst task": quiet.max(),
                "Worst with noise": noisy.max(),
                "Tuning runs per task": round(runs["tuning_runs"].mean()),
            }
        )
    return pd.DataFrame(rows).sort_values(["Geometric mean", "Worst with noise"], ignore_index=True)


def gaps(results: Results) -> pd.DataFrame:
    """A row for each task, and a column for each method."""
    methods = results.methods
    wide = methods.pivot(index="task", columns="method", values="gap")
    wide = wide.loc[methods["task"].unique(), methods["method"].unique()]
    wide.insert(0, "Split", [ALL_TASKS[name].split for name in wide.index])
    wide.insert(1, "Problem", [_describe(name) for name in wide.index])
    return wide.rename_axis(index="Task", columns=None).reset_index()


def measures(results: Results) -> pd.DataFrame:
    """D-POEM+'s figures, with a column for each split."""
    columns = {}
    for split, checks in results.checks.groupby("split"):
        own = leaderboard(results, str(split)).set_index("Method").loc[PLUS]
        worst = checks[["scale_error", "example_error"]].max()
        columns[f"{str(split).title()} tasks"] = {
            "Gap ÷ tuned DSF's, geometric mean": own["Geometric mean"],
            "The same, worst task": own["Worst task"],
            "The same, worst task with noise": own["Worst with noise"],
            "Largest ÷ smallest gap over r_ε, median": checks["r_eps_spread"].median(),
            "Change of the iterates when the loss is scaled, worst task": worst["scale_error"],
            "Distance from −1 on (10x, −x, −x)": worst["example_error"],
            "Gap of the long run ÷ gap, geometric mean": geometric_mean(checks["long_share"]),
        }
    return pd.DataFrame(columns).reset_index(names="Measure")


def relay_runs(methods: pd.DataFrame) -> pd.DataFrame:
    """relay on each task, with what it sends."""
    own = methods[methods["method"] == RELAY].astype({"comm_rounds": int, "floats_sent": int})
    names = {"task": "Task", "split": "Split", "gap": "Gap", "ratio": "÷ tuned DSF's"}
    names |= {"comm_rounds": "Exchanges", "floats_sent": "Floats sent"}
    return own[list(names)].rename(columns=names)


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Three digits of each measured number, and a dash where there is none."""
    return table.map(
        lambda cell: "–" if pd.isna(cell) else f"{cell:.3g}" if isinstance(cell, float) else cell
    )


def _describe(name: str) -> str:
    task = ALL_TASKS[name]
    parts = [
        name.removesuffix("_raw") if task.dataset == "file" else task.dataset,
        task.loss,
        "no domain" if task.domain == "none" else f"{task.domain} {task.radius:g}",
        task.partition,
        f"{task.graph} of {task.agents}",
    ]
    return ", ".join(parts + [f"noise {task.noise:g}"] * (task.noise > 0))

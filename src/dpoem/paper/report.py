"""The last stage: tables, verdicts, metrics and report.html, all from the stored measurements."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from omegaconf import DictConfig

from dpoem.experiment.runs.tracking import log_files
from dpoem.paper import audit, claims, sections, tables
from dpoem.paper.claims import Verdict
from dpoem.paper.measurements import at_the_end, read_study
from dpoem.reporting.page import render
from dpoem.studies.leaderboard.report import write_leaderboard
from dpoem.studies.results_folder import MEASUREMENTS, RESULTS, write_csv, write_json, write_text

_TITLE = "D-POEM reproduced: which of the paper's claims hold"
_TRIAL_TITLE = "A trial of the pipeline: these runs are too short to support any verdict"
_FEWEST_ROUNDS = 10_000


def write_report(params: DictConfig) -> None:
    comparison = read_study("comparison", params.datasets)
    audited = pd.read_csv(MEASUREMENTS / "audit.csv")
    empirical = claims.verdicts(comparison, read_study("sensitivity"))
    theoretical = [Verdict(*row) for row in audit.verdicts(audited).to_numpy()]
    page = [
        sections.claims(empirical, theoretical),
        sections.experiment(comparison),
        sections.studies(params),
        sections.theory(audit.rates(audited)),
        sections.plus(comparison),
        *write_leaderboard(params),
        sections.settings(params, comparison),
    ]
    title = _TITLE if params.rounds >= _FEWEST_ROUNDS else _TRIAL_TITLE
    verdicts = [*empirical, *theoretical]
    results = tables.results(comparison)
    files = [
        write_text(RESULTS / "report.html", render(title, page)),
        write_csv(RESULTS / "results.csv", results),
        write_text(RESULTS / "results.tex", tables.latex(tables.wide(results))),
        write_csv(RESULTS / "verdicts.csv", pd.DataFrame(verdicts)),
        _write_metrics(comparison, verdicts),
    ]
    for dataset, runs in comparison.groupby("dataset"):
        write_csv(RESULTS / "curves" / f"{dataset}.csv", tables.log_curves(runs))
    for verdict in verdicts:
        print(f"{verdict.verdict:>13}  {verdict.key}")
    files += sorted(RESULTS.glob("leaderboard*.*"))
    log_files("report", files, {verdict.key: verdict.verdict for verdict in verdicts})


def _write_metrics(comparison: pd.DataFrame, verdicts: Sequence[Verdict]) -> Path:
    final = tables.summary(at_the_end(comparison))
    gaps = {
        dataset: {row.method: float(f"{row.gap_mean:.4g}") for row in rows.itertuples()}
        for dataset, rows in final.groupby("dataset", sort=False)
    }
    outcomes = [verdict.verdict for verdict in verdicts]
    kinds = (claims.HOLDS, claims.FAILS, claims.INCONCLUSIVE, "violated")
    counts = {kind: outcomes.count(kind) for kind in kinds}
    return write_json(RESULTS / "metrics.json", {"gap": gaps, "claims": counts})

"""What a study shows: the table of methods by tasks, and the profile. Both rank by differences."""

import math
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from dpoem.reporting.differences import betters, paired_differences, supported_factors
from dpoem.reporting.intervals import half_widths
from dpoem.reporting.metrics import METRICS
from dpoem.reporting.page import Bold, Picture, Table
from dpoem.reporting.panels import Curve, line_styles
from dpoem.reporting.profile import draw_profile
from dpoem.reporting.style import save_figure, theme
from dpoem.studies.benchmark.results import Outcome, Row

_MARKS = {
    "†": " A dagger marks a tuned value on the edge of those tried.",
    "*": " A star marks a stored row of the leaderboard.",
}
_BOLD = (
    " The seeds support {} of {} paired differences, corrected for their number. Bold is a method "
    "that is shown to beat every other on its task."
)
_ROUNDING = 1e-12  # equal values leave such an interval, relative to their mean
_PROFILE = (
    "Performance profile of the methods that ran on every task. A method is behind only those that "
    "are shown to beat it, and one that failed solves nothing. An objective counts from the least "
    "that any run reached, and an accuracy from 1."
)


class Ranking:
    def __init__(self, outcome: Outcome, starred: bool = True) -> None:
        self._outcome, self._tasks, self._starred = outcome, outcome.by_task(), starred
        self._metrics = {task: outcome.metric_of(rows) for task, rows in self._tasks.items()}
        self._finals = {
            task: pd.DataFrame({str(row.method): row.final[self._metrics[task]] for row in rows})
            for task, rows in self._tasks.items()
        }
        self.differences = paired_differences(self._finals, METRICS[outcome.metric or "gap"].sign)
        self.differences.insert(1, "metric", self.differences["task"].map(self._metrics))

    def table(self) -> Table:
        title, metrics = self._outcome.title, dict.fromkeys(self._metrics.values())
        columns: dict[str, dict[str, str]] = {}
        for task, rows in self._tasks.items():
            header = title(rows[0].task) + f" ({self._metrics[task]})" * (len(metrics) > 1)
            columns[header] = {title(row.method): self._cell(row, rows) for row in rows}
        methods = list(dict.fromkeys(title(row.method) for row in self._outcome.rows))
        cells = [[name, *(own.get(name, "–") for own in columns.values())] for name in methods]
        marks = "".join(cell for row in cells for cell in row[1:])
        real = self.differences["better"]
        return Table(
            pd.DataFrame(cells, columns=["Method", *columns], dtype=object),
            f"{' or '.join(METRICS[name].title for name in metrics)} at the end: the mean over "
            "seeds ± half its 95% interval."
            + "".join(text for mark, text in _MARKS.items() if mark in marks)
            + _BOLD.format(real.count(), len(real)) * (len(real) > 0),
        )

    def profile(self, stem: Path) -> Picture:
        title, factors = self._outcome.title, []
        for task, rows in self._tasks.items():
            means, metric = self._finals[task].mean(), self._metrics[task]
            least = pd.concat([row.trace[metric] for row in rows if row.counts] or [means]).min()
            losses = {"objective": means - least, "test_accuracy": 1 - means}.get(metric, means)
            names = {str(row.method): title(row.method) for row in rows}
            factors.append(supported_factors(losses, self.differences, task).rename(names))
        styles = line_styles(curves(self._outcome))
        with theme(for_print=True):
            figure = draw_profile(pd.DataFrame(factors).dropna(axis="columns"), styles)
            return Picture(save_figure(figure, stem)[0], _PROFILE)

    def _cell(self, row: Row, rivals: Sequence[Row]) -> str:
        task, method = str(row.task), str(row.method)
        if not row.counts:
            return row.status
        values = self._finals[task][method].dropna().to_numpy()
        text = _plus_minus(values.mean(), float(half_widths(values))) if len(values) else "–"
        text += "†" * bool(row.tuning.get("edges")) + "*" * (self._starred and not row.standing)
        others = [str(other.method) for other in rivals if other.counts and other is not row]
        wins = others and all(method in betters(self.differences, task, name) for name in others)
        return Bold(text) if wins else text


def curves(outcome: Outcome) -> list[Curve]:
    return [
        Curve(outcome.title(row.method), row.method.stem, row.trace, outcome.title(row.task))
        for row in outcome.rows
    ]


def _plus_minus(mean: float, half: float) -> str:
    """Three digits of the mean, or up to six where the interval is narrower."""
    size = math.floor(math.log10(abs(mean))) if 0 < abs(mean) < math.inf else 0
    fine = math.floor(math.log10(half)) if _ROUNDING * abs(mean) < half < math.inf else size
    power = 0 if -3 <= size < 5 else size
    decimals = max(0, power - max(min(size - 2, fine), size - 5))
    text = " ± ".join(f"{v / 10**power:.{decimals}f}" for v in (mean, half) if not math.isnan(v))
    return f"({text})e{power}" if power else text

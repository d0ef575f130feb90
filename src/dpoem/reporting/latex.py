"""Tables for LaTeX."""

from __future__ import annotations

import pandas as pd

from dpoem.reporting.page import Bold
from dpoem.reporting.style import latex_text, one_line

_PAGE_CHARACTERS = 95


def latex_table(table: pd.DataFrame, comment: str) -> str:
    """Rows with the same first cell form a group, and have a second cell of text."""
    groups = [rows for _, rows in table.groupby(table.columns[0], sort=False)]
    return _note(comment) + _tabular(groups, labels=2)


def latex_blocks(table: pd.DataFrame, comment: str) -> str:
    """The columns that a page cannot hold go on below, beside the first column again."""
    first, *others = (max(map(len, [name, *cells])) + 3 for name, cells in table.items())
    fit = max(1, (_PAGE_CHARACTERS - first) // max(others))
    starts = range(1, table.shape[1], fit)
    blocks = [table.iloc[:, [0, *range(table.shape[1])[start : start + fit]]] for start in starts]
    return _note(comment) + "\n\\medskip\n".join(_tabular([block], labels=1) for block in blocks)


def _note(comment: str) -> str:
    return f"% {one_line(comment)} Needs \\usepackage{{booktabs}}.\n"


def _tabular(groups: list[pd.DataFrame], labels: int) -> str:
    lines = [
        rf"\begin{{tabular}}{{{'l' * labels}{'r' * (groups[0].shape[1] - labels)}}}",
        r"\toprule",
        " & ".join(map(_cell, groups[0].columns)) + r" \\",
    ]
    for rows in groups:
        lines += [r"\midrule", *(" & ".join(map(_cell, row)) + r" \\" for row in rows.to_numpy())]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def _cell(text: object) -> str:
    escaped = latex_text(text).replace("±", r"$\pm$").replace("†", r"$^\dagger$")
    # After the line break above, LaTeX would take a leading [ or * for the break's argument.
    escaped = "{}" + escaped if escaped.startswith(("[", "*")) else escaped
    return rf"\textbf{{{escaped}}}" if isinstance(text, Bold) else escaped

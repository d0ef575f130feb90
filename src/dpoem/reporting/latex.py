"""Tables for LaTeX, which pdflatex compiles with no package but booktabs."""

import re
import textwrap
import unicodedata

import pandas as pd

from dpoem.reporting.page import Bold, Table
from dpoem.reporting.style import escaped, one_line

_PAGE_CHARACTERS, _HEADER_CHARACTERS = 100, 18
_SIGNS = {"≤": "le", "≥": "ge", "≠": "ne", "≈": "approx", "∞": "infty", "∇": "nabla", "√": "surd"}
_SIGNS |= {"±": "pm", "‖": "|", "ℓ": "ell", "λ": "lambda", "Λ": "Lambda", "\\": "backslash"}
_GREEK = "αβγδεζηθικμνξπρστυφχψωΓΔΘΞΠΣΦΨΩ"
_SIGNS |= {c: unicodedata.name(c).split()[-1].lower() for c in _GREEK}
_LATEX = {
    **{c: "\\" + c for c in "&%$#_{}"},
    **{c: rf"$\{name.title() if c.isupper() else name}$" for c, name in _SIGNS.items()},
    **{c: f"$^{k}$" for c, k in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁻†", [*range(10), "-", r"\dagger"], strict=True)},
    **{c: f"$_{k}$" for k, c in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    "−": "$-$",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def latex_table(table: Table, grouped: bool = False) -> str:
    """If `grouped`, a rule parts the rows by their first cell, and the second cell is text too."""
    blocks = [table] if grouped else table.blocks(_PAGE_CHARACTERS, _HEADER_CHARACTERS)
    note = f"% {one_line(table.caption)} Needs \\usepackage{{booktabs}}.\n"
    return note + "\n\\medskip\n".join(_tabular(block.frame, grouped) for block in blocks)


def _tabular(frame: pd.DataFrame, grouped: bool) -> str:
    lines = [
        rf"\begin{{tabular}}{{{('l' * (1 + grouped)).ljust(frame.shape[1], 'r')}}}",
        r"\toprule",
        " & ".join(map(_header, frame.columns)) + r" \\",
    ]
    for _, rows in frame.groupby(frame.columns[0], sort=False) if grouped else [("", frame)]:
        lines += [r"\midrule", *(" & ".join(map(_cell, row)) + r" \\" for row in rows.to_numpy())]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def _header(text: str) -> str:
    lines = textwrap.wrap(
        _cell(text), _HEADER_CHARACTERS, break_long_words=False, break_on_hyphens=False
    )
    stacked = r"\\{}".join(lines)
    return rf"\begin{{tabular}}[b]{{@{{}}r@{{}}}}{stacked}\end{{tabular}}" if lines[1:] else stacked


def _cell(text: object) -> str:
    cell = escaped(text, lambda plain: plain.translate(str.maketrans(_LATEX)))
    cell = re.sub(r"(?<=\d\))e(-?\d+)", r"$\\cdot10^{\1}$", cell)
    # After the line break above, LaTeX would take a leading [ or * for the break's argument.
    cell = "{}" + cell if cell.startswith(("[", "*")) else cell
    return rf"\textbf{{{cell}}}" if isinstance(text, Bold) else cell

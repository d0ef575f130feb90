"""One look for every figure, and the escaping that keeps users' text as text."""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.rcsetup import cycler
from matplotlib.ticker import LogLocator, MaxNLocator

from dpoem.reporting.fit_text import one_line as one_line
from dpoem.storage import atomic_path

# Okabe and Ito's colours and Paul Tol's muted ones, both chosen for colour-blind readers.
METHOD_COLORS = {
    "D-POEM": "#0072B2",
    "D-POEM+": "#009E73",
    "POEM": "#000000",
    "DSF": "#D55E00",
    "DSF-T": "#D55E00",
    "DSF-D": "#E69F00",
    "ZO-DGD": "#CC79A7",
    "DGFM": "#56B4E9",
    "One-point tracking": "#999933",
    "Relay": "#332288",
    "Portfolio": "#661100",
}
SPARE_COLORS = ("#882255", "#332288", "#44AA99", "#AA4499", "#777777")
_OUTSIDE_COLORS = ("#882255", "#E69F00", "#777777", "#000000")
PALETTE = tuple(dict.fromkeys((*METHOD_COLORS.values(), *SPARE_COLORS)))
LINE_STYLES = ("-", "--", ":", "-.")
MARKERS = "os^DvPX*<>h"  # of a number prime to the line styles', so that 44 pairs differ

# Left in, the date and the library's version would make equal figures differ.
_NO_METADATA: dict[str, dict[str, None]] = {
    ".png": {"Software": None},
    ".pdf": {"CreationDate": None, "Creator": None, "Producer": None},
}
# As Pandoc has it, so that "$5 or $6" is none.
_FORMULA = re.compile(r"(?<!\\)(\$(?! )[^$%#&]+(?<![ \\])\$)(?!\d)")
_MATH = MathTextParser("path")


def method_color(label: str) -> str:
    """The same colour for a label in every figure; "DGFM-T" and "DGFM (tuned)" take DGFM's."""
    return METHOD_COLORS.get(_known(label), SPARE_COLORS[-1])


def distinct_colors(labels: Sequence[str]) -> dict[str, str]:
    """Our methods keep their colours, and the others take those that stand out most beside them."""
    colors: dict[str, str] = {}
    for label in sorted(dict.fromkeys(labels), key=lambda label: not _known(label)):
        wishes = [method_color(label)] if _known(label) else []
        free = (c for c in (*wishes, *_OUTSIDE_COLORS, *PALETTE) if c not in colors.values())
        colors[label] = next(free, method_color(label))
    return colors


def _known(label: str) -> str:
    names = (it for it in METHOD_COLORS if re.match(rf"{re.escape(it)}($|[ ,-])", label, re.I))
    return max(names, key=len, default="")


@contextmanager
def theme(for_print: bool = False) -> Iterator[None]:
    """Make and save a figure inside this block. The caller's own settings return after it.

    A figure for print has the size that it will have on the page, and a caption's type.
    """
    size, small = (8, 7) if for_print else (10.5, 9.5)
    settings: Any = {
        **dict.fromkeys(("font.size", "axes.labelsize", "axes.titlesize"), size),
        **dict.fromkeys(("xtick.labelsize", "ytick.labelsize", "legend.fontsize"), small),
        "font.sans-serif": ["DejaVu Sans"],  # ships with Matplotlib, so it is the same everywhere
        "axes.prop_cycle": cycler(color=PALETTE),
        "grid.color": "#e6e6e6",
        "lines.linewidth": 1.2 if for_print else 1.6,
        "lines.markersize": 3.5 if for_print else 4.8,
        "legend.handlelength": 3 if for_print else 2,
        "figure.constrained_layout.use": True,
        "savefig.dpi": 200 if for_print else 150,
        "pdf.fonttype": 42,
        "text.usetex": False,
    }
    with matplotlib.style.context(["seaborn-v0_8-whitegrid", settings]):
        yield


def tidy_log_axis(axis: Axis) -> None:
    """Give a short axis more labels. Drop minor ticks, which are unseen and slow to draw."""
    axis.minorticks_off()
    low, high = axis.get_view_interval()
    if high < 100 * low and isinstance(axis.get_major_locator(), LogLocator):
        even = MaxNLocator(6, steps=[1, 2, 5, 10], min_n_ticks=4)
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if high > 5 * low else even)
        axis.set_major_formatter("{x:g}")


def save_figure(figure: Figure, stem: Path, formats: Sequence[str] = ("png", "pdf")) -> list[Path]:
    """Write `stem`.png and `stem`.pdf. The same figure gives the same bytes."""
    paths = [stem.with_name(f"{stem.name}.{extension}") for extension in formats]
    for path in paths:
        with atomic_path(path) as scratch, warnings.catch_warnings():
            warnings.filterwarnings("ignore", message="Glyph .* missing")
            figure.savefig(scratch, metadata=_NO_METADATA[path.suffix])
        figure.set_layout_engine("none")  # laying it out again would only cost time
    return paths


def figure_text(text: object) -> str:
    return escaped(text, lambda plain: plain.replace("$", r"\$"))


def escaped(text: object, escape: Callable[[str], str]) -> str:
    """All but its valid formulas, which lose their spaces so that no line breaks within one."""
    return "".join(
        part.replace(" ", "{}") if _is_formula(part) else escape(part)
        for part in _FORMULA.split(one_line(text))
    )


def _is_formula(text: str) -> bool:
    with suppress(ValueError):
        return bool(text.isascii() and _FORMULA.fullmatch(text) and _MATH.parse(text))
    return False


def spreadsheet_text(cell: Any) -> Any:
    """A CSV cell, whose text a spreadsheet must not take for a formula."""
    return "'" + cell if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@")) else cell

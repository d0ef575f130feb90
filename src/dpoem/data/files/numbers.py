"""Numbers as people write them: decimal commas, grouped thousands, typographic signs."""

import math
import re
from collections.abc import Iterable, Sequence

from dpoem.data.files.source import Source, show

_MISSING = re.compile(r"|[-–—?.]|[+-]?(nan|inf|infinity)|na|n/a|<na>|null|#n/a|#.*[!?]|#+", re.I)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. ']\d{3})+(,\d*)?"),
}
_OTHER_MARK = {".": ",", ",": "."}
_TRUTH_VALUES = {"true": 1.0, "false": 0.0}


def is_missing(cell: str) -> bool:
    """Whether a cell stands for no usable value: blank, NaN, infinite, or a spreadsheet error."""
    return _MISSING.fullmatch(cell) is not None


def parse_number(cell: str, decimal: str = ".") -> float | None:
    """The finite number that a cell spells with this decimal mark, if it spells one."""
    if not cell.isascii():
        cell = re.sub(r"\s", " ", re.sub("[−–－]", "-", cell)).replace("．", ".").replace("’", "'")
    other = _OTHER_MARK[decimal]
    if other in cell or " " in cell or "'" in cell:
        cell = re.sub(f"[ '{other}]", "", cell) if _GROUPED[decimal].fullmatch(cell) else cell
    if "_" in cell or other in cell:
        return None
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        return _TRUTH_VALUES.get(cell.lower())
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def why_not_a_number(cell: str, decimal: str) -> str:
    if not cell:
        return "has no value; fill it in or remove the row"
    if is_missing(cell) or re.fullmatch(r"[+-]?[\d.]+[eE]\+?\d{3,}", cell):
        return f"is {show(cell)}, not a finite number; correct it or remove the row"
    if is_number(cell):
        return f"is {show(cell)}, but the decimal mark is {decimal!r}; check dataset.decimal"
    return f"is {show(cell)}, not a number; correct it"


def find_decimal_mark(
    source: Source, rows: Iterable[tuple[int, Sequence[str]]], expect_point: bool = True
) -> str:
    """The mark of the first number that can be read in only one way.

    1,234 alone is never guessed, and 1.234 only where a point is to be expected.
    """
    if source.options.decimal:
        return source.options.decimal
    doubt = None
    for line, cells in rows:
        for cell in [cell for cell in cells if "." in cell or "," in cell]:
            with_point, with_comma = parse_number(cell, "."), parse_number(cell, ",")
            if (with_point is None) != (with_comma is None):
                return "," if with_point is None else "."
            if with_point != with_comma and not doubt and ("," in cell or not expect_point):
                cause = f"the mark in {show(cell)} could set off decimals or thousands"
                doubt = source.error(f"{cause}; set dataset.decimal=point or comma", line)
    if doubt:
        raise doubt
    return "."

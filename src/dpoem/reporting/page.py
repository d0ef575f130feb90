"""Sections as one HTML page that needs no other file. All text is plain: the page escapes it."""

from __future__ import annotations

import base64
import math
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import NamedTuple

import jinja2
import numpy as np
import pandas as pd


class Bold(str):
    """A table's cell that stands out."""


class Paragraph(NamedTuple):
    text: str


class Table(NamedTuple):
    frame: pd.DataFrame
    caption: str

    def blocks(self, room: int = 125, header: int = 18) -> list[Table]:
        """Columns of text past `room` characters go on below, beside the first column again.

        A header is taken to wrap at `header` characters.
        """
        first, *others = (
            max(min(len(name), header), *map(len, cells)) + 3 for name, cells in self.frame.items()
        )
        count = math.ceil(len(others) / max(1, (room - first) // max(others)))
        return [
            Table(self.frame.iloc[:, [0, *part]], self.caption if 1 in part else "")
            for part in np.array_split(np.arange(1, len(others) + 1), count)
        ]


class Picture(NamedTuple):
    path: Path  # a PNG
    caption: str


class Section(NamedTuple):
    title: str
    blocks: Sequence[Paragraph | Table | Picture]


def render(title: str, sections: Sequence[Section]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"cell": _cell, "data_url": _data_url}
    environment.tests["bold"] = lambda cell: isinstance(cell, Bold)
    return environment.get_template("page.html.j2").render(title=title, sections=sections)


def _cell(value: object) -> str:
    if isinstance(value, Bold):
        return value
    if isinstance(value, float):
        return "–" if math.isnan(value) else f"{value:.3g}" if abs(value) < 100 else f"{value:,.0f}"
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    return f"{value:,}" if whole else str(value)


def _data_url(path: Path) -> str:
    return f"data:image/png;base64,{base64.b64encode(path.read_bytes()).decode()}"

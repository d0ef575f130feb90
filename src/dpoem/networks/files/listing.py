"""What every graph reader returns."""

import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple

_NUMBER = re.compile(r"[+-]?\d{1,30}([.,]\d{0,30})?([eE]\+?\d{1,2})?")


class Listing(NamedTuple):
    """A file's nodes and edges by their names as written."""

    arcs: Sequence[tuple[str, str]]
    two_way: Sequence[tuple[str, str]] = ()  # the edges that the file calls undirected
    declared: Sequence[str] = ()  # nodes that the file lists apart from the edges
    says_directed: bool = False


def links(pairs: Iterable[Sequence[str]]) -> set[frozenset[str]]:
    """The undirected edges, without loops and repeats."""
    return {link for pair in pairs if len(link := frozenset(pair)) == 2}


def whole_number(name: str) -> int | None:
    """Spreadsheets and numpy.savetxt write the node 3 as 3.0 or 3.000e+00."""
    if not _NUMBER.fullmatch(name):
        return None
    value = Decimal(name.replace(",", "."))
    return int(value) if value == int(value) else None

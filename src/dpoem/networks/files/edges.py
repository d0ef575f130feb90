"""Edge lists, with two node names and any attributes on each line, and adjacency lists."""

import re

from dpoem.data.files import limits
from dpoem.data.files.layout import counts_from
from dpoem.data.files.numbers import is_number
from dpoem.data.files.rows import DELIMITERS, SAMPLE_ROWS, Row, Rows
from dpoem.data.files.text import Text, unmarked
from dpoem.networks.files.listing import Listing
from dpoem.networks.files.lookalikes import (
    check_first_row,
    check_further_columns,
    has_row_names,
    refuse_matrix,
)

_ORIGINS = "source|from|src|start|tail|sender|von|quelle|u|i"
_DESTINATIONS = "target|to|dst|dest|destination|end|head|receiver|nach|ziel|v|j"
_END_NAME = re.compile(
    rf"({_ORIGINS}|{_DESTINATIONS})([ _]?(node|agent))?([ _]?(id|name))?"
    r"|(node|agent|vertex|id)[ _]?([12abij]|from|to)",
    re.I,
)
_DICTIONARY = re.compile(r"""[\s,;|]"?\{\s*(["'].*|\w+\s*[:=].*)?\}"?\s*$""")
_TUPLE = re.compile(r"(?<![^\s,;|])\((?:[^()]|\([^()]*\))*\)(?![^\s,;|])")
_DESCRIPTION = re.compile(r"%\s*(sym|asym|bip)\b|#\s*(Undirected|Directed) graph\b")


def read_adjacency(text: Text) -> Listing:
    """A node and then its neighbours on each line. A node without any is paired with itself."""
    _set_names_apart(text)
    # The rows differ in length, so no delimiter need be on most of them.
    content = re.sub(r'"[^"]*"', "", "".join(text.lines))
    delimiter = next((mark for mark in DELIMITERS if mark in content), " ")
    table = [row.cells for row in _rows(text, delimiter)][bool(text.source.options.header) :]
    pairs = [(cells[0], end) for cells in table for end in cells[1:] or cells if end]
    return Listing([(u.removesuffix(":"), v.removesuffix(":")) for u, v in pairs])


def read_edges(text: Text) -> Listing:
    source, options = text.source, text.source.options
    _set_names_apart(text)
    reader = _rows(text)
    rows = list(reader)
    if options.header is not False and has_row_names(text, rows):
        rows[0].cells.insert(0, "")
    header, rows = _split_header(rows, options.header)
    if not rows:
        raise source.error("it has no edges; write two node names on each line")
    names = header.cells if header else []
    first, second = _end_columns(names)
    if options.delimiter is None and reader.delimiter != " " and not _names_both_ends(names):
        _check_delimiter(text, rows, reader.delimiter)

    kind = next(filter(None, map(_DESCRIPTION.match, text.comments.values())), None)
    doubt = not kind and not _names_both_ends(names)
    if doubt and options.header is None:
        check_first_row(source, rows, reader.delimiter)
    if doubt:
        refuse_matrix(source, [row.cells for row in (header, *rows) if row])
    for line, cells in rows:
        if len(cells) <= max(first, second) or not cells[first] or not cells[second]:
            raise source.error(
                "an edge needs two nodes; add the other, or set graph.delimiter or "
                "graph.skip_rows, or for nodes with their neighbours, graph.format=adjacency",
                line,
            )
        if header and len(cells) > max(len(names), len(rows[0].cells)):
            raise source.error("the row has more cells than the header; remove the extra", line)
    if doubt and options.format is None and first == 0:
        check_further_columns(source, _padded(text, rows, reader.delimiter), header is not None)
    if any(len(row.cells) > 2 for row in rows):
        source.notice("only each edge's two ends are read; graph.weights sets the mixing weights")
    pairs = [(cells[first], cells[second]) for _, cells in rows]
    if kind:
        return _as_described(text, kind[1] or kind[2], pairs)
    return _as_typed(names, rows, pairs)


def _padded(text: Text, rows: list[Row], delimiter: str) -> list[Row]:
    """With the empty cells at their ends again, if the file has them."""
    width = max(len(row.cells) for row in rows)
    short = (text.lines[line - 1].rstrip(' "') for line, cells in rows if len(cells) < width)
    if not all(line.endswith(delimiter) for line in short):
        return rows
    return [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows]


def _set_names_apart(text: Text) -> None:
    """NetworkX writes an edge's attributes as a dictionary, and a tuple without quotes."""
    for number, line in text.content():
        line = _DICTIONARY.sub("", line) if "{" in line else line
        if line.startswith("(") and '"' not in line:
            line = _TUPLE.sub(r'"\g<0>"', line)
        text.lines[number - 1] = line


def _rows(text: Text, delimiter: str | None = None) -> Rows:
    """A row that starts with #b is data if #b is a node elsewhere."""
    rows = Rows(text, delimiter)
    marked = [row for row in rows.commented() if len(row.cells) > 1 and not row.has_spaced_mark]
    if marked:
        plain = {cell for row in rows for cell in row.cells[:2]}
        nodes = {c for row in rows for c in row.cells} | {c for r in marked for c in r.cells[1:]}
        data = [row for row in marked if row.cells[0] in nodes and unmarked(row.cells[0])]
        rows.uncomment(data, among=[row for row in marked if row.cells[1] in plain])
    return rows


def _as_described(text: Text, kind: str, pairs: list[tuple[str, str]]) -> Listing:
    """KONECT and SNAP say in a comment what kind of graph follows, and KONECT how large."""
    sizes = re.search(r"(?m)^%\s*\d+ (\d{1,15}) (\d{1,15})$", "\n".join(text.comments.values()))
    left, right = map(int, sizes.groups()) if sizes else (0, 0)
    text.source.require_at_most(max(left, right), limits.NODES, "nodes")
    declared = [str(k + 1) for k in range(left)]
    if kind == "bip":  # each side counts from 1
        pairs = [(f"left {u}", f"right {v}") for u, v in pairs]
        declared = [f"left {k}" for k in declared] + [f"right {k + 1}" for k in range(right)]
    if kind in ("asym", "Directed"):
        return Listing(pairs, (), declared, says_directed=True)
    return Listing((), pairs, declared)


def _as_typed(names: list[str], rows: list[Row], pairs: list[tuple[str, str]]) -> Listing:
    """Gephi says in a column whether each edge is directed."""
    column = next((k for k, name in enumerate(names) if name.lower() == "type"), None)
    kinds = [dict(enumerate(row.cells)).get(column, "").lower() for row in rows] if column else []
    if not kinds or set(kinds) - {"directed", "undirected"}:
        return Listing(pairs)
    arcs = [pair for pair, kind in zip(pairs, kinds, strict=True) if kind == "directed"]
    two_way = [pair for pair, kind in zip(pairs, kinds, strict=True) if kind != "directed"]
    return Listing(arcs, two_way, says_directed=bool(arcs))


def _names_both_ends(names: list[str]) -> bool:
    return sum(bool(_END_NAME.fullmatch(name)) for name in names) >= 2


def _end_columns(names: list[str]) -> list[int]:
    """The origin's column comes first, so that the nodes' order is that of a usual file."""
    named = [k for k, name in enumerate(names) if _END_NAME.fullmatch(name)]
    if len(named) >= 2:
        return sorted(named[:2], key=lambda k: not re.match(_ORIGINS, names[k], re.I))
    has_index_column = len(names) > 2 and not names[0]
    return [1, 2] if has_index_column else [0, 1]


def _split_header(rows: list[Row], stated: bool | None) -> tuple[Row | None, list[Row]]:
    """The header, if any, and the rows below it and below any title.

    Node names can be any text, so a row is only taken for a header where it cannot be an edge
    of a connected graph: none of its words is a node in a later row.
    """
    last_seen = {cell: index for index, row in enumerate(rows) for cell in row.cells}
    numbered = bool(rows) and all(map(is_number, rows[-1].cells[:2]))
    header, start = None, 0
    for index, row in enumerate(rows[:SAMPLE_ROWS]):
        words = [cell for cell in row.cells if cell]
        ends = words[:2]
        if stated is not False and len(words) > 1 and not row.cells[0] and counts_from(0, words):
            return row, rows[index + 1 :]
        if any(last_seen[word] > index for word in ends) or all(map(is_number, ends)):
            break
        over_row_names = len(words) > 1 and len(row.cells) == len(words) + 1 and not row.cells[0]
        if stated is not False and (over_row_names or _names_both_ends(words)):
            return row, rows[index + 1 :]
        if len(words) == 1:
            start = index + 1
        elif numbered and stated is not False and not any(map(is_number, ends)):
            header, start = row, index + 1
    if stated and header is None and start < len(rows):
        header, start = rows[start], start + 1
    if header and not stated and start < len(rows) and len(header.cells) != len(rows[start].cells):
        header = None  # a title of several words
    return header, rows[start:]


def _check_delimiter(text: Text, rows: list[Row], mark: str) -> None:
    """In "Bern,CH Oslo,NO" either sign could be the delimiter."""
    name = rf'[^\s"{re.escape(mark)}]+(?:{re.escape(mark)}[^\s"{re.escape(mark)}]+)'
    lines = [text.lines[row.line - 1].strip() for row in rows]
    twice = any(re.match(rf"{name}+ +{name}+( |$)", line) for line in lines)
    if twice and all(" " in line for line in lines) and mark != "\t":
        raise text.source.error(
            f"names could be set off by spaces or by {mark!r}; set graph.delimiter=space or "
            f"graph.delimiter={'comma' if mark == ',' else repr(mark)}",
            rows[0].line,
        )

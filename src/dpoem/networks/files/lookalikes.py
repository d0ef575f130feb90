"""Files that would pass for an edge list, and silently give another graph."""

import re
from collections import Counter
from itertools import pairwise

import networkx as nx

from dpoem.data.files.layout import counts_from
from dpoem.data.files.numbers import is_number
from dpoem.data.files.rows import Row
from dpoem.data.files.source import Source, show
from dpoem.data.files.text import Text
from dpoem.networks.files.listing import links, whole_number

_OTHER_FORMATS = {
    "Graphviz DOT": r'\A\s*(/\*(?s:.*?)\*/\s*)?(strict\s+)?(di)?graph\b\s*("[^"]*"|\w*)\s*\{',
    "JSON": r'\A\s*(\{\s*"|\[\s*[\[{])',
    "DIMACS": r"\A(c\b.*\n)*p (edges?|col|sp|max|min|asn|tw) \d+ \d+",
    "LEDA": r"\ALEDA\.GRAPH",
    "UCINET DL": r"\Adl\b[\s,]*(n[rcm]?\s*=|n \d+.*format)",
    "GUESS GDF": r"\Anodedef>",
    "Netdraw VNA": r"\A\*(node|tie) ",
    "Tulip": r"\A\(tlp\b",
    "Cytoscape SIF": r"\A(\S+[ \t](pp|pd)[ \t].+\n)+\S+[ \t](pp|pd)[ \t].+\Z",
    "a multiline adjacency list": r"\A\S+ \d+\n\S+ \{.*\}$",
    "graph6 or sparse6": r"\A(>>\w+6<<|[:&]?[?-~]{2,}\s*\Z)",
    "a list of arrows": r'\A\s*("[^"]*"|\S+) +(->|--|<->|→) +("[^"]*"|\S+)\s*$',
}
_AS_EDGES = "if the first two columns are the edges, set graph.format=edges"


def refuse_other_formats(text: Text, start: str) -> None:
    found = [name for name, sign in _OTHER_FORMATS.items() if re.search(sign, start, re.I | re.M)]
    if text.source.options.format != "edges":
        found += ["METIS"] * _is_metis(text) + ["TGF"] * _is_tgf(text)
    if found:
        raise text.source.error(
            f"its format is {found[0]}, which is not read; save the graph as GraphML, GML, GEXF, "
            "Pajek, Matrix Market, or one edge on each line"
        )


def _counts(cells: list[str]) -> list[int]:
    """The cells as counts, or nothing if one is no count."""
    return list(map(int, cells)) if all(c.isdecimal() and len(c) < 16 for c in cells) else []


def _is_metis(text: Text) -> bool:
    """`n m flags`, and then on line k the neighbours of node k, which list it in turn."""
    first, line = next(text.content())
    size, edges, flags, weights = [*_counts(line.split()), 0, 0, 0, 0][:4]
    rest = [row for n, row in enumerate(text.lines, 1) if n > first and n not in text.comments]
    if not edges or flags not in (0, 1, 10, 11, 100, 101, 110, 111) or any(rest[size:]):
        return False
    skip, step = flags // 100 + (flags // 10 % 10) * (weights or 1), 1 + flags % 10
    arcs = {(k, v) for k, row in enumerate(rest, 1) for v in _counts(row.split())[skip::step]}
    return len(arcs) == 2 * edges and all(u != v and (v, u) in arcs for u, v in arcs)


def _is_tgf(text: Text) -> bool:
    """Nodes with their labels, a lone #, and then edges between those nodes."""
    middle = next((n for n, line in text.comments.items() if line == "#"), 0)
    above = [line.split() for line in text.lines[:middle] if line]
    ids = {words[0] for words in above}
    ends = {word for line in text.lines[middle:] if ids for word in line.split()[:2]}
    are_edges = any(len(words) > 1 and words[0] != words[1] in ids for words in above)
    return bool(ends) and len(ids) == len(above) and ends <= ids and not are_edges


def has_row_names(text: Text, rows: list[Row]) -> bool:
    """R writes quoted row numbers under a header that is one cell short."""
    if len(rows) < 3 or len(rows[0].cells) < 2 or any(map(is_number, rows[0].cells)):
        return False
    table = [row.cells for row in rows[1:]]
    heads = [cells[0] for cells in table]
    if {len(cells) for cells in table} != {len(rows[0].cells) + 1} or not _counts(heads):
        return False
    shifted = nx.Graph([cells[1:3] for cells in table])
    if len(set(heads)) < len(heads) or nx.number_of_selfloops(shifted) or len(shifted) < 3:
        return False
    if all(text.lines[row.line - 1].startswith('"') for row in rows):
        return True
    numbers = [end for end in shifted if is_number(end)]
    like_nodes = not numbers or len(_counts(numbers)) == len(shifted)
    if text.source.options.format or not (counts_from(1, heads) and like_nodes):
        return False
    if nx.is_connected(shifted):
        cause = "the header is one cell short, so the first column could number the rows"
        raise text.source.error(f"{cause}; remove that column, or {_AS_EDGES}", rows[0].line)
    return False


def check_first_row(source: Source, rows: list[Row], delimiter: str) -> None:
    """Stop at a first row of counts or column numbers, unless it makes no difference."""
    (line, cells), rest = rows[0], rows[1:]
    if not rest or not (numbers := _counts(cells)):
        return
    others = links(row.cells[:2] for row in rest)
    nodes = {node for row in rest for node in row.cells[:2]}
    ends = frozenset(cells[:2])
    if len(cells) == len(rest[0].cells) and (ends in others or (len(ends) == 1 and ends <= nodes)):
        return

    doubt = None
    # `n m`, then perhaps flags; a matrix's `n n m`; or `m n` where m can be no node.
    n, sizes = len(nodes), {len(rest), len(others)}
    stated = any(numbers[:2] == [n, m] or numbers in ([n, n, m], [m, n] * (m > n)) for m in sizes)
    if stated and not _is_ring_or_walk(rows):
        doubt = "the numbers of nodes and edges"
    elif len(cells) > 1 and counts_from(0, cells):
        only_whole_row = not any(_counts(row.cells) for row in rest)
        # A path or star from 0 has its node 0 in the first row alone too, but has no cycle.
        signs = ("0" not in nodes) * ((delimiter != " ") + (len(others) >= len(nodes)))
        if signs == 2 or (only_whole_row and delimiter != " "):
            doubt = "the column numbers that pandas writes"
        elif signs == 1:
            notice = "this is node 0's only edge; if it numbers the columns, set graph.header=true"
            source.notice(notice, line)
    if doubt:
        raise source.error(
            f"{show(delimiter.join(cells))} could be an edge or {doubt}; leave it out with "
            f"graph.skip_rows={line}, or keep it with graph.header=false",
            line,
        )


def _is_ring_or_walk(rows: list[Row]) -> bool:
    """A ring or path with the edge 4 3 first states the size of its remainder by chance."""
    degrees = Counter(node for link in links(row.cells[:2] for row in rows) for node in link)
    is_ring = set(degrees.values()) == {2} and len(degrees) == len(rows)
    return is_ring or all(above.cells[1:2] == below.cells[:1] for above, below in pairwise(rows))


def refuse_matrix(source: Source, table: list[list[str]]) -> None:
    """A square of three rows or more, perhaps with the nodes' names above it and beside it."""
    size = len(table[-1])
    square = table[-size:]
    heads = [cells[0] for cells in table[1:]]
    if len(table) == size == len(set(heads)) + 1 > 3 and table[0][1 - size :] == heads:
        refuse_matrix(source, [cells[1:] for cells in table[1:]])
    if size < 3 or len(table) - size not in (0, 1) or any(len(cells) != size for cells in square):
        return
    symmetric = square == table == [list(column) for column in zip(*square, strict=True)]
    no_loops = all(whole_number(cells[k]) == 0 for k, cells in enumerate(square))
    if symmetric or no_loops or len({cell for cells in square for cell in cells}) <= 2:
        raise source.error("this is an adjacency matrix; save it as Matrix Market, or as edges")


def check_further_columns(source: Source, rows: list[Row], has_header: bool) -> None:
    """Stop where the cells after the first two look more like nodes than like attributes."""
    table = [row.cells for row in rows]
    width, heads = max(map(len, table)), [cells[0] for cells in table]
    if width < 3:
        return
    even = all(len(cells) == width for cells in table)
    whole = even and all(whole_number(cell) is not None for cells in table for cell in cells)
    if even and len(table) == 2 and not has_header and (whole or not any(map(is_number, table[0]))):
        columns = [(u, v) for u, v in zip(*table, strict=True) if u != v]
        is_graph = len(columns) > 2 and nx.is_connected(nx.Graph(columns))
        if is_graph or width > 4 or (width > 3 and len(links(c[:2] for c in table)) < 2):
            fix = f"write one edge on each line, or {_AS_EDGES}"
            raise source.error(f"these could be a row of sources and a row of targets; {fix}")

    loop = next((row for row in rows if row.cells[0] == row.cells[1]), None)
    numbered = len(table) > 2 and (counts_from(0, heads) or counts_from(1, heads))
    if loop and even and numbered and all(_counts(c[1:3]) and c[1] != c[2] for c in table):
        cause = f"{show(' '.join(loop.cells))} could be a weighted loop or a numbered edge"
        raise source.error(f"{cause}; remove the row numbers, or {_AS_EDGES}", loop.line)

    filled = [Row(line, [cell for cell in cells if cell]) for line, cells in rows]
    # A spreadsheet pads the rows of an adjacency list too.
    has_gaps = filled != rows and even and _could_list_neighbours([row.cells for row in filled])
    odd = None if has_header or (even and not has_gaps) else _odd_row(filled if even else rows)
    if odd or _could_be_neighbours(table, whole):
        line, cells = odd or rows[0]
        raise source.error(
            f"{show(' '.join(cells))} is not an edge like the others; if names have spaces, quote "
            "them; if a line has a node and its neighbours, set graph.format=adjacency; "
            + _AS_EDGES,
            line,
        )


def _odd_row(rows: list[Row]) -> Row | None:
    """The first row of another length, unless the longer rows have a note after two numbers."""
    least = min(len(row.cells) for row in rows)
    has_notes = not any(all(map(is_number, c[2:])) for _, c in rows if len(c) > least)
    if has_notes and all(is_number(cell) for row in rows for cell in row.cells[:2]):
        return None
    return next((row for row in rows if len(row.cells) != len(rows[0].cells)), None)


def _could_list_neighbours(table: list[list[str]]) -> bool:
    """Each row has a head of its own, and then different names of the same kind."""
    cells = {cell for row in table for cell in row}
    ends = {cell for row in table for cell in row[:2]}
    if len({row[0] for row in table}) < len(table) or any(len(set(r)) < len(r) for r in table):
        return False
    if all(map(is_number, ends)):
        return all(whole_number(cell) is not None for cell in cells)
    further = {cell for row in table for cell in row[2:]}
    return not further.isdisjoint(ends)


def _could_be_neighbours(table: list[list[str]], whole: bool) -> bool:
    width, heads = len(table[0]), {cells[0] for cells in table}
    nodes = {name for cells in table for name in cells[:2]}
    edges = links(cells[:2] for cells in table)
    further = [cell for cells in table for cell in cells[2:] if cell]
    one_row_each = len(heads) == len(table) and all(len(set(c)) == len(c) for c in table)
    # A tree's leaves need no rows of their own.
    leaves = one_row_each and len(edges) < len(nodes) and len(set(further)) == len(further)
    words = {cell for cell in further if not is_number(cell)}
    if words and not all(map(is_number, nodes)):
        one_relation = len({cells[1] for cells in table}) == 1  # as in "a likes b"
        return leaves or one_relation or not nodes.isdisjoint(words)
    if whole and width > 4:
        return leaves or (one_row_each and nodes.issuperset(further))
    # With rows of one length, each node heads one row and is a neighbour equally often.
    mentions = Counter(cell for cells in table for cell in cells)
    regular = one_row_each and mentions == dict.fromkeys(heads, width)
    return regular and edges != links([cells[0], end] for cells in table for end in cells[1:])

"""GML and Pajek through NetworkX, and Matrix Market through SciPy."""

import io
import re

import networkx as nx
import numpy as np
from scipy import sparse

from dpoem.data.files import limits
from dpoem.data.files.source import show
from dpoem.data.files.text import Text
from dpoem.networks.files.listing import Listing

MATRIX_BANNER = re.compile(r"%+ ?MatrixMarket\s+(matrix\s.*)", re.I)
# NetworkX would split the line as a shell does, and take O'Brien for an open quotation.
_VERTEX = re.compile(r'(?m)^[ \t]*(\d+)[ \t]+(?:"(.*?)"|(\S+))')


def read_gml(text: Text) -> Listing:
    """Nodes go by their labels if each has its own, and else by their ids."""
    # NetworkX refuses an empty line in a string, other programs' spelling of NaN and infinity,
    # and a repeated edge unless the graph is a multigraph.
    document = "\n".join(line or " " for line in text.lines)
    document = re.sub(r'("[^"]*")|\b(NaN|Inf)\b', lambda found: found[1] or "0", document)
    document = re.sub(r'(?m)(^|")\s*graph\s*\[', r"\g<0> multigraph 1 ", document, count=1)
    with text.source.refusing("it is not sound GML"):
        graph = nx.parse_gml(document, label=None)
    names = {node: str(label) for node, label in nx.get_node_attributes(graph, "label").items()}
    if len(set(names.values())) < len(graph):
        names = {node: str(node) for node in graph}
    edges = [(names[u], names[v]) for u, v in graph.edges()]
    if graph.is_directed():
        return Listing(edges, (), list(names.values()), says_directed=True)
    return Listing((), edges, list(names.values()))


def read_pajek(text: Text) -> Listing:
    """NetworkX reads one section at a time: it would take a second one's heading for an edge."""
    _, *parts = re.split(r"(?m)^\s*\*(\w+)(.*)", "\n".join(filter(None, text.lines)))
    names: dict[str, str] = {}
    arcs: list[tuple[str, str]] = []
    two_way: list[tuple[str, str]] = []
    with text.source.refusing("it is not a sound Pajek network"):
        for kind, heading, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
            kind, lines = kind.lower(), [line for line in body.split("\n") if line.strip()]
            if kind == "vertices" and not names:
                text.source.require_at_most(size := int(heading.split()[0]), limits.NODES, "nodes")
                names = {k: quoted or bare for k, quoted, bare in _VERTEX.findall(body)}
                if len(set(names.values())) != size:  # labels may be left out or repeated
                    names = {str(k): str(k) for k in range(1, size + 1)}
            elif kind in ("arcs", "edges", "arcslist", "edgeslist", "matrix"):
                pairs = _pajek_edges(kind, lines, len(names))
                if unknown := {end for pair in pairs for end in pair} - set(names):
                    raise ValueError(f"the edge's end {show(min(unknown))} is not a vertex")
                into = two_way if kind.startswith("edges") else arcs
                into += [(names[u], names[v]) for u, v in pairs]
            elif kind in ("partition", "vector", "permutation", "cluster", "hierarchy"):
                break  # a project file goes on with the nodes' attributes
            elif kind != "network" or names:
                raise ValueError(f"the section *{kind} is not expected; keep one plain network")
    return Listing(arcs, two_way, list(names.values()), says_directed=bool(arcs))


def _pajek_edges(kind: str, lines: list[str], size: int) -> list[tuple[str, str]]:
    rows = [line.split() for line in lines]
    if kind == "matrix":
        if [len(row) for row in rows] != [size] * size:
            raise ValueError("its matrix is not square")
        cells = ((i, j, cell) for i, row in enumerate(rows, 1) for j, cell in enumerate(row, 1))
        return [(str(i), str(j)) for i, j, cell in cells if float(cell)]
    if kind.endswith("list"):
        return list(nx.parse_adjlist(lines, create_using=nx.DiGraph).edges())
    if any(len(row) < 2 for row in rows):
        raise ValueError("an edge needs two nodes")
    return list(nx.parse_edgelist(lines, create_using=nx.DiGraph, data=False).edges())


def read_matrix_market(text: Text) -> Listing:
    """Each nonzero is an edge from its row to its column. Nodes count from 1, as in the file."""
    from scipy.io import mminfo, mmread

    kinds = [found[1] for line in text.comments.values() if (found := MATRIX_BANNER.match(line))]
    # SciPy refuses a plus sign, and reads a cell only as far as it looks like the stated type.
    banner = "%%MatrixMarket " + re.sub(r"\S*integer", "real", "".join(kinds[:1]).lower())
    rows = [line.lower().replace("+", "").replace("d", "e").split() for _, line in text.content()]
    content = "\n".join([banner, *map(" ".join, rows), ""]).encode()
    with text.source.refusing("it is not a sound Matrix Market file"):
        np.array([cell for row in rows for cell in row], dtype=float)  # or 0,5 would be 0
        size, width, entries, layout, _, symmetry = mminfo(io.BytesIO(content))
        text.source.require_at_most(size, limits.NODES, "nodes")
        if layout == "array" and symmetry != "general":  # a triangle, which SciPy would pad
            entries = size * (size - 1 if symmetry == "skew-symmetric" else size + 1) // 2
        if not 0 < size == width or entries != len(rows) - 1:  # an empty array crashes SciPy
            shape = f"{size:,} by {width:,} with {len(rows) - 1:,} of {entries:,} entries"
            raise ValueError(f"it is {shape}, and a graph needs a whole, square matrix")
        starts, ends = sparse.coo_array(mmread(io.BytesIO(content))).nonzero()
    pairs = [(str(i + 1), str(j + 1)) for i, j in zip(starts.tolist(), ends.tolist(), strict=True)]
    one_way = symmetry == "general" and set(pairs) != {(v, u) for u, v in pairs}
    nodes = [str(k + 1) for k in range(size)]
    if one_way:
        return Listing(pairs, (), nodes, says_directed=True)
    return Listing((), [(u, v) for u, v in pairs if u <= v], nodes)

"""From a graph file in any format to a simple graph, with its nodes in the agents' order."""

import logging
import os
import re
from itertools import islice
from typing import Any

import networkx as nx

from dpoem import checks
from dpoem.data.files import limits
from dpoem.data.files.options import Options
from dpoem.data.files.source import Source, show, show_some
from dpoem.data.files.text import ALIKE, Text, decode, like_names, tidy
from dpoem.networks.files import edges, formats, markup
from dpoem.networks.files.listing import Listing, whole_number
from dpoem.networks.files.lookalikes import refuse_other_formats

_READERS = {
    "edges": edges.read_edges,
    "adjacency": edges.read_adjacency,
    "graphml": markup.read_markup,
    "gexf": markup.read_markup,
    "gml": formats.read_gml,
    "pajek": formats.read_pajek,
    "mtx": formats.read_matrix_market,
}
_SIGNATURES = {
    "gexf": r"(?s)(?=\s*<).*?<gexf\b",
    "graphml": r"\s*<([?!]|(\w+:)?(graph|html))",
    "gml": r"\s*((creator|version|comment)\b.*\s+)*graph\s*\[",
    "pajek": r"\s*\*(network|vertices)\b",
}


def read_graph(
    path: str | os.PathLike[str] | None, *, directed: bool = False, **settings: Any
) -> nx.Graph:
    """A simple connected graph: weights, loops and repeated edges are dropped.

    So are directions, unless `directed` asks for an `nx.DiGraph`, in which an edge that the file
    calls undirected gives both arcs. Nodes that are all whole numbers come in ascending order,
    and others in the order in which the file first names them.
    conf/graph/file.yaml has the options.
    """
    known = ("format", "encoding", "delimiter", "header", "skip_rows")
    checks.options("graph=file", settings, known)
    options = Options("graph", **settings)
    checks.one_of("graph.format", options.format, (None, *_READERS))
    source = Source(path, "graph.path", options)
    text = decode(source, source.read(limits.GRAPH_BYTES))
    listing = _READERS[_format(text)](text)
    if listing.says_directed and not directed:
        source.notice("its edges are directed, but are used both ways; see graph.directed=true")
    graph = _simple_graph(source, listing, directed)
    _require_connected(source, graph, listing)
    return graph


def _format(text: Text) -> str:
    stated = text.source.options.format
    start = "\n".join(line for _, line in islice(text.content(), 100))
    found = next((k for k, sign in _SIGNATURES.items() if re.match(sign, start, re.I)), None)
    if any(map(formats.MATRIX_BANNER.match, text.comments.values())):
        found = "mtx"
    # The edges of a coordinate matrix are an edge list, once its row of sizes is left out.
    if found == "mtx" and stated == "edges" and text.source.options.header:
        return stated
    if found and stated not in (None, found, "graphml" if found == "gexf" else None):
        raise text.source.error(f"its format is {found}, not {stated}; remove graph.format")
    if not found:
        refuse_other_formats(text, start)
    return found or stated or "edges"


def _nodes_by_name(source: Source, names: list[str], declared: bool) -> dict[str, Any]:
    numbers = {name: number for name in names if (number := whole_number(name)) is not None}
    all_numbers = len(numbers) == len(names)
    nodes: dict[str, Any] = {name: tidy(name) for name in names}
    if all_numbers:
        nodes = dict(sorted(numbers.items(), key=lambda item: item[1]))
    if declared and len(set(nodes.values())) < len(names):
        return {name: name for name in names}  # 1 and 01 were declared as two nodes
    if all_numbers or declared:
        return nodes
    if alike := like_names(nodes.values()):
        source.notice(f"the names {show_some(alike)} {ALIKE}, and are separate nodes")
    if 2 * len(numbers) > len(names):
        words = show_some(name for name in names if name not in numbers)
        source.notice(f"most nodes are numbers, but these count as nodes too: {words}")
    return nodes


def _simple_graph(source: Source, listing: Listing, directed: bool) -> nx.Graph:
    written = [*listing.arcs, *listing.two_way]
    names = list(dict.fromkeys([*listing.declared, *(name for edge in written for name in edge)]))
    if not names:
        raise source.error("it has no nodes; export the graph again")
    source.require_at_most(len(names), limits.NODES, "nodes")
    node_of = _nodes_by_name(source, names, bool(listing.declared))
    nodes = list(dict.fromkeys(node_of.values()))
    position = {node: index for index, node in enumerate(nodes)}
    if directed:
        written += [(v, u) for u, v in listing.two_way]
    ends = ((position[node_of[u]], position[node_of[v]]) for u, v in written)
    pairs = sorted({(i, j) if directed or i < j else (j, i) for i, j in ends if i != j})
    if dropped := len(written) - len(pairs):
        source.notice(f"{dropped:,} loops or repeated edges are dropped", level=logging.INFO)
    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_nodes_from(nodes)
    graph.add_edges_from((nodes[i], nodes[j]) for i, j in pairs)
    return graph


def _require_connected(source: Source, graph: nx.Graph, listing: Listing) -> None:
    parts = list(nx.connected_components(graph.to_undirected(as_view=True)))
    if len(parts) > 1:
        one, other = (next(node for node in graph if node in part) for part in parts[:2])
        hint = ""
        if listing.arcs and not listing.declared:
            if parts[0] == set(listing.arcs[0]):
                hint += ", or if the first row is a header, set graph.header=true"
            if any(" " in str(node) for node in graph):
                hint += ", or if spaces set off the names, set graph.delimiter=space"
        raise source.error(
            f"the graph is disconnected ({len(parts):,} parts; no path leads from {show(one)} to "
            f"{show(other)}); add edges that join them{hint}"
        )

"""GraphML and GEXF. Entities are refused, and nothing is fetched."""

import re
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException
from defusedxml.expatreader import create_parser

from dpoem.data.files.source import show
from dpoem.data.files.text import Text
from dpoem.networks.files.listing import Listing

_REQUIRED = {"node": ("id",), "edge": ("source", "target")}


def read_markup(text: Text) -> Listing:
    """The structure alone, which both formats spell alike but for the directions.

    NetworkX's readers would invent nodes, drop further graphs, and refuse mixed directions.
    """
    nodes: dict[str, None] = {}
    edges: dict[bool, list[tuple[str, str]]] = {True: [], False: []}
    first_use: dict[str, int] = {}
    default = None
    for line, tag, attributes in _elements(text):
        ends = [attributes.get(key, "").strip() for key in _REQUIRED.get(tag, ())]
        if "" in ends:
            raise text.source.error(f"the {tag} has no {_REQUIRED[tag][ends.index('')]}", line)
        if tag == "hyperedge" or (tag == "graph" and default):
            cause = "further graphs, nested graphs and hyperedges are not read; keep one graph"
            raise text.source.error(cause, line)
        if tag == "graph":
            default = _either(attributes, "edgedefault", "defaultedgetype") or "undirected"
        elif tag == "node":
            if ends[0] in nodes:
                raise text.source.error(f"the node id {show(ends[0])} is repeated", line)
            nodes[ends[0]] = None
        elif tag == "edge":
            direction = _either(attributes, "directed", "type") or default
            edges[direction in ("directed", "true", "1")].append((ends[0], ends[1]))
            first_use |= {end: line for end in ends if end not in first_use}
    if not nodes:
        raise text.source.error("it has no GraphML nodes, nor any of GEXF; export the graph again")
    for name, line in first_use.items():
        if name not in nodes:
            raise text.source.error(f"the edge's end {show(name)} is not a node; add it", line)
    return Listing(edges[True], edges[False], list(nodes), says_directed=bool(edges[True]))


def _either(attributes: AttributesImpl, graphml: str, gexf: str) -> str | None:
    return attributes.get(graphml) or attributes.get(gexf)


def _document(text: Text) -> str:
    """The XML on its own line numbers, without its declaration, whose encoding no longer holds."""
    first, _ = next(text.content())
    kept = {n: line for n, line in text.comments.items() if n > first and line != "```"}
    document = "\n".join(kept.get(n, line) for n, line in enumerate(text.lines, 1)).rstrip()
    return re.sub(r"<\?xml\s[^>]*>", lambda found: "\n" * found[0].count("\n"), document, count=1)


def _elements(text: Text) -> list[tuple[int, str, AttributesImpl]]:
    """The line, tag and attributes of each element."""
    elements, parser = [], create_parser(forbid_dtd=True)

    class Collector(ContentHandler):
        def startElement(self, name: str, attrs: AttributesImpl) -> None:
            elements.append((parser.getLineNumber(), name.rpartition(":")[2], attrs))

    parser.setContentHandler(Collector())
    try:
        parser.feed(_document(text))
        parser.close()
    except SAXParseException as error:
        cause = f"the XML is broken ({error.getMessage()}); export the graph again"
        raise text.source.error(cause, error.getLineNumber()) from None
    except DefusedXmlException:
        cause = "a DOCTYPE can define entities, and is not read; remove it"
        raise text.source.error(cause, parser.getLineNumber()) from None
    return elements

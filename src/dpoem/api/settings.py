"""What a continued run, and every process of one run, must have in common."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from typing import Any

from dpoem.errors import InputError
from dpoem.networks.topology import Topology

_GRAPH = "graph or order of nodes"


def network_settings(topology: Topology) -> dict[str, Any]:
    """The links and the graph, in a form that compares by value."""
    digest = hashlib.sha256(repr(topology.nodes).encode())
    digest.update(b"directed" * bool(not topology.is_complete and topology.edges.directed))
    for piece in topology.edge_bytes():
        digest.update(piece)
    settings = vars(topology.links) | {_GRAPH: digest.hexdigest()}
    if (compressor := settings["compression"]) is not None:
        settings["compression"] = f"{type(compressor).__name__}{vars(compressor)}"
    return settings


def require_same(first: Mapping[str, Any], second: Mapping[str, Any], complaint: str) -> None:
    differences = [
        name if name == _GRAPH else f"{name} ({first[name]!s:.80} and {second[name]!s:.80})"
        for name in first
        if name in second and first[name] != second[name]
    ]
    if differences:
        raise InputError(f"{complaint} {', '.join(differences)}.")

"""A network's description: who may talk to whom, and how reliably."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components

from dpoem import checks
from dpoem.errors import InputError
from dpoem.networks.links import LINK_OPTIONS, Links
from dpoem.networks.spectrum import contraction, laplacian_norm
from dpoem.networks.weights import (
    Edges,
    edges_of_complete_graph,
    edges_of_graph,
    edges_of_matrix,
    weight_in_complete_graph,
)


@dataclass(frozen=True)
class Complete:
    """The complete graph, without a list of its edges."""

    nodes: range


def _is_complete(graph: nx.Graph) -> bool:
    others = len(graph) - 1
    is_full = all(len(near) - (node in near) == others for node, near in graph.adjacency())
    return others >= 0 and is_full and not graph.is_directed()


class Topology:
    """What the user describes: a NetworkX graph or a mixing matrix, and how its links behave.

    Give `links`, or its options one by one, as in `Topology(graph, drop=0.1)`.
    """

    def __init__(self, graph: Any, *args: Any, links: Links | None = None, **options: Any) -> None:
        checks.keywords(options, LINK_OPTIONS, {})
        checks.single(**options)
        if not isinstance(links, Links | None):
            raise InputError(f"links must be a dpoem.Links, as in Links(drop=0.1), not {links!r}.")
        self.links = Links(*args, **options) if links is None else replace(links, **options)
        is_graph = isinstance(graph, nx.Graph)
        self._recipe = graph.graph.get("recipe") if is_graph else None
        self._seed = graph.graph.get("seed", 0) if is_graph else 0
        self.is_complete = isinstance(graph, Complete) or (is_graph and _is_complete(graph))
        if self.is_complete:
            self.nodes = list(graph.nodes)
            return

        self.edges = (
            edges_of_graph(graph, self.links.weights) if is_graph else edges_of_matrix(graph)
        )
        self.nodes = list(graph.nodes if is_graph else range(self.edges.n))
        if self.edges.directed:
            self.links.require_one_way()
            self._require_strongly_connected()
            return
        parts, _ = connected_components(self.edges.matrix(), directed=False)
        if parts > 1:
            raise InputError(
                f"The graph must be connected, but it falls into {parts} parts that cannot "
                "reach each other."
            )
        if not is_graph and self.sigma > 1 - 1e-12:
            raise InputError(
                "The mixing matrix must have σ = ‖W − J‖ < 1, but it has the eigenvalue −1, "
                "so the agents would swap values forever: use (I + W)/2."
            )

    @cached_property
    def edges(self) -> Edges:
        """A complete graph's are made only for those who need them: sums take a tree."""
        return edges_of_complete_graph(self.n_agents, self.links.weights)

    def edge_bytes(self) -> Iterator[bytes]:
        """The edges' ends and then their weights, in pieces, for a checksum."""
        if not self.is_complete:
            yield from (self.edges.ends.tobytes(), self.edges.weights.tobytes())
            return
        n = self.n_agents
        ends = np.column_stack([np.arange(n, dtype=np.int64)] * 2)
        for first in range(n - 1):
            ends[first + 1 :, 0] = first
            yield ends[first + 1 :].tobytes()
        weight = weight_in_complete_graph(n, self.links.weights).tobytes()
        yield from (weight * count for count in range(n))

    @property
    def n_agents(self) -> int:
        return len(self.nodes)

    @property
    def n_edges(self) -> int:
        return len(self.edges.ends)

    @cached_property
    def sigma(self) -> float:
        """‖W − J‖₂ for one gossip step on the first graph, with every link up."""
        w = self.edges.matrix()
        return math.sqrt(contraction(w.T @ w)) if self.edges.directed else contraction(w)

    @cached_property
    def stiffness(self) -> float:
        """A bound on |λ|² / Re λ over the eigenvalues of I − W, in every round."""
        if self.links.pairwise:
            return 1.0
        w = self.edges.matrix()
        return 2 * float(1 - w.diagonal().min()) if self.edges.directed else laplacian_norm(w)

    def epoch(self, round: int) -> int:
        return round // self.links.redraw_every if self.links.redraw_every else 0

    def edges_in(self, epoch: int) -> Edges:
        """A random family is drawn anew; on any other graph the agents change places."""
        if epoch == 0:
            return self.edges
        if self._recipe is not None:
            return edges_of_graph(self._recipe.draw(epoch)[0], self.links.weights)
        places = np.random.default_rng([self._seed, epoch]).permutation(self.n_agents)
        return replace(self.edges, ends=places[self.edges.ends])

    def _require_strongly_connected(self) -> None:
        w = self.edges.matrix()
        for arcs, outward in ((w.T, True), (w, False)):
            reached = breadth_first_order(arcs, 0, return_predecessors=False)
            if len(missed := np.setdiff1d(np.arange(self.n_agents), reached)):
                pair = self.nodes[0], self.nodes[missed[0]]
                first, second = pair if outward else pair[::-1]
                raise InputError(
                    "A directed graph must be strongly connected, but no path leads from node "
                    f"{first!r} to node {second!r}."
                )

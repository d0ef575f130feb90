"""The ways that values take along the arcs to reach every agent, and how long they need."""

from collections.abc import Sequence
from functools import cached_property
from itertools import count as count_from
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from dpoem.errors import InputError
from dpoem.memory import require_memory
from dpoem.networks.failures import Failures
from dpoem.networks.footprint import BYTES_PER_HOP
from dpoem.networks.links import Links
from dpoem.networks.weights import Edges

_MOST_ENTRIES = 2**22  # in an array that is worked on in pieces
_ROOTS_TRIED = 64
_LEAST_CHANCE = 1e-3

Errand: TypeAlias = Literal["gathering", "adding"] | int  # an agent, for a message of its own


class Hops(NamedTuple):
    """Messages over one edge each. A hop starts once those that it waits for have arrived."""

    edges: np.ndarray
    waits_for: sparse.csr_array  # (hop, hop)


class Tree(NamedTuple):
    """Each agent's neighbour on a shortest path to or from the root, and that path's length."""

    parents: np.ndarray
    depths: np.ndarray


class Routes:
    """Fixed shortest paths on one graph. A value waits in front of a link until that is up.

    To gather, each agent's value goes down a tree of its own: n(n − 1) hops. To add up, partial
    sums go up one tree and the total comes down another: 2(n − 1) hops.
    """

    def __init__(self, links: Links, edges: Edges, epoch: int, seeds: Sequence[int]) -> None:
        if edges.n > 1 and (1 - links.drop) * (1 - links.sleep) ** 2 < _LEAST_CHANCE:
            raise InputError(
                f"Gathering waits until every value has arrived, but with graph.drop={links.drop:g}"
                f" and graph.sleep={links.sleep:g} a link is hardly ever up: lower them."
            )
        self.n = edges.n
        self._setting = links, edges, epoch, seeds
        self._attempts: list[Failures] = []
        tails, heads, numbers = edges.arcs()
        self._edge_plus_one = sparse.csr_array((numbers + 1, (tails, heads)), shape=(self.n,) * 2)

    @cached_property
    def diameter(self) -> int:
        pieces = np.array_split(np.arange(self.n), 1 + self.n**2 // _MOST_ENTRIES)
        return max(int(trees(self._edge_plus_one, roots).depths.max()) for roots in pieces)

    @cached_property
    def up_and_down(self) -> tuple[Tree, Tree]:
        """The trees into and out of a central agent."""
        roots = np.unique(np.linspace(0, self.n - 1, _ROOTS_TRIED).astype(int))
        up, down = trees(self._edge_plus_one.T, roots), trees(self._edge_plus_one, roots)
        best = (up.depths.max(1) + down.depths.max(1)).argmin()
        return Tree(up.parents[best], up.depths[best]), Tree(down.parents[best], down.depths[best])

    @cached_property
    def gathering(self) -> Hops:
        require_memory(
            BYTES_PER_HOP * self.n**2,
            f"Gathering among {self.n:,} agents on unreliable links",
            "use fewer agents",
        )
        parents = trees(self._edge_plus_one, np.arange(self.n)).parents
        source, agent = np.nonzero(parents >= 0)
        parent = parents[source, agent]
        return self._hops(parent, agent, source * self.n + parent, source * self.n + agent)

    @cached_property
    def adding(self) -> Hops:
        up, down = self.up_and_down
        others = np.flatnonzero(up.depths)
        above, before = up.parents[others], down.parents[others]
        # Stage i is "agent i has its partial sum", and n + i "it has the total": one for the root.
        has_total = np.arange(self.n) + self.n * (up.depths > 0)
        pairs = (others, before), (above, others), (others, has_total[before])
        return self._hops(*map(np.concatenate, (*pairs, (above, has_total[others]))))

    def length(self, errand: Errand) -> int:
        """The exchanges that it takes on reliable links."""
        if isinstance(errand, int):
            return int(trees(self._edge_plus_one, np.array([errand])).depths.max())
        if errand == "adding":
            return sum(int(tree.depths.max()) for tree in self.up_and_down)
        return self.diameter

    def hops(self, errand: Errand) -> Hops:
        if not isinstance(errand, int):
            return self.adding if errand == "adding" else self.gathering
        parents = trees(self._edge_plus_one, np.array([errand])).parents[0]
        others = np.flatnonzero(parents >= 0)
        return self._hops(parents[others], others, parents[others], others)

    def exchanges(self, hops: Hops, start: int, count: int) -> np.ndarray:
        """How long the hops take on unreliable links in `count` rounds, shape (seed, round)."""
        _, edges, _, seeds = self._setting
        most = max(1, _MOST_ENTRIES // (len(seeds) * (1 + len(hops.edges) + len(edges.ends))))
        firsts = range(start, start + count, most)
        return np.hstack([self._wait(hops, at, min(most, start + count - at)) for at in firsts])

    def _wait(self, hops: Hops, start: int, count: int) -> np.ndarray:
        taken = np.zeros(len(self._setting[-1]) * count, dtype=np.int64)
        running = np.arange(len(taken))
        pending = np.ones((len(hops.edges), len(taken)), dtype=bool)
        for attempt in count_from():
            unfinished = pending.any(axis=0)
            running, pending = running[unfinished], pending[:, unfinished]
            if not len(running):
                break
            taken[running] += 1
            if attempt == len(self._attempts):
                self._attempts.append(Failures(*self._setting, attempt))
            weights = self._attempts[attempt].draw(start, count).weights
            down = weights.reshape(len(taken), -1)[running].T == 0
            pending &= down[hops.edges] | (hops.waits_for @ pending)
        return taken.reshape(-1, count)

    def _hops(
        self, tails: np.ndarray, heads: np.ndarray, needs: np.ndarray, serves: np.ndarray
    ) -> Hops:
        """Hop k starts at the stage needs[k], which all hops that serve that stage complete."""
        hop, shape = np.arange(len(tails)), (len(tails), self.n * (self.n + 1))
        needed, served = (
            sparse.csr_array((np.ones(len(hop), dtype=bool), (hop, stage)), shape=shape)
            for stage in (needs, serves)
        )
        edges = self._edge_plus_one[tails, heads] - 1 if len(hop) else hop
        return Hops(edges, needed @ served.T)


def trees(arcs: sparse.sparray, roots: np.ndarray) -> Tree:
    """Breadth-first trees along arcs[tail, head], one row for each root, whose parent is < 0."""
    arcs = sparse.csr_matrix(arcs, dtype=float)
    depths, parents = shortest_path(arcs, "D", True, True, unweighted=True, indices=roots)
    return Tree(parents.astype(np.int64), depths.astype(np.int64))

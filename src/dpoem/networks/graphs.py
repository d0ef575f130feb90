"""The generated graph families."""

import logging
import math
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import networkx as nx

from dpoem import checks
from dpoem.errors import InputError
from dpoem.memory import require_memory
from dpoem.networks.footprint import BYTES_PER_NODE_OR_EDGE

log = logging.getLogger(__name__)


def _torus(n: int) -> nx.Graph:
    rows = max(side for side in range(1, math.isqrt(n) + 1) if n % side == 0)
    grid = nx.grid_2d_graph(rows, n // rows, periodic=True)
    return nx.convert_node_labels_to_integers(grid, ordering="sorted")


def _circulant(n: int, steps: Sequence[int]) -> nx.DiGraph:
    graph = nx.empty_graph(n, nx.DiGraph)
    graph.add_edges_from((i, (i + step) % n) for i in range(n) for step in steps if step < n)
    return graph


def _is_connected(graph: nx.Graph) -> bool:
    return (nx.is_strongly_connected if graph.is_directed() else nx.is_connected)(graph)


_FIXED: dict[str, Callable[[int], nx.Graph]] = {
    "ring": lambda n: nx.cycle_graph(n) if n > 2 else nx.path_graph(n),
    "path": nx.path_graph,
    "star": lambda n: nx.star_graph(n - 1),
    "torus": _torus,
    "complete": nx.complete_graph,
    "directed_ring": lambda n: _circulant(n, [1]),
    "exponential": lambda n: _circulant(n, [2**k for k in range(n.bit_length())]),
}
_RANDOM: dict[str, Callable[..., nx.Graph]] = {
    "erdos_renyi": nx.fast_gnp_random_graph,
    "geometric": nx.random_geometric_graph,
    "random_digraph": partial(nx.fast_gnp_random_graph, directed=True),
}
DIRECTED_FAMILIES = ("random_digraph", "directed_ring", "exponential")
FAMILIES = tuple(name for name in (*_RANDOM, *_FIXED) if name not in DIRECTED_FAMILIES)


@dataclass(frozen=True)
class RandomRecipe:
    """How a random graph is drawn. `reach` is an edge's chance p, or the geometric radius."""

    family: str
    n: int
    reach: float
    seed: int

    @property
    def attempts(self) -> int:
        # Fewer for large graphs, so that a hopeless request still fails in about a second.
        return max(3, min(1000, 100_000 // self.n))

    def draw(self, epoch: int = 0) -> tuple[nx.Graph, int]:
        """The first connected draw of an epoch, or else the last one, and the draws it took."""
        source = random.Random(f"{self.seed}/{epoch}")
        for attempt in range(1, self.attempts + 1):  # noqa: B007
            graph = _RANDOM[self.family](self.n, self.reach, seed=source)
            if _is_connected(graph):
                break
        return graph, attempt


def make_graph(
    family: str, n: int, *, p: float = 0.25, radius: float | None = None, seed: int = 0
) -> nx.Graph:
    """A connected graph on the nodes 0 … n − 1."""
    checks.one_of("graph", family, FAMILIES + DIRECTED_FAMILIES)
    n = checks.whole_number("graph.n", n, 1)
    seed = checks.whole_number("graph.seed", seed, 0)
    if family == "geometric" and radius is not None:
        checks.positive("graph.radius", radius)
    edges = expected_edges(family, n, p=checks.chance("graph.p", p), radius=radius)
    require_memory(
        BYTES_PER_NODE_OR_EDGE * (n + edges),
        f"A graph of {n:,} agents and about {edges:,} edges",
        "use fewer agents or a sparser graph",
    )
    if family in _FIXED:
        graph = _FIXED[family](n)
    elif family == "geometric":
        safe = _safe_radius(n)
        graph = _connected(RandomRecipe(family, n, radius or safe, seed), "graph.radius", safe)
    else:
        safe = min(1.0, _round_up(_safe_density(n)))
        graph = _connected(RandomRecipe(family, n, p, seed), "graph.p", safe)
    graph.graph["seed"] = seed
    return graph


def _connected(recipe: RandomRecipe, key: str, safe: float) -> nx.Graph:
    graph, attempts = recipe.draw()
    asked = f"{recipe.n} agents and {key}={recipe.reach:g}"
    if not _is_connected(graph):
        raise InputError(
            f"All {attempts} random graphs with {asked} were disconnected: try {key}={safe:g}."
        )
    if attempts > 1:
        log.info(
            "The graph with %s was disconnected and redrawn; draw %d is used.", asked, attempts
        )
    graph.graph["recipe"] = recipe
    return graph


def _safe_density(n: int) -> float:
    """Above the connectivity threshold ln(n)/n by enough that most draws are connected."""
    return (math.log(n) + 3) / n


def _round_up(value: float) -> float:
    digits = 1 - math.floor(math.log10(value))
    return math.ceil(value * 10**digits) / 10**digits


def _safe_radius(n: int) -> float:
    return _round_up(math.sqrt(_safe_density(n) / 2))


def expected_edges(
    family: str, n: int, *, p: float = 0.25, radius: float | None = None, seed: int = 0
) -> int:
    """For `make_graph`'s arguments, about or at most. A directed graph's edges are its arcs."""
    pairs = n * (n - 1) / 2
    edges = {
        "complete": pairs,
        "erdos_renyi": p * pairs,
        "random_digraph": 2 * p * pairs,
        "geometric": min(1.0, math.pi * (radius or _safe_radius(n)) ** 2) * pairs,
        "torus": 2 * n,
        "exponential": n * n.bit_length(),
    }
    return math.ceil(edges.get(family, n))

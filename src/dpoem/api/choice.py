"""`method="auto"`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from dpoem.api.results import CALLS_IN_A_ROUND
from dpoem.methods import DPOEMPlus
from dpoem.methods.relay.schedule import opening_rounds
from dpoem.networks.links import LINK_OPTIONS
from dpoem.networks.topology import Topology
from dpoem.problems.domains import Ball, Box, Domain, L1Ball, Simplex
from dpoem.search.schedule import MOST_DIMENSIONS

AUTO, GOSSIP = "auto", "dpoem_plus"
_ARCHIVE = ("checkpoint", "history", "leader")

_MOST_EXACT = 1000  # parameters for the portfolio, unless relay cannot start
_MOST_SAMPLED = 200
_OPENINGS = 2  # that relay's budget must pay for


class Choice(NamedTuple):
    method: str
    reason: str

    def __str__(self) -> str:
        return f"auto chose {self.method}, as {self.reason}."


FOR_A_TARGET = Choice("portfolio", "it can tell when the target is reached")


def default_method(domain: Domain, given: Mapping[str, Any]) -> str:
    """From the arguments of `minimize`. Some ask for gossip, whose numbers they then keep."""
    earlier, graph = given.get("resume"), given.get("graph")
    if not domain.bounded or any(given.get(name) is not None for name in _ARCHIVE):
        return AUTO
    if earlier is not None:
        return GOSSIP if earlier.method == DPOEMPlus.__name__ else AUTO
    asks_for_gossip = (
        any(
            given.get(name) is not None
            for name in ("rounds", "probe_margin", "links", *LINK_OPTIONS)
        )
        or any(given.get(name) for name in ("options", "compile"))
        or not (graph is None or hasattr(graph, "nodes") or hasattr(graph, "group"))  # weights
    )
    return GOSSIP if asks_for_gossip and given.get("on_failure") != "skip" else AUTO


def choose(dim: int, points: int, *, sampled: bool, domain: Domain, topology: Topology) -> Choice:
    """From what is known before any call. `points` is each agent's budget of calls."""
    links, rounds = topology.links, points // CALLS_IN_A_ROUND
    if domain.bounded and links.sleep:
        return Choice(GOSSIP, "agents sleep, and gossip waits for none of them")
    if domain.bounded and links.compression is not None:
        return Choice(GOSSIP, "messages are compressed, which only gossip does")
    if not isinstance(domain, Box | Ball | L1Ball | Simplex):
        return Choice(GOSSIP, "the domain is of your own kind")
    relay_starts = rounds >= _OPENINGS * opening_rounds(dim, topology.n_agents)
    if relay_starts and sampled and dim > _MOST_SAMPLED:
        return Choice("relay", f"the losses are sampled, with {dim:,} parameters")
    if dim <= MOST_DIMENSIONS and points > 2 * dim and not (relay_starts and dim > _MOST_EXACT):
        return Choice("portfolio", f"the budget pays for whole gradients in dimension {dim:,}")
    if relay_starts:
        return Choice("relay", f"whole gradients in {dim:,} dimensions would cost too much")
    if dim <= MOST_DIMENSIONS:
        return Choice("portfolio", "it keeps the best point, however few the calls")
    return Choice("relay", f"no other method takes {dim:,} parameters")

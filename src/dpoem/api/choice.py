"""`method="auto"`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from dpoem.methods import DPOEMPlus
from dpoem.networks.links import LINK_OPTIONS, Links
from dpoem.problems.domains import Box, Domain

AUTO, GOSSIP = "auto", "dpoem_plus"
_ARCHIVE = ("checkpoint", "history", "leader")

_MOST_EXACT = 1000  # parameters for the portfolio
_MOST_SAMPLED = 5
_FEW = 50
_RELAYS_CALLS = 1000
_GRADIENTS = 5  # that the budget must pay for, in many dimensions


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


def choose(dim: int, points: int, *, sampled: bool, domain: Domain, links: Links) -> Choice:
    """From what is known before any call. `points` is each agent's budget of calls."""
    bounded = domain.bounded
    confined = isinstance(domain, Box) and (domain.lower.isfinite() | domain.upper.isfinite()).any()
    if links.sleep and bounded:
        return Choice("dpoem_plus", "agents sleep, and gossip waits for none of them")
    if links.compression is not None and bounded:
        return Choice("dpoem_plus", "messages are compressed, which only gossip does")
    if dim > _MOST_EXACT or (dim > _FEW and points < _GRADIENTS * dim):
        return Choice("relay", f"whole gradients in {dim:,} dimensions would cost too much")
    # Relay probes outside a box, and needs some rounds to find its scales.
    if sampled and (
        dim > _FEW or (dim > _MOST_SAMPLED and not confined and points >= _RELAYS_CALLS)
    ):
        return Choice("relay", f"the losses are sampled, with {dim:,} parameters")
    return Choice("portfolio", f"the budget pays for whole gradients in dimension {dim:,}")

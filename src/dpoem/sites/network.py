"""`dpoem.connect`: this site's place in a network of institutions."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import networkx as nx

from dpoem import checks

if TYPE_CHECKING:
    from dpoem.sites.group import SiteGroup


@dataclass(frozen=True)
class SiteNetwork:
    """The graph's nodes are the sites' names, sorted. A site's rank is its place among them."""

    graph: nx.Graph
    site: str
    group: SiteGroup
    farewells: list[Callable[[], None]] = field(default_factory=list)  # end what is left open


@contextmanager
def connect(
    network: str | os.PathLike[str],
    *,
    site: str,
    key: str | os.PathLike[str] | None = None,
    patience: float = 86_400.0,
    masks: bool = True,
    audit: str | os.PathLike[str] | None = None,
    digest_above: int | None = 100_000,
) -> Iterator[SiteNetwork]:
    """Open this site's links. The first run waits for the other sites.

    Args:
        network: The path of network.yaml.
        site: This site's name in it.
        key: Its private key; by default the .key file beside its certificate.
        patience: The seconds for which a link may be down before all sites stop: a day.
        masks: Whether sums hide their terms. All sites have to say the same.
        audit: The log of all that this site sends; by default KEY.audit.jsonl beside the key.
        digest_above: The log keeps only the SHA-256 of an array with more entries. None keeps all.
    """
    # A program that only asks whether its graph is a SiteNetwork should not load gRPC.
    from dpoem.sites.audit import Audit
    from dpoem.sites.group import SiteGroup
    from dpoem.sites.roster import read_roster
    from dpoem.sites.session import Session
    from dpoem.sites.tls import Endpoint

    patience = checks.positive("patience", patience)
    if digest_above is not None:
        digest_above = checks.whole_number("digest_above", digest_above, 0)
    key_path = None if key is None else checks.path("key", key)
    roster = read_roster(checks.path("network", network), str(site), key_path)
    beside_key = roster.key_path.with_suffix(".audit.jsonl")
    log = Audit(checks.path("audit", audit or beside_key).absolute(), digest_above)
    session = Session(roster, log, patience, masks)
    neighbours = session.neighbours
    endpoint = Endpoint(
        roster, neighbours.converse, lambda why: log.record(kind="refused", why=why)
    )
    with closing(endpoint):
        endpoint.listen()
        with closing(session):
            endpoint.dial(lambda peer: not neighbours.links[peer].connections)
            opened = SiteNetwork(roster.graph, roster.site, SiteGroup(session))
            yield opened
            for farewell in opened.farewells:
                farewell()

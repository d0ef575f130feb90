"""From the keywords that `minimize` and its relatives share to a request."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from dpoem import checks
from dpoem.api.agents import by_agent, default_graph, listed, topology_of
from dpoem.api.leading.constraints import known
from dpoem.api.leading.given import as_trials
from dpoem.api.names import named_progress, on_vectors
from dpoem.api.request import Request
from dpoem.api.results import MinimizeResult
from dpoem.api.sites import own_share
from dpoem.engine.distributed.group import Group
from dpoem.errors import InputError
from dpoem.networks.links import LINK_OPTIONS
from dpoem.networks.topology import Topology
from dpoem.search.space import parameters
from dpoem.sites.network import SiteNetwork
from dpoem.watch import Watch

_MEANT = {
    "bounds": "give domain=dpoem.Box(lower, upper)",
    **dict.fromkeys(("maxiter", "maxfev", "budget", "tol"), "a run ends at max_calls or rounds"),
}
_DERIVED = {"topology", "group", "space", "strict", "start", "earlier", "has_start"}
_FIELDS = {field.name for field in fields(Request)} - _DERIVED


def checked_request(
    funcs: Any,
    x0: Any,
    graph: Any,
    domain: Any,
    watch: Watch,
    *,
    resume: MinimizeResult | None = None,
    timeout: float = 60.0,
    **keywords: Any,
) -> Request:
    """The `keywords` are a request's fields, and the links' options. Solve it through `solved`."""
    funcs, group, has_start = listed(funcs), Group(), x0 is not None
    space, x0, domain = parameters(x0, domain)
    checks.keywords(keywords, {*_FIELDS, *LINK_OPTIONS, "links"}, _MEANT)
    given = {name: value for name, value in keywords.items() if name in _FIELDS}
    checks.single(options=given.get("options"), timeout=timeout)
    if not isinstance(options := given.get("options") or {}, Mapping):
        raise InputError(f"options must be a dict of the method's options, not {options!r:.80}.")
    if not isinstance(resume, MinimizeResult | None):
        raise InputError(
            f"resume must be a result of dpoem.minimize, not {resume!r}. A file of the portfolio's "
            "trials is given as checkpoint=."
        )
    links = {name: value for name, value in keywords.items() if name not in _FIELDS}
    topology = topology_of(default_graph(funcs) if graph is None else graph, **links)
    if isinstance(graph, SiteNetwork):
        funcs, group = own_share(funcs, graph)
    elif isinstance(funcs, Mapping):
        funcs, group = by_agent(funcs, topology.nodes, given.get("device", "cpu"), timeout)
    if not callable(funcs):
        funcs = [on_vectors(func, space) for func in funcs]
    if space and (callback := watch.callback):
        watch.callback = lambda now: callback(named_progress(now, space))
    watch.progress = watch.progress if group.is_main or group.private else False
    converters = {
        "f_star": _number,
        "checkpoint": lambda path: group.own_file(checks.path("checkpoint", path)),
        "history": lambda history: as_trials(history, len(x0), space),
        "objective": lambda objective: on_vectors(objective, space),
        "constraints": lambda given: known(given, x0, space),
        "leader": lambda node: _place(node, topology),
    }
    given |= {
        name: convert(given[name])
        for name, convert in converters.items()
        if given.get(name) is not None
    }
    if resume:
        given |= {"start": resume.checkpoint, "earlier": resume.settings}
    given["options"] = options
    return Request(funcs, x0, topology, domain, group, watch, space, has_start=has_start, **given)


def _number(f_star: Any) -> float:
    try:
        return float(f_star)
    except (TypeError, ValueError):
        raise InputError(f"f_star must be one number, not {f_star!r:.80}.") from None


def _place(node: Any, topology: Topology) -> int:
    checks.single(leader=node)
    if node not in topology.nodes:
        raise InputError(f"The leader must be a node of the graph, not {node!r:.80}.")
    return topology.nodes.index(node)

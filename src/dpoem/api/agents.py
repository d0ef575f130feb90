"""Match users' functions to the nodes of their graph, in one process or several."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import torch.distributed as dist

from dpoem.engine.distributed.group import Group, launched_by_torchrun
from dpoem.errors import InputError
from dpoem.networks.topology import Complete, Topology
from dpoem.problems.programs.program import Program
from dpoem.sites.network import SiteNetwork

_MOST_ON_THE_DEFAULT = 20_000  # a run's checksum still covers every edge


def listed(funcs: Any) -> Any:
    """`funcs` as a list, a mapping, or one batched function."""
    if isinstance(funcs, Program):
        return [funcs]
    if callable(funcs) or isinstance(funcs, Mapping):
        return funcs
    if not isinstance(funcs, Iterable) or not (funcs := list(funcs)):
        raise InputError("funcs must hold one callable for each agent, or be a batched function.")
    return funcs


def default_graph(funcs: Any) -> Complete:
    if not isinstance(funcs, list):
        raise InputError(
            "A graph is needed with a dict of functions or one batched torch function. For one "
            "agent with a plain function f, pass [f]."
        )
    if len(funcs) > _MOST_ON_THE_DEFAULT:
        raise InputError(
            f"The default graph, the complete one, takes at most {_MOST_ON_THE_DEFAULT:,} agents, "
            f"not {len(funcs):,}: give a sparser one, such as networkx.star_graph."
        )
    return Complete(range(len(funcs)))


def topology_of(graph: Any, **links: Any) -> Topology:
    if not isinstance(graph, SiteNetwork):
        return Topology(graph, **links)
    topology = Topology(graph.graph, **links)
    if topology.links.redraw_every:
        raise InputError("The links between sites are fixed: leave redraw_every out.")
    return topology


def processes(device: str, timeout: float) -> Group:
    """Those of `torchrun`, if it started this one."""
    if not (dist.is_initialized() or launched_by_torchrun()):
        return Group()
    from dpoem.engine.distributed.processes import join_processes

    with join_processes(device, timeout) as group:
        return group


def by_agent(
    funcs: Mapping[Any, Any],
    nodes: Sequence[Any],
    device: str,
    timeout: float,
    what: str = "function",
) -> tuple[list[Any], Group]:
    """Each node's function, None where another process has it, and the processes."""
    group = processes(device, timeout)
    known = set(nodes)
    holder: dict[Any, int] = {}
    # Every process checks every share, so that all of them stop with the same message.
    for rank, share in enumerate(group.collect(list(funcs))):
        if not share:
            raise InputError(f"Process {rank} has no {what}: each needs at least one agent.")
        for node in share:
            if node not in known:
                raise InputError(f"There is a {what} for {node!r}, which is not in the graph.")
            if node in holder:
                raise InputError(
                    f"Processes {holder[node]} and {rank} both have a {what} for node {node!r}: "
                    "give each process only its own agents."
                )
            holder[node] = rank
    if missing := [node for node in nodes if node not in holder]:
        raise InputError(f"There is no {what} for node {missing[0]!r}.")
    if group.size > 1:
        group = group.assigned([holder[node] for node in nodes])
    return [funcs.get(node) for node in nodes], group

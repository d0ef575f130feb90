"""What an entry point needs in order to run on a network of sites."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

from dpoem.api.choice import Choice
from dpoem.engine.distributed.group import Group
from dpoem.errors import InputError
from dpoem.networks.links import Links
from dpoem.search.schedule import MOST_DIMENSIONS
from dpoem.sites.network import SiteNetwork
from dpoem.watch import with_result

if TYPE_CHECKING:
    from dpoem.api.request import Request

T = TypeVar("T")


def own_share(funcs: Any, network: SiteNetwork, what: str = "function") -> tuple[list[Any], Group]:
    """As `by_agent`, but it sends nothing, so the group knows only whether this site is idle."""
    site, group = network.site, network.group
    if not isinstance(funcs, Mapping) or funcs.keys() - {site} or funcs.get(site, ...) is None:
        raise InputError(
            f"On a network, a site passes its own {what} alone, as {{{site!r}: {what}}}, or {{}} "
            "if it holds no data. What has all agents in one process, as AskTell does, takes a "
            "graph instead."
        )
    shares = [funcs.get(node) for node in network.graph]
    return shares, group.with_idle([] if funcs else [group.rank])


def for_sites(dim: int, links: Links) -> Choice | None:
    if dim > MOST_DIMENSIONS or links.compression is not None:
        return None
    return Choice("portfolio", "its sums are masked, and a site's restart loses no call")


def with_zeros(funcs: Sequence[Any], idle: Collection[int]) -> list[Any]:
    """A site without data gossips with the function 0, which leaves the minimizer in place."""
    return [(lambda x: 0.0) if agent in idle else func for agent, func in enumerate(funcs)]


def solved(request: Request, solve: Callable[[Request], T]) -> T:
    """`solve(request)`, which on a network goes on from its result so far after each restart."""
    callback = request.watch.callback

    def attempt(group: Group, so_far: Any) -> T:
        request.watch.callback = callback  # which a solver may have wrapped
        start = so_far.checkpoint if so_far else request.start
        return solve(replace(request, group=group, start=start))

    return outlasting(request.group, attempt) if request.group.private else solve(request)


def outlasting(group: Group, attempt: Callable[[Group, T | None], T]) -> T:
    """Each attempt gets the group with all its idle sites, and the latest result so far."""
    so_far = None

    def work() -> T:
        nonlocal so_far
        try:
            so_far = attempt(group.roll_call(), so_far)
        except BaseException as error:
            so_far = getattr(error, "result", None) or so_far
            raise
        return so_far

    try:
        return group.persist(work)
    except BaseException as error:
        if so_far is not None:
            with_result(error, so_far)
        raise

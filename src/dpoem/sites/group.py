"""The sites as a group: one agent for each, and every message along an edge."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NoReturn, TypeVar

import numpy as np
import torch
from torch import Tensor

from dpoem.engine.distributed.group import Group, PeerLost, Restart
from dpoem.errors import RunError
from dpoem.sites.messages import decode, encode
from dpoem.sites.session import Session
from dpoem.watch import with_result

log = logging.getLogger(__name__)

T = TypeVar("T")

_TOO_FEW = "at most two sites hold data, so masks hide nothing: each can take its term from the sum"
_UNMASKED = "this method's values are not masked, so the other sites see them"


@dataclass
class _Runs:
    """Shared with the copies that `assigned` makes."""

    finished: list[Callable[[], Any]] = field(default_factory=list)
    under_way: bool = False
    said: set[str] = field(default_factory=set)


class SiteGroup(Group):
    """Its calls belong inside `persist`, and come from one thread at a time."""

    private = True

    def __init__(self, session: Session) -> None:
        self._session = session
        self._names = list(session.roster.graph)
        self.rank = self._names.index(session.site)
        self.size = len(self._names)
        self._parent = list(session.tree.predecessors(session.site))  # none at the root
        self._children = list(session.tree.successors(session.site))
        self._runs = _Runs()

    def name(self, rank: int) -> str:
        return self._names[rank]

    def persist(self, work: Callable[[], T], *, finishes: bool = True) -> T:
        """Call `work`, and again whenever any site restarts, until all sites have finished it.

        A site that restarts begins with its first run, so earlier works may be called again too.
        A work that only continues a run never is, and the one that `finishes` it stands for all.
        An error counts as this site's death, unless it is marked as raised `everywhere`.
        """
        if self._runs.under_way:
            return work()
        self._runs.under_way = True
        try:
            while True:
                try:
                    self._catch_up()
                    if not finishes:
                        return work()
                    result, error = self._run(work)
                    break
                except Restart:
                    continue
        except BaseException:
            self._session.leave()
            raise
        finally:
            self._runs.under_way = False
        self._runs.finished.append(work)
        if error:
            raise error
        return result

    def abort(self, reason: str) -> NoReturn:
        """Raise InputError(reason) at every site, for good. The text is sent to all."""
        raise self._session.end(reason)

    def masks(self, count: int) -> list[int] | None:
        """The next masks modulo 2**2176, which add up to 0 if all sites draw as many."""
        self._working().attempt()
        if self._session.masks is None:
            return None
        if self.size - len(self.idle) <= 2:
            self._say_once(_TOO_FEW)
        return self._session.masks.draw(count)

    def send(self, peer: int, value: Any) -> None:
        self._working().exchange("pass", {self._neighbour(peer): value}, [])

    def receive(self, peer: int) -> Any:
        return self._working().exchange("pass", {}, [self._neighbour(peer)])[0]

    def swap(self, outgoing: Mapping[int, Tensor], incoming: Mapping[int, Tensor]) -> None:
        names = {peer: self._neighbour(peer) for peer in {*outgoing, *incoming}}
        self._say_once(_UNMASKED)
        sent = {names[peer]: _array(tensor) for peer, tensor in outgoing.items() if tensor.numel()}
        awaited = {names[peer]: tensor for peer, tensor in incoming.items() if tensor.numel()}
        received = self._working().exchange("swap", sent, list(awaited))
        self.bytes_sent += sum(tensor.nbytes for tensor in outgoing.values())
        for tensor, array in zip(awaited.values(), received, strict=True):
            self._check_alike([_array(tensor), array])
            tensor.copy_(torch.from_numpy(array).reshape(tensor.shape))

    def collect(self, value: T) -> list[T]:
        return self._from_each("collect", value)

    def broadcast(self, value: T) -> T:
        return self._spread("broadcast", value)

    def largest(self, *values: float) -> list[float]:
        return self._combine("largest", np.array(values, dtype=float), np.maximum).tolist()

    def add_up(self, tensor: Tensor) -> Tensor:
        return torch.from_numpy(self._combine("add_up", _array(tensor), np.add)).to(tensor)

    def gather(self, tensor: Tensor, n_agents: int) -> Tensor:
        everyone = tensor.new_empty(len(tensor), n_agents, *tensor.shape[2:])
        for rank, rows in enumerate(self._from_each("gather", _array(tensor))):
            own = np.flatnonzero(self.holders(n_agents) == rank).tolist()
            everyone[:, own] = torch.from_numpy(rows).to(tensor)
        return everyone

    def _catch_up(self) -> None:
        finished = self._runs.finished
        try:
            for work in finished[self._session.join(len(finished)) :]:
                self._run(work)
        except Exception as error:
            # The current work meets an ending in its first call, and can save what it has.
            if not self._session.ended:
                raise
            with_result(error, None)

    def _run(self, work: Callable[[], T]) -> tuple[Any, BaseException | None]:
        result: Any
        try:
            result, failure = work(), None
        except BaseException as error:
            if not hasattr(error, "everywhere"):
                raise
            result, failure = getattr(error, "result", None), error
        try:
            self._reduce("finished", None, lambda parts: None)
        except PeerLost as error:
            error.result = result
            raise
        return result, failure

    def _neighbour(self, peer: int) -> str:
        if not 0 <= peer < self.size or self._names[peer] not in self._session.neighbours.links:
            raise RunError(f"{self._session.site} has no link to the site of rank {peer}.")
        return self._names[peer]

    def _say_once(self, notice: str) -> None:
        if notice not in self._runs.said:
            self._runs.said.add(notice)
            log.warning("%s: %s.", self._session.site, notice)

    def _from_each(self, kind: str, own: T) -> list[T]:
        """By name on the way, so that the audit log shows whose values a site passed on."""

        def merged(parts: list[dict[str, T]]) -> dict[str, T]:
            return {site: item for part in parts for site, item in part.items()}

        by_site = self._reduce(kind, {self._session.site: own}, merged)
        return [by_site[site] for site in self._names]

    def _combine(self, kind: str, array: np.ndarray, operation: np.ufunc) -> np.ndarray:
        def combined(parts: list[np.ndarray]) -> np.ndarray:
            self._check_alike(parts)
            return np.asarray(operation.reduce(parts, dtype=array.dtype))

        return self._reduce(kind, array, combined)

    def _reduce(self, kind: str, own: T, combine: Callable[[list[T]], T]) -> T:
        partial = combine([own, *self._working().exchange(kind, {}, self._children)])
        self._session.exchange(kind, dict.fromkeys(self._parent, partial), [])
        return self._spread(kind, partial)

    def _spread(self, kind: str, value: T) -> T:
        """The root's value, which the root too gets as it arrives elsewhere."""
        received = self._working().exchange(kind, {}, self._parent)
        value = received[0] if received else decode(encode(value))
        self._session.exchange(kind, dict.fromkeys(self._children, value), [])
        return value

    def _working(self) -> Session:
        if not self._runs.under_way:
            raise RunError("Sites talk only inside group.persist(work), which outlasts a restart.")
        return self._session

    def _check_alike(self, arrays: list[Any]) -> None:
        own, *others = arrays
        for other in others:
            if not isinstance(other, np.ndarray) or (other.dtype, other.size) != (
                own.dtype,
                own.size,
            ):
                self.abort(
                    f"The sites are out of step: {self._session.site} did not get the {own.size} "
                    f"{own.dtype} numbers that it awaited. Run the same program at all of them."
                )


def _array(tensor: Tensor) -> np.ndarray:
    """NumPy has no bfloat16, and float32 holds it exactly."""
    return (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy(force=True)

"""Rows that go on from process to process, only between those that an arc joins."""

from typing import Any

import numpy as np
from scipy import sparse
from torch import Tensor

from dpoem.engine.distributed import exact
from dpoem.engine.distributed.group import Group
from dpoem.networks.routes import trees
from dpoem.networks.weights import Edges


class Forwarding:
    """A process takes in each row once, for all of its agents."""

    def __init__(self, edges: Edges, group: Group) -> None:
        self._group = group
        self._holders = group.holders(edges.n)
        self._own = group.owned(edges.n)
        tails, heads, _ = edges.arcs()
        ends = self._holders[tails], self._holders[heads]
        joined = sparse.csr_array((np.ones(len(tails)), ends), shape=(group.size, group.size))
        self._trees = trees(joined, np.arange(group.size))
        self._inward = trees(joined.T, np.arange(group.size))

    def gather(self, rows: Tensor) -> Tensor:
        """(all agents, ...) from (own agents, ...)."""
        table = rows.new_empty(len(self._holders), *rows.shape[1:])
        table[self._own] = rows
        parents, depths = (array[self._holders] for array in self._trees)
        for depth in range(1, depths.max() + 1):
            agents, receivers = np.nonzero(depths == depth)
            self._move(table, agents, parents[agents, receivers], receivers)
        return table

    def add_up(self, rows: np.ndarray, root: int) -> np.ndarray:
        """Exact partial sums go up to this agent's process, and the total comes down."""
        group, origin = self._group, self._holders[root]
        parents, own = self._inward.parents[origin], exact.as_integers(rows)
        terms = [own, group.masks(len(own)) or [0] * len(own)]
        masked = exact.packed([0] * len(own))
        for child in np.flatnonzero(parents == group.rank).tolist():
            terms.append(exact.unpacked(self._like(masked, group.receive(child))))
        partial = [sum(column) for column in zip(*terms, strict=True)]
        if group.rank == origin:
            return self.announce(exact.as_floats(partial), root)
        group.send(int(parents[group.rank]), exact.packed(partial))
        return self._like(np.empty(len(own)), self.announce(None, root))

    def announce(self, message: Any, sender: int) -> Any:
        """The message of this agent's process."""
        group, parents = self._group, self._trees.parents[self._holders[sender]]
        if parents[group.rank] >= 0:
            message = group.receive(int(parents[group.rank]))
        for child in np.flatnonzero(parents == group.rank).tolist():
            group.send(child, message)
        return message

    def _like(self, expected: np.ndarray, sent: Any) -> np.ndarray:
        if (getattr(sent, "dtype", ""), getattr(sent, "shape", ())) != (
            expected.dtype.name,
            expected.shape,
        ):
            here = self._group.name(self._group.rank)
            self._group.abort(f"The sum that reached {here} is not of the length that it awaited.")
        return sent

    def _move(
        self, table: Tensor, rows: np.ndarray, senders: np.ndarray, receivers: np.ndarray
    ) -> None:
        def by_peer(here: np.ndarray, there: np.ndarray) -> dict[int, list[int]]:
            ours = (here == self._group.rank) & (there != here)
            return {peer: rows[ours & (there == peer)].tolist() for peer in {*there[ours].tolist()}}

        awaited = by_peer(receivers, senders)
        incoming = {peer: table[these] for peer, these in awaited.items()}
        outgoing = {peer: table[these] for peer, these in by_peer(senders, receivers).items()}
        self._group.swap(outgoing, incoming)
        for peer, these in awaited.items():
            table[these] = incoming[peer]

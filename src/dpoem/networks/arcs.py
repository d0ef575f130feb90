"""The arcs that touch one process's agents, for messages that differ from arc to arc."""

from functools import cached_property

import numpy as np

from dpoem.networks.weights import Edges


class OwnArcs:
    """First the `n_out` arcs from the own agents, then those into them, process by process.

    `senders` and `receivers` number the own agents. Any other is counted as one past the last.
    """

    def __init__(self, edges: Edges, holders: np.ndarray, rank: int) -> None:
        tails, heads, numbers = edges.arcs()
        mine = holders == rank
        inward = np.flatnonzero(~mine[tails] & mine[heads])
        inward = inward[np.argsort(holders[tails[inward]], kind="stable")]
        self.held = np.r_[np.flatnonzero(mine[tails]), inward]
        self.n_all, self.n_out = len(tails), len(self.held) - len(inward)
        self.tails, self.heads, self.edges = tails[self.held], heads[self.held], numbers[self.held]
        self._n_own = mine.sum()
        place = np.where(mine, np.cumsum(mine) - 1, self._n_own)
        self.senders, self.receivers = place[self.tails], place[self.heads]
        self._most_neighbours = np.bincount(heads, minlength=1).max()

    def balance(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """In the own agents' order: an agent, an arc, and 1 if that leads to it or −1 if away."""
        agents = np.r_[self.receivers, self.senders]
        order = np.argsort(agents, kind="stable")[: np.count_nonzero(agents < self._n_own)]
        leaves, arcs = np.divmod(order, len(self.held))
        return agents[order], arcs, 1 - 2 * leaves

    @cached_property
    def by_neighbour(self) -> np.ndarray:
        """(own agent, neighbour): the arc from each, in the agents' order; else one past all."""
        arcs, slots = self._ranked(self.receivers, self.tails)
        table = np.full((self._n_own, self._most_neighbours), len(self.held))
        table[self.receivers[arcs], slots] = arcs
        return table

    @cached_property
    def slots(self) -> np.ndarray:
        """For each arc from an own agent, which of that agent's neighbours it leads to."""
        arcs, slots = self._ranked(self.senders, self.heads)
        return slots[np.argsort(arcs)]

    def _ranked(self, agents: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        arcs = np.lexsort((others, agents))[: np.count_nonzero(agents < self._n_own)]
        return arcs, np.arange(len(arcs)) - np.searchsorted(agents[arcs], agents[arcs])

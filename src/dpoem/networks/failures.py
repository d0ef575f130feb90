"""Which links and agents take part in each round of an unreliable network."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dpoem.networks.links import Links
from dpoem.networks.weights import Edges
from dpoem.streams import Purpose, Streams


class LinkStates(NamedTuple):
    weights: np.ndarray  # (seed, round, edge); 0 where the link carries nothing
    awake: np.ndarray  # (seed, round, agent)


class Failures:
    """Draws for the whole graph, so that every process sees the same ones without a message.

    A value that has to wait tries again within its round, and each `attempt` has its own draws.
    """

    def __init__(
        self, links: Links, edges: Edges, epoch: int, seeds: Sequence[int], attempt: int = 0
    ) -> None:
        self._links = links
        self._edges = edges
        self._n_seeds = len(seeds)
        self._drop = Streams(Purpose.DROP, seeds, [epoch], len(edges.ends), attempt)
        self._pairing = Streams(Purpose.PAIRING, seeds, [epoch], len(edges.ends), attempt)
        self._sleep = Streams(Purpose.SLEEP, seeds, [0], edges.n, attempt)

    def draw(self, start: int, count: int) -> LinkStates:
        links, edges = self._links, self._edges
        awake = np.ones((self._n_seeds, count, edges.n), dtype=bool)
        live = np.ones((self._n_seeds, count, len(edges.ends)), dtype=bool)
        if links.sleep:
            awake = self._sleep.uniforms(start, count)[:, :, 0] >= links.sleep
            live &= awake[..., edges.ends].all(axis=-1)
        if links.pairwise and live.size:
            live &= self._matched(self._pairing.uniforms(start, count)[:, :, 0] * live)
        if links.drop:
            live &= self._drop.uniforms(start, count)[:, :, 0] >= links.drop
        return LinkStates(live * (0.5 if links.pairwise else edges.weights), awake)

    def _matched(self, priority: np.ndarray) -> np.ndarray:
        """A random matching: the edges that have the top priority at both of their ends."""
        top = np.zeros((self._edges.n, *priority.shape[:2]))
        by_edge = np.moveaxis(priority, -1, 0)
        for end in self._edges.ends.T:
            np.maximum.at(top, end, by_edge)
        return np.moveaxis(top[self._edges.ends].max(axis=1) == by_edge, 0, -1)

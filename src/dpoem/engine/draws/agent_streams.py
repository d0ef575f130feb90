"""The agents' randomness, drawn for a block of rounds."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from dpoem.problems.base import Problem
from dpoem.streams import Purpose, Streams

_CODES_PER_WORD = 4


class AgentStreams:
    """Directions, samples and noise, keyed by seed, agent and round."""

    def __init__(
        self, problem: Problem, seeds: Sequence[int], agents: Sequence[int], queries: int
    ) -> None:
        self._problem = problem
        self._queries = queries
        self._streams = {
            purpose: Streams(purpose, seeds, agents, queries * width)
            for purpose, width in self.widths(problem).items()
        }

    @staticmethod
    def widths(problem: Problem) -> dict[Purpose, int]:
        """The 64-bit words that one query takes."""
        widths = {
            Purpose.DIRECTION: -(-problem.dim // _CODES_PER_WORD),
            Purpose.SAMPLE: problem.batch_size * (2 if problem.independent else 1),
        }
        return widths | ({Purpose.NOISE: 2} if problem.noise else {})

    def block(self, start: int, count: int) -> dict[str, np.ndarray]:
        """Arrays of shape (seed, round, agent, query, width)."""
        block = {
            "direction": self._streams[Purpose.DIRECTION].words(start, count).view("<i2"),
            "sample": self._streams[Purpose.SAMPLE].uniforms(start, count),
        }
        if self._problem.noise:
            uniforms = self._streams[Purpose.NOISE].uniforms(start, count)
            block["noise"] = self._problem.noise * ndtri(uniforms)
        return {
            name: array.reshape(*array.shape[:3], self._queries, -1)
            for name, array in block.items()
        }

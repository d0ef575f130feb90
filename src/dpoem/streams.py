"""Random words addressed by key and round.

Each key owns a PCG64 stream in which every round takes the same number of words. A jump reaches
any round, so a draw depends on its key and round alone, however the run is cut into blocks.
"""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np


class Purpose(IntEnum):
    """Part of every key. Changing a number changes every seeded result."""

    DIRECTION = 0
    SAMPLE = 1
    NOISE = 2
    DROP = 3
    SLEEP = 4
    PAIRING = 5
    SHARED = 6
    COMPRESSION = 7


class Streams:
    """One stream for each seed and owner (an agent, or a graph of a changing network).

    Each `part` is another independent set of them, for a round that needs several.
    """

    def __init__(
        self,
        purpose: Purpose,
        seeds: Sequence[int],
        owners: Sequence[int],
        width: int,
        part: int = 0,
    ) -> None:
        tail = (part,) if part else ()
        self._shape = (len(seeds), len(owners))
        self._width = width
        self._round = 0
        self._generators = [
            np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(int(purpose), owner, *tail)))
            for seed in seeds
            for owner in owners
        ]

    def words(self, start: int, count: int) -> np.ndarray:
        """uint64 of shape (seed, round, owner, width) for `count` rounds from `start`."""
        if start != self._round:
            for generator in self._generators:
                generator.advance((start - self._round) * self._width % 2**128)
        self._round = start + count
        # Rounds come first in memory, as they are read one at a time.
        words = np.empty((count, len(self._generators), self._width), dtype=np.uint64)
        for k, generator in enumerate(self._generators):
            words[:, k] = generator.random_raw(count * self._width).reshape(count, self._width)
        return words.reshape(count, *self._shape, self._width).swapaxes(0, 1)

    def uniforms(self, start: int, count: int) -> np.ndarray:
        """Like `words`, as float64 strictly between 0 and 1."""
        return ((self.words(start, count) >> 12) + 0.5) * 2.0**-52

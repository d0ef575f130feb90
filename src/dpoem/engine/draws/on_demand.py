"""What only some methods need of the engine, found out by their asking for it."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor

from dpoem.streams import Purpose, Streams

# From the graph's `Transport`, a first round and a count to an array of shape (seed, round, ...).
Supplier: TypeAlias = Callable[[Any, int, int], np.ndarray]


class Needs:
    """An input is made for its round alone when first asked for, and with each block from then on.

    So a method declares nothing, and one that does not ask pays nothing.
    """

    def __init__(self, seeds: Sequence[int]) -> None:
        self.seeds = seeds
        self.suppliers: dict[str, Supplier] = {}
        self.bytes_per_seed_and_round = 0
        self.blanks: dict[str, Tensor] = {}  # what the network remembers before any message
        self.gathers = False
        self.counts_bits = False
        self.rehearsing = False

    def block(self, transport: object, start: int, count: int) -> dict[str, np.ndarray]:
        return {name: supply(transport, start, count) for name, supply in self.suppliers.items()}

    def fetch(
        self, name: str, supplier: Callable[[], Supplier], transport: object, t: Tensor
    ) -> Tensor:
        """Round t's input, with an entry for each distinct seed."""
        new = name not in self.suppliers
        if new:
            self.suppliers[name] = supplier()
        array = self.suppliers[name](transport, 0 if t.is_meta else int(t), 1)[:, 0]
        self.bytes_per_seed_and_round += new * array[0].nbytes
        return torch.from_numpy(array).to(t.device)

    def codes(self, purpose: Purpose, owners: Sequence[int], queries: int, words: int) -> Supplier:
        """Directions in the form that `Draws` takes: (owner, query, code)."""
        streams = Streams(purpose, self.seeds, owners, queries * words)
        shape = len(owners), queries, 4 * words
        return lambda _, start, count: (
            streams.words(start, count).view("<i2").reshape(-1, count, *shape)
        )

    def uniforms(self, owners: Sequence[int], width: int, part: int) -> Supplier:
        streams = Streams(Purpose.COMPRESSION, self.seeds, owners, width, part)
        return lambda _, start, count: streams.uniforms(start, count)

"""What a round spends."""

from typing import TypeAlias

import torch
from torch import Tensor

COSTS = ("oracle_calls", "comm_rounds", "floats_sent")
# Where the bits that do not follow from the floats and the run's dtype are kept, if there are any.
OTHER_BITS = "run/other_bits"

Count: TypeAlias = int | Tensor  # a tensor has one entry for each replica, or one for all


class Bill:
    """The messages of one round. Plain ones are counted in Python, and add no work to it."""

    def __init__(self, float_bits: int) -> None:
        self._float_bits = float_bits
        self.exchanges: Count = 0
        self._floats: list[Count] = [0, 0]  # in all, and on each arc that is up
        self._other_bits: list[Count] = [0, 0]

    def add(self, floats: int, bits: int, times: Count, *, on_each_arc: bool) -> None:
        self._floats[on_each_arc] = self._floats[on_each_arc] + floats * times
        if other := bits - floats * self._float_bits:
            self._other_bits[on_each_arc] = self._other_bits[on_each_arc] + other * times

    def costs(self, calls: int, participants: Tensor) -> Tensor:
        """In the order of COSTS. `participants` are the agents awake, 1, and the arcs up."""
        in_all, on_each_arc = self._floats
        if _is_zero(in_all) and isinstance(self.exchanges, int):
            return participants * participants.new_tensor([calls, self.exchanges, on_each_arc])
        agents, one, arcs = participants.unbind(-1)
        costs = agents * calls, one * self.exchanges, in_all + arcs * on_each_arc
        return torch.stack(torch.broadcast_tensors(*costs), dim=-1)

    def other_bits(self, participants: Tensor) -> Tensor | None:
        in_all, on_each_arc = self._other_bits
        if _is_zero(in_all) and _is_zero(on_each_arc):
            return None
        return in_all + participants[:, 2] * on_each_arc


def _is_zero(count: Count) -> bool:
    return isinstance(count, int) and not count

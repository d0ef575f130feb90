"""What a run has spent, under the names that every trace gives it."""

from typing import NamedTuple


class Costs(NamedTuple):
    oracle_calls: int
    comm_rounds: int
    floats_sent: int
    bits_sent: int

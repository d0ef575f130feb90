"""Limits on what a run may spend, and how many rounds they leave."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass

from dpoem import checks
from dpoem.errors import InputError
from dpoem.networks.topology import Topology

_COLUMNS = {
    "max_calls": "oracle_calls",
    "max_total_calls": "oracle_calls",
    "max_exchanges": "comm_rounds",
    "max_floats": "floats_sent",
    "max_bits": "bits_sent",
}
_MOST_FREE_ROUNDS = 10_000


@dataclass(frozen=True)
class Budget:
    """A run ends with the last round that keeps every replica within all of these.

    `max_calls` is for each agent. The others limit the trace's totals over the network.
    """

    max_calls: int | None = None
    max_exchanges: int | None = None
    max_floats: int | None = None
    max_bits: int | None = None
    max_total_calls: int | None = None

    def __post_init__(self) -> None:
        for name, value in self.given().items():
            checks.whole_number(name, value, 1)

    def __bool__(self) -> bool:
        return bool(self.given())

    def __str__(self) -> str:
        return ", ".join(f"{name}={value}" for name, value in self.given().items())

    def given(self) -> dict[str, int]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def limits(self, n_agents: int) -> dict[str, int]:
        """By the trace's column."""
        limits: dict[str, int] = {}
        for name, value in self.given().items():
            total = int(value) * (n_agents if name == "max_calls" else 1)
            limits[_COLUMNS[name]] = min(total, limits.get(_COLUMNS[name], total))
        return limits

    def rough_rounds(self, topology: Topology, dim: int) -> int:
        """The rounds that it buys a method with one pair of calls and one message a round."""
        floats = max(1, topology.edges.n_arcs * dim)
        prices = {"max_calls": 2, "max_exchanges": 1, "max_floats": floats, "max_bits": 32 * floats}
        prices["max_total_calls"] = 2 * topology.n_agents
        bought = (int(value) // prices[name] for name, value in self.given().items())
        return min(bought, default=sys.maxsize)


class Account:
    """Follows a run's spending. Rounds may differ in price, so a span can turn out too long."""

    def __init__(self, budget: Budget, n_agents: int, spent: Mapping[str, int], open_ended: bool):
        self._budget = budget
        self._left = {name: limit - spent[name] for name, limit in budget.limits(n_agents).items()}
        self._spent = spent
        self._prices: dict[str, set[float]] = {name: set() for name in self._left}
        self._most_rounds = sys.maxsize
        self._open_ended = open_ended
        self._free_rounds = 0

    def affordable(self) -> int:
        """The rounds to try next, or 0 once the budget is spent."""
        rounds = self._most_rounds
        for name, prices in self._prices.items():
            if not prices:
                rounds = min(rounds, 1)
            elif dearest := max(prices):
                # At a steady price there is no need to try a round and throw it away.
                steady = len(prices) == 1
                rounds = min(rounds, max(int(self._left[name] // dearest), not steady))
        return rounds

    def pay(self, spent: Mapping[str, int], first: int, rounds: int) -> bool:
        """Book the span of `rounds` from round `first`. False means that it must be taken back."""
        bill = {name: spent[name] - self._spent[name] for name in self._left}
        if any(bill[name] > self._left[name] for name in bill):
            if (first, rounds) == (0, 1):
                raise InputError(f"The budget ({self._budget}) does not pay for one round.")
            self._most_rounds = rounds // 2
            return False
        self._free_rounds = 0 if any(bill.values()) else self._free_rounds + rounds
        if self._open_ended and self._free_rounds > _MOST_FREE_ROUNDS:
            raise InputError(
                f"This run spends none of its budget ({self._budget}), so it would never end: "
                "set rounds or max_calls."
            )
        for name, amount in bill.items():
            self._left[name] -= amount
            seen = {*self._prices[name], amount / rounds}
            self._prices[name] = {min(seen), max(seen)}
        self._spent = spent
        return True

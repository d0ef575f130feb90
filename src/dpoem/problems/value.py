"""`dpoem.Value`: what a function returns if it has constraints."""

from dataclasses import dataclass
from typing import Any

from dpoem.errors import InputError


@dataclass(frozen=True)
class Value:
    """A cost, and numbers that must each be at most 0 at every site."""

    cost: Any
    constraints: Any = ()

    def __float__(self) -> float:
        if self.constraints is not None and getattr(self.constraints, "__len__", lambda: 1)():
            raise InputError("Only method='portfolio' takes a Value with constraints.")
        return float(self.cost)

"""What a stage of the search is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

from dpoem.search.findings import Findings
from dpoem.search.ledger import Ledger


class Stage(ABC):
    name: ClassVar[str]
    rank: float  # of the stages that apply, the lowest runs

    def __init_subclass__(cls) -> None:
        cls.name = cls.__module__.rpartition(".")[2]

    def __init__(self, findings: Findings) -> None:
        self.findings, self.ledger = findings, findings.ledger
        self.dim, self.rng = findings.dim, findings.rng
        self.runs = 0  # that have begun

    @staticmethod
    def suits(ledger: Ledger) -> bool:
        """Whether it takes part at all."""
        return ledger.plain

    def applies(self) -> bool:
        """By default once, when other minima are worth looking for."""
        return not self.runs and self.findings.exploring()

    def limit(self) -> float:
        """The run is broken off once so many calls are used."""
        return self.findings.share(0.6)

    @abstractmethod
    def run(self) -> None: ...

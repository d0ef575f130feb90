"""What the stages of one search have in common: the scales, the record, and who agrees with it."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from dpoem.search.ledger import Ledger
from dpoem.search.local.descent import Descent
from dpoem.search.scales import Spans, first_sizes, runs_away
from dpoem.search.view import Point

_ENOUGH_AGREEING = 7  # searches that all end at one value
_SMALL = 12  # dimensions in which noise is met by CMA-ES and whole quadratics
_IDLE_CALLS = 2000  # for each dimension: so long a function with many minima may bring no gain


class Findings:
    """`budgets` are the run's, one for each time that it was given more calls."""

    def __init__(self, ledger: Ledger, rng: np.random.Generator, budgets: Sequence[int]) -> None:
        self.ledger, self.rng, self.dim = ledger, rng, ledger.region.dim
        self.sizes = first_sizes(ledger)
        self.spans: Spans | None = None  # once the first descent has ended
        self.noise = 0.0
        self.record = np.inf
        self.ends: list[Point] = []  # of the descents
        self.disagreed = False
        self.owed = 30 * self.dim  # calls that the next descents may spend
        self._last_gain = self._agreeing = self._others = 0
        # Under noise the calls are shared out in advance, and the last ones pick the answer.
        self.budgets = [budget for budget in budgets if budget > ledger.used]
        self.began, self.first_budget = ledger.used, budgets[0]
        self.faint = False  # whether the first descent has gained far more than the noise
        self.candidates = [ledger.start.x, ledger.best.x]
        self.axes = np.diag(np.minimum(self.sizes, ledger.region.width / 5))
        self.collapsed = False
        self.descender: Callable[..., Descent] = Descent  # a stage may know a better one
        self.done = False  # a stage has found that no other is needed

        self.small = ledger.noisy and self.dim <= _SMALL

    def share(self, part: float) -> float:
        """The calls used once this part of the plan is over. Only noise needs a plan."""
        if not self.ledger.noisy:
            return np.inf
        left = self.budgets[0] - self.began if self.budgets else 0
        return self.began + int(part * (left - min(max(left // 20, 9), left // 2, 600)))

    def exploring(self) -> bool:
        """Whether to look for other minima."""
        if self.spans is None or self.settled():
            return False
        return not self.ledger.noisy or (self.faint and self.ledger.used < self.share(0.6))

    def descent(self, record: float = np.inf) -> Descent:
        return self.descender(self.ledger, self.sizes, self.rng, record)

    def polish(self, start: Point) -> Point:
        descent = self.descent(record := self.ledger.best.f)
        if (found := descent.run(start)).f < record:
            self.noise = descent.noise
        return found

    def note(self, found: Point) -> Point:
        """Count the end of a search for or against the record."""
        ledger, tolerance = self.ledger, self.tolerance()
        if ledger.violations(ledger.best.x[None])[0]:
            return found
        if ledger.best.f < self.record - tolerance:
            self._last_gain = ledger.used
        alike = 2 * tolerance if ledger.noisy else max(1e3 * tolerance, 3 * self.noise)
        if abs(found.f - self.record) <= alike and ledger.varies:
            self._agreeing += 1
        else:
            self.disagreed = True
            self._others += 1
            self._agreeing = 1 if found.f < self.record else self._agreeing
        if ledger.best.f < self.record or not self.ends:
            self.record = ledger.best.f
            if self.spans is not None:  # what is near grows with the way to the record
                near = np.maximum(self.near, 2 * np.abs(ledger.best.x - ledger.start.x))
                self.spans = Spans(np.minimum(near, self.spans.wide), self.spans.wide)
            ledger.repeat(ledger.best)
        ledger.evidence.confirmed = self._agreeing > 1 and not ledger.noisy
        return found

    def tolerance(self) -> float:
        """The least gain that counts."""
        if self.ledger.noisy:
            return 6 * self.noise
        gained = self.ledger.start.f - self.record
        return max(min(100 * self.noise, 1e-10 * abs(self.record)), 1e-18 * gained)

    def settled(self) -> bool:
        ledger = self.ledger
        idle = ledger.used - self._last_gain
        if idle > max(_IDLE_CALLS * self.dim, 3 * self._last_gain) or runs_away(ledger):
            return True
        # A start that is a local minimum makes the near span tiny, so searches agree too easily.
        above = self.record + 1e-3 * abs(self.record)
        if ledger.start.f < above and any(end.f > above for end in self.ends):
            return False
        return self._agreeing >= max(_ENOUGH_AGREEING, self._others)

    def span(self, number: int) -> np.ndarray:
        """In turn the near span, the wide one, and one between them."""
        assert self.spans is not None
        near, wide = self.spans
        return near * (wide / near) ** (0, 1, self.rng.random())[number % 3]

    @property
    def near(self) -> np.ndarray:
        assert self.spans is not None
        return self.spans.near

    def window(self, span: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The corners of a box of this span, around the best point as far as the bounds allow."""
        region = self.ledger.region
        lower = np.minimum(self.ledger.best.x - span / 2, region.upper - span).clip(region.lower)
        return lower, np.minimum(lower + span, region.upper)

    def somewhere(self, span: np.ndarray) -> np.ndarray:
        lower, upper = self.window(span)
        shares = self.rng.uniform(0.05, 0.95, self.dim)
        return self.ledger.region.project(lower + (upper - lower) * shares)

"""The rule that shares the budget between descents and CMA-ES."""

from __future__ import annotations

import itertools

import numpy as np

from dpoem.migrations.portfolio1.descent import PATIENCE, descend, descend_in_logs
from dpoem.migrations.portfolio1.evolution import Evolution, usual_population
from dpoem.migrations.portfolio1.frame import MOST_DENSE
from dpoem.migrations.portfolio1.ledger import Ledger, Point
from dpoem.migrations.portfolio1.lines import Lines, separable
from dpoem.migrations.portfolio1.logarithms import Logarithms, factors
from dpoem.migrations.portfolio1.probing import probe
from dpoem.migrations.portfolio1.scales import first_sizes, measure_spans, runs_away

_SPREAD = 0.15  # of a span: the first standard deviation of CMA-ES
_WINNERS_SHARE = 6  # calls for descents, for each of a CMA-ES run that did not beat them
_CALLS_IN_LOGS = 50  # for each dimension
_ENOUGH_AGREEING = 7  # searches that all end at one value
_IDLE_CALLS = 2000  # for each dimension: so long a function with many minima may bring no gain


class Restarts:
    def __init__(self, ledger: Ledger, rng: np.random.Generator) -> None:
        self.ledger, self.rng, self.dim = ledger, rng, ledger.region.dim
        self._sizes = first_sizes(ledger)
        self._ends: list[Point] = []  # of the descents
        self._record = np.inf
        self._draws = itertools.count()
        self._last_gain = self._agreeing = self._others = 0
        self._disagreed = False
        self._has_factors = factors(ledger, ledger.start.x).any()

    def begin(self, start: Point) -> Point:
        """Descend from the start, and measure the scales where that ends."""
        ledger = self.ledger
        patience = 2 if self._has_factors else PATIENCE  # it may be crawling the wrong way
        end, self.noise = descend(ledger, start, self._sizes, self.rng, patience=patience)
        self._record, self._last_gain = ledger.best.f, ledger.used
        self._ends.append(self._note(end))
        self.spans = measure_spans(ledger, end, self.noise)
        return end

    def go_on(self) -> None:
        """Restart until that no longer pays. Whichever kind holds the record gets the calls."""
        ledger, near = self.ledger, self.spans.near
        if self._has_factors:
            self._search_in_logs()
        if separable(ledger, near / 5, self.rng):
            self._search_lines()
        self._descend_for(30 * self.dim, most=5)
        ends = np.array([end.x for end in self._ends])
        apart = float(np.sqrt(np.mean(((ends - ledger.best.x) / near) ** 2)))
        population = usual_population(self.dim)
        if self._disagreed and apart < 0.05:  # one basin, whose bottom they could not reach
            center, spread = ledger.best.x, near * max(apart, 1e-4)
        else:
            center, spread = ends.mean(0), near * _SPREAD
            if self._disagreed:  # ripples are only averaged out by many samples for each dimension
                population = 3 * max(population, min(self.dim, MOST_DENSE) // 4)
        by_descent, by_evolution = ledger.best.f, np.inf
        for number in itertools.count(1):
            began = ledger.used
            found = self._evolve(Evolution(ledger, center, spread, population, self.rng))
            by_evolution = min(by_evolution, found.f)
            if by_descent <= by_evolution + 1e3 * self._tolerance():
                self._descend_for(_WINNERS_SHARE * (ledger.used - began))
                by_descent = min(by_descent, *(end.f for end in self._ends))
            if self._settled():
                return
            span = self._span(number)
            population = min(int(2 * population), 100 * usual_population(self.dim))
            center = ledger.best.x if number % 2 else self._somewhere(span)
            spread = span * _SPREAD

    def spread_at_noise(self) -> np.ndarray:
        """How far from the best point, along each axis, the function rises out of the noise."""
        steps = np.diag(self.spans.near / 100)
        probes = probe(
            self.ledger, self.ledger.best, steps, 30 * self.noise, 1e3 * self.noise, rise=True
        )
        return np.abs(probes.steps.diagonal())

    def _search_in_logs(self) -> None:
        """From the start again, by a descent and by a short run of CMA-ES. The best goes on."""
        ledger = self.ledger
        descend_in_logs(ledger, ledger.start, self._sizes, self.rng, self._record)
        logs = Logarithms(ledger, ledger.start, self._sizes)
        spread = np.minimum(logs.size, logs.region.width / 3)
        run = Evolution(logs, logs.start.x, spread, usual_population(self.dim), self.rng)
        while logs.used < _CALLS_IN_LOGS * self.dim:
            run.step()
        descend_in_logs(ledger, logs.natural(run.best), self._sizes, self.rng, ledger.best.f)
        is_news = ledger.best.f < min(ledger.rested, self._record - self._tolerance())
        if is_news or ledger.rested > self._record:  # or the first descent was cut short
            self._note(self._polish(ledger.best))

    def _search_lines(self) -> None:
        lines = Lines(self.ledger, *self._window(self.spans.near), self._tolerance())
        for patience in (40, 150):
            found = lines.search(patience)
            if found.f < self._record - self._tolerance():
                self._note(self._polish(found))
            if not lines.rippled():
                return

    def _descend_for(self, calls: int, most: float = np.inf) -> None:
        ledger = self.ledger
        until, most = ledger.used + calls, len(self._ends) + most
        while ledger.used < until and len(self._ends) < most and not self._settled():
            span = self._span(draw := next(self._draws))
            points = np.array([self._somewhere(span) for _ in range(3)])
            if draw % 2:
                points = self._over_decades(points)
            values = ledger(points)
            # From the far corner of a huge box, the way back is not worth its calls.
            if values.min() - self._record < 1e12 * max(
                ledger.start.f - self._record, abs(self._record), 1
            ):
                start = Point(points[values.argmin()], float(values.min()))
                self._ends.append(self._note(self._polish(start)))

    def _evolve(self, run: Evolution) -> Point:
        while not run.exhausted():
            run.step()
            scatter = run.scatter()
            hopeless = run.narrowed() and run.best.f - self._record > 10 * scatter
            if scatter <= self._tolerance() or hopeless:
                break
        return self._note(self._polish(run.best) if run.best.f < self._record else run.best)

    def _polish(self, start: Point) -> Point:
        record = self.ledger.best.f
        found, noise = descend(self.ledger, start, self._sizes, self.rng, record=record)
        if found.f < record:
            self.noise = noise
        return found

    def _note(self, found: Point) -> Point:
        ledger, tolerance = self.ledger, self._tolerance()
        if ledger.best.f < self._record - tolerance:
            self._last_gain = ledger.used
        alike = 2 * tolerance if ledger.noisy else max(1e3 * tolerance, 3 * self.noise)
        if abs(found.f - self._record) <= alike and ledger.varies:
            self._agreeing += 1
        else:
            self._disagreed = True
            self._others += 1
            self._agreeing = 1 if found.f < self._record else self._agreeing
        if ledger.best.f < self._record or not self._ends:
            self._record = ledger.best.f
            ledger.repeat(ledger.best)
        ledger.confirmed = self._agreeing > 1
        return found

    def _tolerance(self) -> float:
        """The least gain that counts."""
        if self.ledger.noisy:
            return 6 * self.noise
        gained = min(self.ledger.start.f - self._record, 1e3)
        return max(min(100 * self.noise, 1e-10 * abs(self._record)), 1e-14 * gained)

    def _settled(self) -> bool:
        idle = self.ledger.used - self._last_gain
        if idle > max(_IDLE_CALLS * self.dim, 3 * self._last_gain) or runs_away(self.ledger):
            return True
        # A start that is a local minimum makes the near span tiny, so searches agree too easily.
        above = self._record + 1e-3 * abs(self._record)
        if self.ledger.start.f < above and any(end.f > above for end in self._ends):
            return False
        return self._agreeing >= max(_ENOUGH_AGREEING, self._others)

    def _span(self, number: int) -> np.ndarray:
        """In turn the near span, the wide one, and one between them."""
        near, wide = self.spans
        return near * (wide / near) ** (0, 1, self.rng.random())[number % 3]

    def _window(self, span: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The corners of a box of this span, around the best point as far as the bounds allow."""
        region = self.ledger.region
        lower = np.minimum(self.ledger.best.x - span / 2, region.upper - span).clip(region.lower)
        return lower, np.minimum(lower + span, region.upper)

    def _somewhere(self, span: np.ndarray) -> np.ndarray:
        lower, upper = self._window(span)
        shares = self.rng.uniform(0.05, 0.95, self.dim)
        return self.ledger.region.project(lower + (upper - lower) * shares)

    def _over_decades(self, points: np.ndarray) -> np.ndarray:
        """Redraw what cannot be negative, such as a rate, evenly over its orders of magnitude."""
        region = self.ledger.region
        highest = np.minimum(region.upper, 1e3 * self._sizes)
        lowest = np.maximum(region.lower, 1e-5 * self._sizes)
        drawn = lowest * (highest / lowest) ** self.rng.random(points.shape)
        return region.project(np.where(region.lower >= 0, drawn, points))

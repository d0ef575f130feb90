"""With discrete parameters or constraints: CatCMA with margin, on an augmented Lagrangian."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from dpoem.search.evolution import usual_population
from dpoem.search.journal import Journal
from dpoem.search.ledger import Ledger
from dpoem.search.stage import Stage
from dpoem.search.view import Point

_FINE = 100  # levels from which a parameter is sampled as a real one


class Breed(Stage):
    """Each run has twice the population. Under noise one large run gets the calls."""

    ledger: Journal
    rank = 50

    @staticmethod
    def suits(ledger: Ledger) -> bool:
        return not ledger.plain

    def applies(self) -> bool:
        if self.ledger.noisy:
            return (
                self.dim > 0 and self.ledger.used + 20 * usual_population(self.dim) < self.limit()
            )
        return self.findings.exploring()

    def limit(self) -> float:
        return self.findings.share(1)

    def run(self) -> None:
        ledger, findings, began = self.ledger, self.findings, self.ledger.used
        population = usual_population(self.dim) * (
            4 if ledger.noisy else 2 ** min(self.runs - 1, 6)
        )
        population += -population % ledger.brief.workers
        centre = (
            ledger.answer.x if self.runs % 2 or ledger.noisy else findings.somewhere(ledger.extent)
        )
        findings.candidates += [ledger.answer.x] * 2
        strategy, penalty = self._strategy(centre, population), self._lagrangian()
        best, rank, since = ledger.best, (np.inf, np.inf), 0
        while since < 10 + 10 * self.dim // population or ledger.noisy:
            samples = [strategy.ask() for _ in range(population)]
            points = ledger.region.project(np.array([self._point(each) for each in samples]))
            points = ledger.rules.mended(points)
            values, over = ledger(points), ledger.violations(points)
            merits = penalty(values, ledger.trials.limits_at(points))
            strategy.tell(list(zip(samples, merits.argsort().argsort().tolist(), strict=True)))
            row, since = np.lexsort((values, over))[0], since + 1
            gain = rank[1] - values[row] - 1e-2 * abs(values[row] - findings.record)
            if over[row] < rank[0] or (over[row] == rank[0] and gain > 0):
                best, rank, since = Point(points[row], values[row]), (over[row], values[row]), 0
            if ledger.noisy:
                elite = points[merits.argsort()[: population // 2]]
                findings.candidates[-1] = ledger.region.project(np.median(elite, 0))
            if strategy.should_stop():
                break
        if not ledger.noisy:
            findings.note(findings.polish(best) if best.f < np.inf else best)
            findings.owed = ledger.used - began

    def _strategy(self, centre: np.ndarray, population: int) -> Any:
        from cmaes import CatCMAwM

        region, extent = self.ledger.region, self.ledger.extent
        self._centre, self._choices = centre, region.unordered
        self._reals = (region.levels > _FINE) & ~self._choices
        self._integers = ~self._reals & ~self._choices
        # It samples reals in units of the extent, and integers by their places.
        sides = (np.array([region.lower, region.upper]) - centre) / extent
        counts = region.levels[self._integers].astype(int)
        places = (-sides[0] * (region.levels - 1))[self._integers]
        spread = np.append(np.full(self._reals.sum(), 0.2), 0.2 * counts)
        return CatCMAwM(
            sides.T[self._reals].clip(-1e6, 1e6) if self._reals.any() else None,
            [np.arange(count) for count in counts] or None,
            region.levels[self._choices].astype(int).tolist() or None,
            population,
            mean=np.append(np.zeros(self._reals.sum()), places) if len(spread) else None,
            sigma=1.0,
            cov=np.diag(spread**2) if len(spread) else None,
            seed=int(self.rng.integers(2**31)),
        )

    def _point(self, sample: Any) -> np.ndarray:
        region, x = self.ledger.region, self._centre.copy()
        if self._integers.any():
            counts = np.zeros(self.dim)
            counts[self._integers] = sample.z
            x[self._integers] = region.stepped(region.lower, counts)[self._integers]  # type: ignore[attr-defined]
        if self._reals.any():
            x[self._reals] += self.ledger.extent[self._reals] * sample.x
        if self._choices.any():
            x[self._choices] = sample.c.argmax(1)
        return x

    def _lagrangian(self) -> Any:
        with warnings.catch_warnings(action="ignore"):  # it loads Matplotlib, or warns of its lack
            from cma.constraints_handler import AugmentedLagrangian

        lagrangian = AugmentedLagrangian(self.dim)
        lagrangian.logging = 0

        def merits(values: np.ndarray, limits: np.ndarray) -> np.ndarray:
            works, total = values < np.inf, values.copy()
            if limits.size and works.sum() > 1:
                with warnings.catch_warnings(action="ignore"):  # of constraints that do not vary
                    lagrangian.set_coefficients(values[works], limits[works])
                    total[works] += [sum(lagrangian(row)) for row in limits[works]]
                    lagrangian.update(values[total.argmin()], limits[total.argmin()])
            return total

        return merits

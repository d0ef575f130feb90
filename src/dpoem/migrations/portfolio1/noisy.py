"""The search on a noisy function, where no single value is believed."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np

from dpoem.migrations.portfolio1.evolution import Evolution, usual_population
from dpoem.migrations.portfolio1.frame import MOST_DENSE
from dpoem.migrations.portfolio1.ledger import Ledger, Point, Spent
from dpoem.migrations.portfolio1.restarts import Restarts
from dpoem.migrations.portfolio1.scales import first_sizes
from dpoem.migrations.portfolio1.surface import Surface

_FAINT = 300  # noise is faint if the first descent has gained so many deviations


class NoisySearch:
    """Descend, follow CMA-ES's mean, fit quadratics, and let fresh values pick among the ends."""

    def __init__(self, ledger: Ledger, rng: np.random.Generator) -> None:
        self._ledger, self._rng = ledger, rng
        self._candidates = [ledger.start.x]
        self._axes = np.diag(np.minimum(first_sizes(ledger), ledger.region.width / 5))
        self._surface: Surface | None = None
        ledger.noisy, ledger.confirmed, ledger.anchors = True, False, []
        ledger.estimate = ledger.best

    def run(self, budgets: Sequence[int]) -> None:
        ledger = self._ledger
        for budget in budgets:
            if (left := budget - ledger.used) <= 0:
                continue
            with self._until(budget - min(max(left // 20, 9), left // 2, 600)):
                if self._surface is None:
                    self._approach()
                self._refine()
            self._candidates.append(ledger.answer.x)
            with self._until(budget):
                self._race()
            if self._surface and self._surface.collapsed():
                return
        raise Spent

    @contextmanager
    def _until(self, used: float) -> Iterator[None]:
        """What runs inside ends quietly once so many calls are used."""
        ledger, whole = self._ledger, self._ledger.budget
        ledger.budget = min(int(used), whole)
        try:
            with suppress(Spent):
                yield
        finally:
            ledger.budget = whole

    def _approach(self) -> None:
        ledger, left = self._ledger, self._ledger.left
        restarts, began = Restarts(ledger, self._rng), ledger.used
        spread = self._axes.diagonal()
        with self._until(began + 0.5 * left):
            end = restarts.begin(ledger.best)
            spread = restarts.spans.near / 5
            if ledger.start.f - end.f > _FAINT * restarts.noise:
                with self._until(began + 0.4 * left):
                    restarts.go_on()
                spread = restarts.spread_at_noise()
        ledger.estimate = ledger.best
        self._candidates.append(ledger.best.x)
        self._axes = np.diag(spread)
        dense = ledger.region.dim <= MOST_DENSE
        with self._until(ledger.used + ledger.left * (0.6 if dense else 1)):
            self._follow(spread, until_level=dense)
        self._candidates.append(ledger.answer.x)

    def _follow(self, spread: np.ndarray, until_level: bool) -> None:
        """Run CMA-ES until its values level off. The answer is its recent means' average."""
        ledger, dim = self._ledger, len(spread)
        population = int(2 * usual_population(dim))
        run = Evolution(ledger, ledger.answer.x, spread, population, self._rng)
        window = 6 + 12 * dim // population
        means: deque[np.ndarray] = deque(maxlen=window // 2)
        samples: deque[np.ndarray] = deque(maxlen=window)
        patient_until = ledger.used + 0.35 * ledger.left
        try:
            while not run.exhausted():
                samples.append(run.step()[0])
                means.append(run.mean)
                ledger.estimate = Point(ledger.region.project(np.mean(means, 0)), run.medians[-1])
                if until_level and _level(
                    run.medians, window, strictly=ledger.used < patient_until
                ):
                    break
        finally:
            if len(samples) > 1 and until_level:
                scaled = (np.concatenate(samples) - run.mean) / run.deviations
                variances, turn = np.linalg.eigh(np.atleast_2d(np.cov(scaled.T)))
                self._axes = (
                    (turn * np.sqrt(variances.clip(1e-12) + 1e-12)) @ turn.T * run.deviations
                )

    def _refine(self) -> None:
        ledger = self._ledger
        self._surface = self._surface or Surface(ledger, ledger.answer.x, self._axes, self._rng)
        while not self._surface.collapsed():
            self._surface.step()
            ledger.estimate = Point(self._surface.center, ledger.answer.f)

    def _race(self) -> None:
        """Keep the last candidate unless another is clearly better, and measure its value anew."""
        ledger = self._ledger
        points = np.array(list({x.tobytes(): x for x in reversed(self._candidates)}.values()))
        rounds = min(ledger.left, 600) * 3 // 4 // len(points)
        winner, start = 0, next(i for i, x in enumerate(points) if (x == ledger.start.x).all())
        if rounds:
            values = np.array([ledger(points) for _ in range(rounds)])
            rarely_fails = np.isinf(values).mean(0) <= np.isinf(values).mean(0).min() + 0.3
            values = np.ma.masked_invalid(values)
            lead, error = _mean_and_error(values[:, :1] - values)
            lead = np.where(rarely_fails, lead - 2 * error, -np.inf)
            winner = int(lead.argmax())
            gain, error = _mean_and_error(values[:, [start]] - values[:, [winner]])
            winner = start if gain[0] < 0 else winner
            ledger.confirmed = bool(gain[0] > 2 * error[0])
            ledger.estimate = Point(points[winner], float(values[:, winner].mean()))
        fresh = np.array([ledger.at(points[winner]).f for _ in range(min(ledger.left, 150))])
        if np.isfinite(fresh).any():
            ledger.estimate = Point(points[winner], float(fresh[np.isfinite(fresh)].mean()))


def _level(series: list[float], window: int, strictly: bool) -> bool:
    """Whether it has stopped falling: at all, or else by far more than it scatters."""
    window = window if strictly else min(window, len(series) // 2)
    if not 4 <= 2 * window <= len(series):
        return not strictly
    earlier, recent = series[-2 * window : -window], series[-window:]
    scatter = 0 if strictly else 4 * np.median(np.abs(np.diff(recent)))
    return not np.median(recent) < np.median(earlier) - scatter


def _mean_and_error(columns: np.ma.MaskedArray) -> tuple[np.ndarray, np.ndarray]:
    errors = columns.std(0, ddof=1) / np.sqrt(columns.count(0))
    return np.ma.filled(columns.mean(0), 0.0), np.ma.filled(errors, 0.0)

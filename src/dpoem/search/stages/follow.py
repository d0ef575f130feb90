"""Under noise, run CMA-ES until its values level off. The answer is its recent means' average."""

from __future__ import annotations

from collections import deque

import numpy as np

from dpoem.search.evolution import Evolution, usual_population
from dpoem.search.local.frame import MOST_DENSE
from dpoem.search.local.reach import reach
from dpoem.search.stage import Stage
from dpoem.search.view import Point


class Follow(Stage):
    rank = 70

    def applies(self) -> bool:
        return not self.runs and self.findings.small

    def limit(self) -> float:
        used = self.ledger.used
        return used + (self.findings.share(1) - used) * (0.6 if self.dim <= MOST_DENSE else 1)

    def run(self) -> None:
        ledger, findings = self.ledger, self.findings
        # Descents compare single values, so they may have ended anywhere.
        ends = np.unique([*findings.candidates[2:], ledger.answer.x, ledger.best.x], axis=0)
        values = np.array([ledger(ends) for _ in range(5)])
        least = np.median(values - values.min(1, keepdims=True), axis=0).argmin()
        ledger.estimate = Point(ends[least], float(np.median(values[:, least])))
        findings.candidates[2:] = [ends[least]]
        findings.axes = np.diag(spread := self._spread())
        population = 2 * usual_population(self.dim)
        run = Evolution(ledger, ledger.answer.x, spread, population, self.rng)
        window, until_level = 6 + 12 * self.dim // population, self.dim <= MOST_DENSE
        means: deque[np.ndarray] = deque(maxlen=window // 2)
        samples: deque[np.ndarray] = deque(maxlen=window)
        patient_until = ledger.used + 0.35 * ledger.left
        with ledger.until(np.inf):
            while not run.exhausted():
                samples.append(run.step()[0])
                means.append(run.mean)
                ledger.estimate = Point(ledger.region.project(np.mean(means, 0)), run.medians[-1])
                if until_level and _level(run.medians, window, ledger.used < patient_until):
                    break
        findings.candidates.append(ledger.answer.x)
        if len(samples) > 1 and until_level:
            scaled = (np.concatenate(samples) - run.mean) / run.deviations
            variances, turn = np.linalg.eigh(np.atleast_2d(np.cov(scaled.T)))
            lengths = np.sqrt(variances.clip(1e-12) + 1e-12)
            findings.axes = (turn * lengths) @ turn.T * run.deviations

    def _spread(self) -> np.ndarray:
        findings, noise = self.findings, self.findings.noise
        if findings.spans is None:
            return findings.axes.diagonal()
        lengths = reach(self.ledger, self.ledger.answer, findings.near / 100, 100 * noise)
        return np.where(np.isnan(lengths), findings.near / 5, lengths)


def _level(series: list[float], window: int, strictly: bool) -> bool:
    """Whether it has stopped falling: at all, or else by far more than it scatters."""
    window = window if strictly else min(window, len(series) // 2)
    if not 4 <= 2 * window <= len(series):
        return not strictly
    earlier, recent = series[-2 * window : -window], series[-window:]
    scatter = 0 if strictly else 4 * np.median(np.abs(np.diff(recent)))
    return not np.median(recent) < np.median(earlier) - scatter

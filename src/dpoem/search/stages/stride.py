"""Conjugate gradients with wide differences, which see through noise, rounding and kinks."""

from __future__ import annotations

from itertools import combinations

import numpy as np
from scipy import fft, stats

from dpoem.search.findings import Findings
from dpoem.search.local.probing import measure_noise
from dpoem.search.local.reach import adjusted, reach
from dpoem.search.stage import Stage
from dpoem.search.view import Point

_MEMORY = 2  # earlier steps that are searched together with the slope


class Stride(Stage):
    """All lengths are in `self._unit`, along which each axis bends the function alike."""

    rank = 15

    _bend: float
    _radius: float

    def __init__(self, findings: Findings) -> None:
        super().__init__(findings)
        self._ran_until = -1.0
        self.rank = 5 if self.ledger.noisy else 15

    def applies(self) -> bool:
        if self.ledger.noisy:
            return (
                self.dim > 0
                and self._ran_until < self.limit()
                and (not self.runs or not self.findings.small)
            )
        return not self.runs and self.findings.spans is not None and self.findings.kinked

    def limit(self) -> float:
        return self.findings.share(0.35 if self.findings.small else 1)

    def run(self) -> None:
        ledger, findings, self._ran_until = self.ledger, self.findings, self.limit()
        if self.runs == 1:
            self._begin()
        while True:
            if len(self._gains) in (2, 6, 14, 30):
                self._rescale()
            slope = self._slope()
            gain = self._step(slope)
            self._gains.append(gain)
            self._bend = max(self._least_bend, 0.7 * gain, self._bend / 4)
            gained = sum(self._gains)
            if len(self._gains) > 3:
                ledger.evidence.outlook = self._at.f, sum(self._gains[len(self._gains) // 2 :])
            if ledger.noisy:
                ledger.estimate = self._at
                findings.faint = gained > 300 * findings.noise
                findings.axes = np.diag(self._unit * self._radius / np.sqrt(self.dim) ** 1)
            elif (
                sum(self._gains[-4:]) < max(1e-4 * gained, findings.tolerance())
                and len(self._gains) > 4
            ):
                findings.note(findings.polish(ledger.best))
                return

    def _begin(self) -> None:
        ledger, findings = self.ledger, self.findings
        self._at, self._noise = ledger.best, findings.noise
        if ledger.noisy:
            self._at, self._noise = measure_noise(ledger, ledger.best, findings.sizes, self.rng)
            findings.noise, change = self._noise, 20 * self._noise
            ledger.estimate, guess = self._at, findings.sizes / 10
        else:
            change, guess = (
                max((ledger.start.f - self._at.f) / self.dim, 100 * self._noise),
                findings.near / 10,
            )
        self._least_bend = max(20, self.dim * 0.4) * self._noise
        self._unit = reach(ledger, self._at, guess, change)
        self._unit = np.where(np.isnan(self._unit), guess, self._unit)
        self._bend, self._change, self._least_change = (
            max(change, self._least_bend),
            change,
            20 * self._noise,
        )
        self._radius = np.sqrt(self._bend / change)
        self._steps: list[
            np.ndarray
        ] = []  # each as long as bends the function by 1, with `_bend` 1
        self._gains: list[float] = []

    def _rescale(self) -> None:
        change = max(self._least_change, self._bend / self.dim)
        at = self._at if self.ledger.noisy else self.ledger.at(self._at.x)
        guess = (
            self._unit * self._radius * np.sqrt(change / self._bend)
            if self.dim < 0
            else self._unit * np.sqrt(change / self._change)
        )
        unit = adjusted(self.ledger, at, guess, change)
        self._steps = [step * self._unit / unit for step in self._steps]
        self._radius *= np.median(self._unit / unit)
        self._unit, self._change = unit, change

    def _rises(self, moves: np.ndarray) -> np.ndarray:
        """Over the point itself in the same batch, for the moves and their opposites."""
        moves = np.concatenate([moves, -moves, np.zeros((1, self.dim))])
        values = self.ledger(self.ledger.region.project(self._at.x + moves * self._unit))
        return np.nan_to_num(
            values[:-1] - values[-1], nan=np.inf, posinf=np.inf, neginf=np.inf
        ).reshape(2, -1)

    def _slope(self) -> np.ndarray:
        """Along directions that each move all axes a little, which keeps the bias small."""
        turn = fft.dct(np.diag(self.rng.choice([-1.0, 1.0], self.dim)), norm="ortho", axis=0)
        turn = turn[:, self.rng.permutation(self.dim)]
        ahead, behind = self._rises(self._radius * turn) / self._bend
        bends, slopes = ahead + behind, (ahead - behind) / 2
        usable = np.isfinite(bends)
        if not usable.any():
            self._radius /= 4
            return np.zeros(self.dim)
        usual = np.median(bends[usable])
        if self.ledger.noisy and self.dim > 5:
            usable &= np.abs(bends - usual) <= 6 * np.median(np.abs(bends - usual)[usable])
        size = abs(usual) + np.median(np.abs(slopes[usable])) / 3
        widest = np.sqrt(self.dim) * np.median(self.ledger.region.width / self._unit) / 8
        self._radius = min(self._radius / np.sqrt(size).clip(0.5, 4), widest)
        return np.where(usable, slopes, 0) @ turn

    def _step(self, slope: np.ndarray) -> float:
        """To the bottom of a quadratic over the slope and the last steps. Returns the gain."""
        region, x = self.ledger.region, self._at.x
        down = -slope * self._radius / (np.linalg.norm(slope) or 1)
        down = (region.project(x + down * self._unit) - x) / self._unit
        basis = np.array([down, *(step * np.sqrt(self._bend) for step in self._steps)])[: self.dim]
        slopes, hessian, error = self._quadratic(basis)
        if not np.isfinite(hessian).all():
            self._steps, self._radius = [], self._radius / 2
            return 0.0
        curvatures, turn = np.linalg.eigh(hessian)
        curvatures = np.maximum(np.abs(curvatures), max(2 * error, 1e-3))
        move = -turn @ (turn.T @ slopes / curvatures)
        move /= max(1, np.linalg.norm(move) / 4)
        bend = curvatures @ (turn.T @ move) ** 2
        promised = -(slopes @ move + bend / 2) * self._bend
        length, gain = self._line(move @ basis, promised)
        if length and bend:
            direction = move @ basis / np.sqrt(bend * self._bend)
            self._steps = [direction, *self._steps][:_MEMORY]
        else:
            self._steps = []
        self._at = Point(
            region.project(x + length * (move @ basis) * self._unit), self._at.f - gain
        )
        return gain

    def _quadratic(self, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The slopes and the Hessian in units of `_bend`, and their error."""
        count, pairs = len(basis), list(combinations(range(len(basis)), 2))
        moves = np.array([*basis, *((basis[i] + basis[j]) / 2 for i, j in pairs)])
        repeats = (
            int(np.clip(self.dim // 16, 3, 8))
            if self._bend < 5 * self._least_bend and self.ledger.noisy
            else 1
        )
        rises = np.array([self._rises(moves) for _ in range(repeats)]) / self._bend
        ahead, behind = rises.swapaxes(0, 1)
        slopes, bends = (
            stats.trim_mean(each, 0.34) for each in ((ahead - behind) / 2, ahead + behind)
        )
        hessian = np.diag(bends[:count])
        for (i, j), bend in zip(pairs, bends[count:], strict=True):
            hessian[i, j] = hessian[j, i] = 2 * bend - (bends[i] + bends[j]) / 2
        return slopes[:count], hessian, 3 * self._noise / self._bend / np.sqrt(repeats)

    def _line(self, move: np.ndarray, promised: float) -> tuple[float, float]:
        """How many such moves to make, and the gain. Values decide only where they stand out."""
        ledger, x = self.ledger, self._at.x
        slack = 5 * self._noise

        def gain(length: float) -> float:
            nonlocal slack
            ends = ledger.region.project(np.array([x, x + length * move * self._unit]))
            gains = np.sort([-np.diff(ledger(ends))[0] for _ in range(1 + 2 * ledger.noisy)])
            slack = max(
                5 * self._noise,
                3 * np.nan_to_num(np.diff(gains)).min(initial=np.inf) if ledger.noisy else 0,
            )
            return float(np.median(gains))

        length, best = 1.0, gain(1)
        if abs(best - promised) < slack:
            return 1.0, promised
        factor = 2.5 if best > promised else 0.4
        for _ in range(12):
            if (other := gain(length * factor)) <= best + slack / 2 and best > -slack:
                break
            length, best = length * factor, other
        return (length, max(best, 0.0)) if best > -slack else (0.0, 0.0)

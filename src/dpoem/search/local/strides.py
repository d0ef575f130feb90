"""Steps to the bottom of a quadratic over the slope and the last steps, all measured widely."""

from __future__ import annotations

from itertools import combinations

import numpy as np
from scipy import fft, stats

from dpoem.search.local.reach import adjusted, reach
from dpoem.search.view import Outlook, Point, View

_MEMORY = 2  # earlier steps that are searched together with the slope
_RESCALE_AFTER = (3, 12)  # steps
# A probe changes the function by at least so many deviations of the noise.
_ALONG_AN_AXIS = 20
_ALONG_ALL = 20
_FOR_EACH_AXIS = 0.25
# And by so many times the last step's gain, and the last probes' change.
_OF_THE_GAIN = 1.5
_OF_THE_LAST = 0.6
_POINTED = 2.7  # over twice the length, a bowl bends four times as much, and a cone twice


class Strides:
    """Moves are in `_unit`s, in which every axis changes the function alike."""

    def __init__(
        self,
        view: View,
        at: Point,
        guess: np.ndarray,
        noise: float,
        change: float,
        rng: np.random.Generator,
    ) -> None:
        self._view, self.at, self._noise, self._rng, self._dim = view, at, noise, rng, len(guess)
        self._least_bend = max(_ALONG_ALL, _FOR_EACH_AXIS * self._dim) * noise
        self._change = max(change, _ALONG_AN_AXIS * noise)
        unit = reach(view, at, guess, self._change)
        self._unit = np.where(np.isnan(unit), guess, unit)
        self._bend = max(self._change, self._least_bend)  # that probes should show
        self._radius = float(np.sqrt(self._bend / self._change))
        self._steps: list[np.ndarray] = []
        self.gains: list[float] = []
        self._growths: list[float] = []
        self._promises: list[float] = []  # a step that fails is no sign of a bottom

    @property
    def spread(self) -> np.ndarray:
        """Of each parameter, for samples that stand out of the noise."""
        return self._unit * self._radius / np.sqrt(self._dim)

    def advance(self) -> None:
        if len(self.gains) in _RESCALE_AFTER:
            self._rescale()
        repeats = max(1, 16 // self._dim) if self._is_drowned() else 1
        self.gains.append(self._step(np.mean([self._slope() for _ in range(repeats)], axis=0)))
        bend = max(self._least_bend, _OF_THE_GAIN * self.gains[-1], _OF_THE_LAST * self._bend)
        self._radius, self._bend = self._radius * np.sqrt(bend / self._bend), bend
        if len(self.gains) > 2:
            recent = np.maximum(self.gains, self._promises)[-max(2, len(self.gains) // 3) :]
            gain = recent.clip(max=4 * np.median(recent)).sum()  # a wild value can fake one
            self._view.evidence.expect(Outlook(self.at.f, gain), self._view.noisy)

    def _is_drowned(self) -> bool:
        return self._view.noisy and self._bend < 5 * self._least_bend

    def _rescale(self) -> None:
        change = max(_ALONG_AN_AXIS * self._noise, self._bend / self._dim)
        at = self.at if self._view.noisy else self._view.at(self.at.x)
        unit = adjusted(self._view, at, self._unit * np.sqrt(change / self._change), change)
        # A wild value can fake a short axis, and a curved edge a long one.
        usual = self._unit * np.median(unit / self._unit)
        unit = unit.clip(usual / 3, None if self._view.region.is_box else 3 * usual)
        self._steps = [step * self._unit / unit for step in self._steps]
        self._radius *= np.median(self._unit / unit)
        self._unit, self._change = unit, change

    def _probe(self, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """First and second differences, in `_bend`s. A batch's points may share their noise."""
        moves = np.concatenate([moves, -moves, np.zeros((1, self._dim))])
        values = self._view(self._view.region.project(self.at.x + moves * self._unit))
        ahead, behind = (values[:-1] - values[-1]).reshape(2, -1) / self._bend
        return (ahead - behind) / 2, np.nan_to_num(ahead + behind, nan=np.inf, posinf=np.inf)

    def _slope(self) -> np.ndarray:
        """Along directions that each move all axes a little, which keeps the bias small."""
        turn = fft.dct(np.diag(self._rng.choice([-1.0, 1.0], self._dim)), norm="ortho", axis=0)
        turn = turn[:, self._rng.permutation(self._dim)]
        slopes, bends = self._probe(self._radius * turn)
        if not (usable := np.isfinite(slopes + bends)).any():
            self._radius /= 4
            return np.zeros(self._dim)
        usual = np.median(bends[usable])
        if self._view.noisy and self._dim > 5:  # a wild value shows in the bend
            usable &= np.abs(bends - usual) <= 6 * np.median(np.abs(bends - usual)[usable])
        if self._view.noisy and usual > 0:
            self._growths.append(self._probe(2 * self._radius * turn[:1])[1][0] / bends[0])
            self._view.evidence.kinked = bool(np.median(self._growths[-5:]) < _POINTED)
        size = abs(usual) + np.median(np.abs(slopes[usable])) / 3
        widest = np.sqrt(self._dim) * np.median(self._view.region.width / self._unit) / 8
        self._radius = min(self._radius / np.sqrt(size).clip(0.5, 4), widest)
        return np.where(usable, slopes, 0) @ turn

    def _step(self, slope: np.ndarray) -> float:
        region, x = self._view.region, self.at.x
        down = -slope * self._radius / (np.linalg.norm(slope) or 1)
        down = (region.project(x + down * self._unit) - x) / self._unit
        basis = self._evened(np.array([down, *self._steps])[: self._dim])
        slopes, hessian, error = self._quadratic(basis)
        self._steps = []
        self._promises.append(self._bend)
        if not np.isfinite(hessian + slopes).all():
            return 0.0
        curvatures, turn = np.linalg.eigh(hessian)
        curvatures = np.maximum(np.abs(curvatures), max(2 * error, 1e-3))
        move = -turn @ (turn.T @ slopes / curvatures)
        move /= max(1, np.linalg.norm(move) / 4)
        bend = curvatures @ (turn.T @ move) ** 2
        promised = -(slopes @ move + bend / 2) * self._bend
        length, gain = self._line(move @ basis, promised)
        self._promises[-1] = 0 if gain else promised
        if length and bend:
            self._steps = [move @ basis / np.sqrt(bend), *basis[1:]][:_MEMORY]
        self.at = Point(region.project(x + length * (move @ basis) * self._unit), self.at.f - gain)
        return gain

    def _evened(self, basis: np.ndarray) -> np.ndarray:
        """Each direction as long as bends the function by about `_bend`."""
        for _ in range(3):
            slopes, bends = self._probe(basis)
            sizes = np.nan_to_num(np.abs(bends) + np.abs(slopes) / 5, nan=np.inf)
            if not (uneven := (sizes < 0.4) | (sizes > 3)).any():
                break
            basis = basis / np.where(uneven, np.sqrt(sizes).clip(0.5, 3), 1)[:, None]
        return basis

    def _quadratic(self, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The slopes, the Hessian and their error."""
        count, pairs = len(basis), list(combinations(range(len(basis)), 2))
        moves = np.array([*basis, *((basis[i] + basis[j]) / 2 for i, j in pairs)])
        repeats = int(np.clip(self._dim // 16, 3, 8)) if self._is_drowned() else 1
        slopes, bends = stats.trim_mean([self._probe(moves) for _ in range(repeats)], 0.34)
        hessian = np.diag(bends[:count])
        for (i, j), bend in zip(pairs, bends[count:], strict=True):
            hessian[i, j] = hessian[j, i] = 2 * bend - (bends[i] + bends[j]) / 2
        return slopes[:count], hessian, 3 * self._noise / self._bend / np.sqrt(repeats)

    def _line(self, move: np.ndarray, promised: float) -> tuple[float, float]:
        """How many such moves to make, and the gain. Values decide only where they stand out."""
        length, (best, slack) = 1.0, self._gain(move)
        if abs(best - promised) < slack:
            return 1.0, promised
        factor = 2.5 if best > promised else 0.4
        for _ in range(12):
            other, slack = self._gain(length * factor * move)
            if other <= best + slack / 2 and best > -slack:
                break
            length, best = length * factor, other
        return (length, max(best, 0.0)) if best > -slack else (0.0, 0.0)

    def _gain(self, move: np.ndarray) -> tuple[float, float]:
        """And how far off it may be."""
        view = self._view
        ends = view.region.project(np.array([self.at.x, self.at.x + move * self._unit]))
        gains = np.sort([-np.diff(view(ends))[0] for _ in range(3 if view.noisy else 1)])
        scatter = np.nan_to_num(np.diff(gains)).min() if view.noisy else 0
        return float(np.nan_to_num(np.median(gains), nan=-np.inf)), max(
            5 * self._noise, 3 * scatter
        )

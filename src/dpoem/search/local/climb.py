"""The descent for discrete parameters and constraints: real ones first, then the neighbours."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from dpoem.search.local.descent import Descent
from dpoem.search.local.section import Section
from dpoem.search.view import Point

_FINE = 20  # levels from which a parameter is first moved as a real one
_MOST_OPTIONS, _MOST_PAIRS = 30, 60  # moves that are tried at once


@dataclass
class Climb(Descent):
    view: Any  # a journal
    thrifty: bool = False  # few calls are left, and the start is nearly right
    thorough: bool = False  # it tunes the real parameters for each neighbour too
    keeps_options: bool = False
    rested: bool = False

    def run(self, start: Point) -> Point:
        """An end that is not feasible has the value infinity."""
        at = self._reals(self._among_neighbours(self._coarse(start)))
        while (moved := self._among_neighbours(at)) is not at or (
            (self.thorough or self.thrifty) and (moved := self._further(at)) is not at
        ):
            at = self._reals(moved)
        self.noise = 1e-9 * abs(at.f)
        return at if self._rank(at)[0] == 0 else Point(at.x, np.inf)

    def _reals(self, at: Point) -> Point:
        ledger, self.rested = self.view, True
        if not (free := ~ledger.region.discrete).any():
            return at
        if self.thrifty:
            section = Section(ledger, at, free, 0.02)
            self.rested = section.by_models(0.05)
            return section.best
        for number in range(5):  # each run forgets a curvature that may have misled the last
            before, at = at, self._slide(at, 0.1 / 10 ** min(number, 2), 10 * free.sum() + 30)
            gain = before.f - at.f
            is_slow = gain <= 1e-9 * abs(at.f) or at.f - self.record > gain
            if is_slow and self._rank(at)[0] == self._rank(before)[0]:
                break
        if self.thorough:  # differences are blind to values with few digits
            section = Section(ledger, at, free, 0.01)
            self.rested = section.by_models(1e-4)
            return section.best
        return at

    def _slide(self, at: Point, radius: float, steps: int) -> Point:
        section = Section(self.view, at, ~self.view.region.discrete, radius)
        section.by_slopes(steps, self.record)
        return section.best

    def _coarse(self, at: Point) -> Point:
        """Models on points far apart, which see past ripples and a lattice's steps."""
        region = self.view.region
        free = (region.levels >= _FINE) & ~region.unordered
        is_restart = self.record < np.inf and at.f != self.view.best.f
        if is_restart and self.view.boxed and not region.discrete.any():
            section = Section(self.view, at, free, 0.25)
            section.by_models(0.01)
            return section.best
        if self.thrifty or not (free & region.discrete).any():
            return at
        section = Section(self.view, at, free, radius := np.maximum(0.1, 1 / (region.levels - 1)))
        section.by_models(min(float((0.5 / region.levels / radius)[free].max()), 1))
        return section.best

    def _among_neighbours(self, at: Point) -> Point:
        """The point itself, if none is better."""
        while better := [
            near
            for near in self._asked(at.x, self._singles(at.x))
            if self._rank(near) < self._rank(at)
        ]:
            # The better moves may add up, and the best may bear repeating.
            joined = at.x
            for x, _ in reversed(better):
                joined = np.where(x != at.x, x, joined)
            found = min(better[0], self._at(joined), key=self._rank)
            move = (found.x - at.x) * ~self.view.region.unordered
            while self._rank(further := self._at(found.x + move)) < self._rank(found):
                found, move = further, 2 * move
            at = found
        return at

    def _further(self, at: Point) -> Point:
        """Moves of two parameters at once, and of one with the real parameters tuned for it."""
        region = self.view.region
        for found in self._asked(at.x, self._pairs())[:1]:
            if self._rank(found) < self._rank(at):
                return found
        if self._rank(found := self._newton(at)) < self._rank(at):
            return found
        for found in self._asked(at.x, self._singles(at.x)):
            # A neighbour that only a constraint rules out has not been refuted.
            if found.f == np.inf or not (self.thorough or found.f < at.f):
                continue
            if self.thorough and (found.x != at.x)[region.unordered].any():
                found = replace(self, thorough=False, keeps_options=True, record=at.f).run(found)
            elif not region.discrete.all():
                found = self._slide(found, 0.1, 6 if self.thorough else 2)
            if self._rank(found) < self._rank(at):
                return found
        return at

    def _newton(self, at: Point) -> Point:
        """The bottom of a quadratic through the neighbours, for a valley that no step follows."""
        region, trials = self.view.region, self.view.trials
        axes = region.discrete & ~region.unordered
        if (count := axes.sum()) < 2:
            return at
        step = np.ptp([region.stepped(at.x, sign * axes) for sign in (-1, 1)], axis=0) / 2
        is_near = (abs(trials.points - at.x) <= 2.01 * step).all(1) & (trials.values < np.inf)
        z = (trials.points[is_near] - at.x)[:, axes] / step[axes].clip(1e-300)
        rows, columns = np.triu_indices(count)
        terms = np.hstack([z, z[:, rows] * z[:, columns]])
        if len(z) <= terms.shape[1]:
            return at
        fit = np.linalg.lstsq(terms, trials.values[is_near] - at.f, rcond=None)[0]
        hessian, move = np.zeros((count, count)), np.zeros(region.dim)
        hessian[rows, columns] = fit[count:]
        move[axes] = -np.linalg.pinv(hessian + hessian.T) @ fit[:count]
        return self._at(at.x + move * step)

    def _singles(self, x: np.ndarray) -> list[np.ndarray]:
        region, moves = self.view.region, []
        for axis in np.flatnonzero(region.discrete & ~(region.unordered & self.keeps_options)):
            counts = np.array([-1, 1])
            if region.unordered[axis]:
                counts = self.rng.permutation(int(region.levels[axis]))[:_MOST_OPTIONS] - x[axis]
            moves += list(np.outer(counts, np.arange(len(x)) == axis))
        return moves

    def _pairs(self) -> list[np.ndarray]:
        region = self.view.region
        axes = np.eye(region.dim)[region.discrete & ~region.unordered]
        pairs = [(a + b, a - b, b - a, -a - b) for a, b in combinations(axes, 2)]
        return list(self.rng.permutation(np.reshape(pairs, (-1, region.dim)))[:_MOST_PAIRS])

    def _asked(self, x: np.ndarray, moves: list[np.ndarray]) -> list[Point]:
        """The points so many steps away, from the best on. None breaks a known constraint more."""
        if not moves:
            return []
        ledger, points = self.view, self.view.region.stepped(x, np.array(moves))
        points = ledger.rules.mended(points[(points != x).any(1)])
        if ledger.region.discrete.all():
            points = points[ledger.rules.breach(points) <= ledger.rules.breach(x[None])]
        values = ledger(points).tolist() if len(points) else []
        return sorted(map(Point, points, values), key=self._rank)

    def _at(self, x: np.ndarray) -> Point:
        return self.view.at(self.view.rules.mended(self.view.region.project(x[None]))[0])

    def _rank(self, point: Point) -> tuple[float, float]:
        return self.view.violations(point.x[None])[0], point.f

"""Which points promise most, going by all trials: expected gain times the chance of feasibility."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import erfcx, log_ndtr

from dpoem.search.process import Process
from dpoem.search.rules import Rules
from dpoem.search.trials import Trials

MOST_MODELLED, MOST_TRIALS = 30, 300  # parameters and trials, beyond which a model is too slow
_NEAREST = 120  # trials that a model is fitted to
_MOST_MODELS = 3  # for the constraints, which share them if they are more

Score = Callable[[np.ndarray], np.ndarray]


class Proposer:
    is_wary = False  # under noise: a trial is feasible only if the models are sure of it

    def __init__(self, trials: Trials, start: np.ndarray, rules: Rules, rng: np.random.Generator):
        self._trials, self._region, self._rng = trials, trials.region, rng
        self._start, self._extent, self._rules = start, rules.extent, rules
        self._processes: dict[object, Process] = {}
        self._turn = 0
        self.favourites = start[None]  # the best trials by the latest model, which noise fools less
        self.noise, self.promises = 0.0, [np.inf]  # by the models; the second is for each proposal

    def propose(self, count: int, beside: np.ndarray | None = None) -> np.ndarray:
        """New points, or fewer if none can be found. `beside` are asked with them."""
        trials, dim = self._trials, self._region.dim
        chosen = np.empty((0, dim)) if beside is None else beside
        values, end = trials.values[trials.values < np.inf], len(chosen) + count
        if len(values) < dim + 3 or not np.ptp(values):
            return self.scattered(count, chosen)
        if dim > MOST_MODELLED or trials.size > MOST_TRIALS:
            return self._around(chosen, count)
        for place in range(count):
            self._turn += 1
            chosen = np.vstack([chosen, self._most_promising(chosen, place == 0)])
        return chosen[end - count :]

    def scattered(self, count: int, beside: np.ndarray | None = None) -> np.ndarray:
        """Each far from all before it, among those that break the known constraints least."""
        taken = self._trials.points[-MOST_TRIALS:]
        taken = taken if beside is None else np.vstack([taken, beside])
        first = len(taken)
        for _ in range(count):
            points = self._trials.new(self._anywhere(200), taken)
            points = points[np.argsort(self._rules.breach(points), kind="stable")[:5]]
            if len(points):
                gaps = cdist(self._features(points), self._features(taken)).min(1, initial=np.inf)
                taken = np.vstack(
                    [taken, points[np.lexsort((-gaps, self._rules.breach(points)))[0]]]
                )
        return taken[first:]

    def _around(self, asked: np.ndarray, count: int) -> np.ndarray:
        """Longer and shorter forms of the steps that are asked, and steps to their sides."""
        best = self._trials.points[self._trials.ranking()[0]]
        steps = self._rng.choice(asked, 4 * count) - best
        length = np.linalg.norm(steps / self._extent, axis=1, keepdims=True).clip(1e-6)
        sideways = self._rng.normal(0, 0.3, steps.shape) * length * self._extent / len(best) ** 0.5
        points = best + (steps + sideways) * np.exp(self._rng.normal(0, 1, length.shape))
        points = np.vstack([self._region.project(points), self._anywhere(20 * count)])
        return self._trials.new(points, asked)[:count]

    def _most_promising(self, pending: np.ndarray, may_tune: bool) -> np.ndarray:
        trials, region = self._trials, self._region
        best, banned = trials.points[trials.ranking()[0]], np.full(region.dim, np.nan)
        distances = cdist(self._features(best[None]), self._features(trials.points))[0]
        if self._turn % 4 == 1 and region.unordered.any():  # an early lead starves the others
            axis = self._rng.choice(np.flatnonzero(region.unordered))
            banned[axis] = best[axis]
        score = self._score(np.argsort(distances, kind="stable")[:_NEAREST], pending, may_tune)
        leaders = self.favourites[np.argsort((self.favourites == banned).any(1), kind="stable")]
        points = np.vstack([self._mutated(leaders[:5], 1, 300), self._anywhere(200)])
        for shrink in 1, 0.3, 0.05, 0:
            points = trials.new(points[~(points == banned).any(1)], pending)
            if not len(points):
                return self.scattered(1, pending)
            points = points[np.argsort(-(scores := score(points)), kind="stable")[:4]]
            points = np.vstack([points, self._mutated(points, shrink, 100 * bool(shrink))])
        self.promises.append(3 * float(np.exp(scores.max())))
        return points[:1]

    def _score(self, rows: np.ndarray, pending: np.ndarray, may_tune: bool) -> Score:
        trials = self._trials
        works = rows[trials.values[rows] < np.inf]

        def fitted(
            name: object, rows: np.ndarray, values: np.ndarray, unseen: np.ndarray = pending
        ) -> Process:
            features = self._features(trials.points[rows])
            if name not in self._processes:
                self._processes[name] = Process(features.shape[1])
            (process := self._processes[name]).fit(features, values, may_tune)
            if len(unseen):  # as if they had come out as expected, so that none is tried again
                more = self._features(unseen)
                believed = process(more)[0]
                if len(unseen) > len(pending):
                    believed[len(pending) :] = believed[len(pending) :].clip(0)
                process.fit(np.vstack([features, more]), np.concatenate([values, believed]), False)
            return process

        limits, known = np.split(trials.limits[works], [trials.width - len(self._rules.bands)], 1)
        over = trials.limits[works].max(1, initial=0)
        seen = self._features(trials.points[works])
        limits = limits[:, (limits > 0).any(0) | (2 * limits.max(0) > limits.min(0))]
        limits = np.arcsinh(limits / np.median(abs(limits), axis=0).clip(1e-300))
        groups = np.array_split(limits.T, min(len(limits.T), _MOST_MODELS)) if limits.size else []
        bounds = [fitted(number, works, group.T.squeeze()) for number, group in enumerate(groups)]
        if self.is_wary and bounds:
            worst = [mean + 2 * deviation for mean, deviation in (each(seen) for each in bounds)]
            over = np.column_stack([*worst, known]).max(1, initial=0)
        if len(failed := trials.points[np.setdiff1d(rows, works)]):
            bounds.append(fitted("failure", rows, np.where(trials.values[rows] < np.inf, -1.0, 1)))
        heights, unit = _tamed(trials.values[works], over == 0)
        cost = fitted("cost", works, heights, np.vstack([pending, failed]))
        believed = cost(seen)[0]
        order = np.lexsort((believed, over))
        self.favourites, least = trials.points[works[order]], believed[order[0]]
        self.noise = unit * cost.noise

        def score(points: np.ndarray) -> np.ndarray:
            features = self._features(points)
            breach = self._rules.breach(points)
            total = -1e9 * (breach / (breach.max() or 1) + (breach > 0))
            for mean, deviation in (process(features) for process in bounds):
                total += log_ndtr(-mean / deviation).reshape(len(points), -1).sum(1)
            if over.min() > 0 and bounds:
                return total
            mean, deviation = cost(features)
            return total + np.log(unit * deviation) + _log_gain((least - mean) / deviation)

        return score

    def _features(self, points: np.ndarray) -> np.ndarray:
        """An unordered parameter has a column for each option, but for the second of two."""
        region = self._region
        spread = region.unordered & (region.levels > 2)
        scaled = (points - self._start) / self._extent
        options = [
            points[:, [axis]] == np.arange(region.levels[axis]) for axis in np.flatnonzero(spread)
        ]
        return np.hstack([scaled[:, ~spread], *(0.7 * columns for columns in options)])

    def _anywhere(self, count: int) -> np.ndarray:
        region, trials = self._region, self._trials
        centre = trials.points[trials.ranking()[0]] if trials.size else self._start
        lower = np.minimum(centre - self._extent / 2, region.upper - self._extent).clip(
            region.lower
        )
        margin = 0.5 / (region.levels - 1)  # so that the ends of a lattice get their share
        shares = self._rng.uniform(-margin, 1 + margin, (count, region.dim))
        return self._rules.mended(region.project(lower + self._extent * shares))

    def _mutated(self, points: np.ndarray, share: float, count: int) -> np.ndarray:
        region, rng = self._region, self._rng
        origins, shape = rng.choice(points, count), (count, region.dim)
        steps = (
            rng.normal(size=shape)
            * share
            * self._extent
            * 10 ** rng.uniform(-2.5, -0.4, (count, 1))
        )
        steps *= rng.random(shape) < rng.uniform(0.2, 1.5, (count, 1))
        jumps = rng.choice([-1, 1], shape) * self._extent / (region.levels - 1)
        options = rng.integers(np.where(region.unordered, region.levels, 1).astype(int), size=shape)
        jumped = np.where(region.unordered, options, origins + steps + jumps)
        is_jump = region.discrete & (rng.random(shape) < 0.8 / max(region.discrete.sum(), 2))
        points = np.where(is_jump, jumped, origins + steps * ~region.unordered)
        return self._rules.mended(region.project(points))


def _tamed(values: np.ndarray, feasible: np.ndarray) -> tuple[np.ndarray, float]:
    """Values far from the best are drawn in, so that they do not hide the differences near it."""
    least = values[feasible].min() if feasible.any() else values.min()
    rises = abs(values - least)
    unit = np.quantile(rises[rises > 0], 0.5) if rises.any() else 1
    return np.sign(values - least) * np.log1p(rises / unit), float(unit)


def _log_gain(lead: np.ndarray) -> np.ndarray:
    """log E[max(lead + z, 0)] for a standard normal z, which holds far into the tail."""
    behind = -abs(lead).clip(max=1e4)
    tail = np.log1p(behind * np.sqrt(np.pi / 2) * erfcx(-behind / np.sqrt(2)))
    tail -= behind**2 / 2 + np.log(2 * np.pi) / 2
    return np.where(lead > 0, np.log(lead.clip(1e-300) + np.exp(tail)), tail)

"""Coordinates z, with x = origin + z·basis, in which f looks round and is of order 1."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy import optimize

from dpoem.search.local.probing import Probes, is_coarse, shortest_stretch
from dpoem.search.region import inverse_of
from dpoem.search.view import Point, View

MOST_DENSE = 200  # dimensions in which a full metric is kept


class Frame:
    """From probes along the axes. A unit of the scaled function is `unit` of f.

    The curvature is understated by `boldness`, since SLSQP shortens a step for a call or two,
    but needs many gradients to lengthen one.
    """

    def __init__(
        self,
        view: View,
        origin: Point,
        probes: Probes,
        size: np.ndarray,
        noise: float,
        boldness: float,
    ) -> None:
        self._view, self.origin, self.noise = view, origin, noise
        self.dense = len(size) <= MOST_DENSE or not view.region.is_box
        self._central = is_coarse(noise, origin.f)
        steps, slope, bend = probes
        width = view.region.width
        straight = (np.abs(bend) < 10 * noise) & (np.abs(slope) > 1e3 * noise)
        least = np.abs(slope) * (np.abs(steps) / width).max(1)
        if straight.any():  # there, go as far as gains what a step along all of them can
            gain = _straight_gain(view, origin, probes, straight)
            least = np.where(
                straight, np.maximum(least, np.abs(slope) * np.abs(slope / gain)), least
            )
        curvature = np.maximum(least, np.where(straight, 0, np.abs(bend).clip(noise)))

        self.gain = float((slope / curvature) @ slope) / 2  # that a Newton step promises
        self.piecewise_linear = straight.mean() > 0.5 and len(size) > 8
        plain = self._central or straight.any() or not (self.dense and view.region.is_box)
        # In many dimensions, boldness mostly magnifies the gradient's errors.
        self._boldness = 3 if plain else min(boldness, max(10, 1e3 * (20 / len(size)) ** 4))
        self.unit = max(2 * self._boldness * self.gain, noise)
        stretches = np.sqrt(self._boldness * self.unit / curvature)  # in probing steps
        self.basis = stretches[:, None] * steps
        self.inverse = inverse_of(self.basis) if self.dense else None
        # No step goes much beyond where one parameter alone would gain all that is promised.
        alone = np.linalg.norm(self.basis, axis=0) / self._boldness
        self.reach = alone * (3 if boldness > 1 else 0.4)
        self.first_gradient = slope * stretches / self.unit
        # How far each parameter may have to go, by the function's own account.
        known = straight | (np.abs(bend) > 10 * noise)
        gains = slope * (slope / curvature)
        typical = np.median(gains[known]) if known.any() else 0
        ways = np.sqrt(gains.clip(typical, 10 * typical) / curvature)[:, None] * steps
        lengths = np.linalg.norm(ways[known], axis=0)
        self.size = np.minimum(np.where(lengths > 0, lengths, size), width)

        # A difference is as short as the noise allows, and no shorter.
        shrink = np.sqrt((100 if self._central else 10) * noise / curvature).clip(max=1)
        shrink = np.maximum(shrink, shortest_stretch(origin.x, steps))
        self._steps, self._bend = shrink[:, None] * steps, shrink**2 * bend
        self._step_lengths = shrink / stretches  # in z

    def gradient(self, at: Point) -> np.ndarray:
        """By differences between points of the region, in one batch."""
        (x, f), view, region = at, self._view, self._view.region
        steps, fits = region.inward(x, self._steps)
        ahead, behind = region.project(x + steps), region.project(x - steps)
        both = fits & self._central
        values = view(np.concatenate([ahead, behind[both]])) - f
        front, back = values[: len(steps)], np.full(len(steps), np.inf)
        back[both] = values[len(steps) :]
        if (retry := np.isinf(front) & fits & ~both).any():
            back[retry] = view(behind[retry]) - f
        # A side that is missing is replaced by the point itself, and the known bend taken off.
        has_front, has_back, half = np.isfinite(front), np.isfinite(back), self._bend / 2
        rises = (np.where(has_front, front, half) - np.where(has_back, back, half)) / self.unit
        moves = np.where(has_front[:, None], ahead, x) - np.where(has_back[:, None], behind, x)
        if self.inverse is None:
            return np.where(moves.diagonal(), rises * self.basis.diagonal() / moves.diagonal(), 0)
        moves = moves @ self.inverse / self._step_lengths[:, None]
        if not np.isfinite(moves).all():
            return np.full(len(x), np.nan)
        return np.linalg.lstsq(moves, rises / self._step_lengths, rcond=1e-8)[0]

    def learned_axes(self, path: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray | None:
        """Steps along the principal axes of the curvature on a path of points z and gradients."""
        if not self.dense or len(path) < 3:
            return None
        metric = optimize.BFGS(init_scale=self._boldness)
        metric.initialize(len(self.basis), "hess")
        for (z0, g0), (z1, g1) in pairwise(path):
            if (z1 - z0) @ (g1 - g0) > 0:
                metric.update(z1 - z0, g1 - g0)
        if not np.isfinite(matrix := metric.get_matrix()).all():
            return None
        curvatures, directions = np.linalg.eigh(matrix)
        curvatures = curvatures.clip(1e-14 * curvatures[-1])
        axes = (directions * np.sqrt(1e3 * self.noise / self.unit / curvatures)).T @ self.basis
        return axes if np.isfinite(axes).all() and axes.any(1).all() else None


def _straight_gain(view: View, origin: Point, probes: Probes, straight: np.ndarray) -> float:
    """What is gained by going on downhill along these axes, for as long as that pays."""
    move = -(1 / probes.slope[straight]) @ probes.steps[straight] / straight.sum()  # gains 1
    promised = gain = np.abs(probes.slope[straight]).max()
    for _ in range(14):
        gain = max(
            gain, reached := origin.f - view.at(origin.x + (promised := 8 * promised) * move).f
        )
        if reached < 0.3 * promised:
            break
    return float(gain)

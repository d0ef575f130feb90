"""The linear model of all sites' residuals, from their square, and its least within bounds."""

from __future__ import annotations

import numpy as np
from scipy import optimize


class Model:
    """‖offset + matrix·move‖², up to a constant, without the directions that are only error."""

    def __init__(self, square: np.ndarray, norms: np.ndarray, free: np.ndarray, error: float):
        self.square, self.free = square, free & (norms > 0)
        units, kept = norms[self.free], 1 + np.flatnonzero(self.free)
        sizes, axes = np.linalg.eigh(square[np.ix_(kept, kept)] / units / units[:, None])
        roots, axes = np.sqrt(sizes[sizes > error**2]), axes[:, sizes > error**2].T
        self.matrix = roots[:, None] * axes * units
        self.offset = axes @ (square[0, kept] / units) / roots
        self.is_whole = len(roots) == free.sum()

    def value(self, move: np.ndarray) -> float:
        change = self.matrix @ move[self.free]
        return float(self.square[0, 0] + change @ (2 * self.offset + change))

    def step(self, metric: np.ndarray, radius: float, room: np.ndarray) -> np.ndarray:
        """The best move whose length is about `radius` at most. `room` has its bounds."""
        move, units = np.zeros(len(metric)), metric[self.free]
        if not (size := float(np.linalg.norm(self.offset))):
            return move
        matrix, offset, radius = self.matrix / units, self.offset / size, radius / size
        left, sizes, right = np.linalg.svd(matrix, full_matrices=False)
        pulls, damping = -sizes * (left.T @ offset), 1e-40
        for _ in range(30):  # Newton's method on 1 / length, as in MINPACK
            parts = pulls / (sizes**2 + damping)
            if not (length := np.linalg.norm(parts)) > 1.05 * radius:
                break
            damping += (length / radius - 1) * length**2 / np.sum(parts**2 / (sizes**2 + damping))
        scaled, (lower, upper) = parts @ right, room[:, self.free] * units / size
        if ((scaled < lower) | (scaled > upper)).any():
            stacked = np.vstack([matrix, np.sqrt(max(damping, 1e-20)) * np.eye(len(units))])
            target = np.concatenate([-offset, np.zeros(len(units))])
            bounds = lower, np.maximum(upper, np.nextafter(lower, np.inf))
            scaled = optimize.lsq_linear(stacked, target, bounds, "bvls", tol=1e-14).x
        move[self.free] = scaled * size / units
        return np.nan_to_num(move)

"""The linear model of all sites' residuals, from their square, and its least within bounds."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from dpoem.search.region import Region, smooth_part


class Room(NamedTuple):
    """Where a move from `x` may go."""

    x: np.ndarray
    region: Region
    bounds: np.ndarray  # of the move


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

    def step(self, metric: np.ndarray, radius: float, room: Room) -> np.ndarray:
        """The best move whose length is about `radius` at most."""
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
        scaled, (lower, upper) = parts @ right, room.bounds[:, self.free] * units / size
        stacked = np.vstack([matrix, np.sqrt(max(damping, 1e-20)) * np.eye(len(units))])
        target = np.concatenate([-offset, np.zeros(len(units))])
        if ((scaled < lower) | (scaled > upper)).any():
            bounds = lower, np.maximum(upper, np.nextafter(lower, np.inf))
            scaled = optimize.lsq_linear(stacked, target, bounds, "bvls", tol=1e-14).x
        if not room.region.is_box:
            basis = np.eye(len(move))[self.free] * size / units[:, None]
            edge = smooth_part(room.region, room.x, self.square[0, 1:]).constraints(room.x, basis)
            if (edge["fun"](scaled) < 0).any():
                scaled = optimize.minimize(
                    lambda z: np.sum((stacked @ z - target) ** 2),
                    0 * scaled,
                    jac=lambda z: 2 * (stacked @ z - target) @ stacked,
                    method="SLSQP",
                    constraints=edge,
                    tol=1e-14,
                ).x
        move[self.free] = scaled * size / units
        return np.nan_to_num(move)

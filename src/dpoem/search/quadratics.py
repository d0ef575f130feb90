"""Find the bottom of a noisy bowl by fitting quadratics to ever more values."""

from __future__ import annotations

import numpy as np
from scipy import optimize, stats

from dpoem.search.ledger import Ledger
from dpoem.search.region import inverse_of, smooth_part

_MOST_CROSS_TERMS = 25  # dimensions; above, the quadratic is diagonal in the axes that it is given
_MOST_POINTS = 20_000  # in one fit


class Surface:
    """Samples x = center + z·axes, for a normal z, and moves and reshapes by each fit."""

    def __init__(
        self, ledger: Ledger, center: np.ndarray, axes: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._ledger, self._rng = ledger, rng
        self.center, self._axes = center, axes
        dim = len(center)
        crossed = dim <= _MOST_CROSS_TERMS
        self._pairs = np.triu_indices(dim) if crossed else (np.arange(dim), np.arange(dim))
        self._fewest = 4 * (len(self._pairs[0]) + 2 * dim + 4)
        self._count = self._fewest
        self._scale = 1.0  # of the axes, in those at first
        self.gains: list[float] = []  # that each fit has promised, by its weight
        self._variance = np.inf  # of the center, in the same unit

    def collapsed(self) -> bool:
        sizes = np.maximum(np.abs(self.center), np.abs(self.center - self._ledger.start.x))
        return bool((np.abs(self._axes).max(0) <= 1e-9 * sizes).all())

    def step(self) -> None:
        ledger, dim = self._ledger, len(self.center)
        count = ledger.left if self._fewest // 2 < ledger.left < 1.7 * self._count else self._count
        z, batch, values = self._sample(count)
        if len(values) < max(0.6 * count, 0.4 * self._fewest):  # too many fail
            self._axes = self._axes / 2
            return
        slope, hessian, error, too_wide = self._fit(z, batch, values)
        curvatures, turn = np.linalg.eigh(hessian)
        curvatures = np.maximum(np.abs(curvatures), 3 * error * np.sqrt(len(self._pairs[0]) / dim))
        move = self._lowest(slope, (turn * curvatures) @ turn.T)

        # Once the moves are within the noise, the fits are averaged by their precision.
        variance = (error / np.mean(curvatures) * self._scale) ** 2 + 1e-300
        allowance = error**2 * (1 + min(self._variance / variance, 3)) * stats.chi2.isf(0.001, dim)
        real = -(slope @ move) * np.median(curvatures) > allowance
        share = 1.0 if real or too_wide else 1 / (1 + variance / self._variance)
        self._variance = share * variance
        self.gains.append(-share * float(slope @ move) * self._unit / 2)
        self.center = ledger.region.project(self.center + share * move @ self._axes)

        if not (real and too_wide):
            self._count = min(int(1.3 * self._count), max(_MOST_POINTS, self._fewest))
        growth = 0.6 if too_wide else 1.6
        stretch = growth * np.sqrt(np.median(curvatures) / curvatures).clip(0.5, 2)
        axes = (turn * stretch) @ turn.T @ self._axes
        excess = (4 * np.linalg.norm(axes, axis=0) / ledger.region.width).clip(1)
        self._axes, self._scale = axes / excess, self._scale * growth / np.median(excess)

    def _fit(
        self, z: np.ndarray, batch: np.ndarray, values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float, bool]:
        """The slope and the Hessian, a slope's standard error, and whether f is no quadratic."""
        (rows, columns), dim = self._pairs, z.shape[1]

        def by_batch(table: np.ndarray) -> np.ndarray:
            return np.add.reduceat(table, np.flatnonzero(np.diff(batch, prepend=-1)))

        quartic = (z**2).sum(1, keepdims=True) ** 2
        table = np.hstack([z, z[:, rows] * z[:, columns], z**3, quartic, values[:, None]])
        # The points of a batch may share their noise, so only differences within one count.
        sizes = by_batch(np.ones(len(z), dtype=int))
        table -= np.repeat(by_batch(table) / sizes[:, None], sizes, axis=0)
        terms, values = table[:, :-1], table[:, -1]
        fit, misfit = _least_squares(terms[:, : dim + len(rows)], values)
        left_over = _least_squares(terms, values)[1]
        freedom = max(len(z) - len(sizes) - terms.shape[1], 1)
        # Such noise also tilts a whole batch, which then says less than its points would apart.
        independent = left_over @ left_over / freedom + 1e-30
        tilts = np.mean(np.sum(by_batch(z * left_over[:, None]) ** 2, axis=0)) / freedom
        noise = max(independent, tilts)
        explained = misfit @ misfit - left_over @ left_over  # by the cubic and quartic terms
        too_wide = explained / (dim + 1) / noise > stats.f.isf(0.003, dim + 1, freedom)
        hessian = np.zeros((dim, dim))
        hessian[rows, columns] = fit[dim:]
        error = np.sqrt(noise / len(z))
        return fit[:dim], hessian + hessian.T, float(error), bool(too_wide)

    def _sample(self, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Mirrored points in small batches: their z, their batch's number and their value."""
        ledger, size = self._ledger, 2 * max(2, count // 500)
        z = self._rng.standard_normal((count // size, size // 2, len(self.center)))
        points = ledger.region.project(self.center + np.hstack([z, -z]) @ self._axes)
        values = np.concatenate([ledger(batch) for batch in points])
        z = (points.reshape(len(values), -1) - self.center) @ inverse_of(self._axes)
        low, middle = np.quantile(values, [0.05, 0.5], method="lower")
        usable = np.isfinite(values) & (values <= middle + 1e3 * (middle - low))
        usable &= np.isfinite(z).all(1)
        values = values[usable] - middle
        self._unit = np.abs(values).max(initial=1e-300)
        return z[usable], (np.arange(len(z)) // size)[usable], values / self._unit

    def _lowest(self, slope: np.ndarray, hessian: np.ndarray) -> np.ndarray:
        """The quadratic's least point in the region, within the reach of the sample."""
        unit = np.trace(hessian) / len(slope)
        slope, hessian = slope / unit, hessian / unit
        region = smooth_part(self._ledger.region, self.center, inverse_of(self._axes) @ slope)
        move = optimize.minimize(
            lambda z: (z @ (slope + hessian @ z / 2), slope + hessian @ z),
            np.zeros(len(slope)),
            jac=True,
            method="SLSQP",
            bounds=optimize.Bounds(-2, 2),
            constraints=region.constraints(self.center, self._axes),
            tol=1e-12,
        ).x
        return np.nan_to_num(move).clip(-2, 2)


def _least_squares(terms: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients and the residuals."""
    coefficients = np.linalg.lstsq(terms, values, rcond=1e-10)[0]
    return coefficients, values - terms @ coefficients

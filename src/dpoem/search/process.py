"""scikit-learn's Gaussian process, with a prior on its lengths, for points in a unit box."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import minimize

_NOISE, _LEAST_NOISE = 1e-4, 1e-9  # variances, of values whose own is 1


class Process:
    """Its hyperparameters carry over from fit to fit, and are tuned again now and then."""

    def __init__(self, dim: int) -> None:
        # scikit-learn takes a second to import, which a search that needs no model should not pay.
        from sklearn.gaussian_process import kernels

        lengths = kernels.Matern(np.full(dim, 0.3 * dim**0.5), (1e-2, 1e2), nu=2.5)
        size = kernels.ConstantKernel(1, (1e-2, 1e4))
        self._kernel = size * lengths + kernels.WhiteKernel(_NOISE, (_LEAST_NOISE, 1))
        self._prior, self._widths = self._kernel.theta, np.array([2, *[1] * dim, 4])
        self._due = self._fits = 0

    def fit(self, points: np.ndarray, values: np.ndarray, may_tune: bool = True) -> None:
        from sklearn.gaussian_process import GaussianProcessRegressor

        tunes = may_tune and self._fits >= self._due
        self._model = GaussianProcessRegressor(
            self._kernel, optimizer=self._tuned if tunes else None, normalize_y=True, alpha=1e-8
        )
        with warnings.catch_warnings(action="ignore"):  # of hyperparameters on their bounds
            self._kernel = self._model.fit(points, values).kernel_
        self._scale = np.std(values, axis=0) + (np.ptp(values, axis=0) == 0)
        self._fits += may_tune
        if tunes:
            self._due = self._fits + len(points) // 10

    @property
    def noise(self) -> float:
        return float(self._scale * np.sqrt(self._kernel.k2.noise_level))

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and its deviation, without that of the noise."""
        with warnings.catch_warnings(action="ignore"):  # of variances that round to below 0
            mean, deviation = self._model.predict(points, return_std=True)
        variance = (deviation / self._scale) ** 2 - self._kernel.k2.noise_level
        return mean, self._scale * np.sqrt(variance.clip(1e-12))

    def _tuned(self, unlikeliness: Callable[..., Any], theta: np.ndarray, bounds: Any) -> Any:
        def with_prior(theta: np.ndarray) -> tuple[float, np.ndarray]:
            (value, gradient), away = unlikeliness(theta), (theta - self._prior) / self._widths
            return min(value, 1e10) + away @ away / 2, gradient + away / self._widths

        options = {"maxfun": 15, "ftol": 1e-4}
        found = minimize(with_prior, theta, jac=True, bounds=bounds, options=options)
        return found.x, found.fun

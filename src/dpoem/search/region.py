"""A domain as the search sees it: in NumPy, and without the directions in which it is flat."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch

from dpoem.errors import InputError
from dpoem.problems.domains import Ball, Box, Domain, L1Ball, Simplex

_FARTHEST = 1e100  # stands in for an infinite bound, so that squares stay finite
_JUST_INSIDE = 1 - 1e-14  # a projection can end one rounding error outside


class Region:
    """A box. The search's points have only the coordinates that equal bounds do not fix."""

    is_box = True

    def __init__(self, lower: np.ndarray, upper: np.ndarray) -> None:
        self.free = lower < upper
        self._fixed = lower
        self.lower = np.maximum(lower[self.free], -_FARTHEST)
        self.upper = np.minimum(upper[self.free], _FARTHEST)
        self.width = self.upper - self.lower
        self.dim = len(self.lower)
        self.discrete = self.unordered = np.zeros(self.dim, bool)
        self.levels = np.full(self.dim, np.inf)  # how many values each parameter can take

    def reduce(self, x: np.ndarray) -> np.ndarray:
        return self.project(x[..., self.free])

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Which of the user's points lie in the region, up to rounding."""
        slack = 0 if self.is_box else 1e-12 * (self.width.max(initial=1) + np.abs(points))
        return (np.abs(self.embed(self.reduce(points)) - points) <= slack).all(-1)

    def embed(self, points: np.ndarray) -> np.ndarray:
        """The user's points, from the search's."""
        full = np.empty((*points.shape[:-1], len(self.free)))
        full[...] = self._fixed
        full[..., self.free] = points
        return full

    def project(self, points: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(points, self.lower), self.upper)

    def hair(self, x: np.ndarray, sizes: np.ndarray | float = 0.0) -> np.ndarray:
        """A step inwards that changes only the last digits of `x`, or of its parameters' sizes."""
        length = np.maximum(64 * np.spacing(np.abs(x)), 1e-14 * sizes)
        return np.where(self.upper - x < x - self.lower, -length, length)

    def slack(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What must not be negative at `x`, beside the bounds, and its gradients."""
        return np.empty(0), np.empty((0, self.dim))

    def constraints(self, origin: np.ndarray, basis: np.ndarray) -> dict[str, Any]:
        """That origin + z·basis lies in the region, as SLSQP takes it."""
        reach = np.tile(np.linalg.norm(basis, axis=0), 2)
        normals = np.concatenate([basis.T, -basis.T]) / reach[:, None]
        room = np.concatenate([origin - self.lower, self.upper - origin]) / reach
        normals, room = normals[room < 1e9], room[room < 1e9]
        weight = 1 / np.linalg.norm(basis / self.width)

        def slack(z: np.ndarray) -> np.ndarray:
            return np.concatenate([room + normals @ z, weight * self.slack(origin + z @ basis)[0]])

        def gradients(z: np.ndarray) -> np.ndarray:
            return np.concatenate([normals, weight * self.slack(origin + z @ basis)[1] @ basis.T])

        return {"type": "ineq", "fun": slack, "jac": gradients}

    def on_edge(self, x: np.ndarray, steps: np.ndarray) -> bool:
        """Whether one of the steps, forwards or back, leaves the region."""
        ends = np.concatenate([x + steps, x - steps])
        return bool((self.project(ends) != ends).any())

    def inward(self, x: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each step or its opposite, whichever the edge cuts less, and whether both fit whole."""
        ahead, behind = (np.abs(self.project(end) - end).sum(-1) for end in (x + steps, x - steps))
        return np.where((ahead > behind)[:, None], -steps, steps), ahead + behind == 0


class _Round(Region):
    is_box = False

    def __init__(self, center: np.ndarray, radius: float) -> None:
        super().__init__(center - radius, center + radius)
        self._center = center
        self._radius = radius * _JUST_INSIDE - float(np.linalg.norm(np.spacing(center)))

    def project(self, points: np.ndarray) -> np.ndarray:
        offset = points - self._center
        share = self._radius / np.linalg.norm(offset, axis=-1, keepdims=True).clip(self._radius)
        return np.where(share < 1, self._center + share * offset, points)

    def slack(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        offset = (x - self._center) / self._radius
        return np.array([1 - offset @ offset]), -2 * offset[None] / self._radius


class _Diamond(Region):
    """The ℓ1 ball, which is flat within each orthant."""

    is_box = False

    def __init__(self, lower: np.ndarray, radius: float) -> None:
        super().__init__(lower, np.full(len(lower), radius))
        self._radius = radius * _JUST_INSIDE
        self._ball = L1Ball(self._radius)

    def project(self, points: np.ndarray) -> np.ndarray:
        outside = np.abs(points).sum(-1, keepdims=True) > self._radius
        if not outside.any():
            return points
        return np.where(outside, self._ball.project(torch.from_numpy(points)).numpy(), points)

    def orthant(self, signs: np.ndarray) -> _Orthant:
        return _Orthant(signs, self._radius)


class _Orthant(_Diamond):
    """The part of the ℓ1 ball with these signs."""

    def __init__(self, signs: np.ndarray, radius: float) -> None:
        super().__init__(np.full(len(signs), -radius), radius)
        self._signs = signs
        self.lower, self.upper = np.minimum(signs, 0) * radius, np.maximum(signs, 0) * radius
        self.width = self.upper - self.lower

    def project(self, points: np.ndarray) -> np.ndarray:
        return super().project(np.where(points * self._signs > 0, points, 0.0))

    def slack(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.array([1 - self._signs @ x / self._radius]), -self._signs[None] / self._radius


class _Shares(_Orthant):
    """The simplex, whose last coordinate is what the others leave."""

    def __init__(self, dim: int, total: float) -> None:
        super().__init__(np.ones(dim - 1), total)
        self._total = total

    def reduce(self, x: np.ndarray) -> np.ndarray:
        return self.project(x[..., :-1])

    def embed(self, points: np.ndarray) -> np.ndarray:
        rest = (self._total - points.sum(-1, keepdims=True)).clip(0)
        return np.concatenate([points, rest], axis=-1)


def smooth_part(region: Region, x: np.ndarray, gradient: np.ndarray) -> Region:
    """The region, or at the edge of an ℓ1 ball the orthant into which `x` descends."""
    if type(region) is not _Diamond or np.abs(x).sum() < 0.49 * region.width[0]:
        return region
    return region.orthant(
        np.copysign(1.0, np.where(np.abs(x) > 1e-12 * region.width, x, -gradient))
    )


def inverse_of(axes: np.ndarray) -> np.ndarray:
    """Of rows whose columns may be in very different units."""
    axes = np.nan_to_num(axes)
    units = np.abs(axes).max(0).clip(1e-300)
    return np.linalg.pinv(axes / units) / units[:, None]


def region_of(domain: Domain, dim: int) -> Region:
    def vector(value: Any) -> np.ndarray:
        return np.full(dim, np.asarray(value, dtype=np.float64))

    if isinstance(domain, Box):
        return Region(vector(domain.lower.numpy()), vector(domain.upper.numpy()))
    if isinstance(domain, Ball):
        center = 0 if domain.center is None else domain.center.numpy()
        return _Round(vector(center), float(domain.radius))
    if isinstance(domain, L1Ball):
        return _Diamond(vector(-float(domain.radius)), float(domain.radius))
    if isinstance(domain, Simplex):
        return _Shares(dim, float(domain.total))
    raise InputError(f"The portfolio needs a Ball, Box, L1Ball, Simplex or none, not {domain!r}.")

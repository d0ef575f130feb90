"""Convex sets with exact Euclidean projections.

Every operation acts on the last axis and has no branch on values, so it compiles. The constants
are tensors, not Python numbers, so that one compiled block serves every radius.
"""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.linalg import vector_norm

from dpoem import checks
from dpoem.errors import InputError


class Domain(ABC):
    """A set whose tensor attributes are the constants that define it."""

    name: ClassVar[str]

    @property
    def bounded(self) -> bool:
        return all(bool(value.isfinite().all()) for value in self._constants().values())

    @abstractmethod
    def project(self, x: Tensor) -> Tensor:
        """The nearest point of the domain to each vector of `x`, shape (..., d)."""

    @abstractmethod
    def support(self, direction: Tensor) -> Tensor:
        """The greatest ⟨direction, x⟩ over the domain."""

    @abstractmethod
    def reach(self, x0: Tensor) -> Tensor:
        """The greatest distance from `x0` to a point of the domain."""

    @abstractmethod
    def diameter(self, dim: int) -> float:
        """The greatest distance between two points of the domain in `dim` dimensions."""

    def shrink(self, margin: ArrayLike) -> Domain:
        """The points that keep `margin` from the boundary."""
        raise InputError(
            f"Probes cannot be kept inside the domain {self.name}: use a ball or a box, "
            "or leave the margin out."
        )

    def to(self, dtype: torch.dtype, device: torch.device | str) -> Self:
        """A copy whose constants need no conversion when it meets such tensors."""
        placed = copy.copy(self)
        for key, value in self._constants().items():
            setattr(placed, key, value.to(dtype=dtype, device=device))
        return placed

    def check_dim(self, dim: int) -> None:
        for key, value in self._constants().items():
            if value.ndim and len(value) != dim:
                raise InputError(
                    f"The {self.name}'s `{key}` has {len(value)} entries but the problem has "
                    f"{dim} dimensions: give one entry for each, or a single number."
                )

    def describe(self) -> dict[str, Any]:
        return {"name": self.name} | {k: v.tolist() for k, v in self._constants().items()}

    def __repr__(self) -> str:
        arguments = ", ".join(f"{k}={v.tolist()}" for k, v in self._constants().items())
        return f"{type(self).__name__}({arguments})"

    def _constants(self) -> dict[str, Tensor]:
        return {key: value for key, value in vars(self).items() if isinstance(value, Tensor)}


class Ball(Domain):
    """‖x − center‖₂ ≤ radius, around the origin by default."""

    name = "ball"

    def __init__(self, radius: float = 1.0, center: ArrayLike | None = None) -> None:
        self.radius = _positive("The ball's radius", radius)
        self.center = None if center is None else _finite("The ball's center", center)

    def project(self, x: Tensor) -> Tensor:
        radius = self.radius.to(x)
        scale = radius / torch.maximum(vector_norm(self._offset(x), dim=-1, keepdim=True), radius)
        # lerp returns x itself at a scale of 1, so a point inside is not rounded.
        return x * scale if self.center is None else torch.lerp(self.center.to(x), x, scale)

    def support(self, direction: Tensor) -> Tensor:
        shift = 0.0 if self.center is None else (direction * self.center.to(direction)).sum(-1)
        return shift + self.radius.to(direction) * vector_norm(direction, dim=-1)

    def reach(self, x0: Tensor) -> Tensor:
        return self.radius.to(x0) + vector_norm(self._offset(x0), dim=-1)

    def diameter(self, dim: int) -> float:
        return 2 * float(self.radius)

    def shrink(self, margin: ArrayLike) -> Ball:
        radius, width = float(self.radius), _finite("The margin", margin)
        if width.ndim:
            raise InputError("A ball takes one margin, not one for each coordinate.")
        _check_margin(float(width), radius, "the ball's radius")
        return Ball(radius - float(width), None if self.center is None else self.center.tolist())

    def _offset(self, x: Tensor) -> Tensor:
        return x if self.center is None else x - self.center.to(x)


class Box(Domain):
    """lower ≤ x ≤ upper, where each bound is a number or a vector, and may be infinite.

    For parameters with names, either may be a dict, which need not have them all.
    """

    name = "box"
    by_name: dict[str, tuple[Any, Any]] | None = None

    def __init__(self, lower: Any, upper: Any) -> None:
        if isinstance(lower, Mapping) or isinstance(upper, Mapping):
            lows, highs = (side if isinstance(side, Mapping) else {} for side in (lower, upper))
            lower, upper = (
                -math.inf if lows is lower else lower,
                math.inf if highs is upper else upper,
            )
            self.otherwise = lower, upper
            self.by_name = {n: (lows.get(n, lower), highs.get(n, upper)) for n in {**lows, **highs}}
        self.lower = _numbers("The box's lower bound", lower)
        self.upper = _numbers("The box's upper bound", upper)
        if self.lower.ndim and self.upper.ndim and len(self.lower) != len(self.upper):
            raise InputError(
                f"The box has {len(self.lower)} lower and {len(self.upper)} upper bounds: "
                "give as many of each."
            )
        if (self.lower > self.upper).any():
            raise InputError("A lower bound of the box exceeds its upper bound: swap them.")
        if not ((self.lower < math.inf).all() and (self.upper > -math.inf).all()):
            raise InputError(
                "A bound of the box must be a number, or -inf below and inf above for none."
            )

    def project(self, x: Tensor) -> Tensor:
        return torch.clamp(x, self.lower.to(x), self.upper.to(x))

    def support(self, direction: Tensor) -> Tensor:
        corner = torch.where(direction > 0, self.upper.to(direction), self.lower.to(direction))
        return torch.where(direction == 0, 0.0, direction * corner).sum(-1)

    def reach(self, x0: Tensor) -> Tensor:
        return vector_norm(torch.maximum(x0 - self.lower.to(x0), self.upper.to(x0) - x0), dim=-1)

    def diameter(self, dim: int) -> float:
        return float(vector_norm((self.upper - self.lower).expand(dim)))

    def shrink(self, margin: ArrayLike) -> Box:
        """A coordinate that equal bounds fix needs no margin."""
        margins, sides = _finite("The margin", margin), self.upper - self.lower
        if margins.ndim and sides.ndim and len(margins) != len(sides):
            raise InputError(f"There are {len(margins)} margins for a box of {len(sides)} sides.")
        what = "half its side of the box" if margins.ndim else "half the box's shortest side"
        pairs = np.broadcast(sides.numpy(), margins.numpy())
        for side, width in sorted(pair for pair in pairs if pair[0] > 0):
            _check_margin(width, side / 2, what)
        if not sides.all():
            margins = torch.where(sides > 0, margins, 0.0)
        return Box((self.lower + margins).tolist(), (self.upper - margins).tolist())


class Unbounded(Box):
    """The whole space."""

    name = "none"

    def __init__(self) -> None:
        super().__init__(-math.inf, math.inf)

    def project(self, x: Tensor) -> Tensor:
        return x

    def describe(self) -> dict[str, Any]:
        return {"name": self.name}

    def __repr__(self) -> str:
        return "Unbounded()"


class L1Ball(Domain):
    """‖x‖₁ ≤ radius."""

    name = "l1_ball"

    def __init__(self, radius: float = 1.0) -> None:
        self.radius = _positive("The ℓ1 ball's radius", radius)

    def project(self, x: Tensor) -> Tensor:
        size = x.abs()
        # The simplex's projection raises every entry of a point inside, and lowers all others.
        return torch.minimum(size, _onto_simplex(size, self.radius.to(x))).copysign(x)

    def support(self, direction: Tensor) -> Tensor:
        return self.radius.to(direction) * direction.abs().amax(-1)

    def reach(self, x0: Tensor) -> Tensor:
        radius = self.radius.to(x0)
        return (x0.square().sum(-1) + 2 * radius * x0.abs().amax(-1) + radius**2).sqrt()

    def diameter(self, dim: int) -> float:
        return 2 * float(self.radius)


class Simplex(Domain):
    """x ≥ 0 and Σx = total."""

    name = "simplex"

    def __init__(self, total: float = 1.0) -> None:
        self.total = _positive("The simplex's total", total)

    def project(self, x: Tensor) -> Tensor:
        return _onto_simplex(x, self.total.to(x))

    def support(self, direction: Tensor) -> Tensor:
        return self.total.to(direction) * direction.amax(-1)

    def reach(self, x0: Tensor) -> Tensor:
        total = self.total.to(x0)
        return (x0.square().sum(-1) - 2 * total * x0.amin(-1) + total**2).relu().sqrt()

    def diameter(self, dim: int) -> float:
        return math.sqrt(2) * float(self.total) if dim > 1 else 0.0


_BY_RADIUS: dict[str, Callable[[float], Domain]] = {
    Ball.name: Ball,
    Box.name: lambda radius: Box(-radius, radius),
    L1Ball.name: L1Ball,
    Simplex.name: Simplex,
    Unbounded.name: lambda radius: Unbounded(),
}


def make_domain(name: str, radius: float = 1.0) -> Domain:
    """A domain by name. `radius` is a box's half-width and a simplex's total."""
    checks.one_of("domain", name, _BY_RADIUS)
    return _BY_RADIUS[name](float(_positive("The domain's radius", radius)))


def _onto_simplex(x: Tensor, total: Tensor) -> Tensor:
    """max(x − λ, 0), where λ is the greatest (sum of the k largest entries − total) / k."""
    # The projection ignores a common shift, and without one a far point would swamp `total`.
    x = x - x.amax(-1, keepdim=True)
    count = torch.arange(1, x.shape[-1] + 1, dtype=x.dtype, device=x.device)
    levels = (x.sort(dim=-1, descending=True).values.cumsum(-1) - total) / count
    return (x - levels.amax(-1, keepdim=True)).relu()


def _numbers(what: str, value: ArrayLike) -> Tensor:
    try:
        array = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a number or a vector of numbers.") from None
    if array.ndim > 1 or array.size == 0:
        raise InputError(f"{what} must be a number or a vector, not of shape {array.shape}.")
    return torch.from_numpy(array.copy())


def _finite(what: str, value: ArrayLike) -> Tensor:
    numbers = _numbers(what, value)
    if not numbers.isfinite().all():
        raise InputError(f"{what} must be finite.")
    return numbers


def _positive(what: str, value: float) -> Tensor:
    number = _finite(what, value)
    if number.ndim or number <= 0:
        raise InputError(f"{what} must be one positive number, not {value!r}.")
    return number


def _check_margin(margin: float, limit: float, what: str) -> None:
    if not 0 < margin < limit:
        raise InputError(f"The margin must lie between 0 and {what} ({limit:g}), not {margin:g}.")

"""Generated problems with one basin, and random origins, units, rotations, domains and noise."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.stats import ortho_group

import dpoem

# Of coordinates z in which the minimum is 0 at the origin, and the start is about 1 in each entry.
SHAPES: dict[str, Callable[[np.ndarray], float]] = {
    "quadratic": lambda z: z @ z,
    "huber": lambda z: np.sum(np.sqrt(1 + 9 * z * z) - 1),
    "skewed": lambda z: np.sum(np.expm1(z.clip(max=50)) - z.clip(max=50) + (z - 50).clip(0)),
    "quartic": lambda z: np.sum(z**4 + 0.1 * z * z),
    "flattening": lambda z: np.log1p(4 * z @ z / len(z)),
    "cone": lambda z: np.sqrt(z @ z),
    "kinked": lambda z: np.abs(z).sum(),
    "curved": lambda z: z[0] ** 2 + 4 * np.sum((z[1:] - 0.5 * np.sin(z[:-1])) ** 2),
}
NOISES = ("none", "additive", "through rng", "relative", "heavy", "seeded", "sampled", "rounded")
DOMAINS = ("none", "box", "half-open", "ball", "l1 ball", "simplex")


@dataclass
class Bowl:
    """`points` is each agent's budget. `ample` is 1,000 + 50·d of them."""

    seed: int
    facts: dict[str, Any] = field(init=False)

    def __post_init__(self) -> None:
        rng = np.random.default_rng([22, self.seed])
        self.dim = dim = round(2 * 100 ** rng.random())
        shape = str(rng.choice(list(SHAPES), p=[0.3] + [0.1] * 7))
        self.noise = str(rng.choice(NOISES, p=[0.37] + [0.09] * 7))
        domain = str(rng.choice(DOMAINS, p=[0.35, 0.3, 0.1, 0.15, 0.05, 0.05]))
        self.ample = rng.random() < 0.6
        self.points = int((1000 + 50 * dim) * (1 if self.ample else 10 ** rng.uniform(-1.7, 0.4)))
        self.outage = int(self.points * rng.random() ** 2) if rng.random() < 0.08 else None
        self.agents = int(rng.choice([1, 2, 3]))

        condition = 10 ** rng.uniform(0, 3)
        turn = ortho_group.rvs(dim, random_state=rng) if rng.random() < 0.6 else np.eye(dim)
        self._matrix = condition ** rng.uniform(-0.25, 0.25, (dim, 1)) * turn
        self._shape = SHAPES[shape]
        z0 = rng.normal(size=dim) * np.where(rng.random(dim) < 0.15, 0.01, 1)
        self._place(rng, domain, np.linalg.solve(self._matrix, z0) if rng.random() < 0.5 else z0)
        self._start_gap = 1.0
        self._start_gap = self.gap(self.x0)

        self._level = 10 ** rng.uniform(-4, -1.5)  # of the noise, in gaps of the start
        self._scale = 10 ** rng.choice(
            [0, rng.uniform(-12, 12), rng.uniform(-170, 170)], p=[0.4, 0.5, 0.1]
        )
        self._shift = rng.choice([0, rng.normal(), rng.normal() * 10 ** rng.uniform(0, 6)])
        self.facts = {
            "shape": shape,
            "noise": self.noise,
            "domain": domain,
            "dim": dim,
            "condition": condition,
            "level": self._level,
            "ample": self.ample,
            "outage": self.outage is not None,
        }

    def _place(self, rng: np.random.Generator, domain: str, offset: np.ndarray) -> None:
        dim, room = self.dim, 1 + 10 ** rng.uniform(-1, 1.5)
        unit = 10 ** rng.uniform(-6, 6) if rng.random() < 0.6 else 1.0
        self._units = np.full(dim, unit)
        if domain in ("none", "box", "half-open") and rng.random() < 0.5:
            self._units = 10 ** rng.uniform(-6, 6, dim)
        best = (
            -offset,  # a start of 0
            np.zeros(dim),
            rng.normal(size=dim) * 3,
            rng.normal(size=dim) * 10 ** rng.uniform(0, 7, dim) * (rng.random(dim) < 0.5),
        )[rng.integers(3 if domain == "l1 ball" else 4)]
        if domain == "simplex":
            best, start = rng.dirichlet(np.full(dim, 3), 2)
            unit = np.linalg.norm(start - best) / np.sqrt(dim)
            self._units, best, offset = np.full(dim, unit), best / unit, (start - best) / unit
        self.best, self.x0 = best * self._units, (best + offset) * self._units
        ends = np.array([self.best, self.x0])
        margins = room * self._units * rng.uniform(0.1, 1, (2, dim))
        center = ends.mean(0) + unit * rng.normal(size=dim) * rng.random()
        self.domain = {
            "none": lambda: None,
            "box": lambda: dpoem.Box(ends.min(0) - margins[0], ends.max(0) + margins[1]),
            "half-open": lambda: dpoem.Box(ends.min(0) - margins[0], np.inf),
            "ball": lambda: dpoem.Ball(room * np.linalg.norm(ends - center, axis=1).max(), center),
            "l1 ball": lambda: dpoem.L1Ball(room * np.abs(ends).sum(1).max()),
            "simplex": dpoem.Simplex,
        }[domain]()

    def gap(self, x: np.ndarray) -> float:
        """As a share of the start's."""
        return self._shape(self._z(x)) / self._start_gap

    def _z(self, x: np.ndarray) -> np.ndarray:
        return self._matrix @ ((x - self.best) / self._units)

    def functions(self) -> list[Callable[..., float]]:
        return [self._function(agent) for agent in range(self.agents)]

    def _function(self, agent: int) -> Callable[..., float]:
        own, level, calls = np.random.default_rng([self.seed, agent]), self._level, 0
        weight = 2 * (agent + 1) / (self.agents + 1)

        def sampled(x: np.ndarray, rng: np.random.Generator) -> float:
            # The minimum stays where it is, as the extra term is odd in the draw.
            tilt = rng.normal(size=self.dim) @ self._z(x) / np.sum(self._z(self.x0) ** 2)
            return self.gap(x) + 6 * np.sqrt(level) * tilt + level * rng.normal()

        def seeded(x: np.ndarray) -> float:
            return np.random.default_rng([agent, zlib.crc32(x.tobytes())]).normal()

        gaps = {
            "none": lambda x, rng: self.gap(x),
            "additive": lambda x, rng: self.gap(x) + level * own.normal(),
            "through rng": lambda x, rng: self.gap(x) + level * rng.normal(),
            "relative": lambda x, rng: (self.gap(x) + 0.1) * (1 + level * own.normal()),
            "heavy": lambda x, rng: self.gap(x) + level * own.standard_t(1.5) / 3,
            "seeded": lambda x, rng: self.gap(x) + level * seeded(x),
            "sampled": sampled,
            "rounded": lambda x, rng: np.round(self.gap(x) / (level / 10)) * level / 10,
        }[self.noise]

        def value(x: np.ndarray, rng: np.random.Generator | None) -> float:
            nonlocal calls
            calls += 1
            if agent == 0 and self.outage is not None and calls > self.outage:
                raise ConnectionError("the server is down")
            with np.errstate(all="ignore"):
                return self._scale * (weight * gaps(x, rng) + self._shift)

        if self.noise in ("through rng", "sampled"):
            return value
        return lambda x: value(x, None)

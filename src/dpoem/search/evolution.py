"""One run of CMA-ES, from the `cma` package, that can be paused."""

from __future__ import annotations

import warnings

import numpy as np

from dpoem.search.local.frame import MOST_DENSE
from dpoem.search.view import Point, View


def usual_population(dim: int) -> int:
    return 4 + int(3 * np.log(max(dim, 2)))


class Evolution:
    """Samples around `center`, at first with the standard deviations `spread`."""

    def __init__(
        self,
        view: View,
        center: np.ndarray,
        spread: np.ndarray,
        population: int,
        rng: np.random.Generator,
    ) -> None:
        self._view, self._center, self._spread = view, center, spread
        self._dim = len(center)
        self.best = Point(center, np.inf)
        self.leaders: list[float] = []  # each generation's least value
        self.medians: list[float] = []
        options = {
            "popsize": population,
            "CMA_diagonal": self._dim > MOST_DENSE,
            # So that it neither touches NumPy's global generator nor reads or writes files.
            "randn": lambda *shape: rng.standard_normal(shape),
            "seed": np.nan,
            "CMA_mirrors": 0,
            "verbose": -9,
            "signals_filename": "",
        }
        with warnings.catch_warnings(action="ignore"):  # it loads Matplotlib, or warns of its lack
            import cma

        # It needs two dimensions, so a single one gets an idle partner.
        self.strategy = cma.CMAEvolutionStrategy(np.zeros(max(self._dim, 2)), 1.0, options)
        # From 300 dimensions on, this check of its own steps draws from the global generator.
        self.strategy.adapt_sigma.check_consistency = lambda strategy: None

    @property
    def mean(self) -> np.ndarray:
        return self._view.region.project(
            self._center + self._spread * self.strategy.mean[: self._dim]
        )

    @property
    def deviations(self) -> np.ndarray:
        return self._spread * self.strategy.stds[: self._dim]

    def narrowed(self, share: float = 0.3) -> bool:
        return bool(np.median(self.deviations / self._spread) < share)

    def step(self) -> tuple[np.ndarray, np.ndarray]:
        """One generation's points and values."""
        samples = self.strategy.ask()
        wanted = self._center + self._spread * np.array(samples)[:, : self._dim]
        points = self._view.region.project(wanted)
        values = self._view(points)
        ordered = np.sort(values)
        self.leaders.append(float(ordered[0]))
        self.medians.append(float(ordered[len(values) // 2]))
        if ordered[0] < self.best.f:
            self.best = Point(points[values.argmin()], float(ordered[0]))
        # Ranks make a penalty harmless. A sample outside drops in rank, and failed ones are
        # ordered by their distance from the best point.
        outside = (((wanted - points) / self.deviations) ** 2).sum(1)
        ranks = np.searchsorted(ordered, values) + len(values) * outside / (4 + self._dim)
        if ordered[-1] == ordered[-2] > self._view.best.f:
            distance = np.linalg.norm((points - self._view.best.x) / self._spread, axis=1)
            if ordered[0] < ordered[-1] or ordered[0] > self._view.start.f:
                ranks += (values == ordered[-1]) * distance / (distance.max() + 1e-300)
        with warnings.catch_warnings():  # `verbose` leaves on some notes about its internals
            warnings.filterwarnings("ignore", module=r"cma\.")
            self.strategy.tell(samples, ranks.tolist())
        return points, values

    def scatter(self) -> float:
        """How much the values of the last generations differ."""
        count = 5 + 10 * self._dim // self.strategy.popsize
        if len(self.leaders) < count:
            return np.inf
        recent = self.leaders[-count:]
        typical = self.medians[-1] if self.medians[-1] < np.inf else max(recent)
        return max(*recent, typical) - min(recent)

    def exhausted(self) -> bool:
        """Whether its samples have shrunk to nothing, or have long stopped getting better."""
        if not self.leaders:
            return False
        deviations = self.deviations
        if (deviations < np.maximum(1e-13 * self._spread, 4 * np.spacing(np.abs(self.mean)))).all():
            return True
        if not (deviations < 1e12 * self._spread).all() or self.strategy.sm.condition_number > 1e14:
            return True
        count = 20 + 60 * self._dim // self.strategy.popsize
        if len(self.leaders) < 2 * count or len(self.leaders) % 10:
            return False
        return all(
            np.median(series[-count:]) >= np.median(series[-2 * count : -count])
            for series in (self.leaders, self.medians)
        )

"""Some parameters around a point, with the constraints, for the optimizers of other libraries."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy import optimize

from dpoem.search.ledger import Ledger
from dpoem.search.view import Point

_STEP = 1.5e-8  # of a difference
_MARGIN = 1e-11  # inside the constraints, in units of the section


class _Over(Exception):
    pass


class Section:
    """The point is at 0, the unit of length is `radius` of the extent, and slopes are about 1.

    `best` is the best point that has been asked through it.
    """

    def __init__(self, ledger: Ledger, origin: Point, free: np.ndarray, radius: np.ndarray | float):
        self._ledger, self._origin, self._free = ledger, origin, free
        self.best, self._over = origin, ledger.violations(origin.x[None])[0]
        self._unit, self.dim = (radius * ledger.extent)[free], int(free.sum())
        sides = np.array([ledger.region.lower, ledger.region.upper]) - origin.x
        self._lower, self._upper = (sides[:, free] / self._unit).clip(-1e15, 1e15)
        self._seen: dict[bytes, np.ndarray] = {}
        self._worst = np.append(
            0.0, [*ledger.limits_at(origin.x[None])[0], *self._edges(origin.x[None])[0]]
        )
        self._scales = np.ones_like(self._worst)
        self._bands = np.append(ledger.bands, np.zeros(len(self._worst) - 1 - len(ledger.bands)))

    @property
    def slope(self) -> float:
        return float(self._scales[0])

    def by_models(self, finest: float) -> bool:
        """COBYQA, down to this radius. It bears coarse values. True if it got there."""
        # SciPy's copy holds one lock for all threads, so a waiting AskTell would block others.
        import cobyqa

        lower, upper, eye = self._lower, self._upper, np.eye(self.dim)
        # Its first points, asked here in one batch: it keeps its centre off the bounds, or on them.
        centre = np.select(
            [lower > -0.5, upper < 0.5], [lower, upper], np.clip(0, lower + 1, upper - 1)
        )
        first = np.where(centre == upper, -1, 1)
        second = np.where((centre == upper) | (centre == lower), 2, -1) * first
        self._set_scales(np.vstack([centre, centre + eye * first, centre + eye * second]), 1)
        found = cobyqa.minimize(
            lambda z: self._at(z)[0],
            centre,
            bounds=optimize.Bounds(lower, upper),
            constraints=self._constraints(finest / 10),
            options={"radius_init": 1, "radius_final": finest, "maxfev": 150 * self.dim + 50},
        )
        self._enter(found.x, finest)
        return bool(found.status == 0)

    def by_slopes(
        self, steps: int, hopeless: float = np.inf, boldness: float = 1, steepest: float = np.inf
    ) -> None:
        """SLSQP on forward differences. It gives up if it creeps along above `hopeless`."""
        path, values = [np.zeros(self.dim)], []
        self._set_scales(np.vstack([path[0], self._probes(path[0], _STEP)]), _STEP)
        if self._scales[0] > steepest:  # the values are rough, and differences show only that
            return
        self._scales[0] /= boldness

        def cost(z: np.ndarray) -> float:
            if 0 < abs(z - path[-1]).max() < 3 * _STEP:  # the differences can tell no more
                path.append(z.copy())
                raise _Over
            return float(self._at(z)[0])

        def slope(z: np.ndarray) -> np.ndarray:
            path.append(z.copy())
            values.append(self._origin.f + self._scales[0] * self._at(z)[0])
            if len(values) > 5 and 0 < 30 * np.ptp(values[-5:]) < min(values[-5:]) - hopeless:
                raise _Over
            return self._slopes(z, _STEP)[0].copy()

        with suppress(_Over):
            found = optimize.minimize(
                cost,
                path[0],
                jac=slope,
                method="SLSQP",
                bounds=optimize.Bounds(self._lower, self._upper),
                constraints=self._constraints(_MARGIN),
                options={"maxiter": steps, "ftol": 1e-13},
            )
            path.append(found.x)
        self._enter(path[-1], _STEP)

    def _constraints(self, margin: float) -> list[optimize.NonlinearConstraint]:
        def part(rows: np.ndarray, lowest: float) -> optimize.NonlinearConstraint:
            return optimize.NonlinearConstraint(
                lambda z: self._excess(z, margin)[rows],
                lowest,
                0,
                lambda z: self._slopes(z, _STEP)[1:][rows],
            )

        # Of an equality's two columns, the first says all.
        equal, others = np.flatnonzero(self._bands), np.flatnonzero(self._bands == 0)
        parts = (equal[: len(equal) // 2], 0), (others, -np.inf)
        return [part(rows, lowest) for rows, lowest in parts if len(rows)]

    def _enter(self, z: np.ndarray, step: float) -> None:
        """Both methods tend to end just outside. Take the shortest way in, by ever more."""
        if not len(self._bands) or not np.isfinite(z).all():
            return
        for attempt in range(5):
            outcome = self._at(z)
            is_worse = self._origin.f + self._scales[0] * outcome[0] >= self.best.f
            if (over := outcome[1:].max()) <= 0 or (is_worse and not self._over):
                return
            if attempt % 3 == 0:
                slopes = self._slopes(z, step)[1:]
            margin = min(over, 1e-3) * 0.1 * 4**attempt + 1e-15
            excess = (
                np.where(
                    self._bands,
                    outcome[1:] + self._bands / self._scales[1:] / 2,
                    outcome[1:] + margin,
                )
                / over
            )
            found = optimize.minimize(
                lambda move: (move @ move, 2 * move),
                np.zeros(self.dim),
                jac=True,
                method="SLSQP",
                bounds=optimize.Bounds((self._lower - z) / over, (self._upper - z) / over),
                constraints=optimize.LinearConstraint(slopes, ub=-excess),
            )
            z = z + over * np.nan_to_num(found.x)

    def _excess(self, z: np.ndarray, margin: float) -> np.ndarray:
        """An equality has no inside to keep a margin in."""
        return self._at(z)[1:] + np.where(self._bands > 0, self._bands / self._scales[1:], margin)

    def _probes(self, z: np.ndarray, step: float) -> np.ndarray:
        x = self._origin.x[self._free] + self._unit * z
        steps = np.maximum(step, 1e3 * np.spacing(abs(x)) / self._unit)
        return z + np.diag(np.where(z + steps > self._upper, -steps, steps))

    def _slopes(self, z: np.ndarray, step: float) -> np.ndarray:
        """Of the cost and of each constraint, in rows."""
        probes = self._probes(z, step)
        return (self._outcomes(probes) / self._scales - self._at(z)).T / (probes - z).diagonal()

    def _set_scales(self, stencil: np.ndarray, length: float) -> None:
        outcomes = self._outcomes(stencil)
        slopes = np.linalg.norm(outcomes - outcomes[0], axis=0) / length
        self._scales = np.where(slopes > 0, slopes, abs(outcomes[0]) + (outcomes[0] == 0))

    def _at(self, z: np.ndarray) -> np.ndarray:
        if (key := z.tobytes()) not in self._seen:
            self._seen[key] = self._outcomes(z[None])[0]
        return self._seen[key] / self._scales

    def _outcomes(self, rows: np.ndarray) -> np.ndarray:
        """The rise of the cost, and the constraints. A failure is as bad as the worst so far."""
        ledger, wanted = self._ledger, np.tile(self._origin.x, (len(rows), 1))
        wanted[:, self._free] += self._unit * np.nan_to_num(rows)
        points = ledger.region.project(wanted)
        values, limits = ledger(points), ledger.limits_at(points)
        over = limits.max(1, initial=0)
        if (over[row := np.lexsort((values, over))[0]], values[row]) < (self._over, self.best.f):
            self.best, self._over = Point(points[row], float(values[row])), over[row]
        outcomes = np.column_stack([values - self._origin.f, limits, self._edges(wanted)])
        failed = np.array([ledger.is_failure(value) for value in values])
        self._worst = np.vstack([self._worst, outcomes[~failed]]).max(0)
        outcomes[failed] = self._worst + abs(self._worst) + 1e-300
        return outcomes

    def _edges(self, points: np.ndarray) -> np.ndarray:
        """That of a region which is no box counts as one more constraint."""
        if self._ledger.region.is_box:
            return np.empty((len(points), 0))
        return -np.array([self._ledger.region.slack(x)[0] for x in points])

"""SciPy's quasi-Newton methods, in coordinates that probing has scaled."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import optimize

from dpoem.migrations.portfolio1.fences import fence
from dpoem.migrations.portfolio1.frame import Frame
from dpoem.migrations.portfolio1.ledger import Ledger, Point
from dpoem.migrations.portfolio1.logarithms import Logarithms, factors
from dpoem.migrations.portfolio1.probing import is_coarse, measure_noise, probe, rounding
from dpoem.migrations.portfolio1.region import smooth_part

_WALL = 1e30  # a failure, for the line search
_MOST_LEGS = 30
PATIENCE = 5


class _Stalled(Exception):
    pass


def descend(
    ledger: Ledger,
    start: Point,
    size: np.ndarray,
    rng: np.random.Generator,
    record: float = np.inf,
    patience: int = PATIENCE,
    boldness: float = 1e6,
) -> tuple[Point, float]:
    """A local minimum and the noise there. It gives up once it cannot reach `record`.

    Each leg measures anew, along the axes of the metric that the last one learned. After
    `patience` legs that were cut, the descent ends where it is.
    """
    at, axes, cut_legs, logs_may_help = start, None, 0, True
    may_slide = ledger.region.is_box
    for number in range(_MOST_LEGS):
        at, noise = measure_noise(ledger, at, size, rng)
        if axes is None or ledger.region.on_edge(at.x, axes):
            axes = np.diag(size * np.clip(np.sqrt(1e3 * noise / max(abs(at.f), noise)), 1e-7, 0.1))
        coarse = is_coarse(noise, at.f)
        probes = probe(ledger, at, axes, 30 * noise, (1e3 if coarse else 1e7) * noise)
        frame = Frame(ledger, at, probes, size, noise, boldness)
        if not (np.isfinite(frame.basis).all() and np.isfinite(frame.first_gradient).all()):
            break
        leg = _Leg(ledger, frame, record, may_slide)
        # On a curved edge the probes were bent, so their slopes are only good for the scales.
        leg.run(
            knows_gradient=ledger.region.is_box or not ledger.region.on_edge(at.x, probes.steps)
        )
        cut_legs += leg.cut and leg.jammed is None
        if not leg.cut:
            ledger.rested = min(ledger.rested, leg.best.f)
        gain, moved = at.f - leg.best.f, np.abs(at.x - leg.best.x)
        at, axes, boldness = leg.best, frame.learned_axes(leg.path), 1e3
        if leg.jammed is not None:
            found = _slide(ledger, at, leg.jammed, size, rng, record)
            may_slide = at.f - found.f > 0.1 * gain
            if found.f < at.f:
                at, axes = found, None
            continue
        converged = gain < (10 if coarse else 1e3) * noise
        converged = converged or bool((moved <= 1e-9 * np.abs(at.x - start.x)).all())
        hopeless = at.f - record > (10 if number else 0.01) * gain
        if converged or hopeless or cut_legs == patience:
            break
        if leg.crawled and logs_may_help:
            found = descend_in_logs(ledger, at, size, rng, record)
            logs_may_help = at.f - found.f > 0.1 * gain
            if found.f < at.f:
                at, axes = found, None
    return at, noise


def descend_in_logs(
    ledger: Ledger, start: Point, size: np.ndarray, rng: np.random.Generator, record: float
) -> Point:
    """It is cautious, since a long step in logarithms ends where a parameter has no effect."""
    if not factors(ledger, start.x).any():
        return start
    logs = Logarithms(ledger, start, size)
    end, _ = descend(logs, logs.start, logs.size, rng, record, patience=1, boldness=1)
    return logs.natural(end)


def _slide(
    ledger: Ledger,
    start: Point,
    failed: np.ndarray,
    size: np.ndarray,
    rng: np.random.Generator,
    record: float,
) -> Point:
    if (fenced := fence(ledger, start, failed)) is None:
        return start
    end, _ = descend(fenced, fenced.start, size[fenced.region.free], rng, record, patience=2)
    return Point(fenced.region.embed(end.x), end.f)


class _Leg:
    """One run of SLSQP, or in many dimensions of L-BFGS-B."""

    def __init__(self, ledger: Ledger, frame: Frame, record: float, may_slide: bool) -> None:
        self._may_slide = may_slide
        self._ledger, self._frame, self._record = ledger, frame, record
        self.best = self._last = frame.origin
        self.path: list[tuple[np.ndarray, np.ndarray]] = []
        self.cut = False  # ended to measure anew, not for want of progress
        self.crawled = False  # cut after more steps than a smooth bowl takes
        self.jammed: np.ndarray | None = None  # a failed point, if such points cut the leg
        self._failed: dict[int, np.ndarray] = {}  # the nearest one of each step that met any
        self._gradient, self._level = frame.first_gradient, 0.0  # at the latest iterate
        self._values: list[float] = []
        self._region = ledger.region
        if frame.inverse is not None:
            self._region = smooth_part(self._region, self.best.x, frame.inverse @ self._gradient)

    def run(self, knows_gradient: bool) -> None:
        self._knows_gradient = knows_gradient
        region, origin, basis = self._region, self._frame.origin.x, self._frame.basis
        settings: dict[str, Any] = {"jac": self._slope, "tol": 1e-30, "options": {"maxiter": 10**9}}
        if self._frame.dense:
            settings |= {"method": "SLSQP", "constraints": region.constraints(origin, basis)}
        else:
            sides = (np.array([region.lower, region.upper]) - origin) / basis.diagonal()
            settings |= {"method": "L-BFGS-B", "bounds": optimize.Bounds(*np.sort(sides, axis=0))}
            settings["options"] |= {"maxfun": 10**9, "maxcor": 30}
        with suppress(_Stalled):
            optimize.minimize(self._value, np.zeros(len(basis)), **settings)

    def _value(self, z: np.ndarray) -> float:
        frame = self._frame
        wanted = frame.origin.x + z @ frame.basis
        if not np.isfinite(wanted).all():
            raise _Stalled
        x = self._region.project(wanted)
        if frame.dense and (np.abs(x - self.best.x) > frame.reach + 10 * np.abs(self.best.x)).any():
            return _WALL  # a bold step is shortened for free, and no simulator gets an absurd point
        if not np.array_equal(x, self._last.x):
            self._last = self._ledger.at(x)
            self.best = min(self.best, self._last, key=lambda point: point.f)
            if self._ledger.is_failure(self._last.f):
                self._failed[len(self._values)] = x
        value = (self._last.f - frame.origin.f) / frame.unit
        if not self._region.is_box:  # SLSQP steps past a curved edge, where f is extended linearly
            value += (wanted - x) @ frame.inverse @ self._gradient
        if self.path and frame.dense:
            # Where f has levelled off, SLSQP would only halve a step that is far too long.
            promised = float((self.path[-1][0] - z) @ self._gradient)
            if abs(value - self._level) < 0.02 * promised:
                value += 10 * promised
        return min(value, _WALL)

    def _slope(self, z: np.ndarray) -> np.ndarray:
        if self._value(z) == _WALL:
            raise _Stalled
        self._level = (self._last.f - self._frame.origin.f) / self._frame.unit
        self._values.append(self.best.f)
        self._check_progress()
        if self.path or not self._knows_gradient:
            self._gradient = self._frame.gradient(self._last)
        if not np.isfinite(self._gradient).all():
            raise _Stalled
        self.path.append((z.copy(), self._gradient))
        return self._gradient.copy()

    def _check_progress(self) -> None:
        values, noise = self._values, self._frame.noise

        def gain(iterations: int) -> float:
            return values[-1 - iterations] - values[-1] if len(values) > iterations else np.inf

        if self._may_slide and all(len(values) - back in self._failed for back in (1, 2, 3)):
            self.cut, self.jammed = True, self._failed[len(values) - 1]
            raise _Stalled
        if gain(2) <= 3 * noise or values[-1] - self._record > 10 * gain(4):
            raise _Stalled
        self.crawled = len(values) > 2 * len(self._gradient) + 50
        if self.crawled or rounding(values[-1]) > 30 * noise:
            self.cut = True
            raise _Stalled

"""One run of SciPy's SLSQP, or in many dimensions of L-BFGS-B, in one frame."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import optimize

from dpoem.search.local.frame import Frame
from dpoem.search.local.probing import rounding
from dpoem.search.region import smooth_part
from dpoem.search.view import Outlook, View

_WALL = 1e30  # a failure, for the line search


class _Stalled(Exception):
    pass


class Leg:
    def __init__(self, view: View, frame: Frame, record: float, may_slide: bool) -> None:
        self._may_slide = may_slide
        self._view, self._frame, self._record = view, frame, record
        self.best = self._last = self.latest = frame.origin  # the last is no lucky draw
        self.path: list[tuple[np.ndarray, np.ndarray]] = []
        self.cut = False  # ended to measure anew, not for want of progress
        self.crawled = False  # cut after more steps than a smooth bowl takes
        self._may_give_up = False
        self.jammed: np.ndarray | None = None  # a failed point, if such points cut the leg
        self._failed: dict[int, np.ndarray] = {}  # the nearest one of each step that met any
        self._gradient = frame.first_gradient  # at the latest iterate
        self._values: list[float] = []
        self._places: list[np.ndarray] = []
        self._region = view.region
        if frame.inverse is not None:
            self._region = smooth_part(self._region, self.best.x, frame.inverse @ self._gradient)

    @property
    def met_failures(self) -> bool:
        return bool(self._failed)

    @property
    def misled(self) -> bool:
        """By probes that say little about the function further off."""
        belied = self._is_belied(0.15) and len(self._gradient) > 20
        return len(self._values) <= 3 and (self._frame.piecewise_linear or belied)

    def _is_belied(self, share: float) -> bool:
        return self._frame.origin.f - self.best.f < share * self._frame.gain

    def run(self, knows_gradient: bool, may_give_up: bool) -> None:
        self._knows_gradient, self._may_give_up = knows_gradient, may_give_up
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
        reach = np.maximum(frame.reach, 3 * np.abs(self.best.x - self._view.start.x))
        if frame.dense and (np.abs(x - self.best.x) > reach).any():
            return _WALL  # a bold step is shortened for free, and no simulator gets an absurd point
        if not np.array_equal(x, self._last.x):
            self._last = self._view.at(x)
            self.best = min(self.best, self._last, key=lambda point: point.f)
            if self._view.is_failure(self._last.f):
                self._failed[len(self._values)] = x
        value = (self._last.f - frame.origin.f) / frame.unit
        if not self._region.is_box:  # SLSQP steps past a curved edge, where f is extended linearly
            beyond = (wanted - x) @ frame.inverse @ self._gradient
            value += beyond if self._last.f <= self.latest.f else max(beyond, 0)  # to hide no rise
        return min(value, _WALL)

    def _slope(self, z: np.ndarray) -> np.ndarray:
        if self._value(z) == _WALL:
            raise _Stalled
        self._values.append(self.best.f)
        self.latest = self._last
        self._places.append(self.best.x)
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

        # At first a curved valley looks like a bottom, until the metric has learned it.
        is_telling = len(values) > 9 or gain(2) < 1e-6 * (self._view.start.f - values[-1])
        if is_telling and not (self._view.noisy or self._is_belied(0.01)):
            # The last third's gain, dying away as it has since the third before.
            back = max(2, len(values) // 3)
            recent, earlier = gain(back), gain(2 * back) - gain(back)
            ratio = max(recent / (earlier - recent), 0.3) if np.inf > earlier > 1.5 * recent else 2
            move = self._places[-1] - self._places[-1 - back]
            self._view.evidence.expect(Outlook(values[-1], ratio * recent, move), False)
        if self._may_slide and all(len(values) - back in self._failed for back in (1, 2, 3)):
            self.cut, self.jammed = True, self._failed[len(values) - 1]
            raise _Stalled
        if gain(2) <= 3 * noise or values[-1] - self._record > 10 * gain(4):
            raise _Stalled
        self.crawled = len(values) > 2 * len(self._gradient) + 50
        self._view.evidence.crawled |= self.crawled
        if (
            self.crawled
            or (self._may_give_up and len(values) == 3 and self.misled)
            or rounding(values[-1]) > 30 * noise
        ):
            self.cut = True
            raise _Stalled

"""Quasi-Newton legs, each in coordinates that probing has scaled."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dpoem.search.local.charts import Logarithms, factors, fence
from dpoem.search.local.frame import Frame
from dpoem.search.local.leg import Leg
from dpoem.search.local.probing import is_coarse, measure_noise, probe
from dpoem.search.view import Chart, Point, View

_MOST_LEGS = 30


@dataclass
class Descent:
    """Each leg measures anew, along the axes of the metric that the last one learned."""

    view: View
    size: np.ndarray  # of each parameter
    rng: np.random.Generator
    record: float = np.inf  # it gives up once it cannot reach this value
    patience: int = 5  # legs that may be cut, before the descent ends where it is
    boldness: float = 1e3
    noise: float = 0.0  # where it ended
    kinked: bool = False  # whether it gave up on a function of straight pieces
    leg: Leg | None = None  # the latest
    inspect: Callable[[Frame], None] | None = None  # gets the first frame

    def run(self, start: Point) -> Point:
        view, size, boldness = self.view, self.size, self.boldness
        at, axes, cut_legs = start, None, 0
        may_slide, logs_may_help = view.region.is_box, True
        for number in range(_MOST_LEGS):
            at, noise = measure_noise(view, at, size, self.rng)
            self.noise, coarse = noise, is_coarse(noise, at.f)
            if axes is None or view.region.on_edge(at.x, axes):
                share = np.sqrt(1e3 * noise / max(abs(at.f), noise))
                axes = np.diag(size * np.clip(share, 1e-7, 0.1))
            probes = probe(view, at, axes, 30 * noise, (1e3 if coarse else 1e7) * noise)
            frame = Frame(view, at, probes, size, noise, boldness)
            if not (np.isfinite(frame.basis).all() and np.isfinite(frame.first_gradient).all()):
                break
            if not number:
                size = self.size = frame.size
                if self.inspect:
                    self.inspect(frame)
            leg = Leg(view, frame, self.record, may_slide)
            # On a curved edge the probes were bent, so their slopes are only good for the scales.
            self.leg = leg
            exact = view.region.is_box or not view.region.on_edge(at.x, probes.steps)
            leg.run(exact, may_give_up := bool(self.inspect) and not number)
            cut_legs += leg.cut and leg.jammed is None
            gain, moved = at.f - leg.best.f, np.abs(at.x - leg.best.x)
            # A leg also stalls where its model is wrong, so the probes must promise little too.
            little = max((10 + len(size) / 10) * noise, 1e-6 * (view.start.f - leg.best.f))
            is_held = leg.met_failures or view.region.on_edge(at.x, probes.steps)
            if not leg.cut and gain < 100 * little and (frame.gain < 100 * little or is_held):
                view.evidence.rested = min(view.evidence.rested, leg.best.f)
            at, axes, boldness = leg.best, frame.learned_axes(leg.path), 1e3
            converged = gain < (10 if coarse else 1e3) * noise
            converged = converged or bool((moved <= 1e-9 * np.abs(at.x - start.x)).all())
            hopeless = at.f - self.record > (10 if number else 0.01) * gain
            if leg.jammed is not None:
                found = self.slide(at, leg.jammed)
                may_slide = at.f - found.f > 0.1 * gain
            elif (
                may_give_up
                and leg.misled
                and (leg.cut or not view.region.on_edge(at.x, probes.steps))
            ):
                self.kinked = True
                break
            elif converged or hopeless or cut_legs == self.patience:
                break
            elif leg.crawled and logs_may_help:
                found = self.in_logs(at)
                logs_may_help = at.f - found.f > 0.1 * gain
            else:
                continue
            if found.f < at.f:
                at, axes = found, None
        return at

    def in_logs(self, start: Point) -> Point:
        """It is cautious, since a long step in logarithms ends where a parameter has no effect."""
        if not factors(self.view, start.x, self.size).any():
            return start
        logs = Logarithms(self.view, start, self.size)
        return self._detour(logs, size=logs.size, patience=1, boldness=1)

    def slide(self, start: Point, failed: np.ndarray) -> Point:
        """Along the edge beyond which the function fails."""
        if (fenced := fence(self.view, start, failed)) is None:
            return start
        return self._detour(fenced, size=self.size[fenced.region.free], patience=2, boldness=1e3)

    def _detour(self, chart: Chart, size: np.ndarray, patience: int, boldness: float) -> Point:
        inner = Descent(chart, size, self.rng, self.record, patience, boldness)
        return chart.natural(inner.run(chart.start))

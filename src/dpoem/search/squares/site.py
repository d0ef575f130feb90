"""A site's part in Gauss–Newton. It keeps its residuals, their slopes and its own parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dpoem.search.archive import Task
from dpoem.search.squares.differences import Ruler, slope_and_bend
from dpoem.search.squares.losses import Loss
from dpoem.search.squares.sums import Sums

_NULL = 1e-12  # an eigenvalue of the own block, scaled to a unit diagonal, that counts as 0
MEDIAN = 0.6745  # of a standard normal's absolute value


class Place(NamedTuple):
    own: np.ndarray
    residuals: np.ndarray


@dataclass(frozen=True)
class Site:
    """It never changes, so that a task that was broken off can be done again.

    For a task, `before` gives the state in which it is done, `owns` the own parameters for each
    call, and `after` the next state and this site's terms of the sums.
    """

    dim: int  # of the shared parameters
    here: Place
    bounds: np.ndarray  # of the own parameters: the lower and the upper row
    ruler: Ruler
    noise: float
    loss: Loss
    slopes: np.ndarray | None = None  # a row for each parameter, the shared ones first
    bends: np.ndarray | None = None
    metric: np.ndarray | float = 0.0  # the largest squared norms that the own slopes have had
    trial: Place | None = None
    move: np.ndarray | None = None  # to the trial

    def before(self, task: Task) -> Site:
        site = self._moved() if task.get("from") == "trial" else self
        if task["do"] == "probe" and not task["round"]:
            site = replace(site, ruler=self.ruler.begun(task["stretch"], task["once"]))
        if "corner" in task:
            site = replace(site, loss=replace(site.loss, corner=task["corner"]))
        if "inverse" in task and task["do"] == "start":
            site = replace(site, noise=site._own_noise(np.array(task["inverse"]), task["least"]))
        return site

    def owns(self, task: Task, count: int) -> np.ndarray:
        owns = np.tile(self.here.own, (count, 1))
        if task["do"] == "step":
            return self._own_step(task)[None]
        if task["do"] == "probe":
            offsets = self._offsets(task)
            for column, axis in enumerate(np.flatnonzero(self.ruler.todo), len(task["axes"])):
                rows = slice(column * len(offsets), (column + 1) * len(offsets))
                owns[rows, axis] += offsets[:, axis]
        return owns

    def after(self, task: Task, answers: Sequence[np.ndarray | None]) -> tuple[Site, Sums]:
        """`answers` has None for a failure."""
        if task["do"] == "probe":
            return self._probed(task, answers)
        if (residuals := answers[0]) is None:
            return self, {}
        if task["do"] == "start":
            return replace(self, here=Place(self.here.own, residuals), metric=0.0), {}
        trial = Place(self._own_step(task), residuals)
        site = replace(self, trial=trial, move=np.r_[task["move"], trial.own - self.here.own])
        vars(site)["square"] = self.square
        return site, {
            "moved": site._moved().reduced(task["dampings"][0])[0],
            "bent": site.reduced(task["damping"], site._bent())[0],
            "damped": site.reduced(task["dampings"][1])[0],
        }

    def cost(self, residuals: np.ndarray) -> float:
        return self.cornered(residuals).loss.cost(residuals / self.noise)

    def cornered(self, residuals: np.ndarray) -> Site:
        """Until the noise is known, a robust loss bends at the size of the first residuals."""
        if self.loss.name == "linear" or self.loss.corner is not None or not len(residuals):
            return self
        corner = float(np.median(np.abs(residuals))) / MEDIAN
        return replace(self, loss=replace(self.loss, corner=corner))

    @cached_property
    def square(self) -> np.ndarray:
        return self._square(*self.loss.root(self.here.residuals / self.noise))

    @cached_property
    def pulls(self) -> np.ndarray:
        """The square from which the errors follow, by Huber's formula if the loss is robust."""
        if self.loss.is_linear:
            return self.square
        return self._square(self.loss.pull(self.here.residuals / self.noise)[0], None)

    def reduced(
        self, damping: float, square: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The Schur complement of the own block, the map from (1, move) to minus the own move,
        and the own block's inverse.
        """
        square, shared = self.square if square is None else square, 1 + self.dim
        block, across = square[shared:, shared:], square[shared:, :shared]
        if not len(block) or not np.isfinite(square).all():
            return square[:shared, :shared], np.zeros_like(across), block
        block = block + np.diag(damping * np.maximum(self.metric, block.diagonal()))
        block[self.pressed] = block[:, self.pressed] = 0
        units = np.sqrt(np.where(block.diagonal() > 0, block.diagonal(), 1))
        sizes, axes = np.linalg.eigh(block / units / units[:, None])
        half = (axes[:, sizes > _NULL] / np.sqrt(sizes[sizes > _NULL])).T / units
        taken = half @ across
        return square[:shared, :shared] - taken.T @ taken, half.T @ taken, half.T @ half

    @cached_property
    def pressed(self) -> np.ndarray:
        """The own parameters that the misfit presses against a bound. They count as held."""
        slope = self.square[0, 1 + self.dim :]
        return self.here.own == np.where(slope > 0, *self.bounds)

    @property
    def own_rank(self) -> int:
        own = slice(1 + self.dim, None)
        return round(float(np.sum(self.reduced(0, self.pulls)[2] * self.pulls[own, own])))

    def _own_step(self, task: Task) -> np.ndarray:
        if not len(self.here.own):
            return self.here.own
        square = self._bent() if task.get("from") == "bent" else None
        back = self.reduced(task["damping"], square)[1] @ np.array([1, *task["move"]])
        return np.where(self.pressed, self.here.own, self.here.own - back).clip(*self.bounds)

    def _own_noise(self, inverse: np.ndarray, least: float) -> float:
        """From the rows that the parameters leave free. `least` keeps a perfect fit finite."""
        residuals = self.here.residuals
        leverage = np.sum(inverse * self.reduced(0, self.pulls)[0][1:, 1:])
        if (free := len(residuals) - self.own_rank - leverage) < 0.5:
            return self.noise
        squares = residuals @ residuals
        if self.loss.name != "linear":
            squares = len(residuals) * (np.median(np.abs(residuals)) / MEDIAN) ** 2
        return max(float(np.sqrt(squares / free)), least)

    def _offsets(self, task: Task) -> np.ndarray:
        return self.ruler.offsets(self.here.own, len(task["offsets"]) == 2, *self.bounds)

    def _probed(self, task: Task, answers: Sequence[np.ndarray | None]) -> tuple[Site, Sums]:
        (own, residuals), dim = self.here, self.dim
        offsets, own_axes = self._offsets(task), np.flatnonzero(self.ruler.todo)
        sides, count = len(offsets), dim + len(own)
        slopes = np.zeros((count, len(residuals))) if self.slopes is None else self.slopes.copy()
        bends = np.zeros(count) if self.bends is None else self.bends.copy()
        failed = np.zeros((sides, count), bool)
        tried = np.hstack([task["offsets"], offsets[:, own_axes]]).T
        for column, axis in enumerate([*task["axes"], *(dim + own_axes)]):
            ends = answers[column * sides : (column + 1) * sides]
            failed[:, axis] = [end is None for end in ends]
            if not failed[:, axis].any():
                changes = [end - residuals for end in ends]
                slopes[axis], bends[axis] = slope_and_bend(changes, tried[column])
        norms = np.einsum("ij,ij->i", slopes, slopes)
        sizes = np.sqrt(norms[dim:]), np.sqrt(bends[dim:]), float(np.linalg.norm(residuals))
        ruler = self.ruler.after(own, offsets, failed[:, dim:], *sizes) if len(own) else self.ruler
        site = replace(self, slopes=slopes, bends=bends, ruler=ruler)
        square = site.square
        site = replace(site, metric=np.maximum(self.metric, square.diagonal()[1 + dim :]))
        vars(site)["square"] = square
        sums = {
            "damped": site.reduced(task["damping"])[0],
            "exact": site.reduced(0)[0],
            "norms": norms[:dim] / self.noise**2,
            "bends": bends[:dim] / self.noise**2,
            "unsettled": ruler.todo.any(),
            "pattern": residuals[1:] @ residuals[:-1] / self.noise**2,
        }
        if task["final"] and len(z := residuals / self.noise):
            sums["pulls"] = site.reduced(0, site.pulls)[0]
            sums |= {"rank": site.own_rank, "inliers": self.loss.pull(z)[1]}
            sums["spread"] = (
                0 if self.loss.name == "linear" else len(z) * np.median(np.abs(z)) ** 0.5
            )
        return site, sums

    def _square(self, residuals: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
        assert self.slopes is not None
        slopes = self.slopes if weights is None else self.slopes * weights
        square = np.empty((len(slopes) + 1,) * 2)
        square[0, 0], square[1:, 1:] = residuals @ residuals, slopes @ slopes.T / self.noise**2
        square[0, 1:] = square[1:, 0] = slopes @ residuals / self.noise
        return square

    def _bent(self) -> np.ndarray:
        """The square with the same slopes, whose residuals make it right at the trial."""
        assert self.trial is not None and self.slopes is not None
        robust = self.loss.root(self.here.residuals / self.noise)[1]
        weights = (1 if robust is None else robust) / self.noise
        there = self.loss.root(self.trial.residuals / self.noise)[0]
        residuals, square = there - self.move @ self.slopes * weights, self.square.copy()
        square[0, 0] = residuals @ residuals
        square[0, 1:] = square[1:, 0] = self.slopes @ (weights * residuals)
        return square

    def _moved(self) -> Site:
        """To the trial, with Broyden's update in the metric of this site's own slopes."""
        assert self.trial is not None and self.slopes is not None and self.move is not None
        if "moved" not in vars(self):
            missed = self.trial.residuals - self.here.residuals - self.move @ self.slopes
            towards = self.square.diagonal()[1:] * self.move
            slopes = np.outer(towards / (towards @ self.move or np.inf), missed)
            slopes += self.slopes
            vars(self)["moved"] = replace(self, here=self.trial, slopes=slopes, trial=None)
        return vars(self)["moved"]

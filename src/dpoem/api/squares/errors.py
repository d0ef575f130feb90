"""From the search's answer to the final weights, the covariance, and what the data cannot fix."""

from contextlib import suppress
from typing import Any

import numpy as np

from dpoem.api.squares.options import CORNERS, Options
from dpoem.search.ledger import Spent
from dpoem.search.squares.newton import Newton
from dpoem.search.squares.site import MEDIAN

_NULL = 1e-13  # an eigenvalue, with a unit diagonal, that squaring has left no digit of
_MOST_WEIGHINGS = 25


class Errors:
    """The leader's work. `found` has the latest findings, also if the calls run out."""

    def __init__(self, newton: Newton, options: Options, n_nodes: int) -> None:
        self._newton, self._options, self._n_nodes = newton, options, n_nodes
        self._corner = options.loss.corner
        self.found: dict[str, Any] = {}

    def run(self) -> None:
        newton, options = self._newton, self._options
        settled = options.noise != "site" and (options.loss.name == "linear" or bool(self._corner))
        newton.final = True
        with suppress(Spent):
            if not settled and newton.probe():
                settled = any(self._reweigh(number) for number in range(_MOST_WEIGHINGS))
            stretch, newton.central = 1.0 if newton.central else 30.0, True
            works = newton.probe(stretch)
            if works and newton.at.f < 1e12 * newton.rounding():
                works = newton.probe(1e3)  # residuals near round-off have made the steps too short
            if works:
                self._measure(settled)
                # The search may have ended a little off, if it was noisy or short of calls.
                enough = 0.01 * newton.variance
                if newton.promise > enough + newton.rounding():
                    newton.descend(enough=enough)
                    self._measure(settled)
                self._judge()

    def _reweigh(self, number: int) -> bool:
        """Estimate the noise, and fit again with it. True once that changes nothing."""
        newton, options, changes, moved = self._newton, self._options, {}, False
        rows, (half, _) = newton.study.rows, self._whitened()
        free = max(rows - newton.sums["rank"] - len(half), 1)
        scale = (newton.sums["spread"] / rows) ** 2 / MEDIAN * np.sqrt(rows / free)
        if options.noise == "site":
            if not number:
                self._least = 1e-6 * float(np.sqrt(newton.variance)) or 1.0
            changes, scale = {"inverse": (half.T @ half).tolist(), "least": self._least}, 1.0
        if options.loss.name != "linear" and not options.loss.corner and scale:
            earlier, self._corner = self._corner, CORNERS[options.loss.name] * float(scale)
            changes["corner"] = self._corner
            moved = not earlier or abs(np.log(self._corner / earlier)) > 0.01
        x = newton.region.project(newton.at.x + newton.region.hair(newton.at.x))
        moved = newton.start(x, **changes)["reweighed"] or moved
        newton.descend(enough=(1e-4 if moved else 1e-8) * newton.variance)
        return not moved

    def _whitened(self, unsure: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """`half`ᵀ`half` inverts JᵀJ where the data fix x. The other rows span where they do not."""
        sizes, axes, units = self._spectrum()
        null = max(unsure, int((sizes <= _NULL).sum()))
        half = (axes[:, null:] / np.sqrt(sizes[null:])).T / units
        # An error of the slopes leaks into a null direction, the more the weaker the next one is.
        leak = 10 * np.sqrt(np.abs(sizes[:null]).max(initial=1e-16) / sizes[null:].min(initial=1))
        loose = axes[:, :null].T
        return half, loose * (np.linalg.norm(loose, axis=0) > np.clip(leak, 1e-5, 0.1))

    def _spectrum(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        norms = self._newton.norms
        units = np.where(norms > 0, norms, np.inf)
        return *np.linalg.eigh(self._newton.sums["pulls"][1:, 1:] / units / units[:, None]), units

    def _growth(self, stretch: float, sizes: np.ndarray) -> np.ndarray:
        """The logarithm of each eigenvalue's ratio to its size, with other steps."""
        self._newton.probe(stretch, once=True)
        return np.log(np.abs(self._spectrum()[0] / sizes))

    def _measure(self, settled: bool) -> None:
        newton, sizes, unsure = self._newton, self._spectrum()[0], 0
        error = newton.ruler.errors[newton.norms > 0].max(initial=0)
        if ((sizes > _NULL) & (sizes < (10 * error) ** 2)).any():
            # An eigenvalue that only the differences' error makes does not survive other steps.
            growth = self._growth(2.5, sizes)
            changed = np.abs(growth) > 0.7
            if error > 1e-3 and changed.any():
                # Steps that roughness has made long bend so much that longer ones alter any.
                changed = (growth > 2) | (np.abs(self._growth(2.5**-2, sizes)) > 0.7)
                newton.probe(2.5, once=True)
            elif error > 1e-3:
                newton.probe(1 / 2.5, once=True)
            unsure = int(np.flatnonzero(changed).max(initial=-1)) + 1
        (half, loose), totals, rows = self._whitened(unsure), newton.sums, newton.study.rows
        free, inliers = rows - totals["rank"] - len(half), max(totals["inliers"], 1) / rows
        known = self._options.noise == "known" and self._options.loss.name == "linear"
        scatter = totals["pulls"][0, 0] / max(free, 1)
        variance = 1.0 if known else scatter / inliers**2
        self.found = {
            "x": newton.at.x.tolist(),
            "value": newton.at.f,
            "half": half.tolist(),
            "loose": loose.tolist(),
            "norms": newton.norms.tolist(),
            "steps": newton.ruler.steps.tolist(),
            "rough": bool(newton.ruler.errors.max(initial=0) > 1e-3),
            "whole": bool(newton.is_whole),
            "variance": float(variance),
            "rise": float(variance * inliers),  # of the cost, one standard error away
            "scatter": float(scatter),
            "free": int(free),
            "rows": rows,
            "known": known,
            "settled": settled,
            "promise": float(newton.promise),
            "blocked": bool(newton.ruler.one_sided.any()),
            "walled": bool(newton.walled.any()),
        }

    def _judge(self) -> None:
        newton, found = self._newton, self.found
        square, x = newton.sums["pulls"], newton.at.x
        task = {name: found[name] for name in ("half", "variance", "free")} | {
            "pull": [float(row @ square[0, 1:]) for row in found["half"]],
            "squares": float(square[0, 0]),
            "floor": float(np.sum((1e-9 * x * newton.norms) ** 2)) / found["rows"],
            "noise": self._options.noise,
            "sites": self._n_nodes,
        }
        totals = newton.ask((x - newton.region.hair(x))[None], do="judge", **task)[1]
        found |= {"odd": int(totals["odd"]), "worst": float(totals["worst"])}
        found["table"] = totals["table"][..., 0].tolist()

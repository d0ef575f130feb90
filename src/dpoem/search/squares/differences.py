"""Step lengths for finite differences, taken from what the residuals do and not from x."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

_CHANGE = 1e-6  # of the residuals' norm, over a forward step
_SMOOTH = 1e-3  # a second difference, as a share of the first
_MOST_ROUNDS = 12


@dataclass(frozen=True)
class Ruler:
    """The leader has one for the shared parameters, and each site one for its own."""

    steps: np.ndarray  # with the sign of the side to try first
    errors: np.ndarray  # of central differences, relative to the slope
    todo: np.ndarray  # the axes that the next round probes
    one_sided: np.ndarray  # since the other side fails
    factors: np.ndarray  # by which the steps were last multiplied
    floors: np.ndarray  # the second differences that roughness alone makes
    round: int = 0
    changes: np.ndarray | float = np.inf  # in the latest round
    once: bool = False  # whether the steps stay as they are
    first_size: float = 0.0  # of the residuals

    @classmethod
    def at(cls, x: np.ndarray) -> Ruler:
        """A first guess, which one round corrects."""
        steps, zeros = 1e-7 * np.where(x == 0, 1, np.abs(x)), np.zeros(len(x))
        return cls(steps, zeros, zeros == 0, zeros != 0, zeros + 1, zeros)

    def begun(self, stretch: float, once: bool, free: np.ndarray | bool = True) -> Ruler:
        """For a new Jacobian."""
        ones = np.ones(len(self.steps))
        begun = replace(self, todo=(ones == 1) & free, one_sided=ones == 0, factors=ones, round=0)
        return replace(begun, steps=self.steps * stretch, once=once)

    def offsets(
        self, x: np.ndarray, central: bool, lower: np.ndarray | float, upper: np.ndarray | float
    ) -> np.ndarray:
        """One row for forward differences and two for central ones, all inside the bounds."""
        length = np.minimum(np.maximum(np.abs(self.steps), _shortest(x)), (upper - lower) / 5)
        step = np.copysign(length, self.steps)

        def fits(offset: np.ndarray) -> np.ndarray:
            return (lower <= x + offset) & (x + offset <= upper)

        step = np.where(fits(2 * step), step, -step)
        other = np.where(fits(-step) & ~self.one_sided, -step, 2 * step)
        return (x + np.array([step, other][: 1 + central])) - x

    def after(
        self,
        x: np.ndarray,
        offsets: np.ndarray,
        failed: np.ndarray,
        norms: np.ndarray,
        bends: np.ndarray,
        size: float,
    ) -> Ruler:
        """After a round that gave these norms of the slopes, second differences and residuals."""
        length, sign = np.abs(offsets[0]), np.sign(offsets[0])
        change, ruler = length * norms, replace(self, first_size=self.first_size or size)
        farthest = np.where(x == 0, 1e3, np.maximum(np.abs(x), 1) / 2)  # a model can hang beyond
        if self.once:
            new, again = length, np.zeros(len(x), bool)
        elif len(offsets) == 1:
            # Residuals that vanish are still rounded like the model that they come from.
            size = max(size, 1e-3 * min(ruler.first_size, np.max(np.abs(x) * norms, initial=0)))
            new, again = self._forward(x, length, change, _CHANGE * size)
            # A change that does not shrink with the step is roughness, and the step goes back.
            is_rough = (self.factors < 1e-2) & (change > self.changes * np.sqrt(self.factors))
            floors = np.where(self.todo & is_rough, change, self.floors)
            new = np.select([is_rough, floors > 0], [length / self.factors, length], new)
            again &= ~(floors > 0)
            ruler = replace(ruler, factors=new / length, changes=change, floors=floors)
        else:
            counts = self.todo & ~failed.any(0) & (change > 0)
            errors, factors, floors = self._central(change, bends, counts, 3 * length > farthest)
            ruler = replace(ruler, errors=errors, factors=factors, floors=floors)
            new, again = length * factors, factors != 1
        # A parameter without an effect may only be moved too little.
        longer = np.minimum(100 * length, np.maximum(farthest, length))
        new = np.where(change > 0, np.maximum(new, _shortest(x)), longer)
        again = (again | (change == 0)) & (np.abs(np.log(new / length)) > 0.05)
        fails = failed.any(0)
        new = np.where(fails, length / np.where(self.one_sided, 100, 1), new)
        sign = np.where(failed[0], -sign, sign)
        todo = self.todo & ((again & (not self.once)) | fails) & (self.round < _MOST_ROUNDS)
        steps = np.where(self.todo, sign * new, self.steps)
        one_sided = self.one_sided | fails
        return replace(ruler, steps=steps, todo=todo, one_sided=one_sided, round=self.round + 1)

    def _forward(
        self, x: np.ndarray, length: np.ndarray, change: np.ndarray, wanted: float
    ) -> tuple[np.ndarray, np.ndarray]:
        share = change / wanted
        longest = np.maximum(np.maximum(length, 1e-5 * np.abs(x)), 1e-4 * length / share)
        again = ((share > 1e2) | (share < 1e-5)) & (self.round < 3) & (wanted > 0)
        return np.minimum(length / share, longest), again

    def _central(
        self, change: np.ndarray, bends: np.ndarray, counts: np.ndarray, is_far: np.ndarray
    ) -> np.ndarray:
        """Roughness spoils short steps and curvature long ones. The best bend a little more than
        the floor: the least second difference, or one that a longer step has not raised.
        """
        errors = bends / change
        floors = np.where(self.floors > 0, self.floors, np.inf)
        least = np.minimum(bends, floors)[change > 0].min(initial=np.inf)
        floors = np.where(self.floors > 0, self.floors, least)
        is_rough = bends <= floors * np.where(self.factors > 1, 2 + np.sqrt(self.factors), 2)
        is_blurred = (errors > 1) & (bends <= 40 * floors)
        longer = np.select([errors > 2.5, errors > 0.1], [30.0, 5.0], 3.0)
        most = floors * np.where(errors > 0.3, 8, 40)  # of the bends
        shorter = np.maximum(np.sqrt(most / 4 / bends), _SMOOTH / 3 / errors).clip(1e-3)
        halfway = self.factors**-0.5  # back to the last step, which erred on the other side
        cases = [
            errors <= np.where(is_rough & is_far, 0.1, _SMOOTH),
            (is_rough | is_blurred) & (self.factors >= 1),
            is_rough & (errors > 1),
            bends > most,
        ]
        shorter = np.where(self.factors > 1, np.maximum(shorter, halfway), shorter)
        factors = np.select(cases, [1.0, longer, halfway, shorter], 1.0)
        floors = np.where(is_rough, bends, floors)
        return np.where(counts, [errors, factors, floors], [self.errors, self.factors, self.floors])


def slope_and_bend(changes: list[np.ndarray], offsets: np.ndarray) -> tuple[np.ndarray, float]:
    """The derivative, and the squared norm of the second difference over the first offset."""
    if len(changes) == 1:
        return changes[0] / offsets[0], 0.0
    near, far = changes[0] / offsets[0], changes[1] / offsets[1]
    bend = (near - far) * (offsets[0] / (offsets[0] - offsets[1]))
    return near - bend, float(np.sum((2 * offsets[0] * bend) ** 2))


def _shortest(x: np.ndarray) -> np.ndarray:
    return np.maximum(256 * np.spacing(np.abs(x)), 1e-290)

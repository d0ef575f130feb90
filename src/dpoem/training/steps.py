"""Where the agents probe, and how far all of them then step.

Every process runs these rules on the same numbers. They use only operations that IEEE 754 rounds
exactly (no powers, logarithms or BLAS), so that different machines reach the same steps.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dpoem.training.directions import Block, random_word


class Plan(NamedTuple):
    """One round, with an entry for each agent."""

    blocks: list[int]
    radii: list[float]
    with_centre: bool  # whether the agents also call the loss at the point itself


@dataclass
class Estimates:
    # For each block
    visits: list[int]
    slope2: list[float]  # the mean square of the slope
    scale2: list[float]  # that of its tensor's entries, grown by the steps taken
    # Fading sums over the probes with a centre, as if each had moved by its tensor's scale
    rises2: float = 0.0
    bends: float = 0.0
    bends2: float = 0.0
    # The loss, averaged over much and over little of the run
    earlier: float = 0.0
    lately: float = 0.0
    probes: int = 0

    @classmethod
    def from_log(cls, stored: dict[str, Any]) -> Estimates:
        """Format 1 has its sums in other units, under other names, so they begin again."""
        return cls(**{key: copy(stored[key]) for key in stored.keys() & cls.__annotations__})


class StepRule(ABC):
    state: Estimates  # all that changes from round to round

    @abstractmethod
    def plan(self, round: int, caution: float) -> Plan: ...

    @abstractmethod
    def lengths(self, plan: Plan, values: dict[int, list[float]], level: float) -> dict[int, float]:
        """The step along each agent's direction, from its f₊, f₋ and perhaps f₀.

        `level` is the round's mean loss.
        """


class ConstantStep(StepRule):
    """MeZO (Malladi et al., 2023): x ← x − lr·mean(slope·z), with a fixed radius."""

    RADIUS = 1e-3

    def __init__(self, lr: float, block: Block, n_agents: int) -> None:
        self.state = Estimates([], [], [])
        self._n_agents = n_agents
        # A probe that sees one window in k counts k times, which keeps the mean step.
        self._lr = lr * block.windows
        self._radius = self.RADIUS * math.sqrt(block.windows)

    def plan(self, round: int, caution: float) -> Plan:
        return Plan([0] * self._n_agents, [self._radius * caution] * self._n_agents, False)

    def lengths(self, plan: Plan, values: dict[int, list[float]], level: float) -> dict[int, float]:
        return {
            agent: -self._lr / len(values) * (plus - minus) / (2 * plan.radii[agent])
            for agent, (plus, minus) in values.items()
        }


class CurvatureStep(StepRule):
    """A share c of Newton's step along each probed line.

    A block's curvature is taken to be S/κ, where S is the mean square of its slopes s. The one
    number κ, in units of the loss, comes from the second differences of all blocks:

        step = −c·κ·s/S        radius = 0.4·κ/√S        c² = gain/κ · (1/(probes + 500) + 0.01/dim)

    A step raises the loss by c²·κ/2 through its noise. This c holds the sum of those rises near
    the gain, a multiple of the fall that the batches have shown. So the step shrinks when noise
    eats the progress, and needs neither a horizon nor the loss's zero. Few parameters cannot hold
    much noise, hence the term in their number.
    """

    CENTRE_EVERY, FIRST_CENTRES = 10, 8  # rounds, probes
    FIRST_RADIUS, MOST_RADIUS, MOST_STEP = 0.05, 0.5, 0.15  # shares of the tensor's scale
    MEMORY = 30  # probes
    FALLS, LEAST_GAIN, FEW = 4.0, 0.1, 0.01  # the gain in falls, its floor in κ, and dim's term
    FLATTEST = 1e-4  # no entry counts as flatter than this share of the mean
    STEEPEST = 20  # times the usual slope, so that one wild value cannot freeze a block

    def __init__(
        self,
        blocks: Sequence[Block],
        scales: Sequence[float],
        precisions: Sequence[float],
        n_agents: int,
        seed: int,
    ) -> None:
        self._n_agents, self._seed = n_agents, seed
        self._dims = np.array([block.dim for block in blocks], dtype=float)
        self._windows = np.array([block.windows for block in blocks], dtype=float)
        self._precisions = [precisions[block.tensors[0]] for block in blocks]
        self._dim = math.fsum(self._dims)
        # Many agents' steps add up along the few directions that hold most of the curvature.
        self._most_share = 0.5 / (1 + n_agents / min(self._dim, 16))
        sizes = [scales[block.tensors[0]] for block in blocks]
        self.state = Estimates([0] * len(blocks), [0.0] * len(blocks), [s * s for s in sizes])

    def plan(self, round: int, caution: float) -> Plan:
        slope2, kappa, first = self._slope2(), self._kappa(), round * self._n_agents
        traces = np.sqrt(np.sqrt(slope2 * self._windows)) if slope2.any() else 1.0
        chances = np.cumsum(np.sqrt(self._dims) * traces)
        blocks, radii = [], []
        for probe in range(first, first + self._n_agents):
            draw = random_word("block", self._seed, probe) / 2**32 * chances[-1]
            block = probe if probe < len(chances) else int(np.searchsorted(chances, draw))
            scale = math.sqrt(self.state.scale2[block])
            radius = self.FIRST_RADIUS * scale
            if self.state.visits[block]:
                radius = self.MOST_RADIUS * scale
                if kappa and slope2[block]:
                    radius = min(radius, self._rise(block, kappa) / math.sqrt(slope2[block]))
            blocks.append(block)
            radii.append(max(caution * radius, self._precisions[block] * scale))
        return Plan(blocks, radii, first < self.FIRST_CENTRES or round % self.CENTRE_EVERY == 0)

    def lengths(self, plan: Plan, values: dict[int, list[float]], level: float) -> dict[int, float]:
        state, slopes = self.state, {}
        rounds = state.probes / self._n_agents
        state.earlier += (level - state.earlier) / (rounds + 1)
        state.lately += (level - state.lately) * 20 / (rounds + 20)
        state.probes += self._n_agents
        for agent, (plus, minus, *centre) in values.items():
            block, radius = plan.blocks[agent], plan.radii[agent]
            steepest = self._steepest(block)
            slope = slopes[agent] = max(-steepest, min((plus - minus) / (2 * radius), steepest))
            state.visits[block] += 1
            memory = min(state.visits[block], self.MEMORY)
            state.slope2[block] += (slope * slope - state.slope2[block]) / memory
            if centre:
                self._learn_bend(block, radius, plus + minus - 2 * centre[0])

        slope2, kappa, lengths = self._slope2(), self._kappa(), {}
        if not kappa:
            return {}
        share = min(self._share(kappa), self._most_share)
        for agent, slope in slopes.items():
            if slope2[block := plan.blocks[agent]]:
                most = max(self.MOST_STEP, share) * math.sqrt(state.scale2[block])
                length = max(-most, min(-share * kappa * slope / float(slope2[block]), most))
                state.scale2[block] += length * length / float(self._windows[block])
                lengths[agent] = length
        return lengths

    def _share(self, kappa: float) -> float:
        state = self.state
        gain = max(self.FALLS * (state.earlier - state.lately), self.LEAST_GAIN * kappa)
        return math.sqrt(gain / kappa * (1 / (state.probes + 500) + self.FEW / self._dim))

    def _steepest(self, block: int) -> float:
        state = self.state
        if state.visits[block] < 3 or not state.slope2[block]:
            return math.inf
        usual = max(state.slope2[block], math.fsum(state.slope2) / len(state.slope2))
        return self.STEEPEST * math.sqrt(usual)

    def _slope2(self) -> np.ndarray:
        """With floors, or a block that is flat, or seems so after few probes, would be blown up."""
        slope2, visits = np.array(self.state.slope2), np.array(self.state.visits)
        of_an_entry = math.fsum(slope2 * self._windows) / self._dim
        of_a_block = math.fsum(slope2) / max(int(np.count_nonzero(visits)), 1)
        flattest = self.FLATTEST * of_an_entry * self._dims / self._windows
        return np.maximum(slope2, flattest + np.ldexp(of_a_block, -np.minimum(visits, 200)))

    def _kappa(self) -> float:
        """The curvature counts as no less than its standard error, since noise can hide it."""
        bends = max(self.state.bends, math.sqrt(self.state.bends2))
        return self.state.rises2 / bends if bends else 0.0

    def _rise(self, block: int, kappa: float) -> float:
        """The change of the loss that a probe aims at, which must stand out from rounding."""
        return max(0.4 * kappa, 4 * self._precisions[block] * abs(self.state.lately))

    def _learn_bend(self, block: int, radius: float, bend: float) -> None:
        """Steep blocks weigh the most: a flat one, as in a new adapter, shows only rounding."""
        state, fade = self.state, 1 - 1 / self.MEMORY
        if rise := radius * math.sqrt(state.slope2[block]):
            weight = state.scale2[block] / (radius * radius)
            bend = weight * max(-4 * rise, min(bend, 4 * rise))
            rounding = weight * self._precisions[block] * state.lately
            state.rises2 = fade * state.rises2 + weight * rise * rise
            state.bends = fade * state.bends + bend
            state.bends2 = fade * fade * state.bends2 + bend * bend + rounding * rounding

"""Both sides of each inequality in the preprint, from the observer's books."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dpoem.paper.audit.observer import Books, noise_bounds, thetas
from dpoem.paper.audit.problems import RidgeProblem

TITLES = {
    "decomposition": "Decomposition",
    "weighted_regret": "Weighted-regret lemma",
    "estimator_noise": "Estimator-noise lemma, θ as printed",
    "estimator_noise_dog": "Estimator-noise lemma, DoG's θ",
    "smoothing_bias": "Smoothing-bias lemma",
    "average_consensus": "Time-averaged consensus lemma",
    "average_consensus_repaired": "Time-averaged consensus lemma, G from r_ε²",
    "consensus_error": "Consensus-error lemma",
    "function_gap": "Function-gap theorem, θ as printed",
    "function_gap_dog": "Function-gap theorem, DoG's θ",
    "rate": "Conditional rate, 1/√T",
}
ROUNDING = 1e-9


class Sides(NamedTuple):
    """One entry for each seed."""

    value: np.ndarray
    bound: np.ndarray
    violated: np.ndarray


def compare(value: Tensor, bound: Tensor) -> Sides:
    """value ≤ bound, where rounding alone is no violation."""
    violated = value - bound > ROUNDING * bound.abs().clamp(min=1)
    return Sides(value.numpy(), bound.numpy(), violated.numpy())


def evaluate(
    books: Books, t: int, problem: RidgeProblem, sigma: float, r_eps: float
) -> dict[str, Sides]:
    """Every inequality after t ≥ 1 rounds. The theorem is taken with the horizon T = t."""
    L, D, d = problem.lipschitz, problem.diameter, problem.dim
    R, W, N, B, E, E_bound, disagreement = (
        sums[:, 0, 0]
        for sums in (books.R, books.W, books.N, books.B, books.E, books.E_bound, books.disagreement)
    )
    G, r_before = books.G[..., 0], books.r_bar[..., 0]
    G_max = G.amax(1)
    # Mixing keeps the mean, so r̄_t is known before round t has mixed it.
    r = torch.maximum(r_before, (books.x - problem.x0).norm(dim=-1)).mean(1)
    gap = problem.gap(books.x_sum.mean(1) / R[:, None])

    def average_consensus(G_start: Tensor | float) -> Sides:
        growth = torch.log(G / G_start).sum(1)
        return compare(disagreement / t, D / (1 - sigma) * (growth / t).sqrt())

    sides = {
        "decomposition": compare(R * gap, W + N + B + E),
        "weighted_regret": compare(W, 3 * D * r * G_max.sqrt()),
        "smoothing_bias": compare(B, 4 * D * L * r * math.sqrt(d * t)),
        "average_consensus": average_consensus(books.G_first[..., 0]),
        "average_consensus_repaired": average_consensus(r_eps**2),
        "consensus_error": compare(E, E_bound),
    }
    time = R.new_tensor(t)
    N_bounds = noise_bounds(problem, time, r_before.mean(1, keepdim=True), G_max[:, None])
    # Ĝ_T has one more estimate in it. Its largest possible value can only favour the theorem.
    envelope = (G_max + (L * d) ** 2).sqrt() + L * d + L * math.sqrt(d * t)
    for k, (suffix, theta) in enumerate(zip(("", "_dog"), thetas(time), strict=True)):
        too_noisy = (books.noise_ratio[:, 0, k] > 1 + ROUNDING).numpy()
        sides["estimator_noise" + suffix] = Sides(N.numpy(), N_bounds[:, k].numpy(), too_noisy)
        theorem = compare(gap, (16 * D * theta * r * envelope + E) / R)
        # The theorem only speaks of runs on which the noise lemma holds.
        sides["function_gap" + suffix] = theorem._replace(violated=theorem.violated & ~too_noisy)
    return sides

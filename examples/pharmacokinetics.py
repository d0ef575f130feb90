"""Four hospitals fit an ODE of a drug. Each has an assay whose gain and blank stay private."""

import sys

import networkx as nx
import numpy as np
from scipy.integrate import solve_ivp

import dpoem

HOURS = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 18, 24, 36, 48])
TRUTH = {"absorption": 1.2, "clearance": 2.8, "volume": 32}  # 1/h, L/h, L


def concentration(x, dose):
    def flow(_, amounts):
        gut, blood = amounts
        absorbed = x["absorption"] * gut
        return -absorbed, absorbed - x["clearance"] / x["volume"] * blood

    return solve_ivp(flow, (0, 48), [dose, 0], t_eval=HOURS, rtol=1e-6).y[1] / x["volume"]


def hospital(seed, dose, gain=1.0, blank=0.0):
    noise = np.random.default_rng(seed).normal(0, 0.2, len(HOURS))
    measured = gain * concentration(TRUTH, dose) + blank + noise

    def residuals(x, own=None):
        predicted = concentration(x, dose)
        return (own["gain"] * predicted + own["blank"] if own else predicted) - measured

    return residuals


hospitals = {
    "north": hospital(0, 320),  # has the reference assay, without which no volume could be told
    "south": hospital(1, 250, gain=1.2, blank=0.3),
    "east": hospital(2, 400, gain=0.85),
    "west": hospital(3, 300, gain=1.05, blank=0.5),
}
fit = dpoem.least_squares(
    hospitals,
    {"absorption": 0.5, "clearance": 1, "volume": 20},
    nx.cycle_graph(hospitals),
    {"absorption": (0.01, 20), "clearance": (0.01, 50), "volume": (1, 500)},
    private={site: {"gain": 1, "blank": 0} for site in ("south", "east", "west")},
)
print("Wrote", fit.report(sys.argv[1] if len(sys.argv) > 1 else "pharmacokinetics.html"))
print(fit)

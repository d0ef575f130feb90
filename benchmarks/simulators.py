"""Small simulators with reals, integers, a category and a constraint.

`SIMULATORS` are for the report. The search was designed on `generated` ones.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from dpoem import Choice, Integer, Real

Outcome = tuple[float, float]  # the cost, and what must be at most 0


class Simulator(NamedTuple):
    space: dict[str, Any]
    run: Callable[..., Outcome]


def epidemic(closure: float, tests: float, start: int, wards: int, kit: str) -> Outcome:
    """A weekly SIR model. The peak may not overflow the wards."""
    found, price = {"pcr": (0.95, 6), "antigen": (0.65, 1.5), "pooled": (0.8, 3)}[kit]
    well, ill, peak = 0.999, 0.001, 0.0
    for week in range(40):
        rate = 1.5 * (1 - closure * (week >= start)) * (1 - 0.5 * found * tests / (1 + tests))
        new = well * (1 - math.exp(-rate * ill))
        well, ill = well - new, 0.45 * ill + new
        peak = max(peak, ill)
    cost = 40 * (1 - well) + 3.5 * closure**2 * (40 - start) + 2 * price * tests + 1.2 * wards
    return cost, peak - 0.012 * (1 + wards)


def clinic(slot: float, triage: float, doctors: int, nurses: int, rule: str) -> Outcome:
    """Two queues in a row, by Kingman's formula. The mean wait is limited."""
    scatter, overhead = {"walk-in": (1.0, 0), "booked": (0.35, 25), "blocks": (0.6, 8)}[rule]

    def wait(minutes: float, servers: int) -> float:
        load = 0.3 * minutes / servers
        busy = min(load, 0.97)
        return scatter * minutes * busy ** math.sqrt(2 * servers + 2) / servers / (1 - busy) + (
            400 * (load - busy)
        )

    waited = wait(triage, nurses) + wait(slot, doctors)
    missed = 900 * math.exp(-slot / 9 - triage / 7)
    return 60 * doctors + 25 * nurses + overhead + missed + waited, waited - 6


def dosing(dose: float, loading: float, hours: int, days: int, form: str) -> Outcome:
    """A drug that kills a growing infection. Its peak in the blood is limited."""
    uptake, share, price = {"tablet": (1.0, 0.7, 1), "slow": (0.2, 0.6, 2), "drip": (5, 1, 5)}[form]
    hour, given = np.arange(0.0, 240), np.arange(0, 24 * days, hours)
    since = (hour[:, None] - given).clip(0)
    shape = uptake / (uptake - 0.12) * (np.exp(-0.12 * since) - np.exp(-uptake * since))
    level = share * dose / 40 * (shape.sum(1) + (loading - 1) * shape[:, 0])
    germs = np.cumsum(0.02 - 0.09 * level**2 / (4 + level**2))
    harm = 10 * np.logaddexp(0, germs[-1] + 5) + 0.1 * np.exp(germs.clip(max=2)).sum()
    return float(harm + len(given) * (0.15 * price + dose / 800)), float(level.max() - 6)


def exchanger(bore: float, length: float, tubes: int, passes: int, metal: str) -> Outcome:
    """A bundle of tubes, which has to deliver its duty."""
    wall, price = {"steel": (4e-4, 1), "copper": (1e-4, 2.2), "alloy": (2.5e-4, 1.3)}[metal]
    speed = 0.006 * passes / (tubes * math.pi * bore**2 / 4)
    area = tubes * math.pi * bore * length
    transfer = 1 / (wall + 1 / (1500 * speed**0.8 / bore**0.2) + 2e-4)
    pumping = (0.025 * length / bore + 2.5) * passes * 500 * speed**2
    cost = 90 * price * area + 3 * tubes + 40 * passes + 0.02 * pumping
    return cost, 0.55 - (1 - math.exp(-transfer * area / 25_000))


def microgrid(panels: float, threshold: float, batteries: int, mills: int, cell: str) -> Outcome:
    """Four days by the hour. The generator's fuel is limited."""
    size, keeps, price = {"lead": (5, 0.78, 2), "iron": (8, 0.93, 4.5), "flow": (14, 0.7, 5)}[cell]
    store, fuel, short = 0.0, 0.0, 0.0
    for hour in range(96):
        sun = max(0.0, math.sin((hour % 24 - 6) * math.pi / 12)) * (0.7 + 0.3 * math.cos(hour / 15))
        spare = panels * sun + mills * (1.1 + math.sin(hour / 7)) - 6 - 3 * math.sin(hour / 3.82)
        burn = 4 / (1 + math.exp(12 * (store / (size * batteries) - threshold)))
        store += (spare + burn) * (keeps if spare + burn > 0 else 1)
        short, fuel = short + max(-store, 0), fuel + burn
        store = min(max(store, 0), size * batteries)
    return 1.5 * panels + price * batteries + 9 * mills + 0.1 * fuel + short, fuel - 90


def beam(height: float, wall: float, ribs: int, posts: int, stuff: str) -> Outcome:
    """A hollow beam on posts, which may neither sag nor buckle."""
    stiff, price = {"steel": (210, 8), "aluminium": (70, 6), "fibre": (120, 14), "oak": (12, 1)}[
        stuff
    ]
    span, second = 12 / (posts + 1), 0.42 * wall * height**3
    sag = 5 * 9e3 * span**4 / (384 * stiff * 1e9 * second) / (span / 400)
    stress = 9e3 * span**2 / 8 * height / 2 / second
    buckling = stress / (2e8 * stiff * (wall / height) ** 2 * (1 + ribs) ** 1.5)
    cost = price * 1e3 * 12 * 3 * height * wall + 12 * ribs + 70 * posts
    return cost, math.log(max(sag, buckling))


def _mixed(reals: dict[str, Real], integers: dict[str, tuple[int, int]], **choice: str) -> Any:
    whole = {name: Integer(*bounds) for name, bounds in integers.items()}
    return reals | whole | {name: Choice(options.split()) for name, options in choice.items()}


SIMULATORS = {
    run.__name__: Simulator(space, run)
    for run, space in {
        epidemic: _mixed(
            {"closure": Real(0, 0.8), "tests": Real(0.05, 10, log=True)},
            {"start": (0, 12), "wards": (0, 8)},
            kit="pcr antigen pooled",
        ),
        clinic: _mixed(
            {"slot": Real(5, 40), "triage": Real(1, 20)},
            {"doctors": (2, 12), "nurses": (1, 8)},
            rule="walk-in booked blocks",
        ),
        dosing: _mixed(
            {"dose": Real(20, 1000, log=True), "loading": Real(1, 3)},
            {"hours": (4, 16), "days": (3, 10)},
            form="tablet slow drip",
        ),
        exchanger: _mixed(
            {"bore": Real(0.005, 0.05, log=True), "length": Real(1, 8)},
            {"tubes": (20, 80), "passes": (1, 4)},
            metal="steel copper alloy",
        ),
        microgrid: _mixed(
            {"panels": Real(0, 40), "threshold": Real(0, 0.8)},
            {"batteries": (1, 8), "mills": (0, 5)},
            cell="lead iron flow",
        ),
        beam: _mixed(
            {"height": Real(0.05, 0.6), "wall": Real(0.001, 0.03, log=True)},
            {"ribs": (0, 8), "posts": (0, 6)},
            stuff="steel aluminium fibre oak",
        ),
    }.items()
}


@cache
def generated(seed: int) -> Simulator:
    return (_bowl if seed < 1000 else _trade)(np.random.default_rng(seed))


def _trade(rng: np.random.Generator) -> Simulator:
    """Products of powers: more of anything costs more, and meets the demand more easily."""
    reals, integers, options = rng.integers(1, 4), rng.integers(1, 3), rng.integers(2, 5)
    space: dict[str, Any] = {
        f"x{i}": Real(1, 10 ** rng.uniform(0.5, 1.5), log=rng.random() < 0.4) for i in range(reals)
    }
    space |= {f"x{reals + i}": Integer(1, int(rng.choice([5, 8, 12]))) for i in range(integers)}
    dim, middle = (
        len(space),
        np.array([kind.high ** rng.uniform(0.3, 0.8) for kind in space.values()]),
    )
    prices = np.eye(dim) * rng.uniform(0.7, 2, dim) + (rng.random((dim, dim)) < 0.2)
    losses = -rng.uniform(0, 2, (2, dim)) * (rng.random((2, dim)) < 0.5)
    needs = -rng.uniform(0.3, 2, (2, dim)) * (rng.random((2, dim)) < 0.7)
    weights = np.exp(rng.normal(0, 0.6, dim + 2) + rng.normal(0, 0.3, (options, dim + 2)))
    demands, joined = np.exp(rng.normal(-0.3, 0.3, (options, 2))), rng.choice([np.sum, np.max])

    def run(kind: int, **numbers: float) -> Outcome:
        logs = np.log([numbers[f"x{i}"] for i in range(dim)] / middle)
        cost = weights[kind] @ np.exp(np.vstack([prices, losses]) @ logs)
        return float(cost), float(joined(demands[kind] * np.exp(needs @ logs)) - 1)

    return Simulator(space | {"kind": Choice(range(options))}, run)


def _bowl(rng: np.random.Generator) -> Simulator:
    """A bent, tilted bowl with a hollow for each option, which a curved constraint cuts."""
    reals, integers, options = rng.integers(1, 5), rng.integers(1, 3), rng.integers(2, 5)
    highs, dim = rng.choice([4, 8, 14], integers), reals + integers
    centres = rng.uniform(0.15, 0.85, dim) + rng.normal(0, 0.15, (options, dim))
    axes = np.linalg.qr(rng.normal(size=(dim, dim)))[0] * 10 ** rng.uniform(0, 0.8, dim)
    floors, normal, power = (
        rng.uniform(0, 0.5, options),
        rng.normal(size=dim),
        rng.uniform(0.6, 1.5),
    )
    normal, bends, ripple = normal / np.linalg.norm(normal), rng.normal(size=dim), rng.random()
    normal *= np.sign(normal @ (centres.mean(0) - 0.5))
    waves, cliff = rng.normal(0, 5, dim), rng.choice([0, 0, 30])

    def run(kind: int, **numbers: float) -> Outcome:
        u = np.array([numbers[f"x{i}"] for i in range(dim)]) / np.append(np.ones(reals), highs)
        away = u - centres[kind]
        z = (away + 0.5 * bends * np.roll(away, 1) ** 2) @ axes
        over = normal @ away + 0.15 + 0.4 * away @ away
        cost = (z @ z + 0.1) ** power + floors[kind] + 0.3 * ripple * math.sin(waves @ u)
        return float(cost + cliff * max(over - 0.2, 0)), float(math.expm1(3 * over))

    space: dict[str, Any] = {f"x{i}": Real(0, 1) for i in range(reals)}
    space |= {f"x{reals + i}": Integer(0, int(high)) for i, high in enumerate(highs)}
    return Simulator(space | {"kind": Choice(range(options))}, run)


def least_cost(simulator: Simulator) -> float:
    """SLSQP on the reals, for every combination of the others."""
    space, rng, least = simulator.space, np.random.default_rng(0), np.inf
    reals = {name: kind for name, kind in space.items() if not kind.step}
    levels = {
        name: [kind.value(code) for code in range(kind.bounds[0], kind.bounds[1] + 1)]
        for name, kind in space.items()
        if kind.step
    }
    for values in product(*levels.values()):

        @cache
        def run(*shares: float, fixed: Any = values) -> Outcome:
            x = {
                name: k.low * (k.high / k.low) ** u if k.log else k.low + u * (k.high - k.low)
                for (name, k), u in zip(reals.items(), shares, strict=True)
            }
            return simulator.run(**x, **dict(zip(levels, fixed, strict=True)))

        starts = rng.random((12, len(reals)))
        start = min(starts, key=lambda u: (max(run(*u)[1], 0), run(*u)[0]))
        found = optimize.minimize(
            lambda u: run(*u)[0] / (abs(run(*start)[0]) + 1),  # noqa: B023
            start,
            method="SLSQP",
            bounds=[(0, 1)] * len(reals),
            constraints={"type": "ineq", "fun": lambda u: -run(*u)[1]},
            options={"ftol": 1e-9, "maxiter": 40},
        )
        cost, over = run(*found.x)
        least = min(least, cost if over < 1e-6 else np.inf)
    return least

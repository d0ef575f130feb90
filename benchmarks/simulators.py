"""Small simulators with reals, integers, a category and a constraint.

`TEST` is for the report. The search was designed on `DESIGN` and on `generated` ones.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats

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


def warehouse(order: float, safety: float, trucks: int, days: int, mode: str) -> Outcome:
    """Stock that is reviewed every few days. The share of demand that is missed is limited."""
    lead, fee, load = {"road": (4, 90, 150), "rail": (9, 40, 400), "air": (1, 260, 80)}[mode]
    z = safety / (18 * math.sqrt(lead + days))
    short = 18 * math.sqrt(lead + days) * (stats.norm.pdf(z) - z * stats.norm.sf(z))
    late = max(order / (load * trucks) - 1, 0)
    cost = 60 / order * (120 + fee * trucks) + 0.15 * (order / 2 + safety + 30 * days) + 45 / days
    return cost + 40 * late**2, float(short / order - 0.01)


def reactors(heat: float, volume: float, tanks: int, washes: int, catalyst: str) -> Outcome:
    """A → B → C in stirred tanks. C is an impurity, and each wash loses some B."""
    speed, side, price = {"acid": (1, 0.3, 1), "resin": (0.5, 0.08, 4), "metal": (3, 0.2, 11)}[
        catalyst
    ]
    first = speed * volume * math.exp(5000 * (1 / 350 - 1 / heat))
    second = side * speed * volume * math.exp(8000 * (1 / 350 - 1 / heat))
    a, b = 1.0, 0.0
    for _ in range(tanks):
        a = a / (1 + first)
        b = (b + first * a) / (1 + second)
    cost = tanks * (2 + (2 + price) * volume**0.6) + 0.1 * (heat - 300) + 2 * washes
    return cost + 100 * (1 - b * 0.98**washes), (1 - a - b) * 0.55**washes - 0.02


def fishery(effort: float, reserve: float, size: int, months: int, gear: str) -> Outcome:
    """Eight age classes over thirty years. The spawning stock may not fall too far."""
    catches, sharp, price = {"trawl": (1, 1, 6), "net": (0.6, 3, 4), "line": (0.35, 2, 1.5)}[gear]
    ages, fish = np.arange(8), np.exp(-0.3 * np.arange(8))
    weight = (1 - np.exp(-0.35 * (ages + 1))) ** 3
    taken = (
        catches * effort * months / 12 * (1 - reserve) ** 2 / (1 + np.exp(sharp * (size - ages)))
    )
    virgin, profit = fish[3:] @ weight[3:], 0.0
    for year in range(30):
        stock = fish[3:] @ weight[3:] / virgin
        caught = (fish * (1 - np.exp(-taken))) @ weight
        profit += 0.95**year * (100 * caught * (1 + reserve) - price * effort - 0.3 * months)
        fish = np.append(1.25 * stock / (0.25 + stock), (fish * np.exp(-0.3 - taken))[:-1])
    return float(400 - profit), float(0.5 - stock)


def drone(span: float, cell: float, rotors: int, packs: int, frame: str) -> Outcome:
    """A multicopter that has to hover for half an hour, by momentum theory."""
    density, price = {"wood": (0.9, 10), "alloy": (0.6, 30), "carbon": (0.3, 120)}[frame]
    body = density * rotors * (span + 4 * span**2)
    mass = 1.5 + body + 0.12 * rotors + packs * (0.06 + cell / 170)
    power = (9.81 * mass) ** 1.5 / math.sqrt(2.4 * rotors * math.pi * span**2 / 4) / 0.55
    cost = price * body + rotors * (15 + 300 * span**2) + packs * (8 + 0.02 * cell**1.8)
    return cost + 0.3 * power, 30 - 60 * 0.8 * packs * cell / power


def trial(people: float, dose: float, sites: int, visits: int, design: str) -> Outcome:
    """A clinical trial, which needs a power of 90%."""
    spread, burden = {"parallel": (1, 1), "crossover": (0.55, 2.2), "matched": (0.8, 1.3)}[design]
    stays = math.exp(-0.02 * burden * visits - (dose / 150) ** 2)
    variance = spread**2 * (0.4 + 0.6 / visits) * 4 / (people * stays) + 0.02 / sites
    power = stats.norm.cdf(0.6 * dose / (20 + dose) / math.sqrt(variance) - 1.96)
    cost = people * burden * (1 + 0.4 * visits + dose / 100) + 25 * sites + 3 * people / sites
    return cost, float(0.9 - power)


def house(lagging: float, glazing: float, panes: int, shades: int, heater: str) -> Outcome:
    """A year of heating, month by month. July may not get too hot."""
    tariff, price = {"gas": (0.11, 150), "pump": (0.07, 420), "stove": (0.16, 40)}[heater]
    season = -np.cos(np.arange(12) * np.pi / 6)
    loss = (260 - glazing) / (0.5 + 25 * lagging) + glazing * 5 / panes**1.3 + 45
    sun = glazing * (70 + 40 * season) * 0.85**panes * 0.82**shades + 300
    need = 0.73 * np.logaddexp(0, (loss * (11 - 9 * season) - sun) / 100).sum() * 100
    building = 1500 * lagging + glazing * (2 * panes + 0.6 * shades) + 9000 / glazing
    return float(tariff * need + price + building), float(sun[6] / (loss + 150) - 5)


def _mixed(reals: dict[str, Real], integers: dict[str, tuple[int, int]], **choice: str) -> Any:
    whole = {name: Integer(*bounds) for name, bounds in integers.items()}
    return reals | whole | {name: Choice(options.split()) for name, options in choice.items()}


def _named(spaces: dict[Any, Any]) -> dict[str, Simulator]:
    return {run.__name__: Simulator(space, run) for run, space in spaces.items()}


DESIGN = _named(
    {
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
    }
)
TEST = _named(
    {
        warehouse: _mixed(
            {"order": Real(50, 2000, log=True), "safety": Real(0, 200)},
            {"trucks": (1, 6), "days": (1, 10)},
            mode="road rail air",
        ),
        reactors: _mixed(
            {"heat": Real(300, 400), "volume": Real(0.05, 5, log=True)},
            {"tanks": (1, 8), "washes": (0, 6)},
            catalyst="acid resin metal",
        ),
        fishery: _mixed(
            {"effort": Real(0.1, 4), "reserve": Real(0, 0.7)},
            {"size": (0, 6), "months": (2, 12)},
            gear="trawl net line",
        ),
        drone: _mixed(
            {"span": Real(0.15, 0.8), "cell": Real(10, 200, log=True)},
            {"rotors": (3, 10), "packs": (1, 10)},
            frame="wood alloy carbon",
        ),
        trial: _mixed(
            {"people": Real(30, 1500, log=True), "dose": Real(5, 200)},
            {"sites": (1, 14), "visits": (1, 8)},
            design="parallel crossover matched",
        ),
        house: _mixed(
            {"lagging": Real(0.02, 0.6), "glazing": Real(8, 80)},
            {"panes": (1, 4), "shades": (0, 6)},
            heater="gas pump stove",
        ),
    }
)
SIMULATORS = DESIGN | TEST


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

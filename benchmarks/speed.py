"""Microseconds per replica and round of D-POEM, beside NumPy and beside the random draws alone.

python benchmarks/speed.py [mushrooms] [w8a]
"""

from __future__ import annotations

import sys
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from statistics import median

from common import machine, print_table, seconds, spread
from numpy_baselines import NumPyDPOEM
from threadpoolctl import threadpool_limits

from dpoem import DpoemError
from dpoem.data import load_dataset, partition
from dpoem.engine import run
from dpoem.engine.draws.agent_streams import AgentStreams
from dpoem.methods import DPOEM
from dpoem.networks.graphs import make_graph
from dpoem.networks.topology import Topology
from dpoem.problems.domains import Ball
from dpoem.problems.linear import LinearProblem
from dpoem.problems.losses import LOSSES

AGENTS, REPEATS = 20, 3
REPLICAS = (1, 16, 64)
# Rounds for each number of replicas. The shorter a run, the more its evaluation weighs.
ROUNDS = {"mushrooms": (100_000, 50_000, 10_000), "w8a": (40_000, 15_000, 5_000)}
NUMPY_WORK = 16_000  # replicas × rounds
LOOP, BATCHED, DRAWS = "NumPy, a loop over agents", "NumPy, batched", "Random draws alone"
RATIOS = [  # dtype, replicas, baseline
    ("float32", 1, BATCHED),
    ("float32", 16, BATCHED),
    ("float32", 16, LOOP),
    ("float64", 1, BATCHED),
    ("float64", 16, BATCHED),
]


def measure(dataset: str) -> dict[tuple[str, int], list[float]]:
    data = load_dataset(dataset)
    shards = partition(data.labels, AGENTS)
    problem = LinearProblem(data, shards, LOSSES["hinge"], Ball(1.0))
    topology = Topology(make_graph("erdos_renyi", AGENTS))
    baseline = NumPyDPOEM(data.features, data.labels, shards, topology.edges.matrix().toarray())
    compile_seconds: dict[tuple[str, int], float] = {}

    def product(dtype: str, replicas: int, rounds: int) -> float:
        result = run(
            DPOEM(), problem, topology, range(replicas), rounds, dtype=dtype, compile="always"
        )
        compile_seconds.setdefault((dtype, replicas), round(result.compile_seconds))
        return result.seconds / (rounds * replicas)

    def numpy(work: Callable[[], object], replica_rounds: int) -> float:
        with threadpool_limits(1):
            return seconds(work) / replica_rounds

    def draws(replicas: int) -> float:
        streams = AgentStreams(problem, range(replicas), range(AGENTS), queries=1)
        return seconds(lambda: [len(streams.block(150 * k, 150)) for k in range(20)]) / (
            3000 * replicas
        )

    timers = {(LOOP, 1): partial(numpy, partial(baseline.per_agent, 2000), 2000)}
    for replicas, rounds in zip(REPLICAS, ROUNDS[dataset], strict=True):
        batched = partial(baseline.batched, NUMPY_WORK // replicas, replicas)
        timers[BATCHED, replicas] = partial(numpy, batched, NUMPY_WORK)
        for dtype in ("float64", "float32"):
            timers[dtype, replicas] = partial(product, dtype, replicas, rounds)
        timers[DRAWS, replicas] = partial(draws, replicas)
    samples = defaultdict(list)
    for _ in range(REPEATS):  # in turns, so that a slow spell of the machine hits all alike
        for key, timer in timers.items():
            samples[key].append(1e6 * timer())

    print(f"{dataset}: µs per replica and round, median [least, greatest] of {REPEATS}\n")
    rows = [
        [name, *(spread(samples[name, k]) if (name, k) in samples else "" for k in REPLICAS)]
        for name in (LOOP, BATCHED, "float64", "float32", DRAWS)
    ]
    rows += [
        [f"Compiling {dtype} (s)", *(compile_seconds[dtype, k] for k in REPLICAS)]
        for dtype in ("float64", "float32")
    ]
    print_table(["Replicas", *map(str, REPLICAS)], [["Rounds", *ROUNDS[dataset]], *rows])
    objectives = [
        baseline.objective(baseline.per_agent(2000)),
        baseline.objective(baseline.batched(2000, 1)),
        run(DPOEM(), problem, topology, [0], 2000).final["objective"][0],
    ]
    print(
        "Objective after 2,000 rounds: loop {:.2f}, batched {:.2f}, dpoem {:.2f}\n".format(
            *objectives
        )
    )
    return samples


def print_ratios(samples: dict[tuple[str, int], list[float]]) -> None:
    rows = []
    for dtype, replicas, baseline in RATIOS:
        theirs = samples[baseline, 1 if baseline == LOOP else replicas]
        ratio = median(theirs) / median(samples[dtype, replicas])
        rows.append([dtype, replicas, baseline, f"{ratio:.1f}×"])
    print_table(["dtype", "Replicas", "Against", "Speed-up"], rows)


if __name__ == "__main__":
    print(machine(), end="\n\n")
    try:
        for name in sys.argv[1:] or ROUNDS:
            measured = measure(name)
            if name == "mushrooms":
                print_ratios(measured)
    except DpoemError as error:
        sys.exit(str(error))

"""One process against two on a costly oracle, and the bytes that a process sends on a ring."""

from __future__ import annotations

import json
import subprocess
import sys
import time
from statistics import median

import networkx as nx
import numpy as np
from common import print_table, spread

from dpoem.engine import run
from dpoem.engine.distributed.group import launched_by_torchrun
from dpoem.engine.distributed.processes import join_processes
from dpoem.methods import DPOEM
from dpoem.networks.topology import Topology
from dpoem.problems.domains import Ball
from dpoem.problems.functions import FunctionProblem

DIM, ROUNDS, REPEATS, RINGS = 10, 300, 3, (20, 200, 2000)


def costly(x: np.ndarray) -> float:
    done = time.thread_time() + 1e-3
    while time.thread_time() < done:
        pass
    return float(x.sum())


def worker() -> None:
    with join_processes() as group:

        def ring_seconds(func: object, n: int, rounds: int) -> float:
            problem = FunctionProblem([func] * n, np.zeros(DIM), Ball(), agents=group.owned(n))
            return run(
                DPOEM(), problem, Topology(nx.cycle_graph(n)), [0], rounds, group=group
            ).seconds

        def bytes_per_round(n: int) -> int:
            before = group.bytes_sent
            ring_seconds(np.sum, n, 5)
            return (group.bytes_sent - before) // 5

        sent = [bytes_per_round(n) for n in RINGS]
        times = [1e3 * ring_seconds(costly, 20, ROUNDS) / ROUNDS for _ in range(REPEATS)]
        if group.is_main:
            print(json.dumps([times, sent]))


def launch(processes: int) -> list[list[float]]:
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--master-addr=127.0.0.1"]
    done = subprocess.run(
        [*torchrun, f"--nproc-per-node={processes}", __file__], capture_output=True
    )
    if done.returncode:
        sys.exit(done.stderr.decode())
    return json.loads(done.stdout.splitlines()[-1])


def main() -> None:
    (one, _), (two, sent) = launch(1), launch(2)
    ratio = median(one) / median(two)
    print("Milliseconds a round, for 20 agents on a ring whose oracle costs 1 ms of CPU\n")
    row = [spread(one), spread(two), f"{ratio:.2f}×"]
    print_table(["One process", "Two processes", "Speed-up"], [row])
    row = [f"Bytes per process and round, d = {DIM}", *map(str, sent)]
    print_table(["Agents on the ring", *map(str, RINGS)], [row])


if __name__ == "__main__":
    worker() if launched_by_torchrun() else main()

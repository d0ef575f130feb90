"""Sites as processes on loopback: their answers, under faults too, their time, bytes and memory.

python benchmarks/sites.py [answers] [faults] [time] [growth]
"""

from __future__ import annotations

import json
import logging
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import psutil
import threadpoolctl
import torch
from common import machine, peak_mb, print_table

import dpoem
from dpoem.sites.session import Session

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.sites import Cable, Consortium

KERNELS = ("Haswell", "Sandybridge", "Nehalem")  # of OpenBLAS, on x86-64
RUNS, AT_ONCE, CALL_SECONDS = 100, 4, 0.05
Job = dict[str, Any]


def table(seed: int, agent: int, dim: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng([seed, agent])
    rows = rng.normal(size=(4 * dim, dim))
    return rows, rows.sum(1) + rng.normal(size=len(rows))


def solve(job: Job, agents: dict[str, int], graph: Any, on_call: Callable[..., None]) -> Any:
    """A linear fit by the job's method: the answer, and the result."""
    method, dim = job["method"], job["dim"]
    tables = {name: table(job["seed"], agent, dim) for name, agent in agents.items()}
    if method == "fit":
        torch.manual_seed(0)
        model = torch.nn.Linear(dim, 1, dtype=torch.float64)
        loaders = {name: [tuple(map(torch.tensor, each))] for name, each in tables.items()}
        result = dpoem.fit(
            model, loaders, lambda m, b: (m(b[0])[:, 0] - b[1]).square().mean(), graph, rounds=50
        )
        return model.weight.detach().numpy()[0], result

    def function(rows: np.ndarray, targets: np.ndarray) -> Callable[[np.ndarray], Any]:
        def called(x: np.ndarray) -> Any:
            on_call(x)
            residuals = rows @ x - targets
            return residuals if method == "least_squares" else residuals @ residuals

        return called

    funcs = {name: function(*each) for name, each in tables.items()}
    options = {"max_calls": job["points"] * job["sites"], "checkpoint": job.get("checkpoint")}
    if method == "least_squares":
        result = dpoem.least_squares(funcs, np.zeros(dim), graph, **options)
    else:
        result = dpoem.minimize(
            funcs, np.zeros(dim), graph, dpoem.Box(-5, 5), method=method, **options
        )
    return result.x, result


def site(job: Job) -> dict[str, Any]:
    """It dies in the middle of its call number `dies_in_call`, or at an exchange."""
    folder, name, began = Path(job["folder"]), job["site"], []
    exchange, exchanges, own_seconds = Session.exchange, count(1), 0.0

    def mortal(*arguments: Any) -> Any:
        if next(exchanges) == job.get("dies_at_exchange"):
            os.kill(os.getpid(), signal.SIGKILL)
        return exchange(*arguments)

    def on_call(x: np.ndarray) -> None:
        nonlocal own_seconds
        began.append(time.perf_counter())
        if len(began) == job.get("dies_in_call"):
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(job.get("seconds", 0))
        with (folder / f"{name}.calls").open("ab") as calls:
            calls.write(x.tobytes())
        own_seconds += time.perf_counter() - began[-1]

    Session.exchange = mortal
    job["checkpoint"] = folder / f"{name}.jsonl" if job.get("logs") else None
    with dpoem.connect(folder / "network.yaml", site=name, patience=60) as network:
        x, result = solve(job, {name: int(name[1:])}, network, on_call)
        seconds = time.perf_counter() - min(began, default=0)
    trials = result.history if job.get("logs") else None
    asked = b"" if trials is None else np.array(list(trials["x"])).tobytes()
    return {
        "x": x.tolist(),
        "each_call_once": trials is None or (folder / f"{name}.calls").read_bytes() == asked,
        "calls": len(began),
        "seconds": seconds,
        "own_seconds": own_seconds,
        "mb": peak_mb(),
    }


def serve() -> None:
    """Fork a site for each line, so that none pays for the imports."""
    import dpoem.api.solvers.portfolio
    import dpoem.sites.group

    _ = dpoem.fit, dpoem.minimize, dpoem.least_squares
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    print(
        *{lib["architecture"] for lib in threadpoolctl.threadpool_info() if "architecture" in lib},
        flush=True,
    )
    for job in map(json.loads, sys.stdin):
        if pid := os.fork():
            print(pid, flush=True)
            continue
        try:
            report = site(job)
        except Exception as error:
            report = {"error": repr(error)}
        Path(job["folder"], f"{job['site']}.json").write_text(json.dumps(report))
        os._exit(0)


class Server:
    def __init__(self, kernel: str | None = None) -> None:
        variables = {"OMP_NUM_THREADS": "1"} | ({"OPENBLAS_CORETYPE": kernel} if kernel else {})
        self._process = subprocess.Popen(
            [sys.executable, __file__, "serve"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | variables,
        )
        self._lock = threading.Lock()
        self.kernel = self._process.stdout.readline().strip()

    def run(self, job: Job) -> dict[str, Any] | None:
        """The site's report, or None if it was killed."""
        with self._lock:
            print(json.dumps(job), file=self._process.stdin, flush=True)
            pid = int(self._process.stdout.readline())
        while psutil.pid_exists(pid):
            time.sleep(0.05)
        report = Path(job["folder"], f"{job['site']}.json")
        return json.loads(report.read_text()) if report.exists() else None

    def close(self) -> None:
        self._process.communicate()


@contextmanager
def ring(size: int, **job: Any) -> Iterator[tuple[Consortium, list[Job]]]:
    names = [f"s{agent:02}" for agent in range(size)]
    with tempfile.TemporaryDirectory() as folder:
        job = {"folder": folder, "sites": size, "seed": 0, "dim": 3, **job}
        sites = Consortium(Path(folder), list(nx.cycle_graph(names).edges))
        yield sites, [job | {"site": name} for name in names]


def side_by_side(run: Callable[[Job], Any], jobs: list[Job]) -> list[Any]:
    with ThreadPoolExecutor(len(jobs)) as pool:
        return list(pool.map(run, jobs))


def answers(server: Server) -> None:
    rows = []
    for method in ("portfolio", "least_squares", "dpoem", "dpoem_plus", "relay", "fit"):
        with ring(5, method=method, points=600) as (sites, jobs):
            reports = side_by_side(server.run, jobs)
        agents = {name: agent for agent, name in enumerate(sites.names)}
        x, _ = solve(jobs[0], agents, nx.cycle_graph(sites.names), lambda x: None)
        difference = np.abs([report["x"] for report in reports] - x).max()
        rows.append([method, f"{np.abs(x).max():.2f}", f"{difference:.1g}"])
    print_table(["Five sites", "Largest entry", "Difference from one process"], rows)


def troubled_run(servers: list[Server], seed: int) -> dict[str, Any]:
    """Up to three kills, a random kernel at every start, and a cut every 0.15 s on average."""
    rng = np.random.default_rng(seed)
    method = ("portfolio", "least_squares")[seed % 2]
    with (
        ring(5, method=method, seed=seed, points=80, logs=True) as (sites, jobs),
        ExitStack() as stack,
    ):
        cables = [stack.enter_context(closing(Cable(s["address"]))) for s in sites.sites.values()]
        for entry, cable in zip(sites.sites.values(), cables, strict=True):
            entry |= {"listen": entry["address"], "address": cable.address}
        sites.write("network.yaml")
        for job in jobs:
            job["servers"], job["deaths"] = rng.integers(len(servers), size=4).tolist(), []
        for victim in rng.integers(5, size=3):
            key, most = ("dies_in_call", 12) if rng.random() < 0.5 else ("dies_at_exchange", 40)
            jobs[victim]["deaths"].append({key: int(rng.integers(1, most))})
        kills, cuts, over = [], [], threading.Event()

        def until_it_ends(job: Job) -> dict[str, Any]:
            for server, death in zip(job["servers"], [*job["deaths"], {}], strict=False):
                if report := servers[server].run(job | death):
                    return report
                kills.append(job["site"])
            return {"error": "it died unasked"}

        def cut() -> None:
            while not over.wait(rng.exponential(0.15)):
                cuts.append(cables[rng.integers(5)].cut())

        threading.Thread(target=cut).start()
        stack.callback(over.set)
        reports = side_by_side(until_it_ends, jobs)
    if errors := [report["error"] for report in reports if "error" in report]:
        print(f"Seed {seed}: {errors[0]}", flush=True)
    rows, targets = map(np.concatenate, zip(*(table(seed, k, 3) for k in range(5)), strict=True))
    best = np.linalg.lstsq(rows, targets)[0]
    return {
        "error": np.inf if errors else np.abs([report["x"] for report in reports] - best).max(),
        "once": all(report.get("each_call_once") for report in reports),
        "kills": len(kills),
        "cuts": len(cuts),
    }


def faults(_: Server) -> None:
    with ExitStack() as stack, ThreadPoolExecutor(AT_ONCE) as pool:
        servers = [stack.enter_context(closing(each)) for each in pool.map(Server, KERNELS)]
        runs = list(pool.map(lambda seed: troubled_run(servers, seed), range(RUNS)))
    errors = np.array([run["error"] for run in runs])
    totals = [sum(run[key] for run in runs) for key in ("once", "kills", "cuts")]
    print(f"Kernels: {', '.join(server.kernel for server in servers)}\n")
    print_table(
        ["Runs", "Within 1e-6 of lstsq", "Largest error", "Each call once", "Kills", "Cuts"],
        [[RUNS, (errors < 1e-6).sum(), f"{errors.max():.1g}", *totals]],
    )


def timing(server: Server) -> None:
    rows = []
    for method, dim in (("portfolio", 2), ("portfolio", 10), ("least_squares", 10), ("dpoem", 10)):
        logs = method != "dpoem"
        with ring(8, method=method, dim=dim, points=120, seconds=CALL_SECONDS, logs=logs) as (
            _,
            jobs,
        ):
            reports = side_by_side(server.run, jobs)
        whole, own = (max(report[key] for report in reports) for key in ("seconds", "own_seconds"))
        rows.append([method, dim, reports[0]["calls"], f"{whole / own:.2f}"])
    print_table(["Eight sites", "Parameters", "Calls of each", "Time ÷ own calls"], rows)


def growth(server: Server) -> None:
    rows = []
    for size in (5, 15, 50):
        with ring(size, method="portfolio", points=20) as (sites, jobs):
            reports = side_by_side(server.run, jobs)
            logs = [sites.audit(name) for name in sites.names]
        once, in_sums = (
            max(
                sum(line["bytes"] for line in log if (line["kind"] == "pass") == sums)
                for log in logs
            )
            for sums in (False, True)
        )
        memory = max(report["mb"] for report in reports)
        rows.append([size, f"{in_sums / reports[0]['calls']:,.0f}", f"{once:,}", f"{memory:.0f}"])
    print_table(["Sites", "Most bytes for a point", "Most bytes to meet", "Peak MB"], rows)


def main() -> None:
    parts = {"answers": answers, "faults": faults, "time": timing, "growth": growth}
    print(machine(), end="\n\n")
    with closing(Server()) as server:
        for name in sys.argv[1:] or parts:
            parts[name](server)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    serve() if sys.argv[1:] == ["serve"] else main()

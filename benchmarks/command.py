"""What the command line adds: start-up, evaluation and MLflow logging."""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from common import print_table, seconds, spread, verdict

RUN = Path(__file__).parents[1] / "run.py"
LONG_RUN = ["dataset=mushrooms", "dtype=float32", "rounds=100000"]


def command_seconds(folder: str, *arguments: str, status: int = 0) -> float:
    def call() -> None:
        done = subprocess.run([sys.executable, RUN, *arguments], cwd=folder, capture_output=True)
        if done.returncode != status:
            sys.exit(done.stderr.decode())

    return seconds(call)


def main(folder: str) -> None:
    rows = []
    for arguments, status, limit, repeats in [
        (["--help"], 0, 2, 3),
        (["graph.p=2"], 2, 2, 3),
        (["graph.n=600"], 2, 2, 3),  # more agents than rows
        (["-m", "method=dpoem,dsf", "graph.p=0.1,0.25"], 0, 60, 1),  # creates the MLflow store
    ]:
        times = [command_seconds(folder, *arguments, status=status) for _ in range(repeats)]
        rows.append([f"`{' '.join(arguments)}`", spread(times), limit, verdict(max(times) < limit)])
    print_table(["run.py", "Seconds", "Limit", ""], rows)

    rows = []
    for replicas in (1, 3, 16):
        whole = command_seconds(
            folder, *LONG_RUN, f"replicas={replicas}", f"hydra.run.dir={replicas}"
        )
        summary = json.loads(Path(folder, str(replicas), "summary.json").read_text())
        parts = ["seconds", "evaluation_seconds", "tracking_seconds", "tracking_startup_seconds"]
        loop, evaluation, logging, startup = (summary[part] for part in parts)
        shares = [(evaluation + logging) / total for total in (whole, loop + logging)]
        times = [f"{value:.2f}" for value in (whole, startup, loop, evaluation, logging)]
        rows.append([replicas, *times, *(f"{s:.1%}, {verdict(s < 0.1)}" for s in shares)])
    print(f"`{' '.join(LONG_RUN)}`: seconds, and the share of evaluation and logging (under 10%)\n")
    header = ["Command", "MLflow's start-up", "Loop", "Evaluation in it", "Logging"]
    print_table(["Replicas", *header, "Share of the command", "Of loop and logging"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)

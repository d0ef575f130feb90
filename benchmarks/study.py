"""The time of a `dpoem-benchmark` command, and of the same command again."""

import subprocess
import sys
import tempfile

from common import machine, print_table, seconds

STUDY = (
    "method=zo_dgd,dpoem_plus dataset=breast_cancer loss=sigmoid graph=ring graph.n=4,8,16 "
    "max_total_calls=16000 --against graph.n --metric gradient_norm"
)

if __name__ == "__main__":
    command = [sys.executable, "-m", "dpoem.studies.benchmark.cli", *STUDY.split()]
    with tempfile.TemporaryDirectory() as folder:
        first, again = (
            seconds(lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True))
            for _ in range(2)
        )
    print(machine(), end="\n\n")
    row = [f"{first:.1f}", f"{again:.1f}", f"{again / first:.2f}"]
    print_table(["First, in seconds", "Again", "Share"], [row])

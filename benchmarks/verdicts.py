"""How often `success` is wrong, and how much `auto` solves, on generated problems with one basin.

    python benchmarks/verdicts.py [--problems 600] [--by-name 600]

A miss keeps over 2% of the start's gap. The rules were designed on seeds under 3,000, and these
are from there on. The gossip methods are slow, so `--by-name` can limit them to the first
problems. They also get every problem that `auto` misses.
"""

from __future__ import annotations

import argparse
import warnings

import pandas as pd
from bowls import Bowl
from common import print_table
from joblib import Parallel, delayed

import dpoem

FIRST_SEED = 3000
BY_NAME = ("relay", "dpoem_plus")


def attempt(seed: int, method: str | None) -> dict | None:
    bowl = Bowl(seed)
    if method == "dpoem_plus" and not (bowl.domain and bowl.domain.bounded):
        return None
    job = bowl.functions(), bowl.x0, None, bowl.domain
    try:
        with warnings.catch_warnings(action="ignore"):
            calls = bowl.agents * bowl.points
            result = dpoem.minimize(*job, method=method, max_calls=calls, seed=seed, progress=False)
    except dpoem.RunError as error:
        result = error.result
    solved = bool(bowl.gap(result.x_weighted) <= 0.02)
    outcome = {"seed": seed, "method": method or "default", "solved": solved}
    return outcome | {"success": result.success} | bowl.facts


def measure(runs: list[tuple[int, str | None]]) -> pd.DataFrame:
    rows = Parallel(n_jobs=-1)(delayed(attempt)(*run) for run in runs)
    return pd.DataFrame(list(filter(None, rows)))


def share(flags: pd.Series) -> str:
    return f"{flags.mean():.1%} ({flags.sum()} of {len(flags)})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=600)
    parser.add_argument("--by-name", type=int, default=600)
    arguments = parser.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + arguments.problems)
    default = measure([(seed, None) for seed in seeds])
    first = seeds[: arguments.by_name]
    wanted = sorted({*first, *default.query("not solved and not outage")["seed"]})
    others = measure([(seed, method) for seed in wanted for method in BY_NAME])

    rows = []
    for method, runs in pd.concat([default, others[others["seed"].isin(first)]]).groupby("method"):
        good, ample = runs[runs["solved"]], runs.query("ample and not outage")
        claims = runs["success"] & ~runs["solved"]
        rows.append([method, share(claims), share(~good["success"]), share(ample["solved"])])
    header = ["Misses that claim success", "Good answers called failures", "Solved in 1,000 + 50·d"]
    print_table(["Method", *header], rows)
    elsewhere = default["seed"].isin(others[others["solved"]]["seed"]) & ~default["solved"]
    print(f"Solved by another method, and missed by the default: {share(elsewhere)}\n")
    ample = default.query("ample and not outage")
    for fact in ("shape", "noise", "domain"):
        groups = ample.groupby(fact)["solved"]
        print_table([fact, "Solved"], [[name, share(solved)] for name, solved in groups])


if __name__ == "__main__":
    main()

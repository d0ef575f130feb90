"""The portfolio without each of its stages and special rules, on the problems of its design.

    python benchmarks/ablation.py [NAME ...]

bbob is instances 1 to 4 at d = 5 with 400·d calls, the calibrations are the design set from four
starts with 2,000 calls, and the bowls are those of seeds under 250 that are noisy or kinked, with
at most 60 parameters, 1,000 + 50·d calls and no outage.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from unittest.mock import patch

import bbob
import calibrations
import numpy as np
from bowls import Bowl
from common import print_table
from joblib import Parallel, delayed

import dpoem
from dpoem.search.findings import Findings
from dpoem.search.local.frame import Frame
from dpoem.search.stages import STAGES

Change = Callable[[], AbstractContextManager]
UNUSED = ("gauss_newton", "guess", "settle", "breed")  # they need residuals, kinds or constraints


def without_stage(name: str) -> Change:
    return replaced("schedule.STAGES", {k: v for k, v in STAGES.items() if k != name})


def replaced(name: str, by: object) -> Change:
    return lambda: patch(f"dpoem.search.{name}", by)


def with_frame(boldness: float = np.inf, reach: float = 1) -> Change:
    real = Frame.__init__

    def changed(frame: Frame, *arguments: object) -> None:
        real(frame, *arguments[:-1], min(arguments[-1], boldness))
        frame.reach = frame.reach * reach

    return replaced("local.frame.Frame.__init__", changed)


def never_hopeless() -> AbstractContextManager:
    real = Findings.descent
    return patch.object(Findings, "descent", lambda findings, record=0: real(findings))


# Others need what `measure` and `descend` find, so only their searching is left out.
CHANGES: dict[str, Change] = {
    "nothing": nullcontext,
    **{name: without_stage(name) for name in STAGES if name not in UNUSED},
    "measure": replaced("ledger.Ledger.repeat", lambda ledger, point: None),
    "descend": replaced("local.leg.Leg.run", lambda leg, *_: None),
    "sliding along failures": replaced("local.descent.Descent.slide", lambda _, start, x: start),
    "descents in logarithms": replaced("local.descent.Descent.in_logs", lambda _, start: start),
    "learned axes": replaced("local.frame.Frame.learned_axes", lambda frame, path: None),
    "bold first steps": with_frame(boldness=3),
    "limit on a step": with_frame(reach=np.inf),
    "dropping hopeless descents": never_hopeless,
    "large CMA-ES on ripples": replaced("stages.evolve._FOR_RIPPLES", 1),
    "the winner's share": replaced("stages.evolve._WINNERS_SHARE", 0),
    "cancelling shared noise": replaced("ledger.Ledger.anchor", lambda ledger, sizes: False),
    "treating roughness as noise": replaced("stages.descend.Descend._require_smooth", lambda *_: 0),
}


def solved_calibrations() -> int:
    solved = 0
    for model, t, true, start, noise in calibrations.DESIGN.values():
        funcs = calibrations.misfits(model, t, true, noise)
        target = 1.05 * np.mean([f(np.array(true)) for f in funcs])
        for seed in range(4):
            x0 = calibrations.start_of(start, seed)
            result = dpoem.minimize(
                funcs, x0, max_calls=2000 * len(funcs), seed=seed, target=target
            )
            solved += result.fun <= target
    return solved


def bowls() -> tuple[str, str]:
    """How many are solved, and the geometric mean of their gaps, which count from 10⁻⁶ up."""
    gaps = []
    for bowl in map(Bowl, range(250)):
        is_hard = bowl.noise != "none" or bowl.facts["shape"] in ("kinked", "cone")
        if is_hard and bowl.dim <= 60 and bowl.ample and bowl.outage is None:
            bowl.agents = 1
            job = bowl.functions(), bowl.x0, None, bowl.domain
            result = dpoem.minimize(*job, method="portfolio", max_calls=bowl.points, seed=bowl.seed)
            gaps.append(np.clip(bowl.gap(result.x), 1e-6, 1))
    return f"{np.sum(np.array(gaps) <= 0.02)} of {len(gaps)}", f"{np.exp(np.log(gaps).mean()):.1e}"


def measure(name: str) -> list[object]:
    with CHANGES[name](), warnings.catch_warnings(action="ignore"):
        shares = bbob.measure(bbob.portfolio, 5, range(1, 5), [400])[0]
        return [name, f"{shares.mean():.3f}", solved_calibrations(), *bowls()]


if __name__ == "__main__":
    rows = Parallel(n_jobs=-1)(delayed(measure)(name) for name in sys.argv[1:] or CHANGES)
    print_table(["Left out", "bbob", "Calibrations, of 32", "Bowls", "Their mean gap"], rows)

"""What a solver is, and what it declares that it can do."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np
import torch

from dpoem.api.request import Request
from dpoem.api.results import MinimizeResult
from dpoem.errors import InputError
from dpoem.problems.programs.program import programs_among
from dpoem.watch import Ending


@dataclass(frozen=True)
class Solver:
    """`solve` runs its own loop under `request.watch`. An error carries its result so far."""

    name: str
    solve: Callable[[Request], MinimizeResult]
    options: Collection[str] = ()
    problems: Collection[str] = ("function",)  # the options of Hydra's `problem=`
    logs_calls: bool = False  # in an archive: for `checkpoint`, `history` and `leader`
    skips_failures: bool = False
    knows_value: bool = False  # of its answer, without `objective`
    stays_inside: bool = False  # the domain, without `probe_margin`
    compiles: bool = False
    takes_kinds: bool = False  # of parameter, constraints, and workers

    def run(self, request: Request) -> MinimizeResult:
        self._require_able(request)
        start = start_inside(request, request.probe_margin is not None and not self.stays_inside)
        result = self.solve(replace(request, x0=start) if self.stays_inside else request)
        ending = request.watch.conclude(result.finished, np.nan if result.violation else result.fun)
        if ending is result.ending:
            return result
        reached, message = ending is Ending.TARGET, " ".join([ending.message, *result.warnings])
        return replace(result, ending=ending, finished=reached, success=reached, message=message)

    def _require_able(self, request: Request) -> None:
        if (request.needs_an_archive() and not self.logs_calls) or (
            request.on_failure == "skip" and not self.skips_failures
        ):
            raise InputError(
                f"{self.name} goes on after a break or a failure through resume=. Only "
                "method='portfolio' takes checkpoint=, history=, leader= and on_failure='skip'."
            )
        if not self.logs_calls and any(each.retries for each in programs_among(request.funcs)):
            raise InputError(
                f"{self.name} cannot count a program's retries: use method='portfolio', or none."
            )
        if request.needs_kinds() and not self.takes_kinds:
            raise InputError(
                f"{self.name} takes real parameters within bounds. Only method='portfolio' takes "
                "integers, choices, steps, constraints= and workers=."
            )
        if request.compile and not self.compiles:
            raise InputError(f"{self.name} has no rounds to compile: leave compile=True out.")
        if request.watch.target is not None and not (self.knows_value or request.objective):
            raise InputError(
                f"{self.name} never learns the mean's value, so it cannot tell when target= is "
                "reached: give objective=, or use method='portfolio'."
            )


def start_inside(request: Request, with_margin: bool = False) -> np.ndarray:
    x0, domain, margin = request.x0, request.domain, request.probe_margin
    if with_margin and margin is not None:
        domain = domain.shrink(margin)
    start = domain.project(torch.from_numpy(x0)).numpy()
    if not np.allclose(start, x0, atol=1e-8 * min(np.abs(x0).max(), 1)):
        inside = "the domain less its probe margin" if with_margin else "the domain"
        warnings.warn(f"x0 is outside {inside}; the nearest point inside is used.", stacklevel=4)
    return start

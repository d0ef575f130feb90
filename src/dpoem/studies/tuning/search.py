"""Screen a grid on short runs, rerun the best in full, then search around the winner."""

from __future__ import annotations

import logging
import math
import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from dpoem import checks
from dpoem.errors import InputError, RunError
from dpoem.studies.tuning.grid import Grid, Setting
from dpoem.studies.tuning.trials import FIRST_SEED, SCORES, Trials

if TYPE_CHECKING:
    import pandas as pd

    from dpoem.engine import Budget
    from dpoem.methods.base import Method
    from dpoem.networks.topology import Topology
    from dpoem.problems.base import Problem

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_FLAT = 0.01  # of the winner's gap


@dataclass(frozen=True, repr=False)
class Tuning:
    best: dict[str, Any]
    score: float
    output: str  # the column of the trace that gave the score
    table: pd.DataFrame  # a row for each setting and length of run
    grid: dict[str, list[Any]]  # with its extensions
    edges: dict[str, str]  # for each axis on whose edge the winner lies, why it ends there
    seeds: list[int]

    @property
    def oracle_calls(self) -> int:
        return int(self.table["oracle_calls"].sum())

    @property
    def n_settings(self) -> int:
        return len(self.table.drop_duplicates(list(self.grid)))

    def summary(self) -> dict[str, Any]:
        """Everything but the table, ready for JSON."""
        rounds = self.table["rounds"]
        return {
            "format_version": FORMAT_VERSION,
            "best": self.best,
            "score": self.score,
            "output": self.output,
            "grid": self.grid,
            "edges": self.edges,
            "seeds": self.seeds,
            "rounds": int(rounds.max()),
            "settings": self.n_settings,
            "full_runs": int((rounds == rounds.max()).sum()),
            "oracle_calls": self.oracle_calls,
        }


def tune(
    make_method: Callable[..., Method],
    grid: Mapping[str, Sequence[Any]],
    problem: Problem,
    topology: Topology,
    *,
    rounds: int | None = None,
    budget: Budget | None = None,
    seeds: Sequence[int] = (FIRST_SEED,),
    score: str = "objective",
    screen_rounds: int | None = None,
    finalists: int = 8,
    extensions: int = 4,
    limits: Mapping[str, Sequence[float]] | None = None,
    dtype: str = "float64",
    device: str = "cpu",
    compile: str = "auto",
    workers: int = 1,
    batch: int | None = None,
) -> Tuning:
    """The setting with the least score after `rounds` rounds, or once `budget` is spent.

    Args:
        make_method: A method's class, or a function from options to a method.
        score: `objective`, `weighted` (the method's own output), `best` (the better of the two),
            or `recommended` (its own output if it has one).
        screen_rounds: Run the grid this long first. Only the `finalists` best, the best for each
            value of each axis, and the winner's neighbours then run in full.
        extensions: How often an axis may grow past a winning edge.
        limits: (low, high) for an axis; (0, 1) unless given for one whose name ends in `decay`.
        workers: Processes that share the batches.
        batch: Settings in one batch; by default chosen from the problem's size.
    """
    import pandas as pd

    if rounds is not None or not budget:
        checks.whole_number("rounds", rounds, 1)
    for name, count in {"finalists": finalists, "workers": workers}.items():
        checks.whole_number(name, count, 1)
    checks.whole_number("the number of seeds", len(seeds), 1)
    checks.whole_number("extensions", extensions, 0)
    checks.one_of("score", score, SCORES)
    if batch is not None:
        checks.whole_number("batch", batch, 1)
    trials = Trials(
        make_method, problem, topology, seeds, score, dtype, device, compile, workers, batch, budget
    )
    full = trials.rough_rounds(rounds)
    if screen_rounds is not None and checks.whole_number("screen", screen_rounds, 1) >= full:
        raise InputError(f"Screening runs must be shorter than the full run of {full:,} rounds.")

    space = Grid(grid, limits)
    contenders = space.settings()
    space.ranges = make_method(**space.named(contenders[0])).ranges()
    work = len(contenders) * (screen_rounds or full) + (finalists * full if screen_rounds else 0)
    search = _Search(space, trials.decided(work))
    if screen_rounds:
        contenders = _finalists(search.measure(contenders, screen_rounds), finalists)
    winner, edges = search.climb(contenders, rounds, extensions)

    row = search.rows[winner, rounds]
    table = pd.DataFrame(search.rows.values()).sort_values(
        ["rounds", "score"], ascending=[False, True], kind="stable", ignore_index=True
    )
    return Tuning(
        space.named(winner), row["score"], row["output"], table, space.axes, edges, list(seeds)
    )


def _finalists(scores: Mapping[Setting, float], count: int) -> list[Setting]:
    """Short runs favour large steps, so every value of every axis keeps its best setting too."""
    ranked = sorted(scores, key=scores.__getitem__)
    champions: dict[tuple[int, Any], Setting] = {}
    for setting in ranked:
        for axis_and_value in enumerate(setting):
            champions.setdefault(axis_and_value, setting)
    return [*ranked[:count], *champions.values()]


class _Search:
    def __init__(self, grid: Grid, trials: Trials) -> None:
        self.rows: dict[tuple[Setting, int | None], dict[str, Any]] = {}
        self._grid = grid
        self._trials = trials

    def measure(self, settings: Iterable[Setting], rounds: int | None) -> dict[Setting, float]:
        """Run what is new, and return every score known for this length of run."""
        new = [setting for setting in dict.fromkeys(settings) if (setting, rounds) not in self.rows]
        if new:
            length = f"{rounds:,} rounds" if rounds else self._trials.budget
            log.info("Running %d settings for %s.", len(new), length)
            rows = self._trials([self._grid.named(setting) for setting in new], rounds)
            self.rows |= {(setting, rounds): row for setting, row in zip(new, rows, strict=True)}
        return {key[0]: row["score"] for key, row in self.rows.items() if key[1] == rounds}

    def climb(
        self, contenders: Sequence[Setting], rounds: int | None, extensions: int
    ) -> tuple[Setting, dict[str, str]]:
        """Ends at a winner whose neighbours have all run in full and lost."""
        allowance = dict.fromkeys(self._grid.axes, extensions)
        while True:
            scores = self.measure(contenders, rounds)
            winner = min(scores, key=scores.__getitem__)
            if scores[winner] == math.inf:
                raise RunError(
                    "No setting gave a finite score: put smaller steps in the grid, and give a "
                    "problem made of functions an objective."
                )
            edges = {}
            if all(other in scores for other in self._grid.neighbours(winner)):
                edges = self._extend(winner, scores, allowance)
            contenders = [other for other in self._grid.neighbours(winner) if other not in scores]
            if not contenders:
                break
        for name in (name for name, why in edges.items() if why == "open"):
            log.warning("The best %s lies on the grid's edge: a wider grid may do better.", name)
        return winner, edges

    def _extend(
        self, winner: Setting, scores: Mapping[Setting, float], allowance: dict[str, int]
    ) -> dict[str, str]:
        """Grow the axes on whose edge the winner lies, and say why each of the others stays."""
        edges = {}
        for name, value in self._grid.named(winner).items():
            if (inner := self._grid.inward(winner, name)) is None:
                continue
            further = self._grid.beyond(name, value)
            if further is None or not self._accepts(self._grid.named(winner), name, further):
                edges[name] = "limit"
            elif scores[inner] - scores[winner] <= _FLAT * self._gap(winner, scores):
                edges[name] = "flat"
            elif allowance[name]:
                allowance[name] -= 1
                self._grid.add(name, further)
            else:
                edges[name] = "open"
        return edges

    def _accepts(self, options: dict[str, Any], name: str, value: float) -> bool:
        whole = name in self._trials.structural(options)
        return not whole and self._trials.accepts(options | {name: value})

    def _gap(self, winner: Setting, scores: Mapping[Setting, float]) -> float:
        """Without f*, the winner's lead over the median setting gives the scale."""
        if (f_star := self._trials.problem.f_star) is not None:
            return abs(scores[winner] - f_star)
        return statistics.median(filter(math.isfinite, scores.values())) - scores[winner]

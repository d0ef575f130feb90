"""The job of `problem=program`: a search over a command's parameters, with a table of trials."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from omegaconf import DictConfig

from dpoem.errors import InputError
from dpoem.experiment.config import build, stored
from dpoem.experiment.config.flat_keys import plain
from dpoem.experiment.config.program_problem import kinds_of, program_of
from dpoem.experiment.config.schema import has_default_domain
from dpoem.experiment.runs.results import Outcome
from dpoem.experiment.runs.solver_job import SolverJob
from dpoem.watch import Ending

if TYPE_CHECKING:
    import pandas as pd

    from dpoem.api.results import MinimizeResult


class ProgramJob(SolverJob):
    @classmethod
    def check(cls, cfg: DictConfig) -> None:
        if cfg.method.name != "portfolio":
            raise InputError("problem=program goes with method=portfolio.")
        if not has_default_domain(plain(cfg)) or cfg.oracle.noise:
            raise InputError("problem=program takes no domain or oracle.noise; set problem.space.")
        _parts(cfg, list(build.build_graph(cfg))[:1], None)

    def problem(self) -> tuple[dict[str, Any], dict[str, Any]]:
        folder = self.place.folder and self.place.folder / stored.PROGRAM_RUNS
        given = _parts(self.cfg, self.topology.nodes, folder)
        return given, {"dim": len(given["x0"])}

    def doubts(self, answers: Any) -> list[str]:
        return []

    def outcome(self, result: list[MinimizeResult], ending: Ending) -> Outcome:
        usual, space = super().outcome(result, ending), self._given["space"]
        trials = [replace(each, space=space).history for each in result]
        answer, violation = space.named(result[0].x), result[0].violation
        values = ", ".join(f"{name}={_short(value)}" for name, value in answer.items())
        broken = f"; it breaks a constraint by {violation:.3g}" * (violation > 0)
        return replace(
            usual,
            facts=usual.facts | {"answer": answer, "violation": violation},
            tables={stored.TRIALS: _table(trials, self.cfg.seed)},
            draw=partial(_draw, trials[0], space.kinds, answer),
            answer=f"  answer   {values} for seed {self.cfg.seed}{broken}",
        )


def _parts(cfg: DictConfig, nodes: list[Any], folder: Path | None) -> dict[str, Any]:
    settings = plain(cfg.problem)
    kinds, programs = kinds_of(settings), [program_of(settings, node, folder) for node in nodes]

    from dpoem.api.names import on_vectors
    from dpoem.search.space import parameters

    space, x0, domain = parameters(settings["x0"], kinds)
    assert space is not None
    programs[0].inputs(space.named(x0))  # refuses an unknown {name}
    return {
        "funcs": [on_vectors(program, space) for program in programs],
        "x0": x0,
        "has_start": settings["x0"] is not None,
        "domain": domain,
        "space": space,
        "workers": settings["workers"],
        "options": {},
    }


def _short(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _table(trials: list[pd.DataFrame], first_seed: int) -> pd.DataFrame:
    import pandas as pd

    table = pd.concat(dict(enumerate(trials, first_seed)), names=["seed"]).reset_index("seed")
    points = pd.DataFrame(list(table.pop("x")), table.index).add_prefix("x.")
    return pd.concat([table.iloc[:, :3], points, table.iloc[:, 3:]], axis=1)


def _draw(
    trials: pd.DataFrame, kinds: dict[str, Any], answer: dict[str, Any], folder: Path
) -> None:
    from dpoem.reporting.trials import save_trials

    save_trials(trials, kinds, answer, folder / stored.TRIALS_FIGURE)

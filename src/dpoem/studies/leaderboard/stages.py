"""The leaderboard's stages. Each is an ordinary study of one task, and stores it in one file."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from omegaconf import DictConfig

from dpoem.experiment.config.flat_keys import plain
from dpoem.experiment.config.hydra_loader import Loader
from dpoem.studies.benchmark.plan import Slot, Terms, plan_study
from dpoem.studies.benchmark.results import Row
from dpoem.studies.contest import contest
from dpoem.studies.jobs import Job, Runner
from dpoem.studies.leaderboard import variants
from dpoem.studies.leaderboard.raw_tasks import ALL_TASKS
from dpoem.studies.leaderboard.stored import COSTS, results_path
from dpoem.studies.results_folder import Outputs

# The overrides of each method. A variant of the first method has a name, and no row of its own.
Methods = Iterator[tuple[str | None, list[str]]]


@dataclass(frozen=True)
class TaskStage:
    name: str
    section: str  # of the parameters
    methods: Callable[[DictConfig, str], Methods]
    tunes: bool = False

    def jobs(self, params: DictConfig, task: str) -> list[Job]:
        """Those of the rows. A variant differs from its row only by this file and `variants`."""
        own = [method for method in self.methods(params[self.section], task) if not method[0]]
        return [self._slot(params, task, overrides, Loader()).first_job() for _, overrides in own]

    def measure(self, params: DictConfig, task: str, runner: Runner) -> Outputs:
        names, methods = zip(*self.methods(params[self.section], task), strict=True)
        slots = [self._slot(params, task, overrides, runner.loader) for overrides in methods]
        content: dict[str, Any] = {"methods": [], "variants": {}}
        for name, slot, standing in zip(names, slots, contest(slots, runner), strict=True):
            row = Row.of(slot, [standing])
            gaps = row.final["gap"].where(row.final["gap"].abs() < math.inf)
            stored = [None if math.isnan(gap) else float(f"{gap:.6g}") for gap in gaps]
            if name:
                content["variants"][name] = stored
                continue
            costs = {cost: int(row.costs[cost]) for cost in COSTS}
            content["methods"].append(
                {"label": slot.method.stem, "gaps": stored, **costs, "tuning": standing.tuning}
            )
        return {results_path(task, self.name): content}

    def _slot(self, params: DictConfig, task: str, own: list[str], loader: Loader) -> Slot:
        settings = params[self.section]
        shared = [f"max_calls={2 * settings.rounds}", f"replicas={settings.seeds}"]
        shared += [f"compile={settings.compile}", "tracking=none", *settings.get("overrides", [])]
        terms = Terms(task, settings.trials * self.tunes, settings.tuning_seeds, score="best")
        return plan_study(loader, [*shared, *own], terms).slots[0]


def _baselines(settings: DictConfig, task: str) -> Methods:
    radius = ALL_TASKS[task].radius
    floors = {"r_eps": [float(f"{share * radius:.6g}") for share in settings.baselines.r_eps]}
    grids = {"dpoem": floors, "poem": floors, "dsf": plain(settings.baselines.dsf_grid)}
    for method in settings.baselines.methods:
        if method != "poem" or task in settings.baselines.centralized_tasks:
            yield None, [f"method={method}", *_grid(grids.get(method, {}))]


def _plus(settings: DictConfig, task: str) -> Methods:
    method, factor = "method=dpoem_plus", settings.plus.long_factor
    yield None, [method]
    yield from _ablation(method, variants.AblatedPlus)
    for share in settings.plus.r_eps:
        floor = f"method.r_eps={share * ALL_TASKS[task].radius}"
        yield f"r_ε = {share:g} times the radius", [method, floor]
    yield f"{factor} times the budget", [method, f"max_calls={2 * factor * settings.rounds}"]


def _relay(settings: DictConfig, task: str) -> Methods:
    yield None, ["method=relay"]
    if task in settings.ablated:
        yield from _ablation("method=relay", variants.AblatedRelay)


def _raw(settings: DictConfig, task: str) -> Methods:
    """No other stage runs baselines on a raw table. Standardizing it leaves f* as it is."""
    yield from _relay(settings, task)
    dsf = ["method=dsf", f"method._target_={variants.__name__}.AveragedDSF"]
    yield None, [*dsf, *_grid(plain(settings.dsf_grid))]
    standardized = ["dataset.standardize=true", "method.label='DSF, standardized'"]
    yield None, [*dsf, *standardized, *_grid(plain(settings.standardized_grid))]


def _grid(axes: dict[str, list[float]]) -> list[str]:
    return [f"method.grid.{name}={values}" for name, values in axes.items()]


def _ablation(method: str, kind: type[variants.Ablation]) -> Methods:
    target = f"method._target_={variants.__name__}.{kind.__name__}"
    for number, part in enumerate(kind.PARTS.values(), start=1):
        yield f"Without: {part}", [method, target, f"+method.without={number}.0"]


baselines = TaskStage("baselines", "leaderboard", _baselines, tunes=True)
plus = TaskStage("plus", "leaderboard", _plus)
relay = TaskStage("relay", "relay", _relay)
raw = TaskStage("raw", "relay", _raw, tunes=True)

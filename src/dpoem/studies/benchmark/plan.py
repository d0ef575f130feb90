"""From a command line to a study: its tasks, its methods, and one budget for all."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from dpoem.errors import InputError
from dpoem.experiment.config.flat_keys import BOOKKEEPING_KEYS, BUDGET_KEYS, flatten, is_under
from dpoem.experiment.config.hydra_loader import Loader
from dpoem.experiment.config.overrides import parse
from dpoem.experiment.config.plan import PlannedJob, plan_run, plan_sweep
from dpoem.experiment.config.schema import budget_of
from dpoem.experiment.runs.varying import X_AXES, Flat, varying, words
from dpoem.studies.contest import Entry
from dpoem.studies.leaderboard.raw_tasks import RAW_TASKS, prepared_task
from dpoem.studies.leaderboard.tasks import ROUNDS, SEEDS, TASKS, Task
from dpoem.studies.tuning.configured import tune_equally
from dpoem.studies.tuning.trials import FIRST_SEED

COLUMNS = dict(zip(BUDGET_KEYS, X_AXES, strict=False))  # of the trace, that each budget limits
_METHOD_KEYS = ("method", "compression")  # all others make the task


@dataclass(frozen=True, kw_only=True)
class Slot(Entry):
    """Slots with one task and one label differ in their seeds, and are pooled."""

    task: str
    label: str
    method: str
    budget: dict[str, int]


@dataclass(frozen=True)
class Study:
    slots: list[Slot]
    trials: int
    tuning_seeds: range
    beside_leaderboard: bool  # whether the leaderboard's stored rows are comparable
    notices: list[str]

    @property
    def cost(self) -> str:
        return COLUMNS[next(iter(self.slots[0].budget))]


def plan_study(
    loader: Loader, arguments: Sequence[str], suite: str | None, trials: int, tuning_seeds: int
) -> Study:
    given = {parse(argument).key_or_group for argument in arguments}
    protocol = [f"replicas={SEEDS}"]
    if not given & {"rounds", *BUDGET_KEYS}:
        protocol.append(f"max_calls={2 * ROUNDS}")
    bases = {name: [*task.overrides(), *protocol] for name, task in _suite(suite).items()}
    jobs: list[PlannedJob] = []
    names: list[tuple[str, str]] = []
    for name, base in (bases or {"": []}).items():
        planned = [_fair(loader, job) for job in plan_sweep(loader, [*base, *arguments])]
        jobs += planned
        names += _names([flatten(job.settings) for job in planned], name)

    last_seed = max(job.settings["seed"] + job.settings["replicas"] for job in jobs)
    seeds = range(max(FIRST_SEED, last_seed), max(FIRST_SEED, last_seed) + tuning_seeds)
    fixed = sorted(key.removeprefix("method.") for key in given if key.startswith("method."))
    options = {"trials": trials, "fixed": fixed}
    slots = []
    for job, (task, label) in zip(jobs, names, strict=True):
        method = job.settings["method"]
        tuner = tune_equally if trials and method["_target_"] else None
        shown = {"task": task, "label": label, "method": method["label"]}
        budget = budget_of(job.settings)
        slots.append(Slot(job.overrides, tuner, options, seeds, budget=budget, **shown))

    changes = sorted(key for key in given if not is_under(key, (*_METHOD_KEYS, *BOOKKEEPING_KEYS)))
    notices = []
    if suite and changes:
        notices.append(
            f"The leaderboard's stored rows are left out, as they ran with other values of "
            f"{', '.join(changes)}; name its methods in method= to run them here."
        )
    return Study(slots, trials, seeds, bool(suite) and not changes, notices)


def _suite(names: str | None) -> dict[str, Task]:
    """The tasks of a list such as "test,cancer_huge"."""
    chosen: list[str] = []
    for name in names.split(",") if names else ():
        group = [key for key, task in TASKS.items() if name in ("all", task.split)]
        chosen += RAW_TASKS if name == "raw" else group or [name]
    return {name: prepared_task(name) for name in chosen}


def _fair(loader: Loader, job: PlannedJob) -> PlannedJob:
    settings, more = job.settings, []
    if settings["resume"] or settings["engine"]["name"] != "local":
        raise InputError(
            "A benchmark takes neither resume nor engine=distributed: run it again to go on, and "
            "spread it with hydra/launcher=joblib or slurm."
        )
    if settings["problem"]["name"] == "module":
        raise InputError("problem=module takes no budget; sweep it with `dpoem -m` instead.")
    if not budget_of(settings):  # rounds differ in price, so they are no budget
        more += [f"max_calls={2 * settings['rounds']}", "rounds=null"]
    if settings["problem"].get("_target_"):
        more.append("++problem.evaluate=true")
    return plan_run(loader, [*job.overrides, *more]) if more else job


def _names(flats: Sequence[Flat], prefix: str) -> list[tuple[str, str]]:
    """Each job's task and label, as short as still tells them apart."""
    names = []
    for flat, values in zip(flats, varying(flats), strict=True):
        own = {key: values.pop(key) for key in list(values) if is_under(key, _METHOD_KEYS)}
        values.pop("seed", None)
        problem = flat.get("problem._target_") or flat.get("dataset.path") or flat["dataset.name"]
        named = prefix or ("" if values else Path(problem).name)
        label = flat["method.label"]
        if len({other["method.name"] for other in flats if other["method.label"] == label}) > 1:
            label = f"{label} ({flat['method.name']})"
        names.append((" ".join([named, *words(values)]).strip(), " ".join([label, *words(own)])))
    return names

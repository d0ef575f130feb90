"""From a command line to a study: its tasks, its methods, and one budget for all."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from dpoem import checks
from dpoem.errors import InputError
from dpoem.experiment.config.build import build_problem
from dpoem.experiment.config.flat_keys import (
    BOOKKEEPING_KEYS,
    BUDGET_KEYS,
    Settings,
    as_config,
    flatten,
    is_under,
    spelled,
)
from dpoem.experiment.config.hydra_loader import Loader
from dpoem.experiment.config.overrides import parse
from dpoem.experiment.config.plan import PlannedJob, plan_run, plan_sweep
from dpoem.experiment.config.schema import budget_of
from dpoem.experiment.runs.varying import Flat, changed_problem, varying
from dpoem.problems.losses import LOSSES
from dpoem.reporting.metrics import METRICS
from dpoem.studies.benchmark.names import Name, read_renames
from dpoem.studies.contest import Entry
from dpoem.studies.leaderboard.raw_tasks import RAW_TASKS, prepared_task
from dpoem.studies.leaderboard.tasks import ROUNDS, SEEDS, TASKS, Task
from dpoem.studies.tuning.configured import tune_equally
from dpoem.studies.tuning.trials import FIRST_SEED

COLUMNS = {  # of the trace, that each budget limits
    **dict.fromkeys(("max_calls", "max_total_calls"), "oracle_calls"),
    **{"max_exchanges": "comm_rounds", "max_floats": "floats_sent", "max_bits": "bits_sent"},
}
_METHOD_KEYS = ("method", "compression")  # all others make the task


@dataclass(frozen=True)
class Terms:
    """What the command's flags of these names ask for."""

    suite: str | None = None
    trials: int = 40
    tuning_seeds: int = 2
    score: str = "recommended"
    metric: str | None = None  # by default the gap, or the objective where f* is unknown
    against: str | None = None
    rename: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class Slot(Entry):
    """Slots with one task and one method differ in their seeds, and are pooled."""

    task: Name
    method: Name
    budget: dict[str, int]


@dataclass(frozen=True)
class Study:
    slots: list[Slot]
    terms: Terms
    against: str | None  # the key as the settings have it
    renames: dict[str, str]
    beside_leaderboard: bool  # whether the leaderboard's stored rows are comparable
    notices: list[str]

    @property
    def cost(self) -> str:
        return COLUMNS[next(iter(self.slots[0].budget))]


def plan_study(loader: Loader, arguments: Sequence[str], terms: Terms) -> Study:
    checks.whole_number("--trials", terms.trials, 0)
    checks.whole_number("--tuning-seeds", terms.tuning_seeds, 1)
    metric = terms.metric and checks.one_of("--metric", terms.metric, tuple(METRICS))
    given = {parse(argument).key_or_group for argument in arguments}
    protocol = [f"replicas={SEEDS}"]
    if not given & {"rounds", *BUDGET_KEYS}:
        protocol.append(f"max_calls={2 * ROUNDS}")
    bases = {name: [*task.overrides(), *protocol] for name, task in _suite(terms.suite).items()}
    jobs: list[PlannedJob] = []
    names: list[tuple[Name, Name]] = []
    notices: list[str] = []
    for name, base in (bases or {"": []}).items():
        planned = [_fair(loader, job, metric) for job in plan_sweep(loader, [*base, *arguments])]
        flats = [flatten(job.settings) for job in planned]
        jobs += planned
        names += _names(flats, name)
        notices += changed_problem(flats)

    first_seed = max(FIRST_SEED, *(job.settings["seed"] + job.settings["replicas"] for job in jobs))
    seeds = range(first_seed, first_seed + terms.tuning_seeds)
    fixed = sorted(key.removeprefix("method.") for key in given if key.startswith("method."))
    column, sign = METRICS[metric or "gap"].column, METRICS[metric or "gap"].sign
    options = {"trials": terms.trials, "fixed": fixed, "score": terms.score}
    options |= {"column": column, "sign": sign}
    slots = []
    for job, (task, method) in zip(jobs, names, strict=True):
        tuner = tune_equally if terms.trials and job.settings["method"]["_target_"] else None
        budget = budget_of(job.settings)
        slots.append(
            Slot(job.overrides, tuner, options, seeds, task=task, method=method, budget=budget)
        )

    changes = sorted(key for key in given if not is_under(key, (*_METHOD_KEYS, *BOOKKEEPING_KEYS)))
    changes += ["--metric"] * (metric not in (None, "gap"))
    if terms.suite and changes:
        notices.append(
            f"The leaderboard's stored rows are left out, as they ran with other values of "
            f"{', '.join(changes)}; name its methods in method= to run them here."
        )
    against = terms.against and _swept_key(terms.against, slots, jobs)
    renames = read_renames(terms.rename, *zip(*names, strict=True))
    return Study(slots, terms, against, renames, bool(terms.suite) and not changes, notices)


def _suite(names: str | None) -> dict[str, Task]:
    """The tasks of a list such as "test,cancer_huge"."""
    chosen: list[str] = []
    for name in names.split(",") if names else ():
        group = [key for key, task in TASKS.items() if name in ("all", task.split)]
        chosen += RAW_TASKS if name == "raw" else group or [name]
    return {name: prepared_task(name) for name in chosen}


def _fair(loader: Loader, job: PlannedJob, metric: str | None) -> PlannedJob:
    settings, more = job.settings, []
    if settings["resume"] or settings["engine"]["name"] != "local":
        raise InputError(
            "A benchmark takes neither resume nor engine=distributed: run it again to go on, and "
            "spread it with hydra/launcher=joblib or slurm."
        )
    if settings["problem"]["name"] == "module":
        raise InputError("problem=module takes no budget; sweep it with `dpoem -m` instead.")
    if metric and (need := next(_needs(metric, settings), None)):
        raise InputError(f"--metric {metric} needs {need}.")
    if not budget_of(settings):  # rounds differ in price, so they are no budget
        more += [f"max_calls={2 * settings['rounds']}", "rounds=null"]
    if settings["problem"].get("_target_"):
        more.append("++problem.evaluate=true")
    elif _is_nonconvex(settings):
        more.append("optimum=never")
    elif metric and metric.startswith("gap"):
        more.append("optimum=always")
    return plan_run(loader, [*job.overrides, *more]) if more else job


def _is_nonconvex(settings: Settings) -> bool:
    penalized = any(map(settings["problem"].get, ("capped_l1", "nonconvex_l2")))
    return "loss" in settings and (penalized or not LOSSES[settings["loss"]["name"]].tangents)


def _needs(metric: str, settings: Settings) -> Iterator[str]:
    """What a job lacks to measure the metric."""
    flat = flatten(settings)
    if "loss.name" not in flat:
        if metric.endswith(("gradient_norm", "accuracy")):
            yield "a dataset, as a function gives only its values"
        unset = metric.startswith("gap") and flat.get("problem.f_star") is None
        if unset and (
            "problem.f_star" not in flat or build_problem(as_config(settings)).f_star is None
        ):
            yield "f*: set problem.f_star, or use --metric objective"
        return
    loss = LOSSES[flat["loss.name"]]
    if metric.startswith("gap"):
        if _is_nonconvex(settings):
            yield "f*, which a nonconvex problem lacks: use --metric objective or gradient_norm"
        if flat["optimum"] == "never":
            yield "f*: leave out optimum=never"
    if metric == "test_accuracy" and not loss.classification:
        yield f"two classes, and loss={loss.name} is for regression"
    if metric == "test_accuracy" and not (
        flat.get("dataset.test_fraction") or flat.get("dataset.test_path")
    ):
        yield "a test set, such as dataset.test_fraction=0.2"


def _swept_key(wanted: str, slots: Sequence[Slot], jobs: Sequence[PlannedJob]) -> str:
    swept = {spelled(key): key for s in slots for key in s.task.settings | s.method.settings}
    if spelled(wanted) in swept:
        return swept[spelled(wanted)]
    known = any(spelled(wanted) == spelled(key) for job in jobs for key in flatten(job.settings))
    raise InputError(
        f"--against {wanted}: that is {'not a swept' if known else 'not a'} setting. "
        + (f"Choose from {', '.join(swept)}." if swept else "List values, as in graph.n=4,8,16.")
    )


def _names(flats: Sequence[Flat], prefix: str) -> Iterator[tuple[Name, Name]]:
    """Each job's task and method, as short as still tells them apart."""
    for flat, values in zip(flats, varying(flats), strict=True):
        own = {key: values.pop(key) for key in list(values) if is_under(key, _METHOD_KEYS)}
        values.pop("seed", None)
        problem = flat.get("problem._target_") or flat.get("dataset.path") or flat["dataset.name"]
        label = flat["method.label"]
        if len({other["method.name"] for other in flats if other["method.label"] == label}) > 1:
            label = f"{label} ({flat['method.name']})"
        yield Name(prefix, values, Path(problem).name), Name(label, own, flat["method.name"])

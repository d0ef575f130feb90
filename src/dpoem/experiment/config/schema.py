"""The type and range of every key.

The files in conf/ decide which keys an option has, and their defaults. A default here only marks
a key that some options lack, and never reaches a config.
"""

import os
from dataclasses import fields
from functools import partial
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    ValidationError,
    create_model,
)

from dpoem.errors import InputError
from dpoem.experiment.config.flat_keys import BUDGET_KEYS, Settings, shown
from dpoem.experiment.config.user_code import bind_target, call_target
from dpoem.networks.compression import make_compressor
from dpoem.networks.links import LINK_OPTIONS, Links
from dpoem.problems.losses import LOSSES


def _not_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("Input should be a number")
    return value


Real = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_not_bool)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(_not_bool)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(_not_bool)]
Chance = Annotated[float, Field(ge=0, le=1), BeforeValidator(_not_bool)]
PositiveChance = Annotated[float, Field(gt=0, le=1), BeforeValidator(_not_bool)]
Fraction = Annotated[float, Field(ge=0, lt=1), BeforeValidator(_not_bool)]
Count = Annotated[int, Field(ge=1, lt=2**53), BeforeValidator(_not_bool)]
Natural = Annotated[int, Field(ge=0, lt=2**53), BeforeValidator(_not_bool)]
Text = Annotated[str, Field(min_length=1)]
# Absolute, so that it means the same file to a job on a cluster and to a later `resume=`.
FilePath = Annotated[Text, AfterValidator(lambda path: os.path.abspath(os.path.expanduser(path)))]
When = Literal["auto", "always", "never"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True, defer_build=True)


class Option(Section):
    name: Text


class Method(Option):
    model_config = ConfigDict(extra="allow")
    target: Text | None = Field(alias="_target_")  # null for one that is no `Method`
    label: Text | None = None
    grid: dict[str, list[Any]] | None = None


class ShippedMethod(Method):
    """Ranges that are worth checking before PyTorch loads. A method checks the rest itself."""

    r_eps: Positive = 1.0
    fused: StrictBool = False
    step: Positive = 1.0
    step_decay: NonNegative = 0.0
    smoothing: Positive = 1.0
    smoothing_decay: NonNegative = 0.0


class Problem(Section):
    model_config = ConfigDict(extra="allow")
    name: Text = "function"
    target: Text | None = Field(None, alias="_target_")
    dim: Count | None = None
    x0: list[Real] | dict[str, Any] | None = None
    f_star: Real | None = None
    evaluate: StrictBool = False
    probe_margin: Positive | list[NonNegative] | None = None
    intercept: Literal["auto"] | StrictBool = "auto"
    l1: NonNegative = 0.0
    l2: NonNegative = 0.0
    capped_l1: NonNegative = 0.0
    cap: Positive = 1.0
    nonconvex_l2: NonNegative = 0.0


class ProgramProblem(Option):
    """`Program` and the kinds of parameter check the rest themselves."""

    target: Literal["dpoem.Program"] = Field(alias="_target_")
    command: Any
    space: dict[str, Any] | None
    x0: dict[str, Any] | None
    template: Any
    files: Any
    output: Any
    constants: Any
    env: Any
    timeout: Positive | None
    retries: Natural
    max_output: Count
    workers: Count


class ReadFromFile(Option):
    path: FilePath | None = None
    format: Text | None = None
    encoding: Text | None = None
    delimiter: Text | None = None
    header: StrictBool | None = None
    skip_rows: Natural | None = None


class Dataset(ReadFromFile):
    test_fraction: Fraction
    split_seed: Natural
    standardize: StrictBool | None = None
    dim: Count | None = None
    rows: Count = 1
    density: PositiveChance = 1.0
    seed: Natural = 0
    test_path: FilePath | None = None
    label: Any = None
    positive: Any = None
    ignore: Any = None
    decimal: Text | None = None
    index_base: Literal[0, 1] | None = None


class GraphShape(ReadFromFile):
    n: Count | None
    seed: Natural
    p: Chance = 0.0
    radius: Positive | None = None
    directed: StrictBool = False


# `Links` checks the ranges itself.
_TYPES = {"float": Real, "int": Natural, "bool": StrictBool, "str": Text}
_LINK_KEYS: dict[str, Any] = {
    f.name: (_TYPES.get(str(f.type), Any), None) for f in fields(Links) if f.name != "compression"
}
Graph: Any = create_model("Graph", __base__=GraphShape, **_LINK_KEYS)


class Compression(Option):
    """A compressor checks its own options."""

    model_config = ConfigDict(extra="allow")
    target: Text | None = Field(None, alias="_target_")


class Partition(Section):
    name: Literal["iid", "label", "dirichlet"]
    seed: Natural
    alpha: Positive = 1.0
    equal_sizes: StrictBool = False


class Loss(Section):
    name: Literal[tuple(LOSSES)]  # type: ignore[valid-type]


class Domain(Option):
    radius: Positive
    lower: float | list[float] | None = None
    upper: float | list[float] | None = None


class Oracle(Section):
    name: Literal["two_point", "independent"]
    batch_size: Count = 1
    noise: NonNegative


class Engine(Section):
    name: Literal["local", "distributed", "sites"]
    timeout: Positive = 60.0
    network: FilePath | None = None
    site: Text | None = None
    key: FilePath | None = None
    has_data: StrictBool = True
    patience: Positive = 86_400.0
    masks: StrictBool = True


class Tracking(Section):
    name: Literal["mlflow", "none"]
    experiment: Text = "dpoem"


class Job(Section):
    """The fields that only a dataset's problem has are optional here."""

    method: Method
    problem: Problem
    dataset: Dataset | None = None
    partition: Partition | None = None
    loss: Loss | None = None
    domain: Domain
    oracle: Oracle
    graph: Graph
    compression: Compression | None = None
    rounds: Count | None
    max_calls: Count | None = None
    max_total_calls: Count | None = None
    max_exchanges: Count | None = None
    max_floats: Count | None = None
    max_bits: Count | None = None
    max_seconds: Positive | None = None
    target: Real | None = None
    seed: Natural
    replicas: Count
    optimum: When = "never"
    device: Literal["cpu", "cuda", "auto"]
    dtype: Literal["float64", "float32"]
    compile: When
    checkpoint_seconds: Positive
    resume: FilePath | None
    engine: Engine
    tracking: Tracking


def validated(settings: Settings) -> Settings:
    """The same keys, each value in its own type. Raises InputError for the first bad one."""
    checked = _checked(Job, settings)
    method = checked["method"]
    if str(method["_target_"]).startswith("dpoem."):
        method = checked["method"] = _checked(ShippedMethod, method, "method")
    method["label"] = method.get("label") or method["name"]
    checked["problem"].setdefault("name", "function")
    if "_target_" not in checked["problem"]:
        for group in ("dataset", "partition", "loss"):
            if not checked.get(group):
                raise InputError(f"{group} is not set; select one with {group}=OPTION.")
    sides = checked["domain"].get("lower"), checked["domain"].get("upper")
    function_box = "_target_" in checked["problem"] and checked["domain"]["name"] == "box"
    if sides != (None, None) and (None in sides or not function_box):
        raise InputError(
            "domain.lower and domain.upper need each other, domain=box and a function."
        )
    if checked["graph"]["n"] is None and checked["graph"]["name"] not in ("file", "sites"):
        raise InputError("graph.n=null is not valid: it should be the number of agents.")
    fits_residuals = checked["problem"]["name"] == "residuals"
    takes_names = fits_residuals or checked["problem"]["name"] == "program"
    if isinstance(checked["problem"].get("x0"), dict) and not takes_names:
        raise InputError(
            "problem.x0 must be a list; only problem=residuals or program takes names."
        )
    if checked["problem"]["name"] == "program":
        checked["problem"] = _checked(ProgramProblem, checked["problem"], "problem")
    if checked["rounds"] is None and not (budget_of(checked) or fits_residuals):
        raise InputError("rounds=null is not valid without a budget, such as max_calls=5000.")
    checked["compression"] = checked.get("compression") or {"name": "none"}
    links_of(checked, users_code=False)
    return checked


def budget_of(settings: Settings) -> dict[str, int]:
    return {key: settings[key] for key in BUDGET_KEYS if settings.get(key) is not None}


def calls_for_each(settings: Settings, n_agents: int) -> int | None:
    """What the budgets of calls leave one agent."""
    total = settings.get("max_total_calls")
    limits = settings.get("max_calls"), total and total // n_agents
    return min((limit for limit in limits if limit is not None), default=None)


def has_default_domain(settings: Settings) -> bool:
    return bool(settings["domain"] == {"name": "ball", "radius": 1.0})


def links_of(settings: Settings, *, users_code: bool = True) -> Links:
    """An option that an older run folder lacks takes its default."""
    options = dict(settings.get("compression") or {"name": "none"})
    name, target = options.pop("name"), options.pop("_target_", None)
    if target is None:
        compressor = call_target("compression", partial(make_compressor, name, **options))
    elif users_code:
        compressor = call_target("compression", bind_target("compression", target, options))
    else:
        compressor = None
    given = {key: value for key, value in settings["graph"].items() if key in LINK_OPTIONS}
    return Links(**given, compression=compressor)


def _checked(model: type[Section], values: Settings, *parents: str) -> Settings:
    try:
        return model.model_validate(values).model_dump(by_alias=True, exclude_unset=True)
    except ValidationError as error:
        flaw = error.errors()[0]
    key = ".".join(map(str, (*parents, *flaw["loc"])))
    if flaw["type"] == "extra_forbidden":
        raise InputError(f"{key} is not a setting; `--help` lists the keys.")
    if flaw["type"] == "missing":
        raise InputError(f"{key} is not set; give it a value in its config file.")
    rule = flaw["msg"].removeprefix("Value error, ").partition(", unable")[0]
    rule = rule.replace("Input should", "it should").replace("String should", "it should")
    raise InputError(f"{key}={shown(flaw['input'])} is not valid: {rule}.")

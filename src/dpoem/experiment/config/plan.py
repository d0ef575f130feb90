"""From a command line to its list of jobs, every one checked before any runs."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import OmegaConf

from dpoem.errors import InputError
from dpoem.experiment.config.flat_keys import Settings, flatten, is_under
from dpoem.experiment.config.hydra_loader import DATASET_ONLY_KEYS, Loader, plain_errors
from dpoem.experiment.config.overrides import parse

_FIXED_GRAPHS = ("ring", "path", "star", "torus", "complete", "file")
_BOUNDS = ("domain.lower", "domain.upper")  # of a function's box, and in no config unless added


@dataclass(frozen=True)
class PlannedJob:
    overrides: list[str]
    settings: Settings


def plan_run(loader: Loader, arguments: Sequence[str]) -> PlannedJob:
    for argument in arguments:
        if parse(argument).is_sweep_override():
            raise InputError(
                f"{argument} lists several values; add -m to run one job for each, or if they "
                "are one list, put them in [brackets]."
            )
    return _plan(loader, [list(arguments)])[0]


def plan_sweep(loader: Loader, arguments: Sequence[str]) -> list[PlannedJob]:
    """The product of the listed values. Each job keeps the keys it owns, and runs once."""
    with plain_errors():
        overrides = OverridesParser.create(loader).parse_overrides(list(arguments))
        for override in overrides:
            if override.is_sweep_override() and override.is_hydra_override():
                raise InputError(f"{override.input_line} lists several values; give it one.")
        (combinations,) = BasicSweeper.split_arguments(overrides, None)
    if not combinations:
        raise InputError("The sweep has no jobs, since one of its lists of values is empty.")
    distinct: dict[str, PlannedJob] = {}
    for job in _plan(loader, combinations):
        distinct.setdefault(_identity(job.settings), job)
    return list(distinct.values())


def _identity(settings: Settings) -> str:
    flat = flatten(settings)
    if flat["graph.name"] in _FIXED_GRAPHS and not flat["graph.redraw_every"]:
        del flat["graph.seed"]
    return repr(sorted(flat.items()))


def _plan(loader: Loader, combinations: list[list[str]]) -> list[PlannedJob]:
    owned = [_owned_keys(loader, overrides) for overrides in combinations]
    owned_by_any = set().union(*owned)
    jobs = []
    used: set[str] = set()
    for overrides, keys in zip(combinations, owned, strict=True):
        kept = [o for o in overrides if _applies(loader, o, keys, owned_by_any)]
        used.update(parse(o).key_or_group for o in kept)
        jobs.append(kept)
    for argument in combinations[0]:
        if (key := parse(argument).key_or_group) not in used:
            raise _unowned(loader, key, owned_by_any)
    return [PlannedJob(overrides, loader.settings(overrides)) for overrides in jobs]


def _owned_keys(loader: Loader, overrides: list[str]) -> set[str]:
    """The job's keys, and the groups above them."""
    config = OmegaConf.to_container(loader.base(overrides))
    assert isinstance(config, dict)
    flat = flatten(config)
    if flat.get("graph.name") == "file":
        flat.pop("graph.n", None)
    paths = [key.split(".") for key in flat]
    return {".".join(path[:end]) for path in paths for end in range(1, len(path) + 1)}


def _applies(loader: Loader, argument: str, keys: set[str], owned_by_any: set[str]) -> bool:
    override = parse(argument)
    key = override.key_or_group
    if override.is_hydra_override() or key in keys:
        return True
    if loader.is_selection(argument):
        return key not in DATASET_ONLY_KEYS
    if key == "graph.n":  # A file sets it; where no other graph wants it, it must agree.
        return key not in owned_by_any
    # `+` may add a key where users' code receives it as an argument.
    adds = (override.is_add() or override.is_force_add()) and key not in owned_by_any
    return adds and (key in _BOUNDS or f"{key.partition('.')[0]}._target_" in keys)


def _unowned(loader: Loader, key: str, owned: set[str]) -> InputError:
    group, _, name = key.partition(".")
    if is_under(key, DATASET_ONLY_KEYS) and "dataset" not in owned:
        return InputError(f"{key} has no effect on a function; remove it or use problem=dataset.")
    if key in _BOUNDS:
        return InputError(f"{key} is not among the defaults; add it with +{key}=.")
    owners = [
        f"{group}={option}"
        for option in loader.get_group_options(group)
        if _option_has(loader, f"{group}/{option}", name)
    ]
    if owners:
        return InputError(
            f"{key} belongs to no selected option; select {' or '.join(owners)}, or remove it."
        )
    if loader.repository.group_exists(key):
        return InputError(f"{key} is not among the defaults; add it with +{key}=OPTION.")
    if nested := sorted(
        other for other in owned if other.endswith(f".{key}") and ".grid." not in other
    ):
        return InputError(f"{key} is not a setting; did you mean {' or '.join(nested)}?")
    if close := difflib.get_close_matches(key, sorted(owned), n=1, cutoff=0.8 if name else 0.6):
        return InputError(f"{key} is not a setting; did you mean {close[0]}?")
    if group == "problem" and "problem._target_" in owned:
        return InputError(f"{key} is not a setting; to pass it to your function, write +{key}=.")
    return InputError(f"{key} is not a setting; `--help` lists the keys.")


def _option_has(loader: Loader, option: str, name: str) -> bool:
    with plain_errors():
        loaded = loader.repository.load_config(f"{option}.yaml")
    keys = OmegaConf.to_container(loaded.config) if loaded else None
    return isinstance(keys, dict) and name in flatten(keys)

"""A job's settings as plain nested dictionaries, and which of them can change a result."""

import re
from collections.abc import Mapping
from typing import Any, TypeAlias, cast

from omegaconf import DictConfig, OmegaConf

Settings: TypeAlias = dict[str, Any]

BUDGET_KEYS = ("max_calls", "max_total_calls", "max_exchanges", "max_floats", "max_bits")
ENDING_KEYS = (*BUDGET_KEYS, "max_seconds", "target")  # an older run folder may lack them
PATH_KEYS = ("resume", "dataset.path", "dataset.test_path", "graph.path")
# These keys, and those below them, leave the iterates as they are.
BOOKKEEPING_KEYS = (
    "optimum",
    "compile",
    "checkpoint_seconds",
    "resume",
    "engine",
    "tracking",
    "method.label",
    "method.grid",
)


def is_under(key: str, parents: tuple[str, ...]) -> bool:
    return any(key == parent or key.startswith(f"{parent}.") for parent in parents)


def plain(config: DictConfig) -> Settings:
    return cast(Settings, OmegaConf.to_container(config, resolve=True, throw_on_missing=True))


def as_config(settings: Settings) -> DictConfig:
    """A config whose strings stay as they are, even where they look like `${interpolations}`."""
    config = OmegaConf.create(_escaped(settings))
    OmegaConf.set_struct(config, True)
    return cast(DictConfig, config)


def escape_interpolations(text: str) -> str:
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def _escaped(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _escaped(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_escaped(item) for item in value]
    return escape_interpolations(value) if isinstance(value, str) else value


def flatten(settings: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    """{"graph": {"p": 0.1}} becomes {"graph.p": 0.1}."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def differing_keys(first: Mapping[str, Any], second: Mapping[str, Any]) -> list[str]:
    """The keys at which two flat dictionaries differ. A missing key counts as null."""
    return [key for key in {**first, **second} if first.get(key) != second.get(key)]


def spelled(key: str) -> str:
    """A key as the command line spells it: `graph=ring` sets `graph.name`."""
    return key.removesuffix(".name")


def shown(value: Any) -> str:
    """A value as the command line spells it."""
    if value is None:
        return "null"
    return str(value).lower() if isinstance(value, bool) else str(value)

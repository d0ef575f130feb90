"""Which settings a resumed run takes from its folder, and which differences it refuses."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from dpoem.errors import InputError
from dpoem.experiment.config.flat_keys import (
    BOOKKEEPING_KEYS,
    ENDING_KEYS,
    PATH_KEYS,
    Settings,
    differing_keys,
    flatten,
    is_under,
    shown,
    spelled,
)
from dpoem.experiment.config.schema import validated
from dpoem.experiment.config.stored import read_settings

# Files and the device are compared later, by what they turn out to be.
_MAY_DIFFER = (*BOOKKEEPING_KEYS, *PATH_KEYS, *ENDING_KEYS, "rounds", "device")
_PATIENCE = tuple(f"problem.{key}" for key in ("timeout", "retries", "max_output", "workers"))


def stored_settings(folder: Path) -> Settings:
    stored = read_settings(folder)
    try:
        return validated(stored)
    except InputError as error:
        raise InputError(f"The settings in {folder} cannot be used: {error}") from None


def inherit(stored: Settings, composed: Settings, explicit: Collection[str]) -> Settings:
    """The stored settings, but with `composed`'s values at the `explicit` keys."""

    def merge(old: Settings, new: Settings, prefix: str) -> Settings:
        merged = dict(old)
        for key, value in new.items():
            other_option = f"{prefix}{key}.name" in explicit and (
                value.get("name") != old.get(key, {}).get("name")
            )
            if f"{prefix}{key}" in explicit or other_option:
                merged[key] = value
            elif isinstance(value, dict) and isinstance(old.get(key), dict):
                merged[key] = merge(old[key], value, f"{prefix}{key}.")
        return merged

    # How this command was started decides the engine, whatever the first part ran on.
    merged = dict.fromkeys(ENDING_KEYS) | merge(stored, composed, "")
    return {**merged, "engine": composed["engine"]}


def require_same(stored: Settings, settings: Settings, only_stored: bool = False) -> None:
    """`only_stored` passes over the keys that the release which wrote the folder lacked."""
    then, now = flatten(stored), flatten(settings)
    now = {key: value for key, value in now.items() if key in then or not only_stored}
    free = _MAY_DIFFER + _PATIENCE * (then.get("problem.name") == "program")
    keys = [key for key in differing_keys(then, now) if not is_under(key, free)]
    # Another option differs in all its keys, and naming the option says it all.
    replaced = tuple(spelled(key) for key in keys if key.endswith(".name"))
    if "problem" in replaced:
        keys = ["problem.name"]
    changes = [
        f"{spelled(key)} (was {shown(then.get(key))}, now {shown(now.get(key))})"
        for key in keys
        if key.endswith(".name") or not is_under(key, replaced)
    ]
    if changes:
        raise InputError(
            f"Cannot resume {settings['resume']} with a different {', '.join(changes)}; "
            "leave that out, or start a new run without resume."
        )


def targets(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Every `_target_` below `value`, with its key."""
    if isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            if name == "_target_" and item is not None:
                yield f"{key}{name}", item
            else:
                yield from targets(item, f"{key}{name}.")


def require_trusted(settings: Settings, trusted: Collection[tuple[str, Any]]) -> None:
    """A folder may come from anyone, so it does not get to choose which code is imported."""
    if settings["problem"]["name"] == "program":
        for key, value in flatten(settings["problem"], "problem.").items():
            if key not in _PATIENCE and (key, value) not in trusted:
                raise InputError(
                    f"{settings['resume']} ran a program, and dpoem starts none on a run folder's "
                    f"word; if you trust it, give its config again. It had {key}={shown(value)}."
                )
    for key, target in targets(settings):
        if (key, target) not in trusted:
            raise InputError(
                f"{settings['resume']} ran {target!r}, and dpoem imports no code on a run "
                f"folder's word; if you trust it, select its config again or pass {key}= "
                "with that name."
            )

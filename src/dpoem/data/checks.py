"""Checks on the options of datasets, partitions and file readers."""

from collections.abc import Collection

from dpoem.errors import InputError


def require_choice(name: str, value: object, choices: Collection[object]) -> None:
    if value not in tuple(choices):
        listed = ", ".join(repr(choice) for choice in choices if choice is not None)
        raise InputError(f"{name} must be one of {listed}, not {value!r}.")


def require_known(owner: str, options: Collection[str], known: Collection[str]) -> None:
    for option in options:
        if option not in known:
            others = f"its options are {', '.join(known)}" if known else "remove it"
            raise InputError(f"{owner} has no option {option!r}; {others}.")

"""Overrides as people type them: quoting what Hydra's grammar would reject or misread."""

import os
from collections.abc import Iterable
from functools import lru_cache

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException

from dpoem.errors import InputError
from dpoem.experiment.config.flat_keys import PATH_KEYS

_FOLDER_KEYS = ("hydra.run.dir", "hydra.sweep.dir")
_TEXT_KEYS = (*PATH_KEYS, *_FOLDER_KEYS, "method.label", "tracking.experiment")
_ONE_VALUE_KEYS = ("dataset.delimiter", "dataset.decimal", "graph.delimiter")


@lru_cache(maxsize=4096)
def parse(argument: str) -> Override:
    try:
        return OverridesParser.create().parse_overrides([argument])[0]
    except HydraException:
        raise InputError(
            f"Cannot read {argument!r}: write key=value, and put a value with spaces in quotes, "
            'as in "dataset.path=my data.csv".'
        ) from None


def without_hydras(arguments: Iterable[str]) -> list[str]:
    return [argument for argument in arguments if not parse(argument).is_hydra_override()]


def quote(text: str) -> str:
    return QuotedString(text=text, quote=Quote.single).with_quotes()


def normalize(argument: str, *, sweep: bool) -> str:
    """Quote a value where that is needed, so that `dataset.path=data (1).csv` just works."""
    key, equals, value = argument.partition("=")
    bare_key = key.lstrip("+")
    try:
        parsed = parse(argument)
    except InputError:
        if not equals:
            raise
        parsed = None
    may_be_list = (
        sweep
        and bare_key not in (*_FOLDER_KEYS, *_ONE_VALUE_KEYS)
        and not os.path.exists(os.path.expanduser(value))
    )
    if parsed is not None:
        if bare_key not in _TEXT_KEYS or value == "null" or value.startswith(("'", '"')):
            return argument
        if may_be_list and value.startswith(("choice(", "range(")):
            return argument
    pieces = value.split(",") if may_be_list else [value]
    quoted = f"{key}={','.join(map(quote, pieces))}"
    parse(quoted)
    return quoted

"""Put a point's values in place of each `{name}`."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from dpoem.errors import InputError


def by_name(x: Any, own: Any = None) -> dict[str, Any]:
    """A vector's entries are 0, 1, …. A site's private ones are `own`, or own.0, own.1, …."""
    values = dict(x) if isinstance(x, Mapping) else _numbered(x, "")
    if isinstance(own, Mapping):
        return values | dict(own)
    if own is None:
        return values
    return values | (_numbered(own, "own.") if np.ndim(own) else {"own": own})


def _numbered(vector: Any, prefix: str) -> dict[str, Any]:
    return {f"{prefix}{k}": value for k, value in enumerate(np.ravel(vector).tolist())}


def filled(text: str, values: Mapping[str, Any], where: str) -> str:
    """The braces of JSON and of `${HOME}` stay. Once a text has `{{`, doubled braces are single."""
    names = "".join(f"{re.escape(name)}|" for name in values)
    field = rf"(?<!\$)\{{({names}\w[\w.-]*)(?::([\w<>^+#.,%-]*))?\}}"

    def replacement(found: re.Match[str]) -> str:
        name, form = found.groups()
        if name is None:
            return found[0][0]
        if name not in values:
            raise InputError(
                f"{where} has {found[0]}, but the names are {', '.join(values):.200}. If the "
                f"braces are meant for the program, double them: {{{found[0]}}}."
            )
        try:
            return format(values[name], form or "")
        except (TypeError, ValueError):
            raise InputError(
                f"{where} has {found[0]}, which {values[name]!r} does not fit."
            ) from None

    return re.sub(rf"\{{\{{|\}}\}}|{field}" if "{{" in text else field, replacement, text)

"""The first message on every connection, by which two sites compare their networks."""

from typing import Any

from dpoem.errors import InputError
from dpoem.sites import messages
from dpoem.sites.messages import Damaged, OtherVersion, printable


def greeting(process: str | None, terms: dict[str, str]) -> dict[str, Any]:
    """`process` is new whenever a site starts, and None from `dpoem-site check`."""
    return {"kind": "greeting", "process": process, "terms": terms}


def read_greeting(data: bytes, site: str, peer: str) -> tuple[str | None, dict[str, str]]:
    try:
        value = messages.unseal(data).value
    except OtherVersion as version:
        raise InputError(
            f"The protocol's version is {messages.VERSION} at {site}, but {version} at {peer}: "
            "install the same release of dpoem at all sites."
        ) from None
    match value:
        case {"process": str() | None as process, "terms": dict(terms)}:
            return process, {printable(key): printable(term) for key, term in terms.items()}
    raise Damaged("no greeting")


def compare(mine: dict[str, str], theirs: dict[str, str], site: str, peer: str) -> None:
    mine = {printable(key): term for key, term in mine.items()}
    differences = [
        f"{key} is {mine.get(key, 'missing'):.16} at {site}, "
        f"but {theirs.get(key, 'missing'):.16} at {peer}"
        for key in mine | theirs
        if mine.get(key) != theirs.get(key)
    ]
    if differences:
        raise InputError(f"The sites' networks differ: {'; '.join(differences[:8])}.")

"""How the processes of a run compare their settings, and find the point to go on from."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from dpoem.engine.distributed.group import Group, everywhere
from dpoem.errors import InputError


def agree(group: Group, settings: Mapping[str, Any]) -> None:
    """The values are plain data. One that only some processes have is passed over."""
    require_alike(group, group.collect(dict(settings)))


def require_alike(group: Group, settings: Sequence[Mapping[str, Any]]) -> None:
    """Each process's, in rank order, so that all raise the same error."""
    differences = []
    for name in dict.fromkeys(name for each in settings for name in each):
        values = {rank: each[name] for rank, each in enumerate(settings) if name in each}
        first, *others = values
        if odd := [rank for rank in others if values[rank] != values[first]]:
            places = (f"{_shown(values[rank])} at {group.name(rank)}" for rank in (first, *odd[:4]))
            differences.append(f"{name} ({', '.join(places)})")
    if differences:
        who = "sites" if group.private else "processes"
        message = f"The {who} differ in their {', '.join(differences)}."
        raise everywhere(InputError("".join(filter(str.isprintable, message))))


def furthest(group: Group, progress: int, books: Callable[[], Any]) -> Any:
    """The books of the process that has got furthest, or None if this one is as far."""
    reached = group.collect(progress)
    if min(reached) == max(reached):
        return None
    teller = reached.index(max(reached))
    told = group.collect(books() if group.rank == teller else None)[teller]
    return told if progress < max(reached) else None


def _shown(value: Any) -> str:
    text = str(value)
    return text if len(text) <= 80 else f"{text[:60]}…{text[-19:]}"

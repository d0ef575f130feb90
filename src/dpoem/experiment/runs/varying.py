"""What tells several jobs apart, and short names for them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dpoem.experiment.config.flat_keys import BOOKKEEPING_KEYS, PATH_KEYS, is_under, shown

Flat = dict[str, Any]

# The trace's columns that a figure can have on its x axis.
X_AXES = ("oracle_calls", "comm_rounds", "floats_sent", "bits_sent", "round")
_NOT_COMPARED = (*BOOKKEEPING_KEYS, "method.name", "method._target_")


def varying(flats: Sequence[Flat]) -> list[Flat]:
    """For each job, its values of the keys that differ among the jobs that have them."""

    def scoped(flat: Flat, key: str) -> tuple[str, str]:
        # Two methods may both have a `step`, which are then different things.
        return flat["method.name"] if key.startswith("method.") else "", key

    seen: dict[tuple[str, str], set[str]] = {}
    for flat in flats:
        for key, value in flat.items():
            seen.setdefault(scoped(flat, key), set()).add(repr(value))
    return [
        {
            key: value
            for key, value in _with_short_paths(flat, flats).items()
            if len(seen[scoped(flat, key)]) > 1 and not is_under(key, _NOT_COMPARED)
        }
        for flat in flats
    ]


def changed_problem(flats: Sequence[Flat]) -> list[str]:
    """A notice if the jobs differ in their shards' sizes, which weigh the rows in f."""
    swept = {key for values in varying(flats) for key in values}
    if not any(is_under(key, ("partition", "graph.n")) for key in swept) or not any(
        flat.get("partition.name") == "dirichlet" and not flat.get("partition.equal_sizes")
        for flat in flats
    ):
        return []
    return [
        "Dirichlet shards differ in size, so this sweep changes f and f* too. "
        "partition.equal_sizes=true skews the labels alone."
    ]


def sent_exactly(config: Any, summary: Mapping[str, Any]) -> bool:
    """Whether a run was given a compressor that touched none of its messages."""
    asked = (config.get("compression") or {}).get("name", "none") != "none"
    return asked and not summary.get("compressed", bool(config.method.get("_target_")))


def bits_note(flats: Sequence[Flat]) -> str:
    dtypes = " or ".join(dict.fromkeys(flat["dtype"] for flat in flats))
    halved = ", and dtype=float32 would halve its bits" * ("64" in dtypes)
    return f"A number that is not compressed counts as a {dtypes}{halved}."


def words(values: Mapping[str, Any]) -> list[str]:
    """Such as ["digits", "graph.n=5", "step=0.1"]. What is not set goes unsaid."""
    return [
        str(value)
        if key in PATH_KEYS or (key.endswith((".name", "._target_")) and value != "none")
        else f"{key.removeprefix('method.').removesuffix('.name')}={shown(value)}"
        for key, value in values.items()
        if value is not None and (key, value) != ("compression.name", "none")
    ]


def _with_short_paths(flat: Flat, flats: Sequence[Flat]) -> Flat:
    """A file goes by its name, where that tells it from the other jobs' files."""
    short = dict(flat)
    for key in PATH_KEYS:
        paths = {other[key] for other in flats if other.get(key)}
        if flat.get(key) and len({Path(path).name for path in paths}) == len(paths):
            short[key] = Path(flat[key]).name
    return short

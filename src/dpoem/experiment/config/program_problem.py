"""`problem=program`: the space and the programs that a config describes."""

from pathlib import Path
from typing import Any

from dpoem import checks
from dpoem.errors import InputError
from dpoem.experiment.config.flat_keys import Settings
from dpoem.problems.programs.program import Program
from dpoem.search.kinds import Choice, Integer, Kind, Real

_KINDS: dict[str, Any] = {"real": Real, "integer": Integer, "choice": Choice}
_NOT_THE_PROGRAMS = ("name", "_target_", "space", "x0", "workers")


def kinds_of(problem: Settings) -> dict[str, Kind]:
    if not isinstance(space := problem.get("space"), dict) or not space:
        raise InputError(
            "problem.space must name the parameters, as in {dose: {low: 0.1, high: 10}}."
        )
    return {name: _kind(f"problem.space.{name}", given) for name, given in space.items()}


def _kind(key: str, given: Any) -> Kind:
    if not isinstance(given, dict):
        raise InputError(f"{key} must have keys: low and high, or options. It is {given!r:.60}.")
    fields = dict(given)
    name = fields.pop("kind", "choice" if "options" in fields else "real")
    kind = _KINDS[checks.one_of(f"{key}.kind", name, _KINDS)]
    if unknown := [field for field in fields if field not in kind.__match_args__]:
        known = ", ".join(kind.__match_args__)
        raise InputError(f"{key}.{unknown[0]} is not a setting; it takes kind, {known}.")
    try:
        return kind(**dict.fromkeys(kind.__match_args__[:1]) | fields)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def program_of(problem: Settings, agent: Any, folder: Path | None) -> Program:
    options = {key: value for key, value in problem.items() if key not in _NOT_THE_PROGRAMS}
    if isinstance(command := options.pop("command", None), list):
        # YAML reads an unquoted {dose} as a dict.
        command = [f"{{{''.join(map(str, a))}}}" if _is_braces(a) else a for a in command]
    if isinstance(constants := options.get("constants") or {}, dict):
        options["constants"] = {"agent": agent} | constants
    return Program(command, folder=folder, **options)


def _is_braces(argument: Any) -> bool:
    return isinstance(argument, dict) and list(argument.values()) == [None]

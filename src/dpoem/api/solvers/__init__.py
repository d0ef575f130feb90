"""The solvers of `minimize`. Each file here defines `SOLVER`, and gives it its own name."""

from __future__ import annotations

import pkgutil
from collections.abc import Collection
from importlib import import_module
from typing import Any

from dpoem import checks
from dpoem.api import gossip
from dpoem.api.choice import AUTO
from dpoem.api.solver import Solver
from dpoem.errors import InputError
from dpoem.methods import METHODS, Method


def names() -> list[str]:
    return [file.name for file in pkgutil.iter_modules(__path__)]


def find(method: Any, options: Collection[str] = ()) -> Solver:
    """The solver for what a user gave as `method`, if it takes these options."""
    if isinstance(method, Method) or (isinstance(method, type) and issubclass(method, Method)):
        return gossip.solver(method)
    if checks.one_of("method", method, (AUTO, *names(), *METHODS)) in METHODS:
        return gossip.solver(METHODS[method])  # a Method checks its own options
    solver: Solver = import_module(f"{__name__}.{method}").SOLVER
    if unknown := [name for name in options if name not in solver.options]:
        known = ", ".join(solver.options) or "none"
        raise InputError(f"The method {method} has no option {unknown[0]!r}: it has {known}.")
    return solver

"""What a job's result depends on: its settings, its data and its code. Nothing here runs code."""

import ast
import hashlib
import json
import os
import sys
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import Any

from dpoem.experiment.config.flat_keys import BOOKKEEPING_KEYS, Settings, flatten, is_under

_PACKAGE = Path(__file__).resolve().parents[1]
# A method's code counts for its own jobs alone, and drawing changes no result.
_NOT_SHARED = ("methods", "paper", "reporting")
_IGNORED_KEYS = tuple(key for key in BOOKKEEPING_KEYS if key != "optimum")


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()


class Identities:
    """Reads each file once, so a study that should see later edits needs a new one."""

    def __init__(self) -> None:
        self._of_file, self._of_code = cache(_file_digest), cache(code_digest)

    def __call__(self, settings: Settings, *more: Any) -> str:
        flat = {k: v for k, v in flatten(settings).items() if not is_under(k, _IGNORED_KEYS)}
        for key, value in flat.items():
            if key.endswith("._target_") and value:
                flat[key] = value, self._of_code(value)
            elif isinstance(value, str) and not key.endswith(".name") and os.path.isfile(value):
                flat[key] = self._of_file(value)
        return digest([flat, more, shared_code_digest()])


def _file_digest(path: str | Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def shared_code_digest(left_out: tuple[str, ...] = _NOT_SHARED) -> str:
    files = sorted(_PACKAGE.rglob("*.py"))
    kept = [path for path in files if path.relative_to(_PACKAGE).parts[0] not in left_out]
    return digest([_file_digest(path) for path in kept])


def code_digest(target: str) -> str:
    """Of the syntax of the target's module, and of the author's modules that it imports."""
    trees: dict[str, str] = {}
    seen, names = set(), [target]
    while names:
        if (name := names.pop()) in seen:
            continue
        seen.add(name)
        if (found := _find(name)) is None or not _is_followed(*found, target):
            continue
        module, path = found
        tree = _parse(path.read_bytes())
        package = module if path.name == "__init__.py" else module.rpartition(".")[0]
        imports = list(_imports(tree, package))
        wanted = name.removeprefix(module).lstrip(".").partition(".")[0]
        passed_on = [source for alias, source in imports if alias == wanted]
        if passed_on and package == module:  # the package's other methods are not this one's code
            names += passed_on
            continue
        trees[module] = ast.dump(tree)
        names += [source for _, source in imports]
        if package == module:  # it may load its modules lazily
            names += [f"{module}.{file.stem}" for file in path.parent.glob("*.py")]
    return digest(trees)


@cache
def _parse(source: bytes) -> ast.AST:
    try:
        return ast.parse(source)
    except SyntaxError:  # importing it will name the line
        return ast.Constant(source)


def _find(name: str) -> tuple[str, Path] | None:
    """The longest start of a dotted name that is a module, and its file."""
    top, *rest = name.split(".")
    if not top.isidentifier() or top in (*sys.stdlib_module_names, "__main__"):
        return None
    if (spec := find_spec(top)) is None:
        return None
    for folder in spec.submodule_search_locations or ():
        for end in range(len(rest), 0, -1):
            stem = Path(folder, *rest[:end])
            for path in (stem / "__init__.py", stem.with_suffix(".py")):
                if path.is_file():
                    return ".".join([top, *rest[:end]]), path
    return (top, Path(spec.origin)) if spec.origin and spec.origin.endswith(".py") else None


def _is_followed(module: str, path: Path, target: str) -> bool:
    top = module.partition(".")[0]
    if top == "dpoem":
        return is_under(module, ("dpoem.methods",))
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    return not installed or top == target.partition(".")[0]


def _imports(tree: ast.AST, package: str) -> Iterator[tuple[str, str]]:
    """Each imported name, and the dotted name that it stands for."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.asname or alias.name, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level <= package.count(".") + bool(package):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ((a.asname or a.name, f"{module}.{a.name}") for a in node.names)

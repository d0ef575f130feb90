"""Starts `python SCRIPT`, or one of the package's commands, inside a fork."""

import runpy
import sys
import tomllib
from pathlib import Path
from pkgutil import resolve_name

from support import figures
from support.commands import ROOT

SCRIPTS = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]


def start(program, *arguments):
    sys.argv = [program, *arguments]
    if program == "python":
        sys.path.insert(0, str(Path.cwd()))
        runpy.run_path(sys.argv.pop(1), run_name="__main__")
        return 0
    with figures.undrawn():
        return resolve_name(SCRIPTS[program])()

"""Module paths of earlier releases, which stay importable as the modules that they became."""

import sys
from importlib.abc import InspectLoader, MetaPathFinder
from importlib.machinery import ModuleSpec
from typing import Any

# A package takes its modules along.
MOVED = {
    "dpoem.audit": "dpoem.paper.audit",
    "dpoem.experiment.build": "dpoem.experiment.config.build",
    "dpoem.experiment.cli": "dpoem.experiment.commands.cli",
    "dpoem.experiment.runfolder": "dpoem.experiment.runs.results",
    "dpoem.experiment.ui": "dpoem.experiment.commands.ui",
    "dpoem.methods.portfolio": "dpoem.migrations.portfolio1",
    "dpoem.reporting.compare": "dpoem.experiment.commands.compare",
    "dpoem.tuning": "dpoem.studies.tuning",
}

_FORWARDING = """
import importlib, runpy, sys
if __name__ == "__main__":
    runpy.run_module({new!r}, run_name="__main__")
else:
    sys.modules[__name__] = importlib.import_module({new!r})
"""


def new_name(name: str) -> str | None:
    for old, new in MOVED.items():
        if f"{name}.".startswith(f"{old}."):
            return new + name.removeprefix(old)
    return None


class _Aliases(MetaPathFinder, InspectLoader):
    def find_spec(self, fullname: str, path: Any, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self, origin=fullname) if new_name(fullname) else None

    def get_source(self, fullname: str) -> str:
        return _FORWARDING.format(new=new_name(fullname))


def install() -> None:
    # In front, or a moved package's modules would be loaded a second time under their old names.
    sys.meta_path.insert(0, _Aliases())

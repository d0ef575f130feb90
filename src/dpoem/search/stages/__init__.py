"""The stages, one file each. A stage is found by its place, and named after its file."""

import pkgutil
from importlib import import_module

from dpoem.search.stage import Stage

for _file in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{_file.name}")

STAGES = {kind.name: kind for kind in Stage.__subclasses__()}

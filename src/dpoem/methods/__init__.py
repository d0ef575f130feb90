"""The methods, one file each, and the parts for writing a new one."""

import inspect
import pkgutil
from importlib import import_module

from dpoem.methods.base import Environment, Method, option
from dpoem.methods.dgfm import DGFM
from dpoem.methods.dpoem import DPOEM
from dpoem.methods.dpoem_plus import DPOEMPlus
from dpoem.methods.dsf import DSF
from dpoem.methods.estimates import norm, ratio, slope, squared_norm, two_point_estimate
from dpoem.methods.one_point_tracking import OnePointTracking
from dpoem.methods.poem import POEM
from dpoem.methods.relay import Relay
from dpoem.methods.zo_dgd import ZODGD


def _shipped() -> dict[str, type[Method]]:
    """A method is named after its file, or after its package if that is imported above."""
    return {
        file.name: value
        for file in pkgutil.iter_modules(__path__)
        if not file.ispkg or file.name in globals()
        for value in vars(import_module(f"{__name__}.{file.name}")).values()
        if isinstance(value, type) and issubclass(value, Method) and not inspect.isabstract(value)
        if f"{value.__module__}.".startswith(f"{__name__}.{file.name}.")
    }


METHODS = _shipped()

__all__ = [
    "DGFM",
    "DPOEM",
    "DSF",
    "METHODS",
    "POEM",
    "ZODGD",
    "DPOEMPlus",
    "Environment",
    "Method",
    "OnePointTracking",
    "Relay",
    "norm",
    "option",
    "ratio",
    "slope",
    "squared_norm",
    "two_point_estimate",
]

"""Importing and calling the code that a config names with `_target_`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate

from dpoem.errors import InputError, describe, exit_as_failure
from dpoem.experiment.config.flat_keys import as_config


def bind_target(group: str, target: str | None, arguments: Mapping[str, Any]) -> partial[Any]:
    """The callable named `target`, with `arguments` bound to it."""
    if target is None:
        raise InputError(f"{group}._target_ is not set; set it to your module.function.")
    node = as_config({**arguments, "_target_": target, "_partial_": True})
    try:
        with exit_as_failure():
            return instantiate(node, _convert_="all")
    except InstantiationException as error:
        cause: BaseException = error
        while cause.__cause__ is not None:
            cause = cause.__cause__
        advice = (
            "name it as module.attribute, with the module installed, in the working directory or "
            "in the --config-dir"
            if isinstance(cause, ImportError | AttributeError | InstantiationException | ValueError)
            else "mend that error in its module"
        )
        raise InputError(
            f"{group}._target_={target} cannot be loaded ({describe(cause)}); {advice}."
        ) from error


def call_target(group: str, target: partial[Any], **arguments: Any) -> Any:
    try:
        with exit_as_failure():
            return target(**arguments)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"Building the {group} failed with {describe(error)}.") from error

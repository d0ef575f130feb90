"""Composing a config from Python, with the checks of the command line."""

from collections.abc import Sequence
from pathlib import Path

from omegaconf import DictConfig

from dpoem.experiment.config.flat_keys import as_config
from dpoem.experiment.config.hydra_loader import Loader
from dpoem.experiment.config.overrides import normalize
from dpoem.experiment.config.plan import plan_run


def compose_config(
    overrides: Sequence[str] = (), *, config_dir: str | Path | None = None
) -> DictConfig:
    """The resolved config of one run, as in `compose_config(["method=dsf", "graph=ring"])`."""
    arguments = [normalize(override, sweep=False) for override in overrides]
    return as_config(plan_run(Loader(config_dir), arguments).settings)

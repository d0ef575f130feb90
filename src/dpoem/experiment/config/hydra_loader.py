"""Hydra's config loader, extended so that every job it composes is checked and can resume."""

from __future__ import annotations

import copy
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl, get_overrides_dirname
from hydra._internal.config_repository import ConfigRepository
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.utils import JobRuntime, setup_globals
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from dpoem.errors import InputError
from dpoem.experiment.config import inherited
from dpoem.experiment.config.flat_keys import (
    BUDGET_KEYS,
    Settings,
    as_config,
    differing_keys,
    flatten,
    plain,
)
from dpoem.experiment.config.overrides import parse, without_hydras
from dpoem.experiment.config.schema import budget_of, validated
from dpoem.networks.links import LINK_OPTIONS

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel has conf/ inside the package; a checkout has it beside src/.
CONF_DIR = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"
DATASET_ONLY_KEYS = ("dataset", "partition", "loss", "optimum", "oracle.batch_size")


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn what Hydra, OmegaConf and YAML raise into one line."""
    try:
        yield
    except MissingConfigException as error:
        group, _, option = str(error.missing_cfg_file).rpartition("/")
        if not (group and error.options):
            raise InputError(f"There is no config named {error.missing_cfg_file}.") from None
        options = ", ".join(sorted(error.options))
        raise InputError(f"{group}={option} is not an option; choose from {options}.") from None
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        text = f"{error} {error.__cause__ or ''}".partition("full_key:")[0]
        raise InputError(f"The config cannot be composed: {' '.join(text.split())}") from None


class _Repository(ConfigRepository):
    def __deepcopy__(self, memo: object) -> _Repository:
        """Hydra copies it for each question, with every schema, but only replaces its sources."""
        return copy.copy(self)


class Loader(ConfigLoaderImpl):
    """Launchers carry this object to their workers, which compose each job with it again."""

    def __init__(
        self,
        config_dir: str | Path | None = None,
        config_path: str | None = None,
        config_name: str | None = None,
    ) -> None:
        version.setbase("1.3")
        setup_globals()
        JobRuntime().set("name", "dpoem")
        self.config_name = config_name or "config"
        self.module_dirs = [os.getcwd()]
        search_path = create_config_search_path(os.path.abspath(config_path or CONF_DIR))
        extra_dirs = [os.path.abspath(config_dir)] if config_dir else []
        for folder in [*extra_dirs, *([str(CONF_DIR)] if config_path else [])]:
            if not os.path.isdir(folder):
                raise InputError(f"--config-dir {folder} is not a folder; check the path.")
            search_path.prepend("command-line", f"file://{folder}", SearchPathQuery("schema"))
        self.module_dirs += extra_dirs
        self._frames: dict[tuple[str, ...], DictConfig] = {}
        super().__init__(search_path)
        self.repository = _Repository(search_path)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_frames": {}}

    def is_selection(self, argument: str) -> bool:
        """Whether an override chooses a group's option, as opposed to setting a key."""
        override = parse(argument)
        if override.is_hydra_override():
            return False
        is_mapping = not override.is_sweep_override() and isinstance(override.value(), dict)
        return not is_mapping and self.repository.group_exists(override.key_or_group)

    def frame(self, overrides: Sequence[str]) -> DictConfig:
        """What Hydra composes from the selections and its own keys. Shared: do not change it."""
        key = tuple(o for o in overrides if not self._sets_value(o))
        if key not in self._frames:
            with plain_errors():
                self._frames[key] = super().load_configuration(
                    self.config_name, list(key), RunMode.RUN
                )
        return self._frames[key]

    def base(self, overrides: Sequence[str]) -> DictConfig:
        """A job's config before single keys are set. It has exactly the keys that the job owns."""
        config = self._task_part(overrides)
        if folder := self._folder_to_resume(overrides):
            with plain_errors():
                composed = plain(config)
            explicit = self._explicit_keys(overrides, composed)
            config = as_config(
                inherited.inherit(inherited.stored_settings(folder), composed, explicit)
            )
        if "_target_" in config.get("problem", {}):
            with open_dict(config):
                for key in DATASET_ONLY_KEYS:
                    group, _, name = key.rpartition(".")
                    (config[group] if group else config).pop(name, None)
        if config.get("engine", {}).get("name") == "sites":
            if any(parse(o).key_or_group in ("graph", "graph.n") for o in overrides):
                raise InputError("With engine=sites, engine.network gives the graph; remove graph.")
            links = {key: config.graph[key] for key in config.graph if key in LINK_OPTIONS}
            with open_dict(config):
                config.graph = {"name": "sites", "n": None, "seed": 0, **links}
        return config

    def settings(self, overrides: Sequence[str]) -> Settings:
        config = self.base(overrides)
        # `+key` may meet a key that a resumed folder already has, which Hydra would refuse.
        values = [parse(re.sub(r"^\++", "++", o)) for o in overrides if self._sets_value(o)]
        with plain_errors():
            self._apply_overrides_to_config(values, config)
            settings = validated(plain(config))
        given = {o.key_or_group for o in values}
        if budget_of(settings) and "rounds" not in given and self._budget_decides(settings, given):
            settings["rounds"] = None
        if folder := self._folder_to_resume(overrides):
            settings["resume"] = os.path.abspath(folder)
            inherited.require_same(inherited.stored_settings(folder), settings)
            inherited.require_trusted(settings, self.named_targets(overrides))
        if any(not str(target).startswith("dpoem.") for _, target in inherited.targets(settings)):
            sys.path.extend(folder for folder in self.module_dirs if folder not in sys.path)
        return settings

    def named_targets(self, overrides: Sequence[str]) -> list[tuple[str, Any]]:
        """The code that ships with dpoem, and that which these overrides select or spell."""
        values = [parse(o) for o in overrides if self._sets_value(o)]
        return [
            *_shipped_targets(),
            *inherited.targets(selected := plain(self._task_part(overrides))),
            *flatten(selected).items(),
            *flatten({o.key_or_group: o.value() for o in values}).items(),
            *(pair for o in values for pair in inherited.targets(o.value(), f"{o.key_or_group}.")),
        ]

    def load_configuration(
        self, config_name: str | None, overrides: list[str], *args: Any, **kwargs: Any
    ) -> DictConfig:
        if config_name is None:  # Hydra's own help
            return super().load_configuration(None, overrides, *args, **kwargs)
        config = as_config(self.settings(overrides))
        with open_dict(config):
            config.hydra = self.frame(overrides).hydra  # which copies it
        hydra, task = config.hydra, without_hydras(overrides)
        naming = hydra.job.config.override_dirname
        hydra.overrides.task = task
        hydra.job.override_dirname = get_overrides_dirname(
            [parse(o) for o in task], naming.exclude_keys, naming.item_sep, naming.kv_sep
        )
        return config

    def _budget_decides(self, settings: Settings, given: set[str]) -> bool:
        """A budget lifts a limit on the rounds that is only the default, or an earlier run's."""
        if settings["resume"]:
            return not given.isdisjoint(BUDGET_KEYS)
        return settings["rounds"] == self.frame([]).rounds

    def _sets_value(self, argument: str) -> bool:
        return not (parse(argument).is_hydra_override() or self.is_selection(argument))

    def _task_part(self, overrides: Sequence[str]) -> DictConfig:
        frame = self.frame(overrides)
        config = OmegaConf.masked_copy(frame, [str(key) for key in frame if key != "hydra"])
        OmegaConf.set_struct(config, True)
        return config

    def _folder_to_resume(self, overrides: Sequence[str]) -> Path | None:
        given = [parse(o).value() for o in overrides if parse(o).key_or_group == "resume"]
        folder = given[-1] if given else self.frame(overrides).get("resume")
        return Path(str(folder)).expanduser() if folder else None

    def _explicit_keys(self, overrides: Sequence[str], composed: Settings) -> set[str]:
        """The keys that the selections ask for, as opposed to those left at their defaults."""
        keys: set[str] = set()
        selections = [o for o in overrides if self.is_selection(o)]
        for selection in selections:
            group, option = parse(selection).key_or_group, parse(selection).value()
            if group in composed and composed[group].get("name") == option:
                keys.add(f"{group}.name")
            else:  # An overlay or a preset asks for whatever it changes.
                without = plain(self._task_part([o for o in overrides if o != selection]))
                keys.update(differing_keys(flatten(without), flatten(composed)))
        return keys


@cache
def _shipped_targets() -> list[tuple[str, str]]:
    methods = (OmegaConf.load(path) for path in (CONF_DIR / "method").glob("*.yaml"))
    return [("method._target_", OmegaConf.select(method, "_target_")) for method in methods]

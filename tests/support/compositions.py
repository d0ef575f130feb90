"""Hydra reads and merges the shipped config files once, and not for each of a thousand commands."""

import pickle

from hydra._internal import config_loader_impl
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import ConfigRepository

from dpoem.experiment.config.hydra_loader import CONF_DIR


def remember():
    """Wherever a test's own folder is searched, nothing is remembered."""
    load, merge = ConfigRepository.load_config, ConfigLoaderImpl._compose_config_from_defaults_list
    list_defaults = config_loader_impl.create_defaults_list
    pickles = {}

    def recall(repository, question, answer):
        sources = repository.get_sources()
        if [each.path for each in sources if each.scheme() == "file"] != [str(CONF_DIR)]:
            return answer()
        key = repr((sources, question))
        if key not in pickles:
            pickles[key] = pickle.dumps(answer())
        return pickle.loads(pickles[key])

    def load_config(self, config_path):
        return recall(self, config_path, lambda: load(self, config_path))

    def listed(repo, **question):
        return recall(repo, question, lambda: list_defaults(repo, **question))

    def merged(self, defaults, repo):
        return recall(repo, defaults, lambda: merge(self, defaults, repo))

    ConfigRepository.load_config = load_config
    config_loader_impl.create_defaults_list = listed
    ConfigLoaderImpl._compose_config_from_defaults_list = merged

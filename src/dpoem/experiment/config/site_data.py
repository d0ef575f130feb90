"""A dataset's problem at one site, which knows the others' rows only through sums."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np
from omegaconf import DictConfig
from torch import Tensor

from dpoem.data import Dataset
from dpoem.data.dataset import choose_storage, hold_out, require_dense, scaled
from dpoem.data.files.pooling import SiteTable, pooled_outline
from dpoem.engine import Courier
from dpoem.engine.distributed.exact import column_sums
from dpoem.engine.distributed.group import Group
from dpoem.errors import InputError
from dpoem.experiment.config import build
from dpoem.experiment.config.flat_keys import plain
from dpoem.networks.topology import Topology
from dpoem.problems.base import AddUp
from dpoem.problems.linear import LinearProblem
from dpoem.problems.losses import LOSSES

_NOT_FOR_READING = ("name", "test_fraction", "split_seed", "standardize")


class OwnData:
    """Reads when it is made, and `among` the other sites learns how to code and scale."""

    def __init__(self, cfg: DictConfig, graph: nx.Graph) -> None:
        self._cfg, self._graph, self._table = cfg, graph, None
        self._classification = LOSSES[cfg.loss.name].classification
        if cfg.optimum == "always":
            raise InputError("No site has all the data that f* needs; set optimum=never.")
        if cfg.dataset.test_fraction and cfg.dataset.get("test_path"):
            raise InputError("Set dataset.test_path or dataset.test_fraction, not both.")
        if cfg.dataset.name == "file" and cfg.engine.has_data:
            options = {k: v for k, v in plain(cfg.dataset).items() if k not in _NOT_FOR_READING}
            self._table = SiteTable(self._classification, **options)

    def among(self, group: Group) -> build.Data:
        """This site's rows, as the one shard that is not empty."""
        named = self._cfg.dataset.name != "file"
        dataset = self._share(group) if named else self._pooled(group)
        sizes = [dataset.n_samples * (rank == group.rank) for rank in range(group.size)]
        return dataset, list(map(np.arange, sizes))

    def _share(self, group: Group) -> Dataset:
        """Of a named dataset, which every site has whole."""
        dataset = build.build_dataset(self._cfg)
        holders = [rank for rank in range(group.size) if rank not in group.idle]
        shards = build.build_shards(self._cfg, dataset.labels, len(holders))
        rows = dict(zip(holders, shards, strict=True)).get(group.rank, [0])
        return replace(dataset, features=dataset.features[rows], labels=dataset.labels[rows])

    def _pooled(self, group: Group) -> Dataset:
        table, options = self._table, self._cfg.dataset
        outlines = enumerate(group.collect(table and table.outline))
        pooled = pooled_outline({group.name(rank): each for rank, each in outlines if each})
        if table is None:  # one row, whose loss gets the weight 0
            dataset = Dataset(
                "", np.zeros((1, pooled["width"])), np.ones(1), None, pooled["columns"]
            )
        else:
            dataset = table.dataset(pooled)
            if options.test_fraction:
                dataset = hold_out(dataset, options.test_fraction, options.split_seed)
        dataset = choose_storage(dataset)

        def mean(rows: np.ndarray) -> np.ndarray:
            count, *sums = add_up(self._graph, group, [len(rows), *column_sums(rows)])
            return np.array(sums) / count

        if self._classification and abs(mean(dataset.labels[:, None])[0]) == 1:
            raise InputError("All sites' rows are of one class; check dataset.positive.")
        if not options.standardize:
            return dataset
        means = mean(features := require_dense(dataset))
        spreads = np.sqrt(mean((features - means) ** 2))
        # A constant column's deviation is its mean's rounding error.
        return scaled(dataset, means, np.where(spreads > 4 * np.spacing(abs(means)), spreads, 1.0))


def add_up(graph: nx.Graph, group: Group, terms: Sequence[float]) -> np.ndarray:
    """Masked, over the sites that hold data."""
    row = np.array([terms], float) * (group.rank not in group.idle)
    return Courier(Topology(graph), group).add_up(row)


class SiteProblem(LinearProblem):
    """The sites with data share out the weight of those without, so f is the mean of theirs."""

    def __init__(self, graph: nx.Graph, group: Group, dataset: Dataset, *parts: Any, **more: Any):
        super().__init__(dataset, *parts, **more)
        holds, self._group = group.rank not in group.idle, group
        self._weight = holds * group.size / (group.size - len(group.idle))
        tests = dataset.test.n_samples if dataset.test else 0
        own = [dataset.n_samples, tests, int(dataset.checksum[:10], 16)]
        rows, all_tests, checksums = map(int, add_up(graph, group, own))
        self.pooled_facts = {"n_samples": rows, "data_checksum": f"{checksums:x}"}
        self._test_weight = holds * tests / (all_tests or math.inf)
        self._test_set = (dataset.test or dataset) if all_tests else None

    def objective(self, points: Tensor, add_up: AddUp) -> Tensor:
        return super().objective(points, lambda own: add_up(self._weight * own))

    def contenders(self, x_agents: Tensor, add_up: AddUp) -> Tensor:
        return x_agents

    def test_metrics(self, points: Tensor) -> dict[str, Tensor]:
        own = super().test_metrics(points)
        return {name: self._group.add_up(self._test_weight * own[name]) for name in own}

    def _mean_loss(self, prediction: Tensor, target: Tensor, sample: Any) -> Tensor:
        return self._weight * super()._mean_loss(prediction, target, sample)

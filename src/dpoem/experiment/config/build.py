"""From a config to a method, a problem and a topology. PyTorch loads only where it is needed."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from omegaconf import DictConfig

from dpoem.data import Dataset, load_dataset, partition
from dpoem.errors import InputError
from dpoem.experiment.config.flat_keys import plain
from dpoem.experiment.config.schema import budget_of, calls_for_each, has_default_domain, links_of
from dpoem.experiment.config.user_code import bind_target, call_target
from dpoem.experiment.processes import from_main
from dpoem.networks.links import LINK_OPTIONS
from dpoem.problems.losses import LOSSES

if TYPE_CHECKING:
    import networkx as nx

    from dpoem.engine import Budget
    from dpoem.engine.distributed.group import Group
    from dpoem.engine.footprint import Footprint
    from dpoem.methods import Method
    from dpoem.networks.topology import Topology
    from dpoem.problems.base import Problem
    from dpoem.problems.model import LinearModel

Data: TypeAlias = tuple[Dataset, list[np.ndarray]]

_LARGE_GRAPH = 200_000  # nodes and arcs


def _without(config: DictConfig, *keys: str) -> dict[str, Any]:
    return {key: value for key, value in plain(config).items() if key not in keys}


def build_method(cfg: DictConfig, **option_overrides: Any) -> Method:
    """An override may be a list, with one value per replica."""
    options = _without(cfg.method, "_target_", "name", "label", "grid")
    method_class = bind_target("method", cfg.method._target_, options)
    method = call_target("method", method_class, **option_overrides)

    from dpoem.methods import Method

    if not isinstance(method, Method):
        raise InputError(
            f"method._target_={cfg.method._target_} is not a method; "
            "name a subclass of dpoem.methods.Method."
        )
    return method


def require_targets(cfg: DictConfig) -> None:
    """Import the users' code that the config names, so that a typo need not wait for PyTorch."""
    for group in ("problem", "method") if cfg.method._target_ else ("problem",):
        if "_target_" in cfg[group] and not str(cfg[group]._target_).startswith("dpoem."):
            bind_target(group, cfg[group]._target_, {})


def build_graph(cfg: DictConfig) -> nx.Graph:
    from dpoem.networks.graphs import make_graph

    if cfg.graph.name == "file":
        return _read_graph(cfg)
    if cfg.graph.name == "sites":
        return _sites_graph(cfg)
    if sum(_graph_size(cfg)[:2]) > _LARGE_GRAPH:  # so slow to build that every refusal comes first
        require_room(cfg, load_data(cfg, cfg.graph.n), int(os.environ.get("WORLD_SIZE", "1")))
    return make_graph(
        cfg.graph.name, cfg.graph.n, **_without(cfg.graph, "name", "n", *LINK_OPTIONS)
    )


def _sites_graph(cfg: DictConfig) -> nx.Graph:
    from dpoem.sites.roster import read_roster

    if (engine := cfg.engine).name != "sites":
        raise InputError("This run is one site's part; give its engine=sites settings again.")
    if cfg.graph.redraw_every:
        raise InputError("The links between sites are fixed; remove graph.redraw_every.")
    return read_roster(Path(engine.network), engine.site, engine.key and Path(engine.key)).graph


def _read_graph(cfg: DictConfig) -> nx.Graph:
    from dpoem.networks.files import read_graph

    options = _without(cfg.graph, "name", "n", "seed", *LINK_OPTIONS)
    if (path := options.pop("path")) is None:
        raise InputError("graph=file needs a file; name it with graph.path=FILE.")
    graph = read_graph(path, **options)
    if cfg.graph.n not in (None, len(graph)):
        raise InputError(f"graph.n={cfg.graph.n}, but {path} has {len(graph)} nodes; remove it.")
    return graph


def build_topology(cfg: DictConfig, graph: nx.Graph | None = None) -> Topology:
    from dpoem.networks.topology import Topology

    graph = build_graph(cfg) if graph is None else graph
    return Topology(graph, links=links_of(plain(cfg)))


def build_budget(cfg: DictConfig) -> Budget:
    from dpoem.engine import Budget

    return Budget(**budget_of(plain(cfg)))


def build_dataset(cfg: DictConfig) -> Dataset:
    return load_dataset(
        cfg.dataset.name,
        classification=LOSSES[cfg.loss.name].classification,
        **_without(cfg.dataset, "name"),
    )


def build_model(cfg: DictConfig) -> LinearModel:
    from dpoem.problems.model import LinearModel

    options = {f.name: cfg.problem[f.name] for f in fields(LinearModel) if f.name in cfg.problem}
    if options.get("intercept", "auto") == "auto":
        options["intercept"] = cfg.domain.name == "none"
    return LinearModel(**options)


def build_shards(cfg: DictConfig, labels: np.ndarray, n_agents: int) -> list[np.ndarray]:
    return partition(labels, n_agents, cfg.partition.name, **_without(cfg.partition, "name"))


def load_data(cfg: DictConfig, n_agents: int) -> Data | None:
    """The dataset and each agent's rows of it. A function has none."""
    if "dataset" not in cfg:
        return None
    dataset = build_dataset(cfg)
    return dataset, build_shards(cfg, dataset.labels, n_agents)


def build_problem(cfg: DictConfig, group: Group | None = None) -> Problem:
    """In a group of processes, the problem holds only this process's agents."""
    n_agents = cfg.graph.n or len(build_graph(cfg))
    data = load_data(cfg, n_agents)
    require_room(cfg, data, group.size if group else 1)
    return build_problem_with_facts(cfg, n_agents, data, group)[0]


def require_room(cfg: DictConfig, data: Data | None, processes: int = 1) -> None:
    """The engine checks too, but only once the graph is built and f* is solved."""
    from dpoem.engine.hardware import resolve_device

    footprint(cfg, data, processes).require_room(resolve_device(cfg.device))


def footprint(cfg: DictConfig, data: Data | None, processes: int = 1) -> Footprint:
    """Without `data`, the least that the job needs."""
    from dpoem.engine.footprint import Footprint
    from dpoem.engine.hardware import DTYPES
    from dpoem.methods import DSF
    from dpoem.problems.rows import table_bytes

    method = build_method(cfg) if cfg.method._target_ else DSF()  # any that mixes one vector
    n_agents, n_arcs, directed = (1, 0, False) if method.centralized else _graph_size(cfg, data)
    own, dtype = -(-n_agents // processes), DTYPES[cfg.dtype]
    dim = data[0].dim if data else cfg.problem.get("dim") or 1
    links = links_of(plain(cfg))
    size = Footprint(cfg.replicas, own, n_agents, dim, n_arcs, directed, links, dtype, method)
    if data is None:
        return size
    features, batch_size = data[0].features, cfg.oracle.batch_size
    table = table_bytes(features, 0, dtype.itemsize)
    rows = table_bytes(features, cfg.replicas * own * batch_size, dtype.itemsize) - table
    optimum = 0 if cfg.optimum == "never" else 3 * table_bytes(features, 0, 8)
    return replace(
        size, data_bytes=table // processes + rows, optimum_bytes=optimum, batch_size=batch_size
    )


def _graph_size(cfg: DictConfig, data: Data | None = None) -> tuple[int, int, bool]:
    """The agents, about the arcs, and whether they are one-way."""
    from dpoem.networks.graphs import DIRECTED_FAMILIES, expected_edges

    if cfg.graph.name in ("file", "sites"):  # limited in size; the engine checks with its edges
        return (len(data[1]) if data else 1), 0, False
    n, directed = cfg.graph.n, cfg.graph.name in DIRECTED_FAMILIES
    edges = expected_edges(cfg.graph.name, n, **_without(cfg.graph, "name", "n", *LINK_OPTIONS))
    return n, edges * (1 if directed else 2), directed


def build_problem_with_facts(
    cfg: DictConfig, n_agents: int, data: Data | None, group: Group | None
) -> tuple[Problem, dict[str, Any]]:
    """The problem, and what summary.json says about it."""
    agents = group.owned(n_agents) if group else None
    if data is None:
        from dpoem.experiment.config.function_problem import build_function_problem

        return build_function_problem(cfg, n_agents, agents, group.idle if group else ())

    from dpoem.engine import estimate_seconds
    from dpoem.problems.domains import make_domain
    from dpoem.problems.linear import LinearProblem
    from dpoem.problems.optimum import find_optimum

    dataset, shards = data
    parts = LOSSES[cfg.loss.name], make_domain(cfg.domain.name, cfg.domain.radius)
    model = build_model(cfg)
    rounds = cfg.rounds or (calls_for_each(plain(cfg), n_agents) or 0) // 2
    run_seconds = estimate_seconds(n_agents, dataset.dim, cfg.replicas, rounds, compiled=True)
    pooled = cfg.partition.get("equal_sizes", False)
    kind: Callable[..., LinearProblem] = partial(LinearProblem, pooled=pooled)
    if group and group.private:
        from dpoem.experiment.config.site_data import SiteProblem

        kind, optimum = partial(SiteProblem, build_graph(cfg), group), None
    else:
        weighed = [np.arange(dataset.n_samples)] if pooled else shards
        find = partial(find_optimum, dataset, weighed, *parts, model=model, mode=cfg.optimum)
        optimum = from_main(group, partial(find, run_seconds=run_seconds))
    f_star = optimum.value if optimum else None
    problem = kind(
        dataset,
        shards,
        *parts,
        model=model,
        independent=cfg.oracle.name == "independent",
        batch_size=cfg.oracle.batch_size,
        noise=cfg.oracle.noise,
        f_star=f_star,
        agents=agents,
    )
    as_shipped = cfg.dataset.name != "file" and cfg.dataset.get("standardize") is None
    problem.edge_is_meant = as_shipped and has_default_domain(plain(cfg))
    return problem, {
        "n_samples": dataset.n_samples,
        "dim": problem.dim,
        "f_star": f_star,
        "f_star_lower_bound": optimum.lower_bound if optimum else None,
        "data_checksum": dataset.checksum,
    } | getattr(problem, "pooled_facts", {})

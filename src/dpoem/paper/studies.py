"""The runs that each study consists of, as Hydra overrides."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

from omegaconf import DictConfig

from dpoem.studies.results_folder import TUNING, read_json

PLUS = "D-POEM+"

Overrides = dict[str, Any]
# What sets a run apart within its study: columns for the table, and the overrides behind them.
Changes = Iterator[tuple[dict[str, Any], Overrides]]


@dataclass(frozen=True)
class Variant:
    tags: dict[str, Any]
    overrides: list[str]


@dataclass(frozen=True)
class Study:
    methods: tuple[str, ...]  # D-POEM+ runs apart from these, so that changing it reruns no other
    changes: Callable[[DictConfig, Overrides], Changes]
    columns: tuple[str, ...] = ()  # to keep, beside the gaps
    curves: bool = False  # keep the whole trace, not just its ends


def _comparison(study: DictConfig, method: Overrides) -> Changes:
    for graph in range(study.graphs):
        yield {"graph": graph}, {"graph.seed": graph, "partition.seed": graph}


def _sensitivity(study: DictConfig, method: Overrides) -> Changes:
    if "method.step" in method:
        steps = (float(f"{factor * method['method.step']:.6g}") for factor in study.step_factors)
        yield from (({"value": step}, {"method.step": step}) for step in steps)
    else:
        yield from (({"value": r_eps}, {"method.r_eps": r_eps}) for r_eps in study.r_eps)


def _network(study: DictConfig, method: Overrides) -> Changes:
    for n, family in product(study.sizes, study.families):
        yield {"family": family, "agents": n}, {"graph": family, "graph.n": n}


def _dimension(study: DictConfig, method: Overrides) -> Changes:
    for dim in study.dims:
        yield {"dataset": "synthetic", "dim": dim}, {"dataset": "synthetic", "dataset.dim": dim}


def _drop(study: DictConfig, method: Overrides) -> Changes:
    for rate in study.rates:
        yield {"drop": rate}, {"graph.drop": rate}


def _gossip(study: DictConfig, method: Overrides) -> Changes:
    for steps, chebyshev in product(study.steps, (False, True)):
        if steps > 1 or not chebyshev:  # one step leaves nothing to accelerate
            tags = {"steps": steps, "chebyshev": chebyshev}
            gossip = {"graph.gossip_steps": steps, "graph.chebyshev": chebyshev}
            yield tags, {"graph": study.family, **gossip}


STUDIES = {
    "comparison": Study(
        ("D-POEM", "DSF-D", "DSF-T"),
        _comparison,
        ("oracle_calls", "comm_rounds", "objective"),
        curves=True,
    ),
    "sensitivity": Study(("D-POEM", "DSF-T"), _sensitivity),
    "network": Study(("D-POEM", "DSF-T"), _network, ("sigma", "consensus_error")),
    "dimension": Study(("D-POEM",), _dimension),
    "drop": Study(("D-POEM", "DSF-T"), _drop),
    "gossip": Study(("D-POEM", "DSF-T"), _gossip, ("floats_sent",), curves=True),
}


def variants(params: DictConfig, name: str, label: str, dataset: str) -> list[Variant]:
    """The runs of one method in one study. Every method gets the same seeds, graphs and splits."""
    study = params.comparison if name == "comparison" else params.studies[name]
    method = _method(params, label, dataset)
    planned = []
    for tags, variant in STUDIES[name].changes(study, method):
        settings = {
            "+experiment": "paper",
            "dataset": dataset,
            "rounds": study.get("rounds", params.rounds),
            "replicas": params.replicas,
            "seed": tags.get("graph", 0) * params.replicas,
            **method,
            "method.label": label,
            **variant,
        }
        overrides = [*(f"{key}={value}" for key, value in settings.items()), *params.overrides]
        planned.append(Variant({"dataset": dataset, "method": label, **tags}, overrides))
    return planned


def _method(params: DictConfig, label: str, dataset: str) -> Overrides:
    if label == "DSF-T":
        best = params.get("dsf_t") or read_json(TUNING / f"{dataset}.json")["best"]
        return {"method": "dsf", **{f"method.{name}": value for name, value in best.items()}}
    fixed: dict[str, Overrides] = {
        "D-POEM": {"method": "dpoem", "method.r_eps": params.r_eps},
        "DSF-D": {"method": "dsf"},
        PLUS: {"method": "dpoem_plus"},
    }
    return fixed[label]

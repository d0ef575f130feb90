"""The job of `problem=residuals`: a fit by least squares, with its errors and its report."""

import inspect
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
from omegaconf import DictConfig

from dpoem.errors import InputError
from dpoem.experiment.config import build, stored
from dpoem.experiment.config.flat_keys import plain
from dpoem.experiment.config.schema import has_default_domain
from dpoem.experiment.config.user_code import bind_target, call_target
from dpoem.experiment.runs.results import Outcome
from dpoem.experiment.runs.solver_job import SolverJob
from dpoem.watch import Ending, Watch, with_result

_OWN_KEYS = ("_target_", "name", "x0", "bounds")
_PARTS = {"residuals", "x0", "bounds", "private", "private_bounds"}


class ResidualsJob(SolverJob):
    @classmethod
    def check(cls, cfg: DictConfig) -> None:
        if cfg.method.name != "least_squares" or cfg.replicas != 1:
            raise InputError("problem=residuals goes with method=least_squares and one replica.")
        build.require_targets(cfg)

    def problem(self) -> tuple[dict[str, Any], dict[str, Any]]:
        from dpoem.api.names import on_vectors
        from dpoem.experiment.config.function_problem import function_domain
        from dpoem.search.space import parameters

        cfg, settings = self.cfg, plain(self.cfg.problem)
        parts = _user_parts(settings, self.topology.nodes)
        parts |= {key: settings[key] for key in ("x0", "bounds") if settings[key] is not None}
        if (x0 := parts.get("x0")) is None:
            raise InputError("The start is unknown; set problem.x0, as a list or by name.")
        # The unit ball is the paper's default, and no model's.
        domain = None if has_default_domain(plain(cfg)) else function_domain(cfg, len(x0))
        space, x0, domain = parameters(x0, parts.get("bounds", domain))
        funcs = [on_vectors(func, space) for func in self._by_node(parts["residuals"])]
        given = {"funcs": funcs, "x0": x0, "domain": domain, "space": space}
        options = {key: parts.get(key) for key in ("private", "private_bounds")}
        return given | {"options": options}, {"dim": len(x0)}

    def solve(self, watch: Watch) -> list[Any]:
        fit: Any = super().solve(watch)[0]
        if fit.finished:
            try:
                # Every process takes part in the profiles, but only one has a folder.
                with tempfile.TemporaryDirectory() as scratch:
                    fit.report(Path(self.place.folder or scratch, stored.REPORT))
            except BaseException as error:
                raise with_result(error, [fit]) from None
        return [fit]

    def outcome(self, result: list[Any], ending: Ending) -> Outcome:
        usual, (fit,) = super().outcome(result, ending), result
        facts = {"oracle_calls": fit.nfev, "n_samples": fit.rows}
        tables = {stored.ESTIMATES: fit.estimates.reset_index()}
        return replace(usual, facts=usual.facts | facts, tables=tables, answer=repr(fit))

    def _by_node(self, residuals: Any) -> list[Any]:
        """A dict's keys name the sites. Between institutions it needs only this site's."""
        nodes = self.topology.nodes
        if isinstance(residuals, Mapping) and residuals.keys() <= set(nodes):
            return [residuals.get(node) for node in nodes]
        if len(residuals) != len(nodes):
            raise InputError(
                f"There are {len(residuals)} residual functions for {len(nodes)} sites; set "
                f"graph.n={len(residuals)}."
            )
        if not isinstance(residuals, Mapping):
            return list(residuals)
        named = nx.relabel_nodes(self.graph, dict(zip(nodes, residuals, strict=True)))
        self.topology = build.build_topology(self.cfg, named)
        return list(residuals.values())


def _user_parts(settings: dict[str, Any], nodes: Sequence[Any]) -> dict[str, Any]:
    """A target that needs no argument but `n_agents` builds the functions. Any other is one."""
    name = settings["_target_"]
    target = bind_target("problem", name, {k: v for k, v in settings.items() if k not in _OWN_KEYS})
    wanted = inspect.signature(target).parameters
    if any(each.default is each.empty and each.name != "n_agents" for each in wanted.values()):
        own = [{"agent": node} if "agent" in wanted else {} for node in nodes]
        return {"residuals": [partial(target, **keywords) for keywords in own]}
    made = call_target(
        "problem", target, **{"n_agents": len(nodes)} if "n_agents" in wanted else {}
    )
    if isinstance(made, Mapping) and made.keys() & {"residuals", "funcs"}:
        parts = {"residuals" if key == "funcs" else key: value for key, value in made.items()}
    else:
        parts = {"residuals": made}
    if parts.keys() - _PARTS or not isinstance(parts["residuals"], Mapping | Sequence):
        raise InputError(
            f"{name} must return a list or dict with each site's function, or a dict with that "
            "under 'residuals' and optionally 'x0', 'bounds', 'private' and 'private_bounds'."
        )
    return parts

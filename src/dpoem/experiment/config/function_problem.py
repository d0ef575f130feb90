"""A user's own function as the problem of a run: `problem=function problem._target_=...`."""

import inspect
import logging
import zlib
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from omegaconf import DictConfig

from dpoem.api.sites import with_zeros
from dpoem.errors import InputError
from dpoem.experiment.config.flat_keys import plain
from dpoem.experiment.config.schema import has_default_domain
from dpoem.experiment.config.user_code import bind_target, call_target
from dpoem.problems.domains import Box, Domain, make_domain
from dpoem.problems.functions import FunctionProblem, as_float, takes_rng

logger = logging.getLogger(__name__)

_OWN_KEYS = ("_target_", "name", "dim", "x0", "f_star", "evaluate", "probe_margin")
_FACTORY_KEYS = ("funcs", "x0", "objective", "f_star")


def function_parts(cfg: DictConfig, n_agents: int) -> dict[str, Any]:
    """The `funcs`, `x0` and `objective` that the config names, and `facts` for summary.json."""
    settings = plain(cfg.problem)
    parts = _call_user_code(settings, n_agents)
    parts |= {key: settings[key] for key in ("x0", "f_star") if settings.get(key) is not None}
    x0 = _start(parts.get("x0"), settings.get("dim"))
    objective = parts.get("objective")
    if objective is None and settings.get("evaluate"):
        objective = partial(_mean_value, parts["funcs"])
    f_star = None if parts.get("f_star") is None else float(parts["f_star"])
    facts = {"dim": len(x0), "f_star": f_star}
    return {"funcs": parts["funcs"], "x0": x0, "objective": objective, "facts": facts}


def function_domain(cfg: DictConfig, dim: int) -> Domain:
    settings = plain(cfg.domain)
    if settings.get("lower") is None:
        return make_domain(settings["name"], settings["radius"])
    box = Box(settings["lower"], settings["upper"])
    box.check_dim(dim)
    return box


def start_inside(x0: np.ndarray, domain: Domain) -> np.ndarray:
    start = domain.project(torch.from_numpy(x0)).numpy()
    if x0.any() and not np.allclose(start, x0, atol=1e-8 * np.abs(x0).max()):
        logger.warning(
            "x0 is outside the domain, %s, so the nearest point inside is used. For parameters in "
            "their own units, set domain=none, or domain=box with +domain.lower and +domain.upper.",
            domain,
        )
    return start


def build_function_problem(
    cfg: DictConfig, n_agents: int, agents: Sequence[int] | None, idle: Collection[int] = ()
) -> tuple[FunctionProblem, dict[str, Any]]:
    parts = function_parts(cfg, n_agents)
    if parts["objective"] is None:
        if cfg.get("target") is not None and cfg.method._target_:
            raise InputError(
                f"method={cfg.method.name} never learns the mean's value, so it cannot tell when "
                "the target is reached; set problem.evaluate=true, or method=portfolio."
            )
        logger.info(
            "The trace has no objective, since that takes extra calls of your function; "
            "problem.evaluate=true spends them."
        )
    domain = function_domain(cfg, len(parts["x0"]))
    start_inside(parts["x0"], domain)
    problem = FunctionProblem(
        with_zeros(parts["funcs"], idle),
        parts["x0"],
        domain,
        objective=parts["objective"],
        f_star=parts["facts"]["f_star"],
        independent=cfg.oracle.name == "independent",
        noise=cfg.oracle.noise,
        probe_margin=plain(cfg.problem).get("probe_margin"),
        agents=agents,
    )
    problem.edge_is_meant = not has_default_domain(plain(cfg))
    return problem, parts["facts"]


def with_oracle_noise(func: Callable[..., Any], oracle: DictConfig) -> Callable[..., Any]:
    """`func` as `oracle=` describes it, for a run that has no engine to add the noise."""
    noise, independent, random = oracle.noise, oracle.name == "independent", takes_rng(func)
    if not noise and not (independent and random):
        return func

    def noisy(x: np.ndarray, rng: np.random.Generator) -> float:
        own = np.random.default_rng([int(rng.integers(2**63)), zlib.crc32(x.tobytes())])
        value = func(x, rng=own if independent else rng) if random else func(x)
        return as_float(value) + noise * own.standard_normal()

    return noisy


def _parameters(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except ValueError:  # some built-in functions have no signature
        return {}


def _call_user_code(settings: dict[str, Any], n_agents: int) -> dict[str, Any]:
    """A target with a parameter `n_agents` builds the functions. Any other is the function."""
    name = settings["_target_"]
    target = bind_target("problem", name, {k: v for k, v in settings.items() if k not in _OWN_KEYS})
    parameters = _parameters(target)
    if "dim" in parameters and settings.get("dim") is not None:
        target = partial(target, dim=settings["dim"])
    if "n_agents" not in parameters:
        if "agent" in parameters:
            return {"funcs": [partial(target, agent=agent) for agent in range(n_agents)]}
        return {"funcs": [target] * n_agents}

    made = call_target("problem", target, n_agents=n_agents)
    parts = dict(made) if isinstance(made, Mapping) else {"funcs": made}
    funcs = parts.get("funcs")
    one_each = isinstance(funcs, Sequence) and len(funcs) == n_agents and all(map(callable, funcs))
    if not one_each or set(parts) - set(_FACTORY_KEYS):
        raise InputError(
            f"{name} must return a list of {n_agents} callables, one for each agent, or a dict "
            "with that list under 'funcs' and optionally 'x0', 'objective' and 'f_star'."
        )
    return parts


def _start(x0: Any, dim: int | None) -> np.ndarray:
    if x0 is None:
        if dim is None:
            raise InputError("The number of variables is unknown; set problem.dim or problem.x0.")
        return np.zeros(dim)
    start = np.atleast_1d(np.asarray(x0, dtype=float))
    if dim not in (None, len(start)):
        raise InputError(f"problem.dim={dim}, but x0 has {len(start)} entries; make them agree.")
    return start


def _mean_value(funcs: Sequence[Callable[..., float]], x: np.ndarray) -> float:
    """Every point is judged on the same random draws, so that a curve shows progress, not noise."""
    values = []
    for agent, func in enumerate(funcs):
        draws = {"rng": np.random.default_rng(agent)} if takes_rng(func) else {}
        values.append(func(x.copy(), **draws))
    return float(np.mean(values))

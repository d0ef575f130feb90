"""What the trace records, and when."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from dpoem.engine.rounds.simulation import Carry, Simulation

# Each row of the trace maps a column to one value for each replica.
Row = dict[str, np.ndarray]

# f at every agent's iterate would cost agents × rows, and every agent has rows of its own.
MOST_AGENTS_EVALUATED = 500

_STEPS_IN_A_DECADE = (10, 15, 20, 30, 40, 50, 70)


def logarithmic_rounds(last: int) -> list[int]:
    """0, 1, 2, 3, 4, 5, 7, 10, 15, 20, 30, … up to `last`. The horizon only cuts the list off."""
    decades = range(len(str(last)))
    rounds = {step * 10**decade // 10 for decade in decades for step in _STEPS_IN_A_DECADE}
    return [0, *sorted(r for r in rounds if r <= last)]


class Evaluation(NamedTuple):
    row: Row
    x_weighted: np.ndarray


def recommended(simulation: Simulation, carry: Carry) -> Tensor | None:
    """`x_weighted`, (replica, dim), if the method has one. All processes call this together."""
    return _recommended(carry, simulation.together(_grounds(simulation, carry)))


def _grounds(simulation: Simulation, carry: Carry) -> dict[str, Tensor]:
    """What this process's agents contribute to the recommended point."""
    method, env = simulation.method, simulation.idle_environment(carry.t)
    if carry.average:
        weight = method.weight(carry.state, env)
        assert weight is not None
        return {"x": carry.state.x, "weight": weight}
    output = method.output(carry.state, env)
    return {} if output is None else {"output": output}


def _recommended(carry: Carry, everyone: dict[str, Tensor]) -> Tensor | None:
    if carry.average:
        x, r = everyone["x"].mean(1), everyone["weight"].mean(1)
        return carry.average.observe(x, r).best.to(x.dtype)
    return everyone["output"].mean(1) if "output" in everyone else None


def evaluate(simulation: Simulation, carry: Carry, round: int) -> Evaluation:
    """All processes call this together, and all get the same answer."""
    problem, method, group = simulation.problem, simulation.method, simulation.group
    env = simulation.idle_environment(carry.t)
    report, x_agents = method.report(carry.state, env), carry.state.x
    own = {f"report/{k}": torch.as_tensor(v, device=x_agents.device) for k, v in report.items()}
    own |= _grounds(simulation, carry) | ({} if "x" in method.common else {"x": x_agents})
    everyone = simulation.together(own)
    x_agents = x_agents if "x" in method.common else everyone["x"]
    x, weighted = x_agents.mean(1), _recommended(carry, everyone)

    outputs = torch.stack([x] if weighted is None else [x, weighted], dim=1)
    squared_distances = (x_agents - x[:, None]).square().sum(-1)
    contenders = problem.contenders(_farthest(x_agents, squared_distances), group.add_up)
    points = torch.cat([outputs, contenders], dim=1)
    values = problem.objective(points.flatten(0, 1), group.add_up).view(len(x), -1)
    missing = torch.full_like(values[:, 0], math.nan)
    objective, objective_weighted = values[:, 0], missing if weighted is None else values[:, 1]
    f_star = math.nan if problem.f_star is None else problem.f_star
    reported = {name: everyone[f"report/{name}"].double().flatten(1).mean(1) for name in report}
    if round == 0:
        reported.pop("step_size", None)  # no step has been taken
    spent = simulation.spent(carry)
    bits_sent = spent.pop("bits_sent")
    tested = problem.test_metrics(x)
    at_weighted = (
        dict.fromkeys(tested, missing) if weighted is None else problem.test_metrics(weighted)
    )
    row = {
        "round": torch.full_like(carry.costs[:, 0], round),
        **spent,
        "objective": objective,
        "objective_weighted": objective_weighted,
        "objective_worst_agent": values[:, outputs.shape[1] :].amax(1),
        "gap": objective - f_star,
        "gap_weighted": objective_weighted - f_star,
        "consensus_error": squared_distances.mean(1).sqrt().double(),
        **{name: reported.pop(name, missing) for name in ("radius", "step_size")},
        **tested,
        **{f"{name}_weighted": value for name, value in at_weighted.items()},
        "bits_sent": bits_sent,
        **_gradient_norms(simulation, outputs),
    }
    taken = {"seed", *row}
    row |= {f"method_{name}" if name in taken else name: value for name, value in reported.items()}
    return Evaluation(
        to_numpy(row),
        (torch.full_like(x, math.nan) if weighted is None else weighted).cpu().numpy(),
    )


def _gradient_norms(simulation: Simulation, outputs: Tensor) -> dict[str, Tensor]:
    """At the average, and at any recommended point in `outputs`. Sites share no gradient."""
    problem, group, points = simulation.problem, simulation.group, outputs.flatten(0, 1)
    if group.private or (gradient := problem.gradient(points, group.add_up)) is None:
        return {}
    # Unlike the gradient, this vanishes at a minimizer on the domain's edge.
    step = points - problem.domain.project((points - gradient).to(points.dtype))
    columns = {}
    for name, vectors in {"gradient_norm": gradient, "projected_gradient_norm": step}.items():
        at_x, *others = vectors.double().norm(dim=-1).view(len(outputs), -1).T
        columns[name] = at_x
        columns[f"{name}_weighted"] = others[0] if others else torch.full_like(at_x, math.nan)
    return columns


def _farthest(x_agents: Tensor, distances: Tensor) -> Tensor:
    if x_agents.shape[1] <= MOST_AGENTS_EVALUATED:
        return x_agents
    chosen = distances.topk(MOST_AGENTS_EVALUATED).indices
    return x_agents.take_along_dim(chosen[..., None], dim=1)


def to_numpy(tensors: dict[str, Tensor]) -> dict[str, np.ndarray]:
    return {name: tensor.cpu().numpy().copy() for name, tensor in tensors.items()}


def as_columns(rows: Sequence[Row]) -> dict[str, np.ndarray]:
    """Each of shape (row, replica). A column is NaN in the rows that were made without it."""
    names = {name: None for row in reversed(rows) for name in row}
    missing = np.full(len(rows[0]["round"]) if rows else 0, math.nan)
    return {name: np.array([row.get(name, missing) for row in rows]) for name in names}


def as_frame(rows: Sequence[Row], seeds: Sequence[int]) -> pd.DataFrame:
    columns = {name: column.T.ravel() for name, column in as_columns(rows).items()}
    return pd.DataFrame({"seed": np.repeat(seeds, len(rows)), **columns})

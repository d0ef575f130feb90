"""The suite that every method passes, yours included.

    from dpoem.testing import check_method
    check_method(MyMethod())

With pytest, parametrize a test over `CHECKS`. Each check raises AssertionError and says why.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import networkx as nx
import numpy as np
import torch
from numpy.testing import assert_allclose, assert_array_equal

from dpoem.data import load_dataset, partition
from dpoem.engine import Glimpse, Hooks, Result, run
from dpoem.engine.distributed.group import Group
from dpoem.engine.gossip.bill import COSTS
from dpoem.engine.rounds.blocks import blocks
from dpoem.engine.rounds.simulation import Simulation
from dpoem.methods import Method
from dpoem.networks.network import TwoWayLinksNeeded
from dpoem.networks.topology import Topology
from dpoem.problems.domains import Ball, Box, Domain, L1Ball, Simplex
from dpoem.problems.functions import FunctionProblem
from dpoem.problems.linear import LinearProblem
from dpoem.problems.losses import LOSSES

N_AGENTS, DIM = 6, 5


def check_feasible(method: Method) -> None:
    """Every iterate lies in the domain, and so does the weighted output."""
    for domain in (Ball(0.05), Box(-0.02, 0.05), L1Ball(0.05), Simplex()):
        seen: list[Glimpse] = []
        result = _run(method, domain=domain, hooks=Hooks(on_glimpse=seen.append))
        outputs = result.x_weighted[np.isfinite(result.x_weighted).all(axis=1)]
        points = np.concatenate([*(glimpse.x_agents[0] for glimpse in seen), outputs])
        nearest = domain.project(torch.from_numpy(points)).numpy()
        assert_allclose(points, nearest, atol=1e-12, err_msg=f"A point has left {domain}.")


def check_costs(method: Method, per_round: Sequence[int] | None = None) -> None:
    """The trace counts the calls that really happen.

    `per_round`, if given, is what one agent should spend on a problem of dimension `DIM`: oracle
    calls, exchanges, and floats to each neighbour on a ring.
    """
    asked, rounds = [], _rounds(method)

    def counting(x: np.ndarray) -> float:
        asked.append(x)
        return float(x.sum())

    problem = FunctionProblem([counting] * N_AGENTS, np.zeros(DIM), Ball())
    final = run(method, problem, Topology(nx.cycle_graph(N_AGENTS)), [0], rounds).final
    assert_array_equal(final["oracle_calls"], len(asked), "The trace miscounts the calls.")
    if per_round is not None:
        payers = [1 if method.centralized else N_AGENTS, 1, 2 * N_AGENTS]
        expected = rounds * np.multiply(per_round, payers)
        assert_array_equal(final[list(COSTS)].iloc[0], expected, f"Wrong {COSTS}.")


def check_seeded(method: Method) -> None:
    """A seed repeats, and another seed differs."""
    first, again, other = (_run(method, [seed]).x_agents for seed in (1, 1, 2))
    assert_array_equal(first, again, "One seed gave two results: draw only from env.draws.")
    if np.array_equal(first, other):
        raise AssertionError("Two seeds gave the same result.")


def check_replicas_are_independent(method: Method) -> None:
    """A replica in a batch equals the same seed alone."""
    seeds = [3, 4, 3]
    batch = _run(method, seeds)
    alone = {seed: _run(method, [seed]) for seed in set(seeds)}
    for replica, seed in enumerate(seeds):
        for name in ("x_agents", "x_weighted"):
            assert_allclose(
                getattr(batch, name)[replica],
                getattr(alone[seed], name)[0],
                rtol=0,
                atol=1e-9,
                err_msg="Replicas affect each other: never reduce over the first axis.",
            )


def check_locality(method: Method) -> None:
    """After k exchanges, an agent has felt nothing from more than k hops away, along the arcs."""
    if method.centralized:
        return
    n = 30
    # On both graphs agent i is i hops from agent 0. On the ring, the last one sends to agent 0.
    _check_hops(method, Topology(nx.path_graph(n)))
    with suppress(TwoWayLinksNeeded):
        _check_hops(method, Topology(nx.cycle_graph(n, nx.DiGraph)))


def _check_hops(method: Method, topology: Topology) -> None:
    others = [lambda x: float(np.abs(x - 0.3).sum())] * (topology.n_agents - 1)

    def with_first(
        func: Callable[[np.ndarray], float], rounds: int, since: Result | None
    ) -> Result:
        problem = FunctionProblem([func, *others], np.zeros(DIM), Ball())
        start = since.checkpoint if since else None
        return run(method, problem, topology, [0], rounds, start=start, record=[])

    for fork in (0, _rounds(method)):
        common = with_first(np.sum, fork, None)
        for rounds in (fork + 1, fork + 2, fork + 4):
            one, two = (with_first(f, rounds, common) for f in (np.sum, lambda x: -7 * x[0]))
            hops = int((one.final["comm_rounds"] - common.final["comm_rounds"]).iloc[0])
            for name, value in one.checkpoint.state.items():
                far = np.arange(hops + 1, topology.n_agents) % value.shape[1]  # 0 if it is common
                assert_array_equal(
                    value[:, far],
                    two.checkpoint.state[name][:, far],
                    f"`{name}` went more than {hops} hops: reach others only by env.network.",
                )


def check_device_neutral(method: Method) -> None:
    """A step runs on the `meta` device, whose tensors have no values and are not on the CPU."""
    meta = torch.device("meta")
    topology = Topology(nx.cycle_graph(1 if method.centralized else N_AGENTS))
    simulation = Simulation(
        method, _problem(Ball()), topology, [0, 1], torch.float32, meta, Group()
    )
    block = next(blocks(simulation, 0, 1, same_shape=False, ahead=False))
    try:
        state = simulation.round(simulation.start(), block.round(0), block.transport).state
    except (RuntimeError, TypeError) as error:
        raise AssertionError(f"The step reads a value or is tied to the CPU: {error}") from error
    if not all(value.is_meta for value in state):
        raise AssertionError("A part of the state is created on the CPU.")


def check_resumes(method: Method) -> None:
    """The state is all that the method remembers, on an unreliable network too."""
    for network in ({}, {"drop": 0.3, "sleep": 0.2}):
        whole = _run(method, network=network)
        half = _run(method, network=network, rounds=_rounds(method) - 9)
        continued = _run(method, network=network, start=half.checkpoint)
        assert_array_equal(
            continued.x_agents, whole.x_agents, "The method remembers something outside its state."
        )


CHECKS: tuple[Callable[[Method], None], ...] = (
    check_feasible,
    check_costs,
    check_seeded,
    check_replicas_are_independent,
    check_locality,
    check_device_neutral,
    check_resumes,
)


def check_method(method: Method | type[Method]) -> None:
    """Run every check. A class is checked with its default options."""
    for check in CHECKS:
        check(method if isinstance(method, Method) else method())


def _rounds(method: Method) -> int:
    """Past the method's opening. On these problems relay's takes up to 106 rounds."""
    return max([100, *method.phases]) + 20


def _problem(domain: Domain) -> LinearProblem:
    data = load_dataset("synthetic", dim=DIM, rows=60)
    return LinearProblem(data, partition(data.labels, N_AGENTS), LOSSES["logistic"], domain)


def _run(
    method: Method,
    seeds: Sequence[int] = (0,),
    *,
    rounds: int | None = None,
    domain: Domain | None = None,
    network: dict[str, Any] | None = None,
    **settings: Any,
) -> Result:
    topology = Topology(nx.cycle_graph(N_AGENTS), **(network or {}))
    problem = _problem(domain or Ball())
    result = run(method, problem, topology, seeds, rounds or _rounds(method), record=[], **settings)
    if (result.x_agents == problem.x0.numpy()).all():
        raise AssertionError(
            f"No agent has moved in {result.rounds} rounds, so there is nothing to check: name the "
            "round that ends the method's opening in `phases`."
        )
    return result

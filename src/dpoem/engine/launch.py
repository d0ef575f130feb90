"""Check a run, decide how to execute it, and start it."""

import logging
import math
import sys
from collections.abc import Sequence
from contextlib import closing
from functools import partial

import networkx as nx
import torch

from dpoem import checks
from dpoem.engine.budget import Budget
from dpoem.engine.checkpoint import Checkpoint
from dpoem.engine.distributed.agreement import furthest
from dpoem.engine.distributed.group import Group
from dpoem.engine.footprint import Footprint
from dpoem.engine.hardware import (
    DTYPES,
    estimate_seconds,
    resolve_device,
    torch_threads,
    worth_compiling,
)
from dpoem.engine.loop import Hooks, Loop
from dpoem.engine.metrics import MOST_AGENTS_EVALUATED, logarithmic_rounds
from dpoem.engine.result import Result
from dpoem.engine.rounds import blocks
from dpoem.engine.rounds.simulation import Simulation
from dpoem.errors import InputError
from dpoem.methods.base import Method
from dpoem.networks.topology import Topology
from dpoem.problems.base import Problem
from dpoem.watch import Watch

log = logging.getLogger(__name__)

# A shorter run stays eager, so that its last digits never depend on what the cache holds.
_WORTH_LOOKING_SECONDS = 1.0
# Below this many entries in the iterate, a second thread costs an operation more than it saves.
_WORTH_THREADS_ENTRIES = 500_000


def run(
    method: Method,
    problem: Problem,
    topology: Topology,
    seeds: Sequence[int],
    rounds: int | None = None,
    *,
    budget: Budget | None = None,
    dtype: str = "float64",
    device: str = "cpu",
    compile: str = "auto",
    group: Group | None = None,
    start: Checkpoint | None = None,
    stop_on_nan: bool = True,
    record: Sequence[int] | None = None,
    hooks: Hooks | None = None,
    watch: Watch | None = None,
) -> Result:
    """Run one replica of `method` for each seed, all in one batch. Seeds may repeat.

    Args:
        rounds: The total, counting those that `start` has behind it.
        budget: Ends the run sooner. With one, `rounds` may be left out.
        compile: `auto`, `always` or `never`. `auto` leaves users' functions alone, because
            compiled code would skip their side effects.
        group: The processes that share the agents. All call `run`, and all get the whole result.
        stop_on_nan: If false, a replica that diverges just has NaN in the trace.
        record: The rounds that the trace has beside the last; by default a logarithmic set.
        watch: Takes the place of the hooks that glimpse, stop and save.

    Raises:
        InputError: The run cannot start.
        RunError: It broke off. The error carries the result so far.
    """
    group = group or Group()
    seeds = [checks.whole_number("seed", seed, 0) for seed in seeds]
    checks.whole_number("replicas", len(seeds), 1)
    budget = budget or Budget()
    rounds = sys.maxsize if budget and rounds is None else checks.whole_number("rounds", rounds, 0)
    # A checkpoint holds all agents' state, so any site can bring back one that has lost its own.
    if group.private and (
        told := furthest(group, start.round if start else -1, lambda: vars(start))
    ):
        start = Checkpoint(**told)
    done = start.round if start else 0
    if rounds < done:
        raise InputError(
            f"The run has done {done:,} rounds, so rounds={rounds} cannot continue it."
        )
    checks.one_of("compile", compile, ("auto", "always", "never"))
    place = DTYPES[checks.one_of("dtype", dtype, DTYPES)], resolve_device(device)
    if method.needs_bounded_domain and math.isinf(problem.domain.diameter(problem.dim)):
        raise InputError(
            f"{type(method).__name__} needs a bounded domain: give it one, or use the method relay "
            "(for sampled losses) or portfolio (for functions)."
        )
    counts_calls = budget.max_calls or budget.max_total_calls
    if method.centralized and rounds == sys.maxsize and budget and not counts_calls:
        raise InputError(
            f"{type(method).__name__} sends nothing, so with {budget} it would never end: set "
            "rounds or max_calls."
        )
    topology = _network_for(method, problem, topology, group)

    shape = len(seeds), len(group.owned(topology.n_agents)), problem.dim
    data_bytes = problem.bytes_needed(shape[0] * shape[1], place[0].itemsize)
    network = topology.edges.n_arcs, topology.edges.directed, topology.links
    sizes = *shape[:2], topology.n_agents, problem.dim
    Footprint(*sizes, *network, place[0], method, data_bytes).require_room(place[1])
    if topology.n_agents > MOST_AGENTS_EVALUATED:
        log.info(
            "objective_worst_agent covers only the %d agents farthest from the average.",
            MOST_AGENTS_EVALUATED,
        )

    cores = torch.get_num_threads()
    few_entries = math.prod(shape) < _WORTH_THREADS_ENTRIES
    small = problem.pure and few_entries
    expected = min(rounds, budget.rough_rounds(topology, problem.dim)) - done
    seconds = estimate_seconds(shape[1], shape[2], shape[0], expected) if problem.pure else 0.0
    seconds *= method.round_cost
    # A replay keeps all of a round's buffers, which is only cheap while they are small.
    replay = few_entries and place[1].type == "cpu"
    builds = compile == "always" or (compile == "auto" and bool(worth_compiling([seconds])))
    compiles = builds or (compile == "auto" and replay and seconds > _WORTH_LOOKING_SECONDS)
    if group.size > 1 or topology.links.redraw_every:
        if builds:
            log.info("A run over several processes or redrawn graphs is not compiled.")
        compiles = False

    with torch.no_grad(), torch_threads(1 if small else cores):
        simulation = Simulation(method, problem, topology, seeds, *place, group)
        compiler = None
        if compiles:
            from dpoem.engine.compiled.rounds import compiled_rounds

            simulation.rehearse()
            compiler = partial(compiled_rounds, simulation, replay=replay, only_cached=not builds)
        schedule = logarithmic_rounds(rounds) if record is None else record
        hooks = hooks or Hooks()
        watch = watch or hooks.as_watch()
        loop = Loop(simulation, start, schedule, hooks, watch, stop_on_nan, budget, rounds)
        # Only compiled rounds release the interpreter for long enough that a thread can draw.
        ahead = compiles and small and cores > 1
        source = blocks.blocks(simulation, done, rounds, same_shape=compiles, ahead=ahead)
        with closing(source):
            return loop.run(source, compiler)


def _network_for(method: Method, problem: Problem, topology: Topology, group: Group) -> Topology:
    if method.centralized:
        if group.size > 1:
            raise InputError(
                f"{type(method).__name__} is centralized, so it cannot be spread over processes: "
                "use the local engine."
            )
        return Topology(nx.empty_graph(1))
    if problem.n_agents != topology.n_agents:
        raise InputError(
            f"There are {problem.n_agents} objectives but {topology.n_agents} nodes in the graph: "
            "each agent needs one of each."
        )
    if list(problem.agents) != (own := group.owned(topology.n_agents)):
        raise InputError(f"This process runs the agents {own}, but holds {problem.agents}.")
    return topology

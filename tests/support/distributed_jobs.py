"""What each process of test_distributed.py runs."""

import os
import pickle
import signal
import time

import networkx as nx
import numpy as np
from support.network_methods import EdgeDuals, LocalSteps, SharedSeeds
from support.problems import hinge_problem, random_network

import dpoem
from dpoem.data import load_dataset, partition
from dpoem.engine import Courier, Hooks, run
from dpoem.engine.distributed.group import Group
from dpoem.engine.distributed.processes import join_processes
from dpoem.methods import DPOEM, METHODS, DPOEMPlus
from dpoem.networks.graphs import make_graph
from dpoem.networks.topology import Topology
from dpoem.problems.linear import LinearProblem
from dpoem.problems.losses import LOSSES

NETWORKS = {
    "fixed": {},
    "failing": {"drop": 0.3, "sleep": 0.1},
    "changing": {"redraw_every": 7, "pairwise": True},
    "chebyshev": {"gossip_steps": 2, "chebyshev": True},
}
ROUNDS = {"dpoem_plus": 115, "relay": 115}  # past their openings, of 100 and 97 rounds
NAMED_RING = nx.cycle_graph("abcdefg")


def every_method(group):
    data = load_dataset("synthetic", dim=5, rows=70)  # relay's opening grows with the dimension
    shards, hinge = partition(data.labels, 7), LOSSES["hinge"]
    problem = LinearProblem(data, shards, hinge, dpoem.Ball(), agents=group.owned(7), noise=0.01)
    results = {
        (name, kind): run(
            method(), problem, random_network(**network), [0, 1], ROUNDS.get(name, 25), group=group
        )
        for name, method in METHODS.items()
        if not method.centralized
        for kind, network in NETWORKS.items()
        if name != "relay" or kind in ("failing", "changing")  # it does not gossip
    }
    sparse_ring = Topology(make_graph("ring", 200), drop=0.2)
    problem = hinge_problem(200, agents=group.owned(200))
    return results | {"sparse": run(DPOEM(), problem, sparse_ring, [0], 10, group=group)}


def rich_runs(group, resumed=True):
    """Gathering, neighbours, arcs and compression. Each goes on from one process's checkpoint."""
    both_ways, one_way = make_graph("ring", 7), make_graph("random_digraph", 7, p=0.3)
    cases = {
        "gather": (SharedSeeds(), make_graph("directed_ring", 7), {"sleep": 0.2}),
        "duals": (EdgeDuals(), both_ways, {"drop": 0.3}),
        "local": (LocalSteps(3), one_way, {"compression": "sign"}),
        "push-sum": (DPOEM(), one_way, {"drop": 0.3, "redraw_every": 7}),
        "quantized": (DPOEMPlus(), both_ways, {"compression": "quantized"}),
        "top_k": (DPOEMPlus(), one_way, {"compression": "top_k", "drop": 0.2}),
        "random_k": (DPOEM(), both_ways, {"compression": "random_k", "sleep": 0.2}),
    }
    results = {}
    for name, (method, graph, links) in cases.items():
        network = Topology(graph, **links)
        pause = max([10, *method.phases]) - 5  # the processes take it across the opening's end
        start = run(method, hinge_problem(), network, [0, 1], pause).checkpoint if resumed else None
        problem = hinge_problem(agents=group.owned(7))
        results[name] = run(method, problem, network, [0, 1], pause + 20, group=group, start=start)
    return results


def carried(group):
    courier = Courier(Topology(make_graph("directed_ring", 7), drop=0.2), group)
    rows = np.random.default_rng(0).normal(size=(7, 40))[group.owned(7)]
    return courier.gather(rows).tolist(), courier.add_up(rows).tolist(), courier.counts


def bytes_and_bits(group, method, **links):
    """With one agent in each process, every message crosses."""
    before, network = group.bytes_sent, Topology(make_graph("ring", 3), **links)
    result = run(method, hinge_problem(3, agents=group.owned(3)), network, [0], 20, group=group)
    return group.bytes_sent - before, result.final.bits_sent[0]


def private_function(node):
    return lambda x, rng: float(np.abs(x - ord(node) / 200).sum() + 0.01 * rng.normal())


def minimize_with(nodes, graph=NAMED_RING, **settings):
    funcs = {node: private_function(node) for node in nodes}
    return dpoem.minimize(
        funcs, np.zeros(3), graph, dpoem.Ball(1.0), rounds=115, drop=0.2, **settings
    )


def refusal(nodes, **settings):
    try:
        minimize_with(nodes, **settings)
    except dpoem.InputError as error:
        return str(error)


def ring_run(group, n_agents, rounds=5, **settings):
    problem = hinge_problem(n_agents, agents=group.owned(n_agents))
    network = Topology(make_graph("ring", n_agents))
    return run(DPOEM(), problem, network, [0], rounds, group=group, **settings)


def bytes_sent(group, n_agents):
    before = group.bytes_sent
    ring_run(group, n_agents)
    return group.bytes_sent - before


def equal_results(group):
    mine = ["gace", "b", "fd"][group.rank]
    private = minimize_with(mine)
    return {
        "methods": every_method(group),
        "rich": rich_runs(group.assigned([0, 1, 2, 2, 0, 1, 1])),
        "carried": carried(group.assigned([0, 1, 2, 2, 0, 1, 1])),
        "wire": [
            bytes_and_bits(group, DPOEM(), compression="quantized"),
            bytes_and_bits(group, DPOEM(), drop=0.5),
            bytes_and_bits(group, LocalSteps()),
        ],
        "minimize": private,
        "node order": refusal(mine, graph=nx.cycle_graph("bcdefga" if group.rank else "abcdefg")),
        "one resumes": refusal(mine, resume=None if group.rank else private),
        "shared node": refusal(mine + "a"),
        "bytes": [bytes_sent(group, n_agents) for n_agents in (9, 90)],
        "rows": len(hinge_problem(agents=group.owned(7)).labels),
        "continued": ring_run(group, 8, 30, start=ring_run(Group(), 8, 13).checkpoint),
        "stopped": ring_run(group, 8, 30, hooks=Hooks(should_stop=lambda: group.rank == 1)),
    }


def lose_a_process(group, how):
    def strike(round):
        if group.rank == 1 and round >= 20:
            os.kill(os.getpid(), how)

    try:
        ring_run(group, 8, 1000, hooks=Hooks(on_progress=strike))
    except dpoem.RunError as error:
        return str(error), error.result


def main(job, folder, timeout, variables):
    os.environ.update(variables)
    # Start-up can be slow on a busy machine, so the short time-out begins after it.
    ready = folder / f"ready{os.environ['RANK']}"
    ready.touch()
    while len(list(folder.glob("ready*"))) < int(os.environ["WORLD_SIZE"]):
        time.sleep(0.05)
    with join_processes(timeout=timeout) as group:
        if job == "equal":
            answer = equal_results(group)
        else:
            answer = lose_a_process(group, getattr(signal, job))
        (folder / f"{group.rank}.pickle").write_bytes(pickle.dumps(answer))

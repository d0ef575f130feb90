"""One round as a pure function: the method, its environment, and the books kept beside it."""

import copy
import logging
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from dpoem.engine.distributed.group import Group
from dpoem.engine.draws.agent_streams import AgentStreams
from dpoem.engine.draws.on_demand import Needs
from dpoem.engine.gossip.bill import COSTS, OTHER_BITS
from dpoem.engine.gossip.choco_and_push_sum import CorrectedMessages
from dpoem.engine.gossip.exact import Messages
from dpoem.engine.gossip.graph_on_device import Transport
from dpoem.engine.rounds.random_inputs import Randomness
from dpoem.engine.rounds.stand_in_problem import may_gather, stand_in
from dpoem.engine.rounds.state_shapes import conform, full_size
from dpoem.engine.rounds.weighted_average import WeightedAverage
from dpoem.methods.base import Environment, Method
from dpoem.methods.draws import Draws, normal_quantiles
from dpoem.networks.topology import Topology
from dpoem.problems.base import Problem
from dpoem.problems.oracle import Oracle

log = logging.getLogger(__name__)


class Carry(NamedTuple):
    """All that passes from one round to the next."""

    state: Any
    t: Tensor
    costs: Tensor  # (replica, 3), in the order of COSTS
    broke_at: Tensor  # (replica,): the first round that left an iterate not finite, else infinity
    average: WeightedAverage | tuple[()]  # empty for a method without radius weights
    memory: dict[str, Tensor]  # the network's own; empty for plain gossip


class Simulation:
    """A method on a problem and a network, placed on a device, for this process's agents."""

    def __init__(
        self,
        method: Method,
        problem: Problem,
        topology: Topology,
        seeds: Sequence[int],
        dtype: torch.dtype,
        device: torch.device,
        group: Group,
    ) -> None:
        self.seeds = list(seeds)
        self.distinct_seeds = list(dict.fromkeys(seeds))
        self.method = method.to(len(seeds), dtype, device)
        self.problem = problem.to(dtype, device)
        self.topology = topology
        self.group = group
        self.agents = group.owned(topology.n_agents)
        self.x0 = self.problem.x0.expand(len(seeds), len(self.agents), -1)
        self._needs = Needs(self.distinct_seeds)
        self.first_transport = self.transport(epoch=0)
        self._quantiles = normal_quantiles().to(device, dtype)
        slot = {seed: k for k, seed in enumerate(self.distinct_seeds)}
        self._seed_slots = torch.tensor([slot[seed] for seed in seeds], device=device)
        self._unobserved: list[Tensor] = []
        self._rehearsed = False
        self._corrects = topology.edges.directed or topology.links.compression is not None
        # Whether a sleeper queries depends on whether the others will wait for its value.
        if self._corrects or (topology.links.sleep and may_gather(method)):
            self.rehearse()

    def transport(self, epoch: int) -> Transport:
        return Transport(self.topology, epoch, self.x0, self.group, self._needs)

    def rehearse(self) -> None:
        """Take one step on a stand-in objective, to learn what the method needs and sends.

        From then on the blocks hold all inputs, and the carry keeps its structure.
        """
        if self._rehearsed:
            return
        self._rehearsed = self._needs.rehearsing = True
        actor, bytes_sent = copy.copy(self), self.group.bytes_sent
        actor.problem, actor._unobserved = stand_in(self.problem), []
        draws = AgentStreams(self.problem, [0], self.agents, self.method.queries).block(0, 1)
        inputs = {
            name: torch.from_numpy(array[:, 0]).to(self.x0.device)
            for name, array in (draws | self.first_transport.block(0, 1)).items()
        }
        inputs = {k: v.expand(len(self.distinct_seeds), *v.shape[1:]) for k, v in inputs.items()}
        after = actor.round(actor.start(), inputs, self.first_transport)
        self._needs.counts_bits = OTHER_BITS in after.memory
        idle = self.topology.links.compression and not any("/copy/" in k for k in after.memory)
        # A method that is silent in its first round may yet mix in a later one.
        if idle and (self._needs.gathers or after.costs[:, COSTS.index("comm_rounds")].any()):
            log.warning(
                "Compression changes nothing here: %s mixes no vector that it would shorten.",
                type(self.method).__name__,
            )
        self._needs.rehearsing, self.group.bytes_sent = False, bytes_sent

    def start(self) -> Carry:
        t = self.x0.new_zeros((), dtype=torch.float64)
        env = self.idle_environment(t)
        state = full_size(self.method, self.method.init(env), *self.x0.shape[:2])
        weighted = self.method.weight(state, env) is not None
        costs = t.new_zeros(len(self.seeds), len(COSTS), dtype=torch.int64)
        bits = {OTHER_BITS: costs[:, 0].clone()} if self._needs.counts_bits else {}
        return Carry(
            state,
            t,
            costs,
            broke_at=t.new_full((len(self.seeds),), math.inf),
            average=WeightedAverage.starting_at(self.x0[:, 0]) if weighted else (),
            memory=self._needs.blanks | bits,
        )

    def idle_environment(self, t: Tensor) -> Environment:
        """An environment between rounds, with no queries and no draws."""
        return self._environment(t, {}, self.first_transport, {})[0]

    def round(self, carry: Carry, inputs: dict[str, Tensor], transport: Transport) -> Carry:
        """`inputs` is one round of a block, with an entry for each distinct seed."""
        if len(self.distinct_seeds) < len(self.seeds):
            inputs = {
                name: value if name.startswith("direction") else self._per_replica(value)
                for name, value in inputs.items()
            }
        memory = dict(carry.memory)
        env, messages = self._environment(carry.t, inputs, transport, memory)
        average = self._observe(carry, env) if carry.average else ()
        state = self.method.step(carry.state, env)
        state = conform(self.method, state, carry.state, inputs.get("awake"))
        t = carry.t + 1
        participants = inputs.get("participants", transport.participants)
        if (bits := messages.bill.other_bits(participants)) is not None:
            memory[OTHER_BITS] = memory.get(OTHER_BITS, 0) + bits.expand(len(self.seeds))
        # A sum is cheaper to test than every entry, and is finite only if they all are.
        sound = state.x.sum(-1).sum(-1).abs() < math.inf
        return Carry(
            state,
            t,
            carry.costs + messages.bill.costs(env.oracle.calls_per_agent, participants),
            torch.where(sound, carry.broke_at, torch.minimum(carry.broke_at, t)),
            average,
            memory,
        )

    def spent(self, carry: Carry) -> dict[str, Tensor]:
        """The trace's four costs, each of shape (replica,)."""
        costs = dict(zip(COSTS, carry.costs.T, strict=True))
        bits = 8 * self.x0.element_size() * costs["floats_sent"]
        return costs | {"bits_sent": bits + carry.memory.get(OTHER_BITS, 0)}

    def everyone(self, own: Tensor) -> Tensor:
        """All agents' rows, for an observer outside the network. All processes call it together."""
        return self.group.gather(self._by_agent(own), self.topology.n_agents)

    def together(self, parts: dict[str, Tensor]) -> dict[str, Tensor]:
        """`everyone` of each, in one call for each dtype, since a call waits for every process."""
        if self.group.size == 1:
            return {name: self.everyone(own) for name, own in parts.items()}
        parts = {name: self._by_agent(own) for name, own in parts.items()}
        for dtype in dict.fromkeys(own.dtype for own in parts.values()):
            flat = {name: own.flatten(2) for name, own in parts.items() if own.dtype == dtype}
            joined = self.everyone(torch.cat(list(flat.values()), dim=-1))
            pieces = joined.split([own.shape[-1] for own in flat.values()], dim=-1)
            for name, piece in zip(flat, pieces, strict=True):
                parts[name] = piece.unflatten(2, parts[name].shape[2:]).contiguous()
        return parts

    def _by_agent(self, own: Tensor) -> Tensor:
        own = own.view(-1, 1, 1) if own.ndim == 0 else own
        return own.expand(*self.x0.shape[:2], *own.shape[2:] or [-1])

    def settle(self, carry: Carry) -> Carry:
        """Bring x̃_τ up to date with the rounds that several processes have only buffered."""
        if not (self._unobserved and carry.average):
            return carry
        means = self.group.add_up(torch.stack(self._unobserved)) / self.topology.n_agents
        self._unobserved.clear()
        average = carry.average
        for mean in means:
            average = average.observe(mean[:, :-1], mean[:, -1:])
        return carry._replace(average=average)

    def _observe(self, carry: Carry, env: Environment) -> WeightedAverage:
        x, weight = carry.state.x, self.method.weight(carry.state, env)
        assert weight is not None
        assert carry.average
        if self.method.common:
            x, weight = x.expand_as(self.x0), env.scalar(weight)
        x_sum, r_sum = x.sum(1), weight.sum(1)
        if self.group.size > 1:
            self._unobserved.append(torch.cat([x_sum, r_sum], dim=-1))
            return carry.average
        return carry.average.observe(x_sum / env.n_agents, r_sum / env.n_agents)

    def _environment(
        self, t: Tensor, inputs: dict[str, Tensor], transport: Transport, memory: dict[str, Tensor]
    ) -> tuple[Environment, Messages]:
        problem, queries = self.problem, self.method.queries if inputs else 0
        drawn = Randomness(self.method, problem, transport, t, inputs, self._per_replica)
        messages: Messages
        if self._corrects and inputs:
            begins = [t == first for first in self.method.phases]
            forget = torch.stack(begins).any() if begins else None
            messages = CorrectedMessages(transport, inputs, drawn.ask, memory, forget)
        else:
            messages = Messages(transport, inputs, drawn.ask)
        return Environment(
            Oracle(problem, drawn.sample, drawn.noise, queries),
            messages,
            problem.domain,
            Draws(drawn.directions, range(queries), self._quantiles, self._per_replica),
            self.x0,
            t,
            problem.dim,
            self.topology.n_agents,
        ), messages

    def _per_replica(self, per_seed: Tensor) -> Tensor:
        if len(self.distinct_seeds) == len(self.seeds):
            return per_seed
        if len(self.distinct_seeds) == 1:
            return per_seed.expand(len(self.seeds), *per_seed.shape[1:])
        return per_seed.index_select(0, self._seed_slots)

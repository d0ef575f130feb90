"""One graph of a run, ready for the agents of this process."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dpoem.engine.distributed.forwarding import Forwarding
from dpoem.engine.distributed.group import Group
from dpoem.engine.distributed.halo import Halo
from dpoem.engine.draws.on_demand import Needs
from dpoem.networks import choco
from dpoem.networks.arcs import OwnArcs
from dpoem.networks.failures import Failures
from dpoem.networks.mixing import OwnRows, RowSums, fastest_mixer
from dpoem.networks.network import chebyshev_momenta
from dpoem.networks.routes import Routes
from dpoem.networks.topology import Topology

_MOST_DRAWN = 2**20  # seeds × edges


class ArcTensors(NamedTuple):
    """`OwnArcs` on the device."""

    senders: Tensor
    columns: Tensor  # of the senders, among the own agents and then their remote neighbours
    weights: Tensor  # (1, arc), with every link up


class Transport:
    """Holds what the rounds on this graph share. Most runs never build the lazy parts."""

    def __init__(
        self, topology: Topology, epoch: int, like: Tensor, group: Group, needs: Needs
    ) -> None:
        """`like` has the iterate's shape, type and device."""
        self.topology, self.epoch, self.group, self.needs = topology, epoch, group, needs
        self.like = like
        self.edges = edges = topology.edges_in(epoch)
        self.links = links = topology.links
        self.own = group.owned(edges.n)
        self.layout = OwnRows(edges, group.holders(edges.n), group.rank)
        self.mixer = fastest_mixer(self.layout, len(like), like.device, links.unreliable)
        self.w = like.new_tensor(self.mixer.operand(edges.weights))
        # What multiplies a round's three costs: the agents awake, 1, and the arcs that are up.
        self.participants = torch.tensor([[edges.n, 1, edges.n_arcs]], device=like.device)
        self.momenta: list[Tensor | None] = [None] * links.gossip_steps
        if links.chebyshev:
            momenta = chebyshev_momenta(topology.sigma, links.gossip_steps)
            self.momenta[1:] = [like.new_tensor(momentum) for momentum in momenta]
        self._numpy_dtype = np.float32 if like.dtype == torch.float32 else np.float64
        # Drawing takes several times the memory of its result, so seeds take turns on large graphs.
        seeds, turn = needs.seeds, max(1, _MOST_DRAWN // (1 + len(edges.ends)))
        self._failures = [
            Failures(links, edges, epoch, seeds[first : first + turn])
            for first in range(0, len(seeds) * links.unreliable, turn)
        ]
        self._tunings: dict[tuple[int, torch.dtype], choco.Tuning | None] = {}
        if links.unreliable and group.size > 1:
            needs.suppliers["arc_weights"] = Transport.arc_weights

    @property
    def bytes_per_seed_and_round(self) -> int:
        """What `block` holds at its peak."""
        asked_for = 2 * self.needs.bytes_per_seed_and_round
        if not self._failures:
            return asked_for
        return asked_for + 16 * self.w.numel() + 64 * (len(self.edges.ends) + self.edges.n)

    def block(self, start: int, count: int) -> dict[str, np.ndarray]:
        """What changes from round to round, as arrays of shape (seed, round, ...)."""
        block = self.needs.block(self, start, count)
        if not self._failures:
            return block
        w = np.empty((len(self.needs.seeds), count, *self.w.shape), dtype=self._numpy_dtype)
        awake = np.empty((*w.shape[:2], self.edges.n), dtype=bool)
        arcs, seeds = np.empty(w.shape[:2], dtype=np.int64), slice(0)
        for failures in self._failures:
            drawn = failures.draw(start, count)
            seeds = slice(seeds.stop, seeds.stop + len(drawn.awake))
            w[seeds], awake[seeds] = self.mixer.operand(drawn.weights), drawn.awake
            arcs[seeds] = np.count_nonzero(drawn.weights, axis=-1) * (2 - self.edges.directed)
        if self.needs.gathers:
            awake[:] = True  # all wait for a sleeper, so it is only late
        elif self.links.sleep:
            block["awake"] = awake[:, :, self.own, None]
        agents = awake.sum(-1)
        participants = np.stack([agents, np.ones_like(agents), arcs], axis=-1)
        return block | {"w": w, "participants": participants}

    def arc_weights(self, start: int, count: int) -> np.ndarray:
        drawn = (failures.draw(start, count).weights for failures in self._failures)
        held = [weights.take(self.arcs.edges, axis=-1) for weights in drawn]
        return np.concatenate(held, dtype=self._numpy_dtype)

    def waits(self, start: int, count: int) -> np.ndarray:
        """The exchanges that gathering takes in each round."""
        return self.routes.exchanges(self.routes.gathering, start, count)

    def tuning(self, like: Tensor) -> choco.Tuning | None:
        """How to compress such a tensor, or None to send it exactly."""
        compressor, key = self.links.compression, (like.shape[-1], like.dtype)
        if compressor is None or not choco.is_vector(key[0], self.like.shape[-1]):
            return None
        if key not in self._tunings:
            self._tunings[key] = choco.tune(compressor, like, self.topology)
        return self._tunings[key]

    def held(self, kind: str) -> tuple[Sequence[int] | np.ndarray, int, int]:
        """The rows of one kind that this process holds, how many are its own, and the total."""
        if kind == "arc":
            return self.arcs.held, self.arcs.n_out, self.arcs.n_all
        rows = self.own if kind == "agent" else self.layout.agents
        return rows, len(self.own), self.edges.n

    @cached_property
    def routes(self) -> Routes:
        return Routes(self.links, self.edges, self.epoch, self.needs.seeds)

    @cached_property
    def arcs(self) -> OwnArcs:
        return OwnArcs(self.edges, self.group.holders(self.edges.n), self.group.rank)

    @cached_property
    def arc_tensors(self) -> ArcTensors:
        arcs = self.arcs
        numbers = arcs.senders, self.layout.position[arcs.tails]
        weights = self.like.new_tensor(self.edges.weights[None, arcs.edges])
        return ArcTensors(*map(self._placed, numbers), weights)  # type: ignore[call-arg]

    @cached_property
    def net_inflow(self) -> Callable[[Tensor], Tensor]:
        """From a flow on each arc to what each own agent gains by them."""
        agents, arcs, signs = self.arcs.balance()
        shape = len(self.own), len(self.arcs.held)
        sums = RowSums(agents, arcs, shape, len(self.like), self.like.device)
        weights = self.like.new_tensor(signs)
        return lambda flows: sums(weights.to(flows.dtype), flows)

    @cached_property
    def by_neighbour(self) -> Tensor:
        return self._placed(self.arcs.by_neighbour)

    @cached_property
    def slots(self) -> Tensor:
        return self._placed(self.arcs.slots)

    @cached_property
    def agent_halo(self) -> Halo:
        return self._halo(self.layout.position[self.arcs.tails])

    @cached_property
    def arc_halo(self) -> Halo:
        return self._halo(np.arange(len(self.arcs.held)))

    @cached_property
    def forwarding(self) -> Forwarding:
        return Forwarding(self.edges, self.group)

    def _halo(self, rows: np.ndarray) -> Halo:
        return Halo(self.arcs, rows, self.group, self.group.holders(self.edges.n), self.like)

    def _placed(self, array: np.ndarray) -> Tensor:
        return torch.tensor(array, device=self.like.device)

"""The one estimate of a run's memory, from sizes alone. benchmarks/memory.py checks it."""

from dataclasses import dataclass

import torch

from dpoem.engine.rounds.blocks import MOST_BYTES
from dpoem.engine.rounds.stand_in_problem import may_gather
from dpoem.memory import require_memory
from dpoem.methods.base import Method
from dpoem.networks.footprint import BYTES_PER_HOP, BYTES_PER_NODE_OR_EDGE, mixes_densely
from dpoem.networks.links import Links

# Iterate-sized tensors alive at once: the state, a step's temporaries, and a checkpoint.
_LIVE_TENSORS = 16
_LIVE_COPIES = 10  # of a vector that the network remembers
_BYTES_PER_STREAM = 1000
_MOST_METRIC_SIDE = 128  # of a matrix that a method with common state keeps


@dataclass(frozen=True)
class Footprint:
    replicas: int
    own_agents: int
    n_agents: int
    dim: int
    n_arcs: int
    directed: bool
    links: Links
    dtype: torch.dtype
    method: Method
    data_bytes: int = 0  # the table, and the rows that a round gathers
    optimum_bytes: int = 0  # freed before the rounds begin
    batch_size: int = 1

    def parts(self) -> dict[str, int]:
        size, rows = self.dtype.itemsize, self.replicas * self.own_agents
        side = min(self.dim, _MOST_METRIC_SIDE) if self.method.common else 0
        parts = {
            "the iterates": _LIVE_TENSORS * rows * self.dim * size,
            "the random draws": 3 * _BYTES_PER_STREAM * rows + 4 * MOST_BYTES,
            "the data": self.data_bytes,
            "the network": self._network_bytes(),
            "the metric": _LIVE_TENSORS * self.replicas * side**2 * size,
        }
        return parts | {"f*": max(0, self.optimum_bytes - sum(parts.values()))}

    def _network_bytes(self) -> int:
        """At the peak, for a method that mixes one vector. An undirected edge is two arcs."""
        n, links, size = self.n_agents, self.links, self.dtype.itemsize
        matrices, entries = self.replicas if links.unreliable else 1, n + self.n_arcs
        total = BYTES_PER_NODE_OR_EDGE * (n + self.n_arcs // (1 if self.directed else 2))
        if mixes_densely(n, n, entries, matrices):
            entries = n * n
        else:
            total += 8 * self.replicas * entries  # each replica's columns, and its weights in a row
        # A block of rounds is made while the last one is still held.
        total += (2 * matrices * size + 8) * entries
        remembered = n if self.directed else 0
        if links.compression is not None:
            remembered += self.n_arcs if links.unreliable else n
        total += _LIVE_COPIES * remembered * self.replicas * self.dim * size
        waits = links.unreliable and may_gather(self.method)
        return total + (BYTES_PER_HOP * n * n if waits else 0)

    def require_room(self, device: torch.device) -> None:
        parts = self.parts()
        batches = f" in batches of {self.batch_size:,} rows" if self.batch_size > 1 else ""
        require_memory(
            sum(parts.values()),
            f"A run of {self.replicas:,} replicas × {self.own_agents:,} agents × "
            f"{self.dim:,} dimensions{batches}",
            f"most is for {max(parts, key=parts.__getitem__)}; use fewer replicas, agents or "
            "edges, a smaller batch, or dtype=float32",
            _free_on_gpu() if device.type == "cuda" else None,
        )


def _free_on_gpu() -> int:
    """What PyTorch has cached from earlier runs is free for this one."""
    cached = torch.cuda.memory_reserved() - torch.cuda.memory_allocated()
    return torch.cuda.mem_get_info()[0] + cached

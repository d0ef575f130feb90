"""The inputs of many rounds at once, made ahead of the loop."""

from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dpoem.engine.draws.agent_streams import AgentStreams
from dpoem.engine.gossip.graph_on_device import Transport
from dpoem.engine.rounds.simulation import Simulation

# A block's length changes no result. It should be long enough to repay one call into each agent's
# stream and the loop's own overhead, and short enough to leave the memory alone.
_STREAM_BYTES = 2**15
_USUAL_BYTES = 2**22
MOST_BYTES = 2**26
_MOST_ROUNDS = 2048


class Block(NamedTuple):
    start: int
    stop: int
    inputs: dict[str, Tensor]  # each of shape (seed, round, ...), from round `start` on
    transport: Transport

    def round(self, round: int) -> dict[str, Tensor]:
        return {name: value[:, round - self.start] for name, value in self.inputs.items()}


def blocks(
    simulation: Simulation, start: int, stop: int, *, same_shape: bool, ahead: bool
) -> Generator[Block, None, None]:
    """Blocks that cover the rounds from `start` to `stop`.

    Args:
        same_shape: Fill the last block to full length, as compiled code needs.
        ahead: Make the next block on another thread while this one is in use.
    """
    made = _make(simulation, start, stop, same_shape)
    if not ahead:
        yield from made
        return
    with ThreadPoolExecutor(1) as worker:
        pending = worker.submit(next, made, None)
        while (block := pending.result()) is not None:
            pending = worker.submit(next, made, None)
            yield block


def _make(
    simulation: Simulation, start: int, stop: int, same_shape: bool
) -> Generator[Block, None, None]:
    topology, transport = simulation.topology, simulation.first_transport
    streams = AgentStreams(
        simulation.problem, simulation.distinct_seeds, simulation.agents, simulation.method.queries
    )
    length = _length(simulation)
    while start < stop:
        if (epoch := topology.epoch(start)) != transport.epoch:
            transport = simulation.transport(epoch)
        end = min(start + length, stop, (epoch + 1) * topology.links.redraw_every or stop)
        count = length if same_shape else end - start
        arrays = streams.block(start, count) | transport.block(start, count)
        inputs = {name: _to_device(array, simulation.x0.device) for name, array in arrays.items()}
        yield Block(start, end, inputs, transport)
        start = end


def _length(simulation: Simulation) -> int:
    per_agent = (
        8 * simulation.method.queries * sum(AgentStreams.widths(simulation.problem).values())
    )
    per_seed = (
        len(simulation.agents) * per_agent + simulation.first_transport.bytes_per_seed_and_round
    )
    per_round = len(simulation.distinct_seeds) * per_seed
    wanted = max(_STREAM_BYTES // per_agent, _USUAL_BYTES // per_round)
    length = max(1, min(wanted, MOST_BYTES // per_round, _MOST_ROUNDS))
    # Processes meet at the end of each block, so theirs must be equally long.
    return int(-simulation.group.largest(-length)[0])


def _to_device(array: np.ndarray, device: torch.device) -> Tensor:
    tensor = torch.from_numpy(array)
    # Only a copy from pinned memory leaves the host free while the device works.
    return (tensor.pin_memory() if device.type == "cuda" else tensor).to(device, non_blocking=True)

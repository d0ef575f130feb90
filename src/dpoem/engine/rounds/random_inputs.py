"""One round's random inputs, in the forms that the oracle, the draws and the network take."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from torch import Tensor

from dpoem.engine.draws.agent_streams import AgentStreams
from dpoem.engine.draws.on_demand import Supplier
from dpoem.engine.gossip.graph_on_device import Transport
from dpoem.methods.base import Method
from dpoem.methods.draws import Whose
from dpoem.problems.base import Problem, Sample
from dpoem.streams import Purpose


@dataclass(frozen=True)
class Randomness:
    """`inputs` has an entry for each replica, but a direction one for each distinct seed."""

    method: Method
    problem: Problem
    transport: Transport
    t: Tensor
    inputs: dict[str, Tensor]  # empty between rounds
    per_replica: Callable[[Tensor], Tensor]

    def sample(self, query: int, probe: int) -> Sample:
        uniform = self.inputs["sample"][:, :, query].split(self.problem.batch_size, dim=-1)[probe]
        if not self.method.centralized:
            return Sample(uniform, None, self.inputs.get("awake"))
        # The whole part picks an agent, and the fraction is a fresh uniform for its sample.
        scaled = uniform * self.problem.n_agents
        return Sample(scaled.frac(), scaled.long(), None)

    def noise(self, query: int, probe: int) -> Tensor:
        return self.inputs["noise"][:, :, query, probe : probe + 1]

    def directions(self, whose: Whose) -> Tensor:
        if whose == "own" or (whose == "all" and self.transport.group.size == 1):
            return self.inputs["direction"][..., : self.problem.dim]
        purpose = Purpose.SHARED if whose == "shared" else Purpose.DIRECTION
        owners = range(1 if whose == "shared" else self.transport.edges.n)
        words = AgentStreams.widths(self.problem)[Purpose.DIRECTION]
        supplier = partial(self.transport.needs.codes, purpose, owners, self.method.queries, words)
        return self.ask(f"direction.{purpose.name}", supplier)[..., : self.problem.dim]

    def ask(self, name: str, supplier: Callable[[], Supplier]) -> Tensor:
        if name not in self.inputs:
            value = self.transport.needs.fetch(name, supplier, self.transport, self.t)
            self.inputs[name] = value if name.startswith("direction") else self.per_replica(value)
        return self.inputs[name]

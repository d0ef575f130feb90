"""One round's messages on their way: over the arcs, between the processes, and onto the bill."""

from collections.abc import Callable, Collection, Sequence
from typing import TypeAlias

import torch
from torch import Tensor
from torch.nn.functional import pad

from dpoem.engine.draws.on_demand import Supplier
from dpoem.engine.gossip.bill import Bill, Count
from dpoem.engine.gossip.graph_on_device import Transport
from dpoem.errors import InputError
from dpoem.networks.compression import Part, row_bits, values_of
from dpoem.networks.network import Network, TwoWayLinksNeeded, When

# This round's input of a name, for each replica. The second argument says how to make it.
Ask: TypeAlias = Callable[[str, Callable[[], Supplier]], Tensor]


class Messages(Network):
    """Exact messages, with plain gossip for `mix`."""

    def __init__(self, transport: Transport, inputs: dict[str, Tensor], ask: Ask) -> None:
        super().__init__(transport.momenta)
        self._transport, self._inputs, self._ask = transport, inputs, ask
        self._w = inputs.get("w", transport.w)
        self._alone = transport.group.size == 1
        self.bill = Bill(8 * transport.like.element_size())

    def gather(self, values: Tensor, *, when: When = True) -> Tensor:
        transport, n = self._transport, self._transport.edges.n
        transport.needs.gathers = True
        if "awake" in self._inputs and not transport.needs.rehearsing:
            raise InputError(
                "With graph.sleep, the engine must see ahead that a method gathers: call `gather` "
                "from a function of the method's class, and with `when` rather than under an `if`."
            )
        values = self._each_agents(values, "gather")
        if not self._sends(when):
            return values.new_zeros(len(values), 1, n, values.shape[-1])
        if transport.links.unreliable:
            self._count_exchanges(self._ask("waits", lambda: Transport.waits))
        else:
            self._count_exchanges(transport.routes.diameter)
        hops = n * (n - 1)
        floats, bits = hops * values.shape[-1], hops * row_bits(values)
        self.bill.add(floats, bits, self._times(), on_each_arc=False)
        if not self._alone:
            values = (
                transport.forwarding.gather(values.transpose(0, 1)).transpose(0, 1).contiguous()
            )
        return self._if_sent(values[:, None], 0)

    def own(self, everyones: Tensor) -> Tensor:
        return everyones[:, 0] if self._alone else everyones[:, 0, self._transport.own]

    def neighbours(self, values: Tensor, *, when: When = True) -> Tensor:
        transport, weights = self._transport, self.weights
        if not self._sends(when):
            return values.new_zeros(*weights.shape[:3], values.shape[-1])
        senders = transport.arc_tensors.senders[: transport.arcs.n_out]
        if values.ndim != 4:
            on_arcs = self._each_agents(values, "neighbours")[:, senders]
        elif transport.edges.directed:
            raise TwoWayLinksNeeded(
                "On a directed graph an agent cannot answer those that it hears, so `neighbours` "
                "takes one row for each agent, not one for each neighbour."
            )
        else:
            on_arcs = values.expand(*weights.shape[:3], -1)[:, senders, transport.slots]
        self._count_exchanges(1)
        [received] = self._send([on_arcs], values.shape[-1], by_arc=True)
        received = pad(received, (0, 0, 0, 1))[:, transport.by_neighbour]
        return self._if_sent(torch.where(weights > 0, received, 0), 0)

    @property
    def weights(self) -> Tensor:
        transport = self._transport
        if transport.links.redraw_every:
            raise InputError(
                "The method tells its neighbours apart, but they change with graph.redraw_every."
            )
        weights = pad(self._arc_weights(), (0, 1))[:, transport.by_neighbour, None]
        return weights.expand(len(transport.like), -1, -1, -1)

    def _gossip(self, tensors: list[Tensor], positive: Collection[int]) -> list[Tensor]:
        self._count_exchanges(1)
        return [self._times_w(tensor) for tensor in self._send_exactly(tensors)]

    def _times_w(self, extended: Tensor) -> Tensor:
        return self._transport.mixer.apply(self._w.to(extended.dtype), extended)

    def _send_exactly(self, tensors: list[Tensor]) -> Sequence[Tensor]:
        widths = [tensor.shape[-1] for tensor in tensors]
        if self._alone or len({tensor.dtype for tensor in tensors}) > 1:
            return self._send(tensors, sum(widths))
        return self._send([torch.cat(tensors, dim=-1)], sum(widths))[0].split(widths, dim=-1)

    def _send(self, message: Sequence[Part], floats: int, by_arc: bool = False) -> list[Tensor]:
        """The parts with the remote rows after the own. A row is an agent's, or else an arc's."""
        self.bill.add(floats, sum(map(row_bits, message)), self._times(), on_each_arc=True)
        if self._alone:
            return values_of(message)
        halo = self._transport.arc_halo if by_arc else self._transport.agent_halo
        live = self._arc_weights() > 0 if self._transport.links.unreliable else None
        return halo.extend(message, live)

    def _arc_weights(self) -> Tensor:
        if self._inputs and self._transport.links.unreliable:
            return self._ask("arc_weights", lambda: Transport.arc_weights)
        return self._transport.arc_tensors.weights

    def _sends(self, when: When) -> bool:
        if not super()._sends(when):
            return False
        # Several processes never compile, so they can look at the condition and stay silent.
        return (
            self._alone
            or self._when is None
            or self._transport.needs.rehearsing
            or bool(self._when.any())
        )

    def _times(self) -> Count:
        return 1 if self._when is None else self._when.view(-1).long()

    def _count_exchanges(self, exchanges: Count) -> None:
        self.bill.exchanges = self.bill.exchanges + exchanges * self._times()

    def _each_agents(self, values: Tensor, call: str) -> Tensor:
        shape = self._transport.like.shape[:2]
        if values.ndim != 3 or values.shape[1] not in (1, shape[1]):
            raise InputError(
                f"network.{call} takes a tensor of shape (replica, agent, width), "
                f"not {tuple(values.shape)}."
            )
        return values.expand(*shape, -1)

"""Gossip that has to remember: CHOCO's copies on thin links, push-sum's mass on one-way links."""

from collections.abc import Callable, Collection
from functools import partial

import torch
from torch import Tensor

from dpoem.engine.gossip.exact import Ask, Messages
from dpoem.engine.gossip.graph_on_device import Transport
from dpoem.networks import push_sum
from dpoem.networks.choco import Tuning
from dpoem.networks.compression import values_of


class CorrectedMessages(Messages):
    """Gives `mix` the fixed points of plain gossip, whatever a method does between two calls.

    A key of `memory` names its kind of rows (see `Transport.held`) and its place in the step's
    messages. `forget` is true in a round that begins one of the method's phases.
    """

    def __init__(
        self,
        transport: Transport,
        inputs: dict[str, Tensor],
        ask: Ask,
        memory: dict[str, Tensor],
        forget: Tensor | None,
    ) -> None:
        super().__init__(transport, inputs, ask)
        self._memory = memory
        self._draws = 0
        if forget is not None:
            for key, blank in transport.needs.blanks.items():
                memory[key] = torch.where(forget, blank, memory.get(key, blank))

    def _gossip(self, tensors: list[Tensor], positive: Collection[int]) -> list[Tensor]:
        self._count_exchanges(1)
        # Tensors that take the same consensus step share a push-sum weight.
        groups: dict[Tuning | None, dict[int, Tensor]] = {}
        for k, tensor in enumerate(tensors):
            tuning = None if k in positive else self._transport.tuning(tensor)
            groups.setdefault(tuning, {})[k] = tensor.expand(*self._transport.like.shape[:2], -1)
        mixed: dict[int, Tensor] = {}
        for tuning, values in groups.items():
            if self._transport.edges.directed:
                mixed |= self._push_sum(values, positive, tuning)
            elif tuning:
                mixed |= {k: v + self._flow(k, v, None, tuning) for k, v in values.items()}
            else:
                extended = self._send_exactly([*values.values()])
                mixed |= dict(zip(values, map(self._times_w, extended), strict=True))
        return [mixed[k] for k in range(len(tensors))]

    def _push_sum(
        self, values: dict[int, Tensor], positive: Collection[int], tuning: Tuning | None
    ) -> dict[int, Tensor]:
        one = self._transport.like[..., :1]
        w_key = self._key("agent/weight", min(values), values[min(values)])
        w = self._recall(w_key, partial(torch.ones_like, one))
        keys = {k: self._key("agent/reserve", k, value) for k, value in values.items()}
        sent, masses, held_back = {}, {}, {}
        for k, value in values.items():
            reserve = self._recall(keys[k], partial(torch.zeros_like, value))
            sent[k] = push_sum.outgoing(value, reserve, w.to(value.dtype), k in positive)
            masses[k] = w.to(value.dtype) * sent[k]
            held_back[k] = value + reserve - masses[k]
        if tuning is None:
            w, *arrived = map(self._times_w, self._send_exactly([w, *masses.values()]))
        else:
            [shares] = self._send_exactly([w])
            arrived = [masses[k] + self._flow(k, sent[k], shares, tuning) for k in values]
            w = w + tuning.step * (self._times_w(shares) - w)
        self._keep(w_key, w)
        mixed = {}
        for k, mass in zip(values, arrived, strict=True):
            mixed[k], reserve = push_sum.incoming(mass, held_back[k], w.to(mass.dtype))
            if "awake" in self._inputs:  # a sleeper's step is thrown away
                reserve = torch.where(self._inputs["awake"], reserve, self._memory[keys[k]])
            self._keep(keys[k], reserve)
        return mixed

    def _flow(self, k: int, x: Tensor, shares: Tensor | None, tuning: Tuning) -> Tensor:
        """Refresh the copies x̂ and return γ(W − I)x̂, with x̂ times push-sum's weights if any."""
        arcs = self._transport.arc_tensors
        by_arc = self._transport.links.unreliable
        copies = self._refreshed(k, x, tuning.gain, by_arc)
        if shares is not None:
            copies = copies * (shares[:, arcs.columns] if by_arc else shares).to(x.dtype)
        if not by_arc:
            return tuning.step * (self._times_w(copies) - copies[:, : x.shape[1]])
        flows = self._arc_weights()[..., None].to(x.dtype) * copies
        return tuning.step * self._transport.net_inflow(flows)

    def _refreshed(self, k: int, x: Tensor, gain: float, by_arc: bool) -> Tensor:
        """Where links fail, neighbours miss different messages, so each arc has its own copy."""
        transport, width = self._transport, x.shape[-1]
        compressor, kind = transport.links.compression, "arc" if by_arc else "sender"
        assert compressor is not None
        held, n_own, _ = transport.held(kind)
        key = self._key(f"{kind}/copy", k, x)
        copies = self._recall(key, lambda: self._first_copy(x).expand(-1, len(held), -1))

        def on_rows(of_agents: Tensor) -> Tensor:
            return of_agents[:, transport.arc_tensors.senders[:n_own]] if by_arc else of_agents

        def draw() -> Tensor:
            self._draws += 1
            supplier = partial(transport.needs.uniforms, transport.own, width, self._draws)
            return on_rows(self._ask(f"uniform.{self._draws}.{width}", supplier).to(x.dtype))

        message = compressor.encode(on_rows(x) - copies[:, :n_own], draw)
        entries = max(part.shape[-1] for part in values_of(message))
        change = compressor.decode(self._send(message, entries, by_arc), width).to(x.dtype)
        refreshed = copies + (change if gain == 1 else gain * change)
        if by_arc:
            refreshed = torch.where(self._arc_weights()[..., None] > 0, refreshed, copies)
        self._keep(key, refreshed)
        return refreshed

    def _first_copy(self, x: Tensor) -> Tensor:
        """x₀ for a message that is a point, else 0. The rehearsal tells which, without any data."""
        x0 = self._transport.like[:, :1].to(x.dtype)
        if x.shape[-1] != x0.shape[-1]:
            return torch.zeros_like(x[:, :1])
        nearer = (x.square() - 4 * (x - x0).square()).sum((1, 2), keepdim=True)
        return torch.where(self._transport.group.add_up(nearer) > 0, x0, 0)

    def _key(self, kind: str, k: int, like: Tensor) -> str:
        return f"{kind}/{self._calls}.{k}.{like.shape[-1]}"

    def _recall(self, key: str, blank: Callable[[], Tensor]) -> Tensor:
        if key not in self._memory:
            self._memory[key] = self._transport.needs.blanks[key] = blank().contiguous()
        return self._memory[key]

    def _keep(self, key: str, value: Tensor) -> None:
        self._memory[key] = self._if_sent(value, self._memory[key])

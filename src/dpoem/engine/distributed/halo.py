"""The point-to-point exchange of the rows that agents in other processes need."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from dpoem.engine.distributed.group import Group
from dpoem.networks.arcs import OwnArcs
from dpoem.networks.compression import Codes, Part, row_bits, values_of


class _Crossing(NamedTuple):
    """The arcs that lead to one peer, or come from it, and the rows that they carry."""

    arcs: Tensor
    rows: Tensor
    row_of_arc: Tensor

    def needed(self, replicas: int, live: Tensor | None) -> Tensor:
        """(replica, row): whether an arc that is up carries the row."""
        if live is None:
            return self.rows.new_ones(replicas, len(self.rows), dtype=torch.bool)
        uses = self.rows.new_zeros(replicas, len(self.rows))
        return uses.index_add_(1, self.row_of_arc, live[:, self.arcs].long()) > 0


class Halo:
    """`rows` gives the row that each arc carries: its sender's, or one of its own."""

    def __init__(
        self, arcs: OwnArcs, rows: np.ndarray, group: Group, holders: np.ndarray, like: Tensor
    ) -> None:
        def crossings(peers: np.ndarray) -> dict[int, _Crossing]:
            found = {}
            for peer in np.setdiff1d(peers, group.rank).tolist():
                these = np.flatnonzero(peers == peer)
                arrays = these, *np.unique(rows[these], return_inverse=True)
                found[peer] = _Crossing(*(torch.tensor(a, device=like.device) for a in arrays))
            return found

        self._group = group
        self._outward = crossings(holders[arcs.heads])
        self._inward = crossings(holders[arcs.tails])

    def extend(self, message: Sequence[Part], live: Tensor | None) -> list[Tensor]:
        """Each part with the remote rows after the own: one message of bytes for each peer.

        `live` is (replica, arc). A row that only failed links would carry stays home, and reads 0.
        """
        own = values_of(message)
        outgoing = {}
        for peer, crossing in self._outward.items():
            rows = [values.index_select(1, crossing.rows) for values in own]
            if live is not None:
                needed = crossing.needed(len(own[0]), live)
                rows = [values[needed] for values in rows]
            outgoing[peer] = torch.cat(list(map(packed, message, rows)))
        awaited = {peer: way.needed(len(own[0]), live) for peer, way in self._inward.items()}
        sizes = {
            peer: [-(-int(needed.sum()) * row_bits(part) // 8) for part in message]
            for peer, needed in awaited.items()
        }
        incoming = {peer: own[0].new_empty(sum(sizes[peer]), dtype=torch.uint8) for peer in sizes}
        self._group.swap(outgoing, incoming)
        remote = [
            list(map(unpacked, message, incoming[peer].split(sizes[peer]), [needed] * len(own)))
            for peer, needed in awaited.items()
        ]
        return [torch.cat(pieces, dim=1) for pieces in zip(own, *remote, strict=True)]


def packed(part: Part, rows: Tensor) -> Tensor:
    if not isinstance(part, Codes):
        return rows.contiguous().view(-1).view(torch.uint8)
    bits = rows.long().reshape(-1, 1).cpu().numpy() >> np.arange(part.bits) & 1
    return torch.from_numpy(np.packbits(bits)).to(rows.device)


def unpacked(part: Part, data: Tensor, needed: Tensor) -> Tensor:
    like = values_of([part])[0]
    shape = int(needed.sum()), like.shape[-1]
    if isinstance(part, Codes):
        bits = np.unpackbits(data.cpu().numpy())[: shape[0] * row_bits(part)]
        values = like.new_tensor(bits.reshape(*shape, part.bits) @ (1 << np.arange(part.bits)))
    else:
        values = like.new_empty(shape)
        values.view(-1).view(torch.uint8).copy_(data)
    if shape[0] == needed.numel():
        return values.view(*needed.shape, -1)
    return like.new_zeros(*needed.shape, shape[1]).index_put_((needed,), values)

"""The settings of CHOCO-Gossip, by Koloskova, Stich and Jaggi (arXiv 1902.00340).

An agent's neighbours hold a copy x̂ of its vector, which each message q brings closer:

    q = Q(x − x̂)        x̂ ← x̂ + q        x ← x + γ (W − I) x̂

So what a message leaves out stays in x − x̂ for the next one, and the agents' sum never changes.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from dpoem.errors import InputError
from dpoem.networks.compression import Codes, Compressor, row_bits, values_of
from dpoem.networks.topology import Topology

_ROUNDS_TO_AGREE = 500
_TRIAL_ENTRIES = 2**16
_FEW = 16  # a tensor narrower than this, and than the iterate, holds a method's scalars


class Tuning(NamedTuple):
    """What suits one compressor, graph and width."""

    gain: float  # shrinks what is decoded, if it overshoots as an unbiased compressor's does
    step: float  # γ


def is_vector(width: int, dim: int) -> bool:
    return width >= max(2, min(dim, _FEW))


def tune(compressor: Compressor, like: Tensor, topology: Topology) -> Tuning | None:
    """Try the compressor on vectors as wide as `like`. None if it makes them no shorter.

    ω = 1 − E‖Q(v) − v‖² / ‖v‖² is the share of a vector that a message delivers, so a copy is
    about 1/ω rounds old. Gossip on values of that age is stable while γβ < 2ω / (2 − ω), where β
    is the graph's `stiffness`, and we take half of that. The paper's γ is proven, but far smaller.
    """
    width, rng = like.shape[-1], np.random.default_rng(0)
    normal = rng.standard_normal((max(1, _TRIAL_ENTRIES // width), width))
    v = torch.tensor(np.stack([normal, np.sign(normal), normal * abs(normal)]), dtype=like.dtype)
    message = compressor.encode(v, lambda: v.new_tensor(rng.random(v.shape)))
    _check(name := type(compressor).__name__, message, v)
    if sum(map(row_bits, message)) >= row_bits(v):
        return None
    v, q = v.double(), compressor.decode(values_of(message), width).double()
    if q.shape != v.shape:
        raise InputError(f"{name}.decode must return the shape that was encoded.")
    # The results are rounded, so that two machines agree.
    gain = round(float((q * v).sum() / q.square().sum()), 4)
    gain = 1.0 if gain > 0.9 else gain
    lost = (gain * q - v).square().sum((1, 2)) / v.square().sum((1, 2))
    on_normal, on_equal, on_uneven = (1 - lost).tolist()
    # Equal entries are served in turn at worst, which halves their age. Only on one-way links,
    # where differences circle, can a few large entries that lag behind build up.
    delivered = min(on_normal, 2 * on_equal, on_uneven if topology.edges.directed else 1)
    if not (gain > 0 and delivered > 0):
        raise InputError(f"What {name} decodes is no nearer to the vector than 0 is.")
    reach = 1.5 if delivered > 0.95 else delivered / (2 - delivered)  # 1.5: nearly exact copies
    step = float(f"{reach / max(topology.stiffness, reach):.3g}")
    return Tuning(gain, compressor.consensus_step or step)


def disagreement_warnings(trace: pd.DataFrame, travelled: np.ndarray) -> list[str]:
    """`travelled` is each replica's distance from x₀."""
    errors = trace["consensus_error"].to_numpy().reshape(len(travelled), -1)
    apart = (errors[:, -1] > travelled / 2) & (errors[:, -1] > errors.max(axis=1) / 2)
    if trace["round"].max() < _ROUNDS_TO_AGREE or not apart.any():
        return []
    return [
        f"Under compression the agents are still {errors[apart, -1].max():.3g} apart, over half "
        "as far as they have come: run longer, compress less, or lower compression.consensus_step."
    ]


def _check(name: str, message: object, v: Tensor) -> None:
    if isinstance(message, Codes) or not isinstance(message, tuple | list):
        raise InputError(f"{name}.encode must return a tuple of tensors and Codes.")
    for part, values in zip(message, values_of(message), strict=True):
        if not isinstance(values, Tensor) or values.shape[:-1] != v.shape[:-1]:
            raise InputError(
                f"Each part that {name}.encode returns must keep all axes of v but "
                "the last: reduce with keepdim=True."
            )
        if isinstance(part, Codes):
            codes = values.double()
            if not torch.equal(codes, codes.round().clamp(0, 2**part.bits - 1)):
                raise InputError(
                    f"{name}'s Codes of {part.bits} bits must be whole numbers from "
                    f"0 to {2**part.bits - 1}."
                )

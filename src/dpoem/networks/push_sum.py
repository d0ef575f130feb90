"""Push-sum (Kempe, Dobra and Gehrke, 2003; Nedić and Olshevsky, arXiv 1303.2289) behind `mix`.

The agents pass on shares of a mass and of a weight w, and each one's value is mass ÷ w. A method
knows only the value, so the network keeps the rest of the mass, the `reserve`. Whatever a method
adds to its value is thereby added to the mass, and the agents minimize the true mean.
"""

from torch import Tensor


def outgoing(value: Tensor, reserve: Tensor, w: Tensor, positive: bool) -> Tensor:
    """The value z whose mass w·z goes into this exchange. The remainder waits in the reserve.

    The papers take z = mass ÷ w, which multiplies a method's last step by 1/w, without bound
    when links fail. Here a step at most doubles, and a positive value at most halves.
    """
    z = value + (reserve + (1 - w) * value) / w.clamp(min=1)
    return z.maximum(value / 2) if positive else z


def incoming(mass: Tensor, held_back: Tensor, w: Tensor) -> tuple[Tensor, Tensor]:
    """The new value and reserve, from the mass and the weight after the exchange."""
    value = mass / w
    return value, mass - value + held_back

"""What a run has seen of a user's function anyway, kept in little memory for its verdict."""

import torch
from torch import Tensor

from dpoem.problems.base import Query

_FIRST = 10  # rounds of an opening that stand for the start
_KEPT = 512  # rounds' values at most, evenly spread over the descent
_MEANS = ("push", "push_error", "width", "place", "square", "recent")
_SCALARS = (
    "rounds",
    "descents",
    "weight",
    "recent_weight",
    "inward",
    "any_way",
    "largest",
    "first_width",
)


class Seen:
    """`books` are (replica, agent, width) in float64, so they are gathered and stored as a state.

    With D the half difference over c ± u, and c counted from x₀, they hold means of Du, u², c, c²
    and D⟨u, c⟩, in which the descent's k-th round has the weight k³, or k⁹ in the `recent`
    mean of c. No value is squared, as that would lose those near 10⁻¹⁶⁰.
    """

    def __init__(self, x0: Tensor) -> None:
        self._x0 = x0.double()
        self.books = {name: torch.zeros_like(self._x0) for name in _MEANS}
        self.books |= {name: torch.zeros_like(self._x0[..., :1]) for name in _SCALARS}
        for name, width in (("first", _FIRST), ("values", _KEPT)):
            self.books[name] = self._x0.new_full((*x0.shape[:2], width), torch.nan)

    def add(self, query: Query | None, round: int, descends: bool) -> None:
        """A round that was run before, or that follows unseen ones, is passed over."""
        books, k = self.books, int(self.books["descents"][0, 0])
        if round != int(books["rounds"][0, 0]):
            return
        books["rounds"] += 1
        if query is None:
            return
        points, values = query
        ahead, behind = values[0], values[-1]
        u, c = (points[0] - points[-1]) / 2, (points[0] + points[-1]) / 2 - self._x0
        books["largest"] = books["largest"].fmax(ahead.abs()).fmax(behind.abs())
        if not k and round < _FIRST:
            books["first"][..., round, None] = ahead.minimum(behind)
        if not round:
            books["first_width"] = u.norm(dim=-1, keepdim=True)
        if descends:
            books["descents"] += 1
            self._keep(ahead / 2 + behind / 2, k)
            self._average((ahead - behind) / 2, u, c, k)

    def _keep(self, value: Tensor, k: int) -> None:
        stride, kept = 1 << (k // _KEPT).bit_length(), self.books["values"]
        if k == stride * _KEPT // 2 >= _KEPT:
            kept[..., : _KEPT // 2] = kept[..., ::2].clone()
            kept[..., _KEPT // 2 :] = torch.nan
        if k % stride == 0:
            kept[..., k // stride, None] = value

    def _average(self, D: Tensor, u: Tensor, c: Tensor, k: int) -> None:
        books, awake, rate = self.books, D.isfinite().double(), 4 / (k + 4)
        push, c = D.nan_to_num(0, 0, 0) * u, awake * c
        inward = (push * c).sum(-1, keepdim=True)
        news = {"push": push, "width": awake * u * u, "place": c, "square": c * c}
        news |= {"weight": awake, "inward": inward, "any_way": inward.abs()}
        for name, new in news.items():
            books[name].lerp_(new, rate)
        for name, new in (("recent", c), ("recent_weight", awake)):
            books[name].lerp_(new, 10 / (k + 10))
        books["push_error"] = torch.hypot((1 - rate) * books["push_error"], rate * push)

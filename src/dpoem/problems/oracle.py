"""The objective as a method sees it in one round."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.linalg import vector_norm

from dpoem.errors import InputError
from dpoem.problems.base import Problem, Sample


class Oracle:
    """Answers queries with noisy values in float64, shape (replica, agent, 1), and counts them.

    Args:
        sample: The sample for a query of this round and one of its two probes.
        noise: The noise to add to that probe's value.
        queries: How many queries the round has randomness for.
    """

    def __init__(
        self,
        problem: Problem,
        sample: Callable[[int, int], Sample],
        noise: Callable[[int, int], Tensor],
        queries: int,
    ) -> None:
        self._problem = problem
        self._sample = sample
        self._noise = noise
        self._queries = iter(range(queries))
        self.calls_per_agent = 0
        self.penalty = problem.penalty
        self.intercept = problem.intercept
        self.table = problem.table
        self.keeps_inside = problem.probe_margin is not None

    def value(self, x: Tensor) -> Tensor:
        """F(x; ξ) for a fresh sample ξ."""
        query = self._next_query(values=1)
        return self._noisy(self._problem.value(x, self._sample(query, 0)), query, 0)

    def pair(self, x: Tensor, mu: Tensor | float, v: Tensor) -> tuple[Tensor, Tensor]:
        """F(x + μv; ξ) and F(x − μv; ξ).

        Under a probe margin, a longer μv is cut to the margin, and the two values are spread by
        the same factor. The method's difference quotient is then that of the shorter probe.
        """
        if not isinstance(mu, Tensor):
            mu = x.new_full((), mu, dtype=torch.float64)
        margin = self._problem.probe_margin
        if margin is None:
            return self._pair(x, mu, v)
        if isinstance(margin, Tensor):
            longest = 1 / vector_norm(v / margin, dim=-1, keepdim=True)
        else:
            longest = margin / vector_norm(v, dim=-1, keepdim=True)
        capped = torch.minimum(mu, longest)
        plus, minus = self._pair(x, capped, v)
        spread = (plus - minus) / 2 * (mu.double() / capped - 1)
        return plus + spread, minus - spread

    def _pair(self, x: Tensor, mu: Tensor, v: Tensor) -> tuple[Tensor, Tensor]:
        query = self._next_query(values=2)
        first = self._sample(query, 0)
        second = self._sample(query, 1) if self._problem.independent else first
        plus, minus = self._problem.pair(x, mu, v, first, second)
        return self._noisy(plus, query, 0), self._noisy(minus, query, 1)

    def _noisy(self, value: Tensor, query: int, probe: int) -> Tensor:
        return value + self._noise(query, probe) if self._problem.noise else value

    def _next_query(self, values: int) -> int:
        query = next(self._queries, None)
        if query is None:
            raise InputError(
                "The method asked the oracle more often than it declared: set its class "
                "attribute `queries` to the number of `pair` and `value` calls in one step, "
                "and make none in `init`."
            )
        self.calls_per_agent += values * self._problem.batch_size
        return query

"""This process's sites: their residuals stay here, and only their terms of the sums leave."""

import logging
import math
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dpoem.api.leading.calls import Order
from dpoem.api.leading.outcomes import Outcomes
from dpoem.api.shared import SharedObjective
from dpoem.api.squares import odd_site
from dpoem.api.squares.options import Options, Own
from dpoem.api.squares.sizes import require_room_for
from dpoem.engine.distributed.group import everywhere
from dpoem.errors import InputError
from dpoem.interrupts import Interrupts
from dpoem.search.archive import Batch, Call, Calls
from dpoem.search.squares import sums
from dpoem.search.squares.differences import Ruler
from dpoem.search.squares.site import Place, Site

log = logging.getLogger(__name__)

FIT = "errors"  # the work that follows the search
_NO_VECTOR = "instead of a vector of residuals"
_STATE = ("best", "sites", "rows", "repeated", "_least", "_lengths")


def read_residuals(returned: Any) -> Call:
    if returned is None:  # NumPy would read it as NaN
        return Call(math.nan, f"returned None {_NO_VECTOR}")
    if np.ma.isMaskedArray(returned):
        returned = returned.compressed()
    try:
        if np.iscomplexobj(returned := getattr(returned, "detach", lambda: returned)()):
            return Call(math.nan, "returned complex residuals")
        residuals = np.array(returned, dtype=np.float64)
    except (TypeError, ValueError):
        return Call(math.nan, f"returned a {type(returned).__name__} {_NO_VECTOR}")
    if not (is_usable := np.abs(residuals) < 1e140).all():
        row = is_usable.argmin()
        return Call(math.nan, f"returned {residuals.flat[row]:g} in row {row}")
    if residuals.ndim == 2 and len(residuals) == len(residuals.T) > 1:
        advice = "a column less a row gives that. If it is meant, return its .ravel()"
        return Call(math.nan, f"returned a square matrix {_NO_VECTOR}: {advice}")
    if not residuals.ndim:
        return Call(math.nan, f"returned one number {_NO_VECTOR}")
    return Call(0.0, None, residuals.reshape(-1))


class Residuals(Outcomes):
    """Its state follows from the batches and the calls alone, so a checkpoint restores it."""

    reader = staticmethod(read_residuals)

    def __init__(self, shared: SharedObjective, options: Options, dim: int) -> None:
        self._shared, self._options, self._dim = shared, options, dim
        self.best: dict[int, Place] = {}
        self.sites: dict[str | None, dict[int, Site]] = {None: {}}  # for the search, and aside
        self.rows: dict[int, np.ndarray] = {}  # of the sites' table
        self.repeated = 0  # calls that this process's log had lost
        self._least, self._misuse = math.inf, ""
        self._lengths: dict[int, int] = {}
        self._batch: Batch | None = None
        self._plans: dict[int, tuple[Site, np.ndarray]] = {}  # for that batch, by agent
        self._ends: dict[int, tuple[Site, sums.Sums]] = {}
        self._recalled = 0  # trials that the state already reflects
        for agent in shared.own:
            own = options.private.get(agent) or Own.of(agent, [], None)
            self.best[agent] = here = Place(own.start, np.empty(0))
            self.sites[None][agent] = Site(
                dim, here, own.bounds, Ruler.at(own.start), options.noises[agent], options.loss
            )

    def arguments(self, batch: Batch, row: int, agent: int) -> tuple[Any, ...]:
        own = self._options.private.get(agent)
        return (own.shaped(self._plan(batch, agent)[1][row]),) if own else ()

    def checked(self, batch: Batch, agent: int, call: Call) -> tuple[Call, bool]:
        if not call.cause and agent not in self._lengths:
            require_room_for(len(call.detail) + sum(self._lengths.values()), self._dim)
        if not call.cause and len(call.detail) != self._lengths.setdefault(agent, len(call.detail)):
            cause = f"returned {len(call.detail)} residuals after {self._lengths[agent]} before"
            call = Call(math.nan, f"{cause}: their number must not change")
        elif not call.cause:
            with np.errstate(over="ignore"):
                cost = self._plan(batch, agent)[0].cost(call.detail)
            return call._replace(value=self._shared.n_agents * cost), True
        elif _NO_VECTOR not in call.cause:
            return call, True
        self._misuse = f"The function of site {self._shared.topology.nodes[agent]!r} {call.cause}."
        if self._shared.group.size == 1:
            raise InputError(self._misuse)
        return call, False

    def width(self, batch: Batch) -> int:
        return 1 + (sums.width(batch.task, self._dim) if batch.task else 0)

    def terms(self, batch: Batch, agent: int, calls: list[Call]) -> np.ndarray:
        parts = self._finished(batch, agent, [call.detail for call in calls])[1]
        terms: Any = sums.flat(parts, batch.task, self._dim) if batch.task else []
        return np.append(terms, bool(self._misuse))

    def review(self, sums: np.ndarray) -> np.ndarray:
        if sums[-1]:
            cause = self._misuse or "Another site's function gave no usable vector."
            raise everywhere(InputError(cause))
        return sums[:-1]

    def absorb(self, batch: Batch, calls: Calls) -> None:
        if self._recalled:
            self._recalled -= len(batch.points)
            return
        row = int(batch.values.argmin())
        is_best = not batch.aside and batch.values[row] < self._least
        rows = range(len(batch.points)) if batch.task else [row] * int(is_best)
        calls, states = self._completed(batch, calls, rows), {}
        for agent in self._shared.own if rows else ():
            answers = {row: calls[row, agent].detail for row in rows}
            states[agent] = self._finished(batch, agent, list(answers.values()))[0]
            if is_best:
                self.best[agent] = Place(self._plan(batch, agent)[1][row], np.asarray(answers[row]))
                self._lengths[agent] = len(answers[row])
        if batch.task:
            self.sites = {name: self.sites[name] for name in (None, FIT) if name in self.sites}
            self.sites[batch.aside] = states
        self._least, self._batch = batch.values[row] if is_best else self._least, None

    def memory(self) -> dict[str, Any]:
        """The state that the batches so far have left."""
        return {name: copy(getattr(self, name)) for name in _STATE}

    def recall(self, memory: dict[str, Any], trials: int) -> None:
        """Take on the state after so many trials, whose batches then need no calls."""
        vars(self).update({name: copy(part) for name, part in memory.items()}, _recalled=trials)

    @property
    def fitted(self) -> dict[int, Site]:
        """The sites at the answer, or else as the search has left them."""
        return self.sites.get(FIT, self.sites[None])

    def _plan(self, batch: Batch, agent: int) -> tuple[Site, np.ndarray]:
        """The site's state for this batch, and its own parameters for each call."""
        if batch is not self._batch:
            self._batch, self._plans, self._ends = batch, {}, {}
        if agent not in self._plans:
            task, count = batch.task or {"do": "count"}, len(batch.points)
            if task["do"] == "count" or task["from"] == "best":
                site = replace(self.sites[None][agent], here=self.best[agent], metric=0.0)
            else:
                site = (self.fitted if task["from"] == "fit" else self.sites[batch.aside])[agent]
            with np.errstate(all="ignore"):
                site = site.before(task)
                self._plans[agent] = site, site.owns(task, count)
        return self._plans[agent]

    def _finished(self, batch: Batch, agent: int, answers: list[Any]) -> tuple[Site, sums.Sums]:
        site, task = self._plan(batch, agent)[0], batch.task
        if task and agent not in self._ends:
            answers = [None if answer is None else np.asarray(answer) for answer in answers]
            with np.errstate(all="ignore"):
                self._ends[agent] = self._done(site, task, agent, answers)
        return self._ends.get(agent, (site, {}))

    def _done(self, site: Site, task: Any, agent: int, answers: list[Any]) -> tuple[Site, Any]:
        if task["do"] == "count":
            first = np.empty(0) if answers[0] is None else answers[0]
            private = np.arange(sums.MOST_PRIVATE) < len(site.here.own)
            return site.cornered(first), {"rows": len(first), "private": private}
        if task["do"] == "judge":
            self.rows[agent] = row = odd_site.row(site, task)
            return site, odd_site.terms(row, task, agent if self._options.shares[agent] else None)
        after, parts = site.after(task, answers)
        if "inverse" in task:
            before = self.sites[task["aside"]][agent].noise
            parts["reweighed"] = abs(math.log(site.noise / before)) > 0.01
        return after, parts

    def _completed(self, batch: Batch, calls: Calls, rows: Any) -> Calls:
        """A power cut can take calls from this log whose sums the other sites have kept."""
        own, calls = self._shared.own, dict(calls)
        if lost := [(row, agent) for row in rows for agent in own if (row, agent) not in calls]:
            log.log(logging.DEBUG if self.repeated else logging.WARNING, "Making lost calls again.")
            self.repeated += len(lost)

            def keep(row: int, agent: int, call: Call, _: Any) -> None:
                calls[row, agent] = call

            draw, reading = [self._shared.seed, batch.draw], partial(self.arguments, batch)
            order = Order(batch.points, lost, draw, keep, Interrupts(), self.reader, reading)
            self._shared.agents.ask(order)
        return calls

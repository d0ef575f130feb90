"""What every process does with the leader's orders: evaluate, add up, and keep the trials."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np

from dpoem.api.leading.admission import Admission
from dpoem.api.leading.calls import Order
from dpoem.api.leading.outcomes import Outcomes
from dpoem.api.shared import SharedObjective, at_point
from dpoem.engine.distributed.group import everywhere
from dpoem.errors import InputError, RunError
from dpoem.interrupts import Interrupts
from dpoem.problems.programs.program import ProgramFailed
from dpoem.search.archive import GIVEN, PROFILE, Archive, Batch, Call, Note
from dpoem.search.packing import packed, unpacked

_EVENTS_IN_A_MESSAGE = 200
_NUMBERS = {
    "constraints",
    "points",
    "values",
    "estimate",
    "x",
    "value",
    "task",
    "analysis",
    "profile",
}


class Team:
    """`leader` is an agent. The process that holds it gives the orders, and the others follow."""

    def __init__(
        self,
        shared: SharedObjective,
        archive: Archive,
        leader: int,
        interrupts: Interrupts,
        outcomes: Outcomes,
    ) -> None:
        self._outcomes = outcomes
        self.shared, self.archive, self._leader = shared, archive, leader
        self._courier, self._interrupts = shared.courier, interrupts
        self.leads = leader in shared.group.owned(shared.topology.n_agents)
        self.wish = 0  # this process's to stop, which travels with the next sum
        self.wished = 0  # the sum of all such wishes
        self.busy = False  # with an order, so that the others cannot be given another

    def catch_up(self, admission: Admission) -> None:
        """After a break the processes may know more or less. The one that knows most tells all."""
        archive, group = self.archive, self.shared.group
        mine = len(archive.events), archive.pending is not None, self.shared.speaker
        states = [tuple(state) for state in self._wait(group.collect, mine)]
        (least, *_), (most, _, teller) = min(states), max(states)
        # The last common event goes too, so that logs of different runs are noticed.
        for first in range(max(least - 1, 0), most + 1, _EVENTS_IN_A_MESSAGE)[
            : (group.size - 1) * most
        ]:
            events = slice(first, first + _EVENTS_IN_A_MESSAGE)
            books = packed(archive, events, own=False) if teller == mine[2] else None
            with admission.readable():
                told = unpacked(self._wait(self._courier.announce, books, teller, len))
                told.pending = told.pending if events.stop > most else None
                admission.log(told, first)
                archive.adopt(told, first)
        self._courier.restore(archive.costs or dict.fromkeys(self._courier.counts, 0))

    def order(self, event: Batch | Note) -> None:
        self.busy = True
        message = event.shared() if isinstance(event, Batch) else event
        # The leader's log comes first: another's may then be shorter, but never different.
        self._begin(event)
        self._wait(self._courier.announce, message, self._leader, _floats)
        self._finish(event)
        self.busy = False

    def follow(self, admission: Admission, pause: Callable[[], None]) -> Note:
        """Carry out orders, until the verdict."""
        while True:
            with admission.readable():
                message = self._wait(self._courier.announce, None, self._leader, _floats)
                self._begin(event := admission.order(message))
            if isinstance(event, Batch):
                pause()
            with admission.readable():
                self._finish(event)
            if isinstance(event, dict) and event["kind"] in ("verdict", PROFILE):
                return event

    def _begin(self, event: Batch | Note) -> None:
        if isinstance(event, dict) or event.stage == GIVEN:
            self.archive.append(event)
        elif self.archive.pending is None:
            self.archive.ask(event)

    def _finish(self, event: Batch | Note) -> None:
        if isinstance(event, dict) or event.stage == GIVEN:
            return
        shared, batch = self.shared, self.archive.pending
        assert batch is not None
        calls, errors = self._own_calls(batch)
        count, width = len(batch.points), self._outcomes.width(batch)
        rows = np.zeros((len(shared.own) or 1, count + width + 1))
        for place, agent in enumerate(shared.own):
            own = [calls[row, agent] for row in range(count)]
            rows[place, :count] = [call.value for call in own]
            if width:
                rows[place, count:-1] = self._outcomes.terms(batch, agent, own)
        # A process adds at most 1 to each of two digits, so all three travel in one number.
        base, retries = shared.group.size + 1, sum(call.retries for call in calls.values())
        rows[0, -1] = self.wish + base * (self._outcomes.needs_places(calls) + base * retries)
        sums = self._wait(self._courier.add_up, rows)
        rest, self.wished = divmod(round(sums[-1]), base)
        (batch.retries, unplaced), values = divmod(rest, base), sums[:count] / shared.n_agents
        if unplaced and len(works := np.flatnonzero(~np.isnan(values))):
            self._outcomes.place(calls, works[0], partial(self._wait, self._courier.add_up))
            return self._finish(event)
        totals, causes = self._outcomes.review(sums[count:-1]), {}
        for row in np.flatnonzero(np.isnan(values)).tolist():
            culprit = next((agent for agent in shared.own if calls[row, agent].cause), None)
            call, error = calls.get((row, culprit)), errors.get((row, culprit))
            self._raise_if_strict(batch, row, culprit, call, error)
            values[row], causes[row] = math.inf, self._cause(culprit, call)
        batch.values, batch.causes, batch.costs = values, causes, self._courier.counts
        self._outcomes.record(batch, totals)
        self.archive.append(batch)

    def _own_calls(self, batch: Batch) -> tuple[dict[Any, Call], dict[Any, BaseException | None]]:
        shared, archive, outcomes = self.shared, self.archive, self._outcomes
        fatal, errors, unreadable = {}, {}, []

        def keep(row: int, agent: int, call: Call, error: BaseException | None) -> None:
            call, may_be_kept = outcomes.checked(batch, agent, call)
            if isinstance(error, ProgramFailed) and error.is_unreadable:
                unreadable.append((agent, call))
            if may_be_kept and not (call.cause and shared.on_failure == "raise"):
                return archive.keep(row, agent, call)
            fatal[row, agent], errors[row, agent] = call, error
            if may_be_kept and shared.group.size == 1:
                self._raise_if_strict(batch, row, agent, call, error)

        places = product(range(len(batch.points)), shared.own)
        wanted = [place for place in places if place not in archive.calls]
        draw = [shared.seed, batch.draw]
        reading = (
            outcomes.reader,
            partial(outcomes.arguments, batch),
            cache(partial(self._spare, batch)),
        )
        shared.agents.ask(Order(batch.points, wanted, draw, keep, self._interrupts, *reading))
        if unreadable and archive.best is None and shared.group.size == 1:
            self._require_readable(batch, unreadable)
        return outcomes.counted(archive.calls | fatal), errors

    def _spare(self, batch: Batch) -> float:
        """This process's share of the calls that the budget has beyond this batch."""
        archive = self.archive
        if batch.stage == PROFILE:
            return math.inf
        budget = max(note["points"] for note in archive.notes("budget"))
        left = (budget - archive.paid - len(batch.points)) * self.shared.n_agents - archive.retries
        share = left * len(self.shared.own) // self.shared.n_agents
        return share - sum(call.retries for call in archive.calls.values())

    def _require_readable(self, batch: Batch, unreadable: list[tuple[int, Call]]) -> None:
        """A program that has never given a result is more likely set up wrongly than unlucky."""
        agents = [agent for agent, _ in unreadable]
        for agent, call in unreadable:
            if agents.count(agent) == len(batch.points):
                raise InputError(
                    f"{self._cause(agent, call)}. At a point that has no result, it should give "
                    "nan or end with a status other than 0."
                )

    def _raise_if_strict(
        self, batch: Batch, row: int, agent: int | None, call: Call | None, error: Any
    ) -> None:
        if self.shared.on_failure == "raise":
            # A failure that ends the run stays out, so that a mended function is asked again.
            self.archive.calls = {at: c for at, c in self.archive.calls.items() if not c.cause}
            message = at_point(self._cause(agent, call), batch.points[row], self.shared.space)
            self.shared.failures, self.shared.first_failure = 1, message
            node = None if agent is None else self.shared.topology.nodes[agent]
            raise everywhere(RunError(message, agent=node)) from error

    def _cause(self, agent: int | None, call: Call | None) -> str:
        if agent is None or call is None:
            return self.shared.unseen_failure
        return self.shared.blame(agent, call)

    def _wait(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if self.shared.group.size == 1:
            return function(*arguments)
        return self._interrupts.call(function, *arguments)


def _floats(message: dict[str, Any]) -> int:
    """The numbers in an order, beside the one that says what it is."""
    return 1 + sum(_count(message[name]) for name in message.keys() & _NUMBERS)


def _count(part: Any) -> int:
    return sum(map(_count, part.values())) if isinstance(part, dict) else np.size(part)

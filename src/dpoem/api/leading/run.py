"""One search, from its archive to its result, in the process that leads or in one that follows."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np

from dpoem.api.leading import storage
from dpoem.api.leading.admission import Admission
from dpoem.api.leading.constraints import Values
from dpoem.api.leading.given import new_trials
from dpoem.api.leading.leader import Leader
from dpoem.api.leading.outcomes import Outcomes
from dpoem.api.leading.team import Team
from dpoem.api.leading.trace import Trace
from dpoem.api.request import Request
from dpoem.api.results import CALLS_IN_A_ROUND, MinimizeResult, Progress, Spending
from dpoem.api.shared import SharedObjective, at_point
from dpoem.engine.distributed.group import PeerLost, everywhere
from dpoem.errors import InputError, RunError
from dpoem.problems.functions import takes_rng
from dpoem.search.archive import PROFILE, Archive, Batch, Note
from dpoem.search.archive_file import ArchiveFile, plain
from dpoem.search.journal import Brief
from dpoem.search.mixed import Mixed
from dpoem.search.packing import packed
from dpoem.search.region import region_of
from dpoem.search.schedule import MOST_DIMENSIONS
from dpoem.watch import Ending, with_result

_ERRORS = {
    "no start": "{} That is the start, and it was tried again: mend the function, or choose an x0 "
    "at which all work.",
    "no foothold": "All points but the start failed. The first: {}",
    "outage": "The functions have stopped working: the best point fails too. {} Once that is "
    "mended, go on with checkpoint= or resume=, and the failed points are asked again.",
    "error": "The process that leads has broken off, and its own output says why.",
}


class Run:
    outcomes: Outcomes | None = None  # by default costs, which may have constraints
    takes_kinds = True

    def __init__(self, request: Request, shared: SharedObjective, method: str) -> None:
        self._request, self.shared, self._watch = request, shared, request.watch
        self.region, self._budget = region_of(request.domain, len(request.x0)), request.points()
        if request.space and request.space.has_kinds and self.takes_kinds:
            self.region = Mixed(list(request.space.kinds.values()), request.x0)
        if self.region.dim > MOST_DIMENSIONS:
            raise InputError(
                f"The portfolio takes at most {MOST_DIMENSIONS:,} free parameters, not "
                f"{self.region.dim:,}: use the method relay."
            )
        self.settings = request.describe(method)
        self._leader = shared.courier.center if request.leader is None else request.leader
        self._began = time.perf_counter() - (request.start.seconds if request.start else 0)

    def solve(self) -> MinimizeResult:
        request, shared = self._request, self.shared
        request.agree_on(self.settings, catches_up=True)
        with ExitStack() as stack:
            archive = Archive(plain(self.settings), shared.n_agents)
            if request.checkpoint is not None:
                stack.enter_context((file := ArchiveFile(request.checkpoint)).locked())
                archive = storage.opened(file, self.settings, shared)
                file.write_through()
            if request.start is not None:
                known = request.start.books, self.settings, shared.n_agents, shared.topology
                archive.adopt(storage.from_books(*known))
            return self.search(archive)

    def search(self, archive: Archive) -> MinimizeResult:
        """An error that ends it carries the `result` so far."""
        request, watch, n_agents = self._request, self._watch, self.shared.n_agents
        self._archive = archive
        self._trace = Trace(archive, self.shared.seed, request.objective, request.f_star)
        if (most := max((n["points"] for n in archive.notes("budget")), default=0)) > self._budget:
            raise InputError(
                f"The run had a budget of {most * n_agents:,} calls, and cannot go on with less."
            )
        verdict: Note = {"ending": "stopped"}
        hooks: dict[str, Any] = {"seen": self._progress, "so_far": lambda: self._result(verdict)}
        try:
            with (
                watch.interrupts.deferred(),
                watch.running(self._round(), self._budget * n_agents, unit="call", **hooks),
            ):
                verdict = self._take_part()
                result = self._result(verdict)
                watch.show(result.nfev, result.fun)
            if watch.interrupts.pending:
                raise KeyboardInterrupt
            if verdict["ending"] in _ERRORS:
                cause = self._failure(last=verdict["ending"] == "outage")
                failure = RunError(_ERRORS[verdict["ending"]].format(cause), agent=self._culprit())
                raise failure if verdict["ending"] == "error" else everywhere(failure)
        except BaseException as error:
            if isinstance(error, RunError):
                error.round = archive.paid // CALLS_IN_A_ROUND + 1
            with suppress(RunError):
                self._trace.rows(self._spent(), self._answer())  # `objective` may fail once
            with_result(error, self._result(verdict))
            raise
        return result

    def _team(self) -> Team:
        outcomes = self.outcomes or Values(self.shared, self._archive, self._request.constraints)
        team = Team(self.shared, self._archive, self._leader, self._watch.interrupts, outcomes)
        team.catch_up(self._admission())
        return team

    def _take_part(self) -> Note:
        return self._lead_or_follow(self._team(), self._lead)

    def _lead(self, team: Team) -> Note:
        request, known = self._request, self._request.constraints
        leader = Leader(team, self.region, request.x0, self._watch, self._pause)
        funcs = [request.funcs] if callable(request.funcs) else filter(callable, request.funcs)
        is_random = bool(request.options.get("noisy")) or any(map(takes_rng, funcs))
        bands = known.bands if known else np.empty(0)
        leader.brief = Brief(
            request.has_start, is_random, workers=request.workers or 0, known=known, bands=bands
        )
        given = new_trials(request.history, self._archive, self.region, known)
        return leader.lead(given, self._budget) | {"why": self._watch.ending}

    def _lead_or_follow(self, team: Team, lead: Callable[[Team], Note]) -> Note:
        """The note with which the work ends."""
        if not team.leads:

            def pause() -> None:
                team.wish = self._archive.paid and self._pause()

            return team.follow(self._admission(), pause)
        try:
            verdict = lead(team)
        except Exception as error:
            if team.shared.group.size > 1 and not (team.busy or isinstance(error, PeerLost)):
                team.order({"kind": "verdict", "ending": "error"})
            raise
        team.order(verdict)
        return verdict

    def _admission(self) -> Admission:
        limits = len(self._request.x0), self.region, self._budget, self._calls_left
        return Admission(self.shared, self._archive, *limits, self._result)

    def _calls_left(self, batch: Batch) -> int:
        return 0 if batch.stage == PROFILE else self._budget - self._archive.paid

    def _pause(self) -> bool:
        if self._request.objective:
            self._trace.read_on()
        done = self._archive.paid * self.shared.n_agents
        self._watch.show(done, value := self._answer()[1])
        # An estimate may be a lucky one, so the leader checks it against a target itself.
        is_sure = not (self._archive.estimate or self._archive.violation)
        return self._watch.pause(self._round(), value if is_sure else math.nan, done)

    def _round(self) -> int:
        return math.ceil(self._archive.paid / CALLS_IN_A_ROUND)

    def _answer(self) -> tuple[np.ndarray, float]:
        return self._archive.answer or (self._request.x0, math.nan)

    def _progress(self) -> Progress:
        x, value = self._answer()
        return Progress.at(self._spent(), x.copy(), value)

    def _spent(self, counts: dict[str, int] | None = None) -> Spending:
        archive = self._archive
        unfinished = sum(1 + call.retries for call in archive.calls.values()) + self.shared.failures
        return self._trace.spent(
            archive.paid + archive.profiled, counts or archive.costs, unfinished + archive.retries
        )

    def _failure(self, last: bool = False) -> str | None:
        failed = [
            batch
            for _, batch in self._archive.batches()
            if batch.costs and (batch.values == math.inf).any()
        ]
        if not failed:
            return None
        batch = failed[-last]
        row = int(np.flatnonzero(batch.values == math.inf)[-last])
        return at_point(
            batch.causes.get(row, self.shared.unseen_failure), batch.points[row], self.shared.space
        )

    def _culprit(self) -> Any:
        """The first of this process's agents that the last failure names."""
        cause, nodes = self._failure(last=True) or "", self.shared.topology.nodes
        return next((node for node in nodes if f"of agent {node!r} " in cause), None)

    def _result(self, verdict: Note) -> MinimizeResult:
        archive, shared = self._archive, self.shared
        x, value = self._answer()
        if "x" in verdict:
            x, value = np.array(verdict["x"]), verdict["value"]
        elif not (archive.estimate or archive.width) and (so_far := archive.pending_values()).size:
            row = np.nan_to_num(so_far, nan=math.inf, posinf=math.inf).argmin()
            if so_far[row] < (math.inf if math.isnan(value) else value):
                x, value = archive.pending.points[row], float(so_far[row])  # type: ignore[union-attr]
        failures = archive.failures + shared.failures + verdict.get("penalties", 0)
        first = (
            self._failure()
            or shared.first_failure
            or min(verdict.get("first_penalty", ()), default=None)
        )
        finished = verdict["ending"] in ("converged", "spent")
        ending = Ending.SPENT if finished else Ending(verdict.get("why") or Ending.STOPPED)
        self._watch.ending = ending if "why" in verdict else self._watch.ending
        warnings = [verdict["doubt"]] if verdict.get("doubt") else []
        violation = verdict.get("violation", archive.violation)
        if (
            "x" in verdict
            and (known := self._request.constraints)
            and (own := known(x[None]).max()) > violation + 1e-9 * abs(x).max()
        ):
            violation = float(own)
            warnings.append(
                f"The answer breaks a constraint of this process by {own:.3g}: give all the same "
                "constraints=."
            )
        is_sound = not warnings
        if failures:
            warnings.append(
                f"{failures:,} of {max(archive.paid, failures):,} points failed and were passed "
                f"over. The first: {first}"
            )
        if archive.retries:
            cause = f" The first had {archive.first_retry}." if archive.first_retry else ""
            warnings.append(f"{archive.retries:,} of the calls repeated a run that failed.{cause}")
        spent = self._spent(shared.courier.counts if "kind" in verdict else None)
        return MinimizeResult.at(
            spent,
            x.copy(),
            self._trace.rows(spent, (x, value)),
            self.settings,
            packed(archive),
            time.perf_counter() - self._began,
            fun=value,
            finished=ending.finished,
            ending=ending,
            success=ending.finished and is_sound,
            message=" ".join([verdict["message"] if finished else ending.message, *warnings]),
            warnings=warnings,
            failures=failures,
            first_failure=first,
            violation=violation,
        )

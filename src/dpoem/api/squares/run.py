"""One fit and its later profiles, in the process that leads or in one that follows."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from dpoem.api.leading import storage
from dpoem.api.leading.given import new_trials
from dpoem.api.leading.run import Run
from dpoem.api.leading.team import Team
from dpoem.api.request import Request
from dpoem.api.settings import require_same
from dpoem.api.squares import findings
from dpoem.api.squares.leader import FitLeader, calls_for, counted
from dpoem.api.squares.options import Options
from dpoem.api.squares.outcomes import Residuals
from dpoem.api.squares.result import LeastSquaresResult
from dpoem.api.squares.sizes import require_few_parameters
from dpoem.engine.distributed.group import everywhere
from dpoem.errors import InputError, RunError
from dpoem.search.archive import PROFILE, Archive, Batch, Note
from dpoem.search.archive_file import ArchiveFile, plain
from dpoem.search.region import region_of

_PROFILE_CALLS = 300  # of each site, for each parameter that it probes


class FitRun(Run):
    """It keeps its archive, so that `solve` and `profile` can be called again after any break."""

    outcomes: Residuals

    def __init__(self, request: Request, method: str, resumed: Any = None) -> None:
        region = region_of(request.domain, len(request.x0))
        own = request.group.owned(request.topology.n_agents)
        require_few_parameters(region.dim, len(own), request.group.private)
        if given := new_trials(request.history, Archive({}, 1), region):
            # A step needs residuals, so earlier values can only say where to start.
            best = np.nan_to_num(given.values, nan=np.inf).argmin()
            request = replace(request, x0=given.points[best])
        super().__init__(request, request.shared_objective("skip"), method)
        self._options = Options(request, self.shared.own)
        self.settings |= self._options.agreed()
        self._memory = None
        if isinstance(resumed, LeastSquaresResult):
            require_same(resumed._kept, self._options.kept(), "A run cannot continue with another")
            self._memory = resumed._memory
        self._file = ArchiveFile(request.checkpoint) if request.checkpoint else None
        self._is_loaded = False
        self._is_profiling = False
        self._allowances: dict[str | None, int] = {}  # of the profiles that this site agreed to
        self._trusted = 0  # calls of other profiles, which it may have made before it restarted

    def solve(self) -> LeastSquaresResult:
        self._request.agree_on(self.settings, catches_up=True)
        self._is_profiling = False
        with self._opened() as archive:
            return self.search(archive)  # type: ignore[return-value]

    def profile(self, axis: int, height: float, max_calls: int | None) -> tuple[Any, int]:
        """The profile, and the calls of the fit and all its profiles."""
        note = self.shared.group.persist(partial(self._profile, axis, height, max_calls))
        return note["profile"], self._spent().costs.oracle_calls + self.outcomes.repeated

    def _profile(self, axis: int, height: float, max_calls: int | None) -> Note:
        study = counted(self._archive)
        assert study is not None
        calls = _PROFILE_CALLS * (self.region.dim + study.most_private)
        calls = calls if max_calls is None else max_calls // self.shared.n_agents
        verdict = [note for note in self._archive.notes("verdict") if note.get("analysis")][-1]
        name = f"{PROFILE} of {axis} to {height:.9g} within {calls} calls from {verdict['value']!r}"
        self._request.agree_on(self.settings | {"interval": name}, catches_up=True)
        self._is_profiling, self._allowances[name] = True, calls
        with self._opened() as archive, self._watch.interrupts.deferred():
            team = self._team()
            if done := [note for note in archive.notes(PROFILE) if note["name"] == name]:
                return done[0]
            note = self._lead_or_follow(
                team, lambda team: self._led(team).profile(verdict, name, axis, height, calls)
            )
        if note["kind"] != PROFILE:
            raise RunError("The process that leads has broken off, and its own output says why.")
        return note

    @contextmanager
    def _opened(self) -> Iterator[Archive]:
        with ExitStack() as stack:
            if file := self._file:
                stack.enter_context(file.locked())
            if not self._is_loaded or (file and file.path.exists() and not file.is_as_left()):
                self.outcomes = Residuals(self.shared, self._options, self.region.dim)
                absorb = self.outcomes.absorb
                self._archive = Archive(plain(self.settings), self.shared.n_agents, absorb)
                if file:
                    settings = self.settings | self._options.kept()
                    storage.own_header(file.path, settings)
                    self._archive = file.load(settings, self.shared.n_agents, absorb)
                    self._archive.settings = plain(self.settings)  # the others may be sent these
                    file.write_through()
                self._adopt()
                self._is_loaded = True
                self._trusted = self._archive.profiled + _PROFILE_CALLS * (self.region.dim + 3) ** 2
            yield self._archive

    def _adopt(self) -> None:
        """Go on from a result. Without its sites' state, calls that no log holds are made again."""
        if (start := self._request.start) is None:
            return
        earlier = storage.from_books(start.books, self.settings, self.shared.n_agents)
        if self._memory and not self._file:
            self.outcomes.recall(self._memory, earlier.size)
        self._archive.adopt(earlier)

    def _team(self) -> Team:
        team, self._trusted = super()._team(), 0
        return team

    def _led(self, team: Team) -> FitLeader:
        request = self._request
        has_budget = request.max_calls is not None or request.rounds is not None
        arguments = team, self.region, request.x0, self._watch, self._pause
        return FitLeader(*arguments, options=self._options, has_budget=has_budget)

    def _take_part(self) -> Note:
        verdict = super()._take_part()
        if verdict["ending"] == "too few rows" and (study := counted(self._archive)):
            raise everywhere(
                InputError(
                    f"The sites have {study.rows} residuals in all, which are too few for "
                    f"{self.region.dim + study.private} parameters and the noise."
                )
            )
        return verdict

    def _lead(self, team: Team) -> Note:
        return self._led(team).fit(self._budget) | {"why": self._watch.ending}

    def _pause(self) -> bool:
        return not self._is_profiling and super()._pause()

    def _calls_left(self, batch: Batch) -> int:
        archive, name = self._archive, batch.aside
        if archive.pending is not None and np.array_equal(archive.pending.points, batch.points):
            return len(batch.points)  # it was admitted before the break
        if batch.stage != PROFILE:
            return 0 if self._is_profiling else super()._calls_left(batch)
        if name in self._allowances:
            return self._allowances[name] - calls_for(archive, name)
        return self._trusted - archive.profiled

    def _result(self, verdict: Note) -> LeastSquaresResult:
        result = super()._result(verdict)
        parts = {field.name: getattr(result, field.name) for field in fields(result)}
        with np.errstate(all="ignore"):
            more, warnings = findings.read(
                verdict, self._request, self.region, self._options, self.outcomes
            )
        parts |= {
            "nfev": result.nfev + self.outcomes.repeated,
            "warnings": [*result.warnings, *warnings],
            "success": result.success and all(w.startswith(findings.ON_BOUND) for w in warnings),
            "message": " ".join([result.message, *warnings]),
        }
        more |= {"_kept": self._options.kept(), "_memory": self.outcomes.memory()}
        return LeastSquaresResult(**parts, **more, _profiler=self.profile)

"""`dpoem.AskTell`: the portfolio for functions that Python cannot call."""

from __future__ import annotations

import math
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dpoem import checks
from dpoem.api.arguments import checked_request
from dpoem.api.leading import storage
from dpoem.api.leading.given import as_calls, as_points, as_trials, new_trials
from dpoem.api.leading.run import Run
from dpoem.api.leading.worker import Worker
from dpoem.api.names import named_result
from dpoem.api.request import Request
from dpoem.api.results import MinimizeResult
from dpoem.api.solver import start_inside
from dpoem.api.solvers import portfolio
from dpoem.errors import InputError
from dpoem.interrupts import Interrupts
from dpoem.search.archive import Archive
from dpoem.search.archive_file import ArchiveFile, plain
from dpoem.search.packing import packed, unpacked
from dpoem.watch import Watch, warn

_NOT_TAKEN = {"funcs", "method", "callback", "progress"}


class AskTell:
    """Hands out batches of points, and takes their values whenever they are ready.

        search = dpoem.AskTell(x0, domain, max_calls=200, checkpoint="trials.jsonl")
        while (points := search.ask()) is not None:
            search.tell(measure(points))
        print(search.result.x_weighted)

    With `checkpoint`, the same lines go on after Python has been closed. Further keywords are
    those of `dpoem.minimize`. The agents are `n_agents` on a complete graph, or a `graph`'s nodes.
    """

    _broken_off: str | None = None  # the values of a `tell` that did not return
    _request: Request
    _has_asked = False
    _handed_out: int | None = None  # by the last `ask`

    def __init__(self, x0: Any, domain: Any = None, *, n_agents: int = 1, **settings: Any) -> None:
        if fixed := sorted(settings.keys() & _NOT_TAKEN):
            raise InputError(
                f"AskTell takes no {fixed[0]}: it runs the portfolio, and your loop does the rest."
            )
        if settings.get("graph") is None:
            settings["graph"] = nx.complete_graph(checks.whole_number("n_agents", n_agents, 1))
        settings.pop("callback_every", None)
        self._set_up({"x0": x0, "domain": domain, **settings})
        self._advance()

    @property
    def result(self) -> MinimizeResult | None:
        """Once the search has ended."""
        result = self._worker.result if self._worker else None
        return result and named_result(result, self._request.space)

    @property
    def best(self) -> tuple[Any, float] | None:
        """The answer so far, and its value."""
        if result := self.result:
            return result.x, result.fun
        answer, space = self._archive.answer, self._request.space
        return (space.named(answer[0]), answer[1]) if answer and space else answer

    @property
    def history(self) -> pd.DataFrame:
        return self._archive.table(self._request.space)

    def ask(self, count: int | None = None) -> Any:
        """The points that wait for their values, as rows or as dicts, or None at the end.

        With `count`, this batch and later ones have so many. A batch that is half told comes first.
        """
        self._advance()
        size = self._archive.workers if count is None else checks.whole_number("count", count, 1)
        if size != self._archive.workers and self._waiting() and not self._archive.calls:
            self._request = replace(self._request, workers=None)
            with self._step():
                self._archive.append({"kind": "anew", "workers": size})
                self._drop_worker()
            self._advance()
        self._broken_off, self._has_asked = None, True
        if not (points := list(self._waiting().values())[:count]):
            return None
        self._handed_out = len(points)
        return (
            list(map(space.named, points)) if (space := self._request.space) else np.array(points)
        )

    def tell(self, values: ArrayLike, points: ArrayLike | None = None) -> None:
        """A value for each point, or with several agents a row of them. NaN marks a failure.
        A `dpoem.Value` brings constraints.

        `points` may be some of those that wait, or any others, such as earlier evaluations. After
        Ctrl-C or a failed write, the same `tell` can be repeated, and counts once.
        """
        try:
            table = as_calls(values)
        except (TypeError, ValueError):
            raise InputError("The values must be numbers, with NaN for a failure.") from None
        if self._broken_off != (told := repr(table.tolist())):
            self._advance()
            with self._step():
                self._take(table, points)
                self._broken_off, self._has_asked, self._handed_out = told, False, None
        self._advance()
        self._broken_off = None

    def __getstate__(self) -> dict[str, Any]:
        if self._worker:
            self._worker.idle.wait()
        return {"settings": self._settings, "archive": packed(self._archive)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set_up(state["settings"])
        self._archive = unpacked(state["archive"])
        self._advance()

    def _set_up(self, settings: dict[str, Any]) -> None:
        self._settings = settings
        limits: dict[str, Any] = {name: settings.get(name) for name in ("max_seconds", "target")}
        others = {name: value for name, value in settings.items() if name not in limits}
        request = checked_request(_never_called, watch=Watch(**limits), **others)
        self._request = replace(request, x0=start_inside(request))
        run, n_agents = self._run(), request.topology.n_agents
        self._archive, self._region = Archive(plain(run.settings), n_agents), run.region
        if request.start is not None:
            request.agree_on(run.settings)
            known = request.start.books, run.settings, n_agents, request.topology
            self._archive = storage.from_books(*known)
        self._file = request.checkpoint and ArchiveFile(request.checkpoint)
        self._worker: Worker | None = None

    def _run(self) -> Run:
        return portfolio.run(replace(self._request, watch=replace(self._request.watch)))

    def _waiting(self) -> dict[int, np.ndarray]:
        pending, calls = self._archive.pending, self._archive.calls
        agents = range(self._archive.n_agents)
        points = enumerate(pending.points if pending else ())
        return {row: x for row, x in points if any((row, agent) not in calls for agent in agents)}

    def _take(self, table: np.ndarray, points: ArrayLike | None) -> None:
        waiting, archive, dim = self._waiting(), self._archive, len(self._request.x0)
        if points is None and not waiting:
            raise InputError("The search has ended, so no point waits for a value.")
        try:
            told = as_points(
                list(waiting.values())[: self._handed_out] if points is None else points,
                self._request.space,
            )
            told = told.reshape(-1, dim if told.ndim < 2 or told.shape[1] == dim else 0)
        except InputError:
            raise
        except (TypeError, ValueError):
            raise InputError(f"points must have one point of {dim} numbers in each row.") from None
        shape = len(told), archive.n_agents
        if table.shape != shape and not (
            table.ndim < 2 and table.size == max(shape) == math.prod(shape)
        ):
            raise InputError(
                f"{shape[0]} points wait for the values of {shape[1]} agents, but these have the "
                f"shape {table.shape}."
            )
        table, rows = table.reshape(shape), {}
        for number, x in enumerate(told):
            row = next((row for row, asked in waiting.items() if (asked == x).all()), None)
            if row is not None:
                rows[number] = row
                del waiting[row]
        others = [number for number in range(len(told)) if number not in rows]
        earlier = as_trials((told[others], table[others]), dim)
        given = new_trials(earlier, archive, self._region, self._request.constraints)
        if self._has_asked and not rows and given is None:
            raise InputError(
                "These points are known already, and those that were asked still wait: tell "
                "their values with the points exactly as `ask` gave them."
            )
        for number, row in rows.items():
            for agent, call in enumerate(table[number]):
                archive.keep(row, agent, call)
        if given is not None:
            archive.append(given)
            self._drop_worker()

    def _advance(self) -> None:
        """Let the search go on until points wait, or it ends."""
        with self._step() as interrupts:
            if self._worker is None:
                self._worker, self._has_warned = Worker(self._run(), self._archive), False
                self._abandon = weakref.finalize(self, self._worker.abandon)
                self._abandon.atexit = False
            worker = self._worker
            interrupts.call(worker.idle.wait)
            while not (self._waiting() or worker.result or worker.error):
                worker.go_on()
                interrupts.call(worker.idle.wait)
        if worker.error:
            self._drop_worker()
            raise worker.error
        if worker.result and not self._has_warned:
            self._has_warned = True
            warn(worker.result.warnings)

    @contextmanager
    def _step(self) -> Iterator[Interrupts]:
        """Ctrl-C waits for its end. The file is locked no longer, so another object can go on."""
        file, interrupts = self._file, Interrupts()
        with interrupts.deferred(), file.locked() if file else nullcontext():
            if file and not file.is_as_left():
                self._reload(file)
            yield interrupts
            if file:
                file.flush()
        if interrupts.pending:
            raise KeyboardInterrupt

    def _reload(self, file: ArchiveFile) -> None:
        run, ours = self._run(), self._archive
        stored = storage.opened(file, run.settings, run.shared)
        if self._worker:
            self._worker.idle.wait()
            if stored.size < ours.size:
                warn([f"The checkpoint {file.path} has lost trials, and is written again."])
        stored.adopt(ours)
        self._archive = stored
        self._drop_worker()

    def _drop_worker(self) -> None:
        if self._worker:
            self._abandon()
        self._worker = None


def _never_called(points: Any) -> None:
    """Stands for the agents' functions, whose values `tell` brings."""

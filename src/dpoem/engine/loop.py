"""The loop: runs rounds in spans, and between two spans records, checkpoints or stops."""

from __future__ import annotations

import bisect
import logging
import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from dpoem.engine.budget import Account, Budget
from dpoem.engine.checkpoint import Checkpoint
from dpoem.engine.distributed.group import PeerLost
from dpoem.engine.history import History
from dpoem.engine.metrics import recommended
from dpoem.engine.result import Result
from dpoem.engine.rounds.blocks import Block
from dpoem.engine.rounds.simulation import Carry, Simulation
from dpoem.errors import RunError
from dpoem.problems.base import QueryError

if TYPE_CHECKING:
    from dpoem.engine.compiled.rounds import CompiledRounds

Mode = Literal["eager", "compiled", "replayed", "replayed if cached"]

log = logging.getLogger(__name__)

_SPAN_SECONDS = 0.25  # how long a request to stop may go unheard


class Glimpse(NamedTuple):
    """The run so far, without the cost of evaluating it."""

    round: int
    x_agents: np.ndarray  # (replica, agent, dim)
    oracle_calls: np.ndarray  # (replica,)


@dataclass(frozen=True)
class Hooks:
    """A true answer from `on_record`, `on_glimpse` or `should_stop` ends the run in good order.

    Processes that share a run must set the same hooks, and all stop when one asks to.
    """

    on_progress: Callable[[int], None] | None = None
    on_record: Callable[[Result], bool | None] | None = None
    should_stop: Callable[[], bool] | None = None
    on_checkpoint: Callable[[Result], None] | None = None
    checkpoint_seconds: float = 60.0
    on_glimpse: Callable[[Glimpse], bool | None] | None = None
    glimpse_every: int = 1
    # From the oracle calls spent to the rounds that may follow. At 0 the run is finished.
    affordable: Callable[[int], int] | None = None
    # Just before each glimpse, the recommended point (replica, dim) of a method that has one.
    on_output: Callable[[np.ndarray], None] | None = None


class Loop:
    def __init__(
        self,
        simulation: Simulation,
        start: Checkpoint | None,
        record: Sequence[int],
        hooks: Hooks,
        stop_on_nan: bool,
        budget: Budget,
        rounds: int,
    ) -> None:
        self._simulation = simulation
        self._group = simulation.group
        self._record = sorted(set(record))
        self._hooks = hooks
        self._stop_on_nan = stop_on_nan
        self._rounds = rounds
        self._history = History(simulation)
        self._compiled: CompiledRounds | None = None
        self._latest_result: Result | None = None
        self._saved_at = time.perf_counter()
        self._span = 1
        self._carry = simulation.start()
        self.round = 0
        if start is not None:
            self._carry, self.round = self._history.restore(self._carry, start), start.round
        self._last_sound = self._carry, self.round
        self._account = None
        if budget:
            n_agents, open_ended = simulation.problem.n_agents, rounds == sys.maxsize
            self._account = Account(budget, n_agents, self._spent(), open_ended)

    def run(self, blocks: Iterator[Block], mode: Mode) -> Result:
        compile = mode != "eager"
        try:
            stopped = self._record_if_due() or not self._affordable()
            for block in blocks:
                if compile and not stopped:
                    self._compile(block, mode)
                    compile = False
                while self.round < block.stop and not stopped:
                    stopped = self._run_span(block)
                if stopped:
                    break
            return self._result(finished=self.round == self._rounds or not self._affordable())
        except QueryError as error:
            raise self._query_failure(error) from error.__cause__
        except PeerLost as error:
            error.round, error.result = self.round, self._latest_result
            raise
        except KeyboardInterrupt as interrupt:
            interrupt.result = self._result_so_far()  # type: ignore[attr-defined]
            raise

    def _compile(self, block: Block, mode: Mode) -> None:
        from dpoem.engine.compiled.rounds import compiled_rounds

        began = time.perf_counter()
        replay, only_cached = mode != "compiled", mode == "replayed if cached"
        self._compiled = compiled_rounds(self._simulation, self._carry, block, replay, only_cached)
        self._history.clock.compiling += time.perf_counter() - began

    def _run_span(self, block: Block) -> bool:
        """Advance to the next reason to pause. Returns whether to stop."""
        hooks, before, first = self._hooks, self._carry, self.round
        stop = min(block.stop, first + self._span, self._next_recorded())
        stop = min(stop, first + self._affordable())
        if hooks.on_glimpse:
            stop = min(stop, (first // hooks.glimpse_every + 1) * hooks.glimpse_every)
        began = time.perf_counter()
        self._advance(block, stop)
        now = time.perf_counter()
        if self._account and not self._account.pay(self._spent(), first, stop - first):
            self._carry, self.round = before, first
            return not self._affordable()

        # Reading a GPU's answer means waiting for it, so there it is read only with the metrics.
        waits_anyway = self._is_recorded() or self.round == self._rounds or self._group.size > 1
        saves = hooks.on_checkpoint and now - self._saved_at >= hooks.checkpoint_seconds
        stops = bool(hooks.should_stop and hooks.should_stop())
        reads = waits_anyway or saves or stops or hooks.on_glimpse or self._account
        looks = self._stop_on_nan and (_answers_at_once(before) or reads)
        seconds, since_saved, stopped, broke_at = self._group.largest(
            now - began,
            now - self._saved_at,
            stops,
            -float(self._carry.broke_at.min()) if looks else -math.inf,
        )
        if math.isfinite(broke_at):
            self._carry, self.round = self._last_sound
            raise self._divergence(int(-broke_at))
        if looks:
            self._last_sound = self._carry, self.round
        pace = max(seconds / (stop - first), 1e-9)
        self._span = max(1, min(4 * self._span, int(_SPAN_SECONDS / pace)))

        if hooks.on_progress:
            hooks.on_progress(self.round)
        asked = [stopped, self._record_if_due(), self._glimpse_if_due()]
        if hooks.on_checkpoint and since_saved >= hooks.checkpoint_seconds:
            hooks.on_checkpoint(self._result())
            self._saved_at = time.perf_counter()
        return any(asked) or not self._affordable()

    def _affordable(self) -> int:
        ask = self._hooks.affordable
        rounds = ask(int(self._carry.costs[:, 0].max())) if ask else sys.maxsize
        return min(rounds, self._account.affordable()) if self._account else rounds

    def _spent(self) -> dict[str, int]:
        """The most that a replica has spent, by the trace's column."""
        return {name: int(v.max()) for name, v in self._simulation.spent(self._carry).items()}

    def _advance(self, block: Block, stop: int) -> None:
        if self._compiled:
            self._carry, self.round = self._compiled(self._carry, block, self.round, stop), stop
        else:
            for done in range(self.round, stop):
                after = self._simulation.round(self._carry, block.round(done), block.transport)
                self._carry, self.round = after, done + 1
        self._carry = self._simulation.settle(self._carry)

    def _next_recorded(self) -> int:
        later = self._record[bisect.bisect_right(self._record, self.round) :][:1]
        return later[0] if later else sys.maxsize

    def _is_recorded(self) -> bool:
        at = bisect.bisect_left(self._record, self.round)
        return self._record[at : at + 1] == [self.round]

    def _record_if_due(self) -> bool:
        if not self._is_recorded() or self._history.has(self.round):
            return False
        self._history.record(self._carry, self.round)
        if self._hooks.on_record:
            return self._anyone(self._hooks.on_record(self._result()))
        if self._group.size > 1:
            self._result()  # what is left to return if a process dies
        return False

    def _glimpse_if_due(self) -> bool:
        if not self._hooks.on_glimpse or self.round % self._hooks.glimpse_every:
            return False
        if self._hooks.on_output and (x := recommended(self._simulation, self._carry)) is not None:
            self._hooks.on_output(x.cpu().numpy().copy())
        x_agents = self._simulation.everyone(self._carry.state.x)
        copies = (tensor.cpu().numpy().copy() for tensor in (x_agents, self._carry.costs[:, 0]))
        return self._anyone(self._hooks.on_glimpse(Glimpse(self.round, *copies)))

    def _anyone(self, wish: bool | None) -> bool:
        return bool(self._group.largest(bool(wish))[0])

    def _result(self, finished: bool = False) -> Result:
        self._latest_result = self._history.result(
            self._carry, self.round, finished=finished, compiled=self._compiled is not None
        )
        return self._latest_result

    def _result_so_far(self) -> Result | None:
        # After a failure in one process, the others will not join a collective call.
        if self._group.size == 1:
            with suppress(QueryError):
                return self._result()
        return self._latest_result

    def _query_failure(self, error: QueryError) -> RunError:
        if error.agent is None:
            message, agent = str(error), None
        else:
            centralized = self._simulation.method.centralized
            agent = error.agent if centralized else self._simulation.topology.nodes[error.agent]
            message = f"The function of agent {agent!r} {error}"
        round = self.round + error.in_round
        return RunError(
            f"{message} in round {round}.", round=round, agent=agent, result=self._result_so_far()
        )

    def _divergence(self, round: int) -> RunError:
        return RunError(
            f"An iterate became NaN or infinite in round {round}: check the scale of the data "
            "and the method's options.",
            round=round,
            result=self._result(),
        )


def _answers_at_once(carry: Carry) -> bool:
    return carry.t.is_cpu

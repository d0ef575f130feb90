"""The loop: runs rounds in spans, and between two spans records, checkpoints or stops."""

import bisect
import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from dpoem.engine.budget import Account, Budget
from dpoem.engine.checkpoint import Checkpoint
from dpoem.engine.distributed.group import PeerLost, Restart
from dpoem.engine.history import History
from dpoem.engine.metrics import recommended
from dpoem.engine.result import Result
from dpoem.engine.rounds.blocks import Block
from dpoem.engine.rounds.simulation import Carry, Simulation
from dpoem.errors import RunError
from dpoem.problems.base import QueryError
from dpoem.watch import Watch, with_result

Rounds: TypeAlias = Callable[[Carry, Block, int, int], Carry]  # runs them from start to stop
Compiler: TypeAlias = Callable[[Carry, Block], Rounds | None]

_SPAN_SECONDS = 0.25  # how long a request to stop may go unheard
_SPAN_BETWEEN_SITES = 2.0  # where each pause crosses the whole network several times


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

    def as_watch(self) -> Watch:
        return Watch(
            self.on_glimpse,
            self.glimpse_every,
            should_stop=self.should_stop,
            save=self.on_checkpoint,
            save_seconds=self.checkpoint_seconds,
        )


class Loop:
    def __init__(
        self,
        simulation: Simulation,
        start: Checkpoint | None,
        record: Sequence[int],
        hooks: Hooks,
        watch: Watch,
        stop_on_nan: bool,
        budget: Budget,
        rounds: int,
    ) -> None:
        self._simulation = simulation
        self._group = simulation.group
        self._record = sorted({*record, sys.maxsize})
        self._hooks, self._watch = hooks, watch
        self._stop_on_nan = stop_on_nan
        self._rounds = rounds
        self._history = History(simulation)
        self._compiled: Rounds | None = None
        self._latest_result: Result | None = None
        self._span = 1
        self._at_risk = 0.0  # seconds of work since the latest result
        self._carry = simulation.start()
        self.round = 0
        if start is not None:
            self._carry, self.round = self._history.restore(self._carry, start), start.round
        self._last_sound = self._carry, self.round
        self._account = None
        if budget:
            n_agents, open_ended = simulation.problem.n_agents, rounds == sys.maxsize
            self._account = Account(budget, n_agents, self._spent(), open_ended)

    def run(self, blocks: Iterator[Block], compiler: Compiler | None) -> Result:
        watch, rounds = self._watch, self._rounds
        watching = watch.running(
            self.round,
            None if rounds == sys.maxsize else rounds,
            seen=self._glimpse,
            so_far=self._result,
            largest=self._group.largest,
        )
        try:
            with watching:
                self._iterate(blocks, compiler)
            complete = self.round == rounds or not self._affordable()
            return self._result(watch.conclude(complete, self._value()).finished)
        except QueryError as error:
            raise self._query_failure(error) from error.__cause__
        except PeerLost as error:
            error.round, error.result = self.round, self._latest_result
            raise
        except (KeyboardInterrupt, Restart) as interrupt:
            with_result(interrupt, self._result_so_far())
            raise

    def _iterate(self, blocks: Iterator[Block], compiler: Compiler | None) -> None:
        stopped = self._record_if_due() or not self._affordable()
        if stopped or self._watch.reaches(self._value()):
            return
        for number, block in enumerate(blocks):
            if compiler and not number:
                began = time.perf_counter()
                self._compiled = compiler(self._carry, block)
                self._history.clock.compiling += time.perf_counter() - began
            while self.round < block.stop:
                if self._run_span(block):
                    return

    def _run_span(self, block: Block) -> bool:
        """Advance to the next reason to pause. Returns whether to stop."""
        watch, before, first = self._watch, self._carry, self.round
        stop = min(block.stop, first + self._span, self._next_recorded())
        stop = min(stop, first + self._affordable())
        if watch.callback:
            stop = min(stop, (first // watch.callback_every + 1) * watch.callback_every)
        if watch.target is not None:
            stop = min(stop, _next_look(first))
        began = time.perf_counter()
        self._advance(block, stop)
        now = time.perf_counter()
        if self._account and not self._account.pay(self._spent(), first, stop - first):
            self._carry, self.round = before, first
            return not self._affordable()

        # Reading a GPU's answer means waiting for it, so there it is read only with the metrics.
        waits_anyway = self._is_recorded() or self.round == self._rounds or self._group.size > 1
        reads = waits_anyway or self._account or watch.is_about_to_act()
        looks = self._stop_on_nan and (_answers_at_once(before) or reads)
        seconds, broke_at = self._group.largest(
            now - began,
            -float(self._carry.broke_at.min()) if looks else -math.inf,
        )
        if math.isfinite(broke_at):
            self._carry, self.round = self._last_sound
            raise self._divergence(int(-broke_at))
        if looks:
            self._last_sound = self._carry, self.round
        self._at_risk += seconds
        pace = max(seconds / (stop - first), 1e-9)
        longest = _SPAN_BETWEEN_SITES if self._group.private else _SPAN_SECONDS
        self._span = max(1, min(4 * self._span, int(longest / pace)))

        if self._hooks.on_progress:
            self._hooks.on_progress(self.round)
        recorded = self._record_if_due()
        value = self._value() if self.round == _next_look(first) else math.nan
        return watch.pause(self.round, value) or recorded or not self._affordable()

    def _value(self) -> float:
        """It costs an evaluation, so only a run with a target asks for it."""
        if self._watch.target is None:
            return math.nan
        return self._history.value(self._carry, self.round)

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
                self._history.note_queries(self._carry.t, done)
                self._carry, self.round = after, done + 1
        self._carry = self._simulation.settle(self._carry)

    def _next_recorded(self) -> int:
        return self._record[bisect.bisect_right(self._record, self.round)]

    def _is_recorded(self) -> bool:
        return self._record[bisect.bisect_left(self._record, self.round)] == self.round

    def _record_if_due(self) -> bool:
        if not self._is_recorded() or self._history.has(self.round):
            return False
        self._history.record(self._carry, self.round)
        if self._hooks.on_record:
            return bool(self._group.largest(bool(self._hooks.on_record(self._result())))[0])
        kept = self._latest_result.checkpoint.round if self._latest_result else 0
        is_worth_it = self._at_risk > _SPAN_BETWEEN_SITES or self.round >= 2 * kept
        if self._group.size > 1 and (is_worth_it or not self._group.private):
            self._result()  # what is left to return if a process dies
        return False

    def _glimpse(self) -> Glimpse:
        if self._hooks.on_output and (x := recommended(self._simulation, self._carry)) is not None:
            self._hooks.on_output(x.cpu().numpy().copy())
        x_agents = self._simulation.everyone(self._carry.state.x)
        copies = (tensor.cpu().numpy().copy() for tensor in (x_agents, self._carry.costs[:, 0]))
        return Glimpse(self.round, *copies)

    def _result(self, finished: bool = False) -> Result:
        self._latest_result = self._history.result(
            self._carry, self.round, finished=finished, compiled=self._compiled is not None
        )
        self._at_risk = 0.0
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


def _next_look(round: int) -> int:
    """The target is compared in every round at first, and then eight times in each doubling."""
    step = 1 << max(0, round.bit_length() - 4)
    return (round // step + 1) * step


def _answers_at_once(carry: Carry) -> bool:
    return carry.t.is_cpu

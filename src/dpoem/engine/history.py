"""The trace of a run, and the passage between its live tensors and a stored result."""

import time
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from dpoem.engine.checkpoint import Checkpoint
from dpoem.engine.gossip.bill import OTHER_BITS
from dpoem.engine.metrics import Evaluation, Row, as_columns, as_frame, evaluate, to_numpy
from dpoem.engine.result import Result, answer_of
from dpoem.engine.rounds.simulation import Carry, Simulation
from dpoem.engine.seen import Seen
from dpoem.engine.verdict import Run, Verdict, judge
from dpoem.errors import InputError
from dpoem.networks.choco import disagreement_warnings
from dpoem.problems import trouble

_MEMORY = "network/"  # begins the names of the network's memory among the books
_SEEN = "seen/"


@dataclass
class Clock:
    """Seconds spent, by purpose."""

    began: float
    earlier_parts: float = 0.0
    compiling: float = 0.0
    evaluating: float = 0.0

    def looping(self) -> float:
        return self.earlier_parts + time.perf_counter() - self.began - self.compiling


class History:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._rows: list[Row] = []
        self._latest: tuple[int, Evaluation] | None = None
        self.clock = Clock(time.perf_counter())
        self._seen = None if simulation.problem.asked is None else Seen(simulation.x0)
        self._idle = simulation.idle_environment(simulation.x0.new_zeros((), dtype=torch.float64))

    def note_queries(self, t: Tensor, round: int) -> None:
        """After each eager round. A compiled one leaves no trace of its values."""
        if self._seen and (asked := self._simulation.problem.asked) is not None:
            descends = self._simulation.method.descends(replace(self._idle, t=t))
            self._seen.add(asked.pop() if asked else None, round, bool(descends))

    def has(self, round: int) -> bool:
        return bool(self._rows) and self._rows[-1]["round"][0] == round

    def record(self, carry: Carry, round: int) -> None:
        self._rows.append(self._evaluate(carry, round).row)

    def value(self, carry: Carry, round: int) -> float:
        """At the worst replica's answer. All processes call this together."""
        row, x_weighted = self._evaluate(carry, round)
        return float(row["objective" if np.isnan(x_weighted).all() else "objective_weighted"].max())

    def result(self, carry: Carry, round: int, *, finished: bool, compiled: bool) -> Result:
        """All processes call this together."""
        simulation = self._simulation
        row, x_weighted = self._evaluate(carry, round)
        # A last row outside the recorded set stays out of the checkpoint, as an unbroken run
        # would not have it.
        trace = as_frame(self._rows if self.has(round) else [*self._rows, row], simulation.seeds)
        state, books = carry.state._asdict(), self._seen.books if self._seen else {}
        own = {name: value for name, value in state.items() if name not in simulation.method.common}
        whole = simulation.together(own | {_SEEN + name: book for name, book in books.items()})
        state |= {name: whole[name] for name in own}
        env = simulation.idle_environment(carry.t)
        env = replace(env, x0=env.x0[:, :1].expand(-1, env.n_agents, -1))
        memory = {_MEMORY + key: self._whole(key, value) for key, value in carry.memory.items()}
        seen = to_numpy({name: whole[_SEEN + name] for name in books})
        checkpoint = Checkpoint(
            round,
            type(simulation.method).__name__,
            simulation.seeds,
            self.clock.looping(),
            to_numpy(state | {"x": state["x"].expand_as(env.x0)}),
            to_numpy(_books(carry) | memory) | {_SEEN + name: seen[name] for name in seen},
            as_columns(self._rows),
        )
        doubts = simulation.method.warnings(carry.state._make(state.values()), env, trace)
        warnings = [doubts] if isinstance(doubts, str) else list(doubts or ())
        answers = answer_of(state["x"].mean(1).cpu().numpy(), x_weighted).x
        of_problem = simulation.problem.warnings(answers, trace, simulation.method.remedy)
        if simulation.topology.links.compression is not None:
            travelled = (state["x"].mean(1) - env.x0[:, 0]).norm(dim=-1).cpu().numpy()
            warnings = [*warnings, *disagreement_warnings(trace, travelled)]
        if finished and simulation.method.finds_scales and answers.any():
            off = simulation.problem.standard_errors_off(answers, simulation.group.add_up)
            of_problem += trouble.inexact_coefficients(off, round)
        verdict = self._verdict(seen, answers, trace) if seen else Verdict()
        # Where the method knows why it never descended, the verdict has nothing to add.
        if not (warnings and seen and not seen["descents"].any()):
            of_problem += verdict.doubts
        return Result(
            trace,
            x_weighted,
            checkpoint,
            finished,
            compiled,
            self.clock.compiling,
            self.clock.evaluating,
            [*warnings, *of_problem],
            verdict.evidence,
        )

    def _verdict(
        self, seen: dict[str, np.ndarray], answers: np.ndarray, trace: pd.DataFrame
    ) -> Verdict:
        """That of the first replica in doubt."""
        problem, verdicts = self._simulation.problem, []
        domain, x0 = problem.domain.to(torch.float64, "cpu"), problem.x0.double().cpu().numpy()
        rows = len(trace) // len(answers)
        for k, answer in enumerate(answers.astype(np.float64)):
            own = trace.iloc[k * rows : (k + 1) * rows]
            books = {name: book[k] for name, book in seen.items()}
            run = Run(books, domain, x0, answer, own, problem.f_star)
            verdicts.append(judge(run, self._simulation.method.finds_scales))
        return min(verdicts, key=lambda verdict: (not verdict.doubts, bool(verdict.evidence)))

    def restore(self, fresh: Carry, checkpoint: Checkpoint) -> Carry:
        """The carry that `checkpoint` was taken from. `fresh` shows what this run expects."""
        simulation = self._simulation
        common, n = simulation.method.common, simulation.topology.n_agents
        added = to_numpy({name: getattr(fresh.state, name) for name in simulation.method.added})
        checkpoint = replace(checkpoint, state=added | checkpoint.state)
        expected = {
            name: (len(value), 1 if name in common and name != "x" else n, *value.shape[2:])
            for name, value in fresh.state._asdict().items()
        }
        for what, stored, wanted in (
            ("method", checkpoint.method, type(simulation.method).__name__),
            ("seeds", checkpoint.seeds, simulation.seeds),
            ("state's shape", {k: v.shape for k, v in checkpoint.state.items()}, expected),
            ("dtype", str(checkpoint.state["x"].dtype), str(fresh.state.x.dtype).split(".")[1]),
        ):
            if stored != wanted:
                raise InputError(
                    f"The run cannot continue with another {what}: it had {stored}, not {wanted}."
                )
        columns = dict(checkpoint.trace)
        if columns and "bits_sent" not in columns:  # stored by an earlier release
            columns["bits_sent"] = 8 * checkpoint.state["x"].itemsize * columns["floats_sent"]
        self._rows = [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ]
        self.clock.earlier_parts = checkpoint.seconds

        def placed(array: np.ndarray) -> Tensor:
            return torch.tensor(np.ascontiguousarray(array), device=fresh.t.device)

        state = (
            placed(checkpoint.state[name][:, [0] if name in common else simulation.agents])
            for name in expected
        )
        memory = {
            key: placed(self._held(key, array))
            for name, array in checkpoint.books.items()
            if (key := name.removeprefix(_MEMORY)) != name
        }
        if self._seen:
            self._seen.books |= {
                key: placed(array[:, simulation.agents])
                for name, array in checkpoint.books.items()
                if (key := name.removeprefix(_SEEN)) != name
            }
        books = {name: placed(checkpoint.books[name]) for name in _books(fresh)}
        return Carry(
            fresh.state._make(state),
            fresh.t + checkpoint.round,
            books.pop("costs"),
            books.pop("broke_at"),
            fresh.average._replace(**books) if fresh.average else (),
            fresh.memory | memory,
        )

    def _whole(self, key: str, value: Tensor) -> Tensor:
        """An entry of the network's memory, from the rows that each process holds."""
        if key == OTHER_BITS or self._simulation.group.size == 1:
            return value
        held, n_own, n_all = self._simulation.first_transport.held(key.split("/")[0])
        whole = value.new_zeros(len(value), n_all, value.shape[-1])
        whole[:, held[:n_own]] = value[:, :n_own]
        return self._simulation.group.add_up(whole)

    def _held(self, key: str, whole: np.ndarray) -> np.ndarray:
        if key == OTHER_BITS:
            return whole
        return whole[:, self._simulation.first_transport.held(key.split("/")[0])[0]]

    def _evaluate(self, carry: Carry, round: int) -> Evaluation:
        if self._latest is None or self._latest[0] != round:
            began = time.perf_counter()
            self._latest = round, evaluate(self._simulation, carry, round)
            self.clock.evaluating += time.perf_counter() - began
        return self._latest[1]


def _books(carry: Carry) -> dict[str, Tensor]:
    average = carry.average._asdict() if carry.average else {}
    return {"costs": carry.costs, "broke_at": carry.broke_at, **average}

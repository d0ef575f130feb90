"""A round: probe, gather, and then step or go back."""

from __future__ import annotations

import copy
import math
from dataclasses import asdict, replace

import numpy as np

from dpoem.training.books import Books
from dpoem.training.guard import STRETCH, Guard, mean
from dpoem.training.log import STEP, Log
from dpoem.training.site import Fault, Site
from dpoem.training.steps import ConstantStep, CurvatureStep, Estimates, Plan, StepRule
from dpoem.training.team import Team
from dpoem.training.weights import Weights

_WENT_BACK = "so the model went back to an earlier point and the step shrank"


class Descent:
    def __init__(self, weights: Weights, team: Team, log: Log) -> None:
        """Continue the log's run. `weights` are those that it began or ended with."""
        self.weights, self.team, self.log = weights, team, log
        self.guard = Guard(**log.state.get("guard", {}))
        self.books = Books(**log.state.get("books", {}))
        self._rule: StepRule
        if log.lr is None:
            scales = team.group.broadcast(weights.scales())  # sums differ with the thread count
            self._rule = CurvatureStep(
                log.blocks, scales, weights.precisions, log.n_agents, log.seed
            )
        else:
            self._rule = ConstantStep(log.lr, log.blocks[0], log.n_agents)
        fresh = [asdict(self._rule.state)] * 3
        # The rule goes back with the weights: what it learned on a bad path would mislead it.
        self._rule.state, self._at_trusted, self._at_mark = (
            Estimates.from_log(stored) for stored in log.state.get("estimates", fresh)
        )
        self._replay()

    def store(self) -> None:
        """Put into the log what a continuation needs beside the steps."""
        estimates = [asdict(state) for state in (self._rule.state, self._at_trusted, self._at_mark)]
        books = replace(self.books, rows=list(self.books.rows), troubles=dict(self.books.troubles))
        self.log.state = {
            "guard": asdict(self.guard),
            "books": vars(books).copy(),
            "estimates": estimates,
        }

    def advance(self) -> None:
        round, guard = self.log.rounds, self.guard
        plan = self._rule.plan(round, guard.caution)
        rows = self.team.ask(round, 2 + plan.with_centre, lambda site: self._probe(site, plan))
        values = {agent: row for agent, row in enumerate(rows) if not math.isnan(row[0])}
        faults = {
            agent: Fault(int(row[1])) for agent, row in enumerate(rows) if agent not in values
        }
        self.books.oracle_calls += sum(map(len, rows)) + sum(f.extra_calls for f in faults.values())
        self.log.steps.append(np.zeros(len(rows), STEP))

        for agent in guard.wild(values):
            faults[agent] = Fault.PROBE
            del values[agent]
        self._note_faults(round, faults)
        if Fault.POINT in faults.values():
            self._go_back("was NaN or infinite")
        elif values:
            losses = [(row[0] + row[1]) / 2 for row in values.values()]
            if guard.rises(round, level := mean(losses), losses):
                self.books.note(round, level, 0.0)
                self._go_back("rose")
            else:
                tamed = min(level, guard.best + 10 * guard.margin)  # the rule's means never forget
                self._step(
                    round, plan, self._rule.lengths(plan, values, tamed - guard.slack), level
                )

    def last_steps_hold(self) -> bool:
        """No later round will see what they did, so they are checked now, and perhaps undone."""
        level = self.team.last_loss(self.log.rounds)
        if level is None or not (math.isnan(level) or self.guard.too_high(level)):
            return True
        self._go_back("was NaN or infinite" if math.isnan(level) else "rose")
        return False

    def _probe(self, site: Site, plan: Plan) -> list[float]:
        round, agent = self.log.rounds, site.agent
        direction = self.log.direction(plan.blocks[agent], round, agent)
        return site.probe(self.weights, direction, plan.radii[agent], plan.with_centre)

    def _step(self, round: int, plan: Plan, lengths: dict[int, float], level: float) -> None:
        guard, steps = self.guard, self.log.steps[round]
        with np.errstate(over="ignore", invalid="ignore"):  # the next round finds an overflow
            for agent, length in lengths.items():
                steps[agent] = plan.blocks[agent], length * guard.shrink * guard.caution
            self.log.apply(self.weights, range(round, round + 1))
        self.books.note(round, level, mean([abs(length) for length in steps["length"].tolist()]))
        if len(guard.stretch) == STRETCH:
            if guard.end_stretch(round + 1):
                self.weights.trust_mark()
                self._at_trusted = self._at_mark
            self.weights.mark()
            self._at_mark = copy.deepcopy(self._rule.state)

    def _go_back(self, cause: str) -> None:
        log, undone = self.log, self.log.steps[self.guard.trusted :]
        self.guard.went_back(log.rounds, any(steps["length"].any() for steps in undone))
        log.steps[log.rounds - len(undone) :] = np.zeros((len(undone), log.n_agents), STEP)
        self.weights.go_back()
        self._rule.state, self._at_mark = copy.deepcopy(self._at_trusted), self._at_trusted
        advice = "Look for a fault in the loss or the data, or try larger batches"
        advice = advice if log.lr is None else "Lower lr, or leave it out"
        self.books.note_trouble(
            log.rounds - 1, f"The loss {cause} {{when}}, {_WENT_BACK}. {advice}."
        )

    def _note_faults(self, round: int, faults: dict[int, Fault]) -> None:
        kinds = list(faults.values())
        self.guard.probes_failed(kinds.count(Fault.PROBE) / self.log.n_agents)
        if Fault.PROBE in kinds:
            self.books.note_trouble(
                round,
                "The loss was huge, NaN or infinite at a probe {when}, so the model went back from "
                "it and the step shrank. Look for a logarithm, root or division in the loss.",
            )
        for agent in (agent for agent, fault in faults.items() if fault is Fault.BATCH):
            self.books.note_trouble(
                round,
                f"The loss of agent {self.team.nodes[agent]!r} was NaN or infinite on its batch "
                "{when}, so the batch was left out. Check that agent's data.",
            )

    def _replay(self) -> None:
        log, weights, guard = self.log, self.weights, self.guard
        if log.rounds and not log.is_behind(weights.fingerprint()):
            guard.trusted = guard.marked = log.rounds  # the bytes of earlier points are gone
            self._at_trusted = self._at_mark = copy.deepcopy(self._rule.state)
            weights.mark()
            weights.trust_mark()
            return
        log.apply(weights, range(guard.trusted))
        weights.mark()
        weights.trust_mark()
        log.apply(weights, range(guard.trusted, guard.marked))
        weights.mark()
        log.apply(weights, range(guard.marked, log.rounds))

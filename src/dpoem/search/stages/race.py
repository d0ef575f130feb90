"""Under noise, let fresh values pick among the stages' ends, and measure the winner's value."""

from __future__ import annotations

import numpy as np
from scipy import stats

from dpoem.search.ledger import Ledger
from dpoem.search.local.probing import spread
from dpoem.search.stage import Stage
from dpoem.search.view import Outlook, Point


class Race(Stage):
    """The last candidate stays, unless another is clearly better."""

    rank = 90

    @staticmethod
    def suits(ledger: Ledger) -> bool:
        return True

    def applies(self) -> bool:
        return self.ledger.noisy and bool(self.findings.budgets)

    def limit(self) -> float:
        return self.findings.budgets[0]

    def run(self) -> None:
        ledger, findings = self.ledger, self.findings
        findings.candidates.append(ledger.answer.x)
        with ledger.until(np.inf):
            self._race(np.array(list({x.tobytes(): x for x in findings.candidates[::-1]}.values())))
        findings.budgets = [] if findings.collapsed else findings.budgets[1:]
        findings.began = ledger.used

    def _race(self, points: np.ndarray) -> None:
        ledger = self.ledger
        rounds = min(ledger.left, 600) * 3 // 4 // len(points)
        winner, start = 0, next(i for i, x in enumerate(points) if (x == ledger.start.x).all())
        if rounds:
            values = np.array([ledger(points) for _ in range(rounds)])
            rarely_fails = np.isinf(values).mean(0) <= np.isinf(values).mean(0).min() + 0.3
            over = ledger.violations(points, -2)
            rarely_fails &= over <= over[rarely_fails].min()
            lead, error = np.array([_typical(values[:, 0] - column) for column in values.T]).T
            winner = int(np.where(rarely_fails, lead - 2 * error, -np.inf).argmax())
            gain, error = _typical(values[:, start] - values[:, winner])
            if over[start] > over[winner]:  # leaving a start that is not feasible may cost
                gain = abs(gain)
            winner = start if gain < 0 else winner
            if rounds < 4:  # too few for an error of their own
                error = 1.5 * self.findings.noise * np.sqrt(2 / rounds)
            # What the stages before the winner's left to be gained says how much is left now.
            others = np.delete(values, [start, winner], axis=1).T if rounds > 7 else ()
            for behind, doubt in (_typical(column - values[:, winner]) for column in others):
                if (
                    ledger.evidence.outlook
                    and abs(behind) + 2 * doubt < ledger.evidence.outlook.gain
                ):
                    ledger.evidence.outlook = Outlook(np.nan, abs(behind) + 2 * doubt)
            ledger.evidence.confirmed, ledger.evidence.gain = bool(gain > 3 * error), gain
            ledger.estimate = Point(points[winner], _typical(values[:, winner])[0])
        fresh = np.array([ledger.at(points[winner]).f for _ in range(min(ledger.left, 150))])
        if np.isfinite(fresh).any():
            ledger.estimate = Point(points[winner], float(fresh[np.isfinite(fresh)].mean()))


def _typical(values: np.ndarray) -> tuple[float, float]:
    """The mean and its error, with wild values drawn in. Nothing is squared at the user's scale."""
    if len(values := values[np.isfinite(values)]) < 2:
        return float(values.sum()), np.inf if values.any() else 0.0
    middle, unit = np.median(values), spread(values) or 1.0
    tamed = ((values - middle) / unit).clip(-4, 4)
    return float(middle + unit * tamed.mean()), float(unit * stats.sem(tamed))

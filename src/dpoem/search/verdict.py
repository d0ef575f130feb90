"""What the user is told about the answer."""

from __future__ import annotations

from typing import NamedTuple

from dpoem.search.findings import Findings
from dpoem.search.ledger import Ledger
from dpoem.search.scales import is_rough, runs_away


class Verdict(NamedTuple):
    ending: str  # spent; converged, so that more calls would change nothing; or no foothold
    message: str
    doubt: str | None  # there is none in a success


def judge(findings: Findings, failures: int) -> Verdict:
    ledger = findings.ledger
    converged = findings.collapsed if ledger.noisy else ledger.left > bool(ledger.anchors)
    message = "Converged: more calls no longer pay." if converged else "The budget is spent."
    if ledger.anchors:
        message += " The noise is shared within a batch, and was cancelled."
    if ledger.noisy:
        message += " The values are noisy, so `fun` is a mean of fresh ones."
    elif ledger.region.dim and not ledger.evidence.confirmed:
        message += " No second search has reached this value, so a lower one may exist."
    if failures > 2 and not ledger.works_elsewhere:
        return Verdict("no foothold", message, None)
    return Verdict(
        "converged" if converged else "spent",
        message,
        _doubt(ledger, failures) if ledger.region.dim else None,
    )


def _doubt(ledger: Ledger, failures: int) -> str | None:
    value = ledger.best.f
    if runs_away(ledger):
        return "The function seems to fall without end: check its sign, or give a domain."
    if not ledger.varies and ledger.used > 2 * ledger.region.dim + 2:
        return (
            "The function had the same value at every point: check that it uses x, start "
            "elsewhere, or give a box around where it changes."
        )
    if failures > 0.8 * ledger.used:
        return "Most points failed, so the answer may be poor: give a domain in which they work."
    if ledger.noisy and ledger.evidence.confirmed and ledger.used < 25 * ledger.region.dim:
        return "So few noisy values give only a rough answer: raise max_calls."
    if ledger.noisy:
        return (
            None
            if ledger.evidence.confirmed
            else (
                "The answer is not better than the start beyond the noise. Unless the start is "
                "already the best, raise max_calls."
            )
        )
    if is_rough(ledger):
        return (
            f"Values at nearly one point differ by about {ledger.evidence.roughness:.2g}, so the "
            "best may be a lucky one. If a fixed seed causes that, draw from a parameter `rng`."
        )
    gain = ledger.start.f - value  # after a very bad start, only the value itself is a measure
    if ledger.evidence.rested - value > min(
        1e-7 * gain, max(1e-3 * abs(value), 1e-11 * min(gain, 1e6))
    ):
        return (
            "The search had not come to rest when the budget ran out: raise max_calls, with "
            "resume= or checkpoint= to keep the calls made so far."
        )
    return None

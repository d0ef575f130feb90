"""What the user is told about the answer."""

from __future__ import annotations

from dpoem.migrations.portfolio1.ledger import Ledger
from dpoem.migrations.portfolio1.scales import runs_away


def verdict(ledger: Ledger, ending: str, failures: int) -> tuple[bool, str, list[str]]:
    """Success, how the search ended, and the warnings."""
    if ending == "stopped":
        return False, "The run was stopped early.", []
    message = (
        "Converged: more calls no longer pay." if ending == "converged" else "The budget is spent."
    )
    if ledger.anchors:
        message += " The noise is shared within a batch, and was cancelled."
    if ledger.noisy:
        message += " The values are noisy, so `fun` is a mean of fresh ones."
    elif ledger.region.dim and not ledger.confirmed:
        message += " No second search has reached this value, so a lower one may exist."
    doubt = _doubt(ledger, failures) if ledger.region.dim else None
    return doubt is None, message, [doubt] if doubt else []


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
    if ledger.noisy and ledger.confirmed and ledger.used < 25 * ledger.region.dim:
        return "So few noisy values give only a rough answer: raise max_calls."
    if ledger.noisy:
        return (
            None
            if ledger.confirmed
            else (
                "The answer is not better than the start beyond the noise. Unless the start is "
                "already the best, raise max_calls."
            )
        )
    if ledger.is_rough():
        return (
            f"Values at nearly the same point differ by about {ledger.roughness:.2g}, so the best "
            "may be a lucky one. If a fixed seed causes that, draw from a parameter `rng`."
        )
    gain = ledger.start.f - value  # after a very bad start, only the value itself is a measure
    if ledger.rested - value > min(1e-7 * gain, max(1e-3 * abs(value), 1e-11 * min(gain, 1e6))):
        return (
            "The search had not come to rest when the budget ran out: raise max_calls, with "
            "resume= or checkpoint= to keep the calls made so far."
        )
    return None

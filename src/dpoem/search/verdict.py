"""What the evidence supports: success needs a test that no nearby point is clearly better."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dpoem.search.findings import Findings
from dpoem.search.scales import runs_away

# What the last steps may still gain, as a share of all that the run has gained.
_SLOW, _SLOW_UNDER_NOISE = 5e-3, 1e-2
# And how far they may still move a parameter, as a share of its way.
_SLOW_MOVE, _NO_MOVE = 0.4, 0.05
_ROUNDING = 10  # the rise at a probe, in deviations of the noise

_MORE_CALLS = "raise max_calls, with resume= or checkpoint= to keep the calls made so far."


class Verdict(NamedTuple):
    ending: str  # spent; converged, so that more calls would change nothing; or no foothold
    message: str
    doubt: str | None  # there is none in a success


def judge(findings: Findings, failures: int) -> Verdict:
    ledger = findings.ledger
    if failures > 2 and not ledger.works_elsewhere:
        return Verdict("no foothold", "", None)
    converged = findings.collapsed if ledger.noisy else ledger.left > bool(ledger.anchors)
    parts = ["Converged: more calls no longer pay." if converged else "The budget is spent."]
    test = _under_noise(findings) if ledger.noisy else _without_noise(findings)
    if ledger.is_complete:
        parts, converged, ledger.evidence.confirmed = ["Converged."], True, True
    doubt = _trouble(findings, failures) or (None if test else _advice(findings))
    if test and not doubt:
        parts.append(test)
    if ledger.anchors:
        parts.append("The noise is shared within a batch, and was cancelled.")
    if ledger.noisy:
        parts.append("The values are noisy, so `fun` is a mean of fresh ones.")
    elif findings.dim and not ledger.evidence.confirmed:
        parts.append("No second search has reached this value, so a lower one may exist.")
    return Verdict("converged" if converged else "spent", " ".join(parts), doubt)


def _without_noise(findings: Findings) -> str | None:
    """The test that was met."""
    ledger, evidence = findings.ledger, findings.ledger.evidence
    value, gain, outlook = ledger.best.f, ledger.start.f - ledger.best.f, evidence.outlook
    # After a very bad start, only the value itself is a measure.
    slack = min(1e-3 * gain, max(1e-3 * abs(value), 1e-12 * gain, 5 * findings.noise))
    if not findings.dim:
        return "The bounds leave one point."
    if ledger.is_complete:
        return "Every point of the space has been tried."
    if not ledger.plain:
        if evidence.rested - value <= _SLOW * ledger.fall:
            return "No feasible point beside the answer, or one step away, has been better."
        # Without constraints a climb is cheap, and a model can miss a narrow valley.
        is_modelled = findings.spans and ledger.bands.size
        fall = gain if gain > 0 else ledger.fall
        if is_modelled and outlook and outlook.value - value + outlook.gain < _SLOW * fall:
            return "A model of all trials, and steps from the answer, promise under 0.5% more."
        return None
    if evidence.rested - value <= slack and (evidence.confirmed or not evidence.kinked):
        return "Probes in all directions around the answer have found nothing better."
    if evidence.confirmed and findings.record - value <= slack:
        return "Searches from different starts have ended at this value."
    if (
        outlook
        and outlook.value - value <= (1e-3 * gain if evidence.kinked else slack) + outlook.gain
    ):
        way = np.abs(ledger.best.x - ledger.start.x) / findings.sizes
        shares = np.abs(outlook.move) / findings.sizes / np.maximum(way, np.median(way))
        moved = np.quantile(shares, 0.9, method="higher")
        # A curved valley is slow too, but its steps go on, and its value still falls.
        is_still = moved < (_SLOW_MOVE if outlook.gain < 0.01 * abs(value) else _NO_MOVE)
        is_still &= moved < _NO_MOVE / 30 or evidence.kinked or not evidence.crawled
        if gain > 0 and outlook.gain < _SLOW * gain and is_still:
            return "The last steps hardly moved, and promise under 0.5% more of the fall."
    return None


def _under_noise(findings: Findings) -> str | None:
    evidence = findings.ledger.evidence
    outlook = evidence.outlook
    if not (evidence.confirmed and outlook):
        return None
    left = outlook.gain
    if evidence.kinked:  # wide probes round off a cone's tip, and promise only this gap's square
        left = max(left, np.sqrt(_ROUNDING * findings.noise) * np.sqrt(abs(left)))
    if left < _SLOW_UNDER_NOISE * evidence.gain:
        return "Fresh values confirm the fall, and the slopes promise under 1% more of it."
    return None


def _trouble(findings: Findings, failures: int) -> str | None:
    """What makes any test worthless."""
    ledger, roughness = findings.ledger, findings.ledger.evidence.roughness
    if over := ledger.violations(ledger.answer.x[None])[0]:
        return (
            f"No feasible point was found: the answer breaks a constraint by {over:.3g}. Check "
            "that the constraints can be met together, start from a point that does, or raise "
            "max_calls."
        )
    if over := ledger.noisy and ledger.violations(ledger.answer.x[None], 2)[0]:
        return (
            f"The constraints are noisy, and the answer may break one by up to {over:.2g}: add "
            f"a margin to it, or {_MORE_CALLS}"
        )
    if not findings.dim or ledger.is_complete:
        return None
    if runs_away(ledger):
        return "The function seems to fall without end: check its sign, or give a domain."
    if (
        not (ledger.varies or ledger.violations(ledger.start.x[None])[0])
        and ledger.used > 2 * findings.dim + 2
    ):
        return (
            "The function had the same value at every point: check that it uses x, start "
            "elsewhere, or give a box around where it changes."
        )
    if failures > 0.8 * ledger.used:
        return "Most points failed, so the answer may be poor: give a domain in which they work."
    gain = ledger.start.f - ledger.best.f
    if not ledger.noisy and roughness > 1e-3 * gain > 1e-12 * abs(ledger.best.f):
        return (
            f"Values at nearly the same point differ by about {roughness:.2g}, so the best may be "
            "a lucky one. If a fixed seed causes that, draw from a parameter `rng`."
        )
    return None


def _advice(findings: Findings) -> str:
    if not findings.ledger.noisy:
        return f"The search had not come to rest when the budget ran out: {_MORE_CALLS}"
    if findings.ledger.evidence.confirmed:
        return f"Under this noise a clearly better point may still lie nearby: {_MORE_CALLS}"
    return (
        "The answer is not better than the start beyond the noise. Unless the start is already "
        "the best, raise max_calls."
    )

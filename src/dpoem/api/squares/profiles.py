"""Profile intervals: hold one parameter, fit all others, and find where the misfit has risen."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from dpoem.search.ledger import Spent
from dpoem.search.squares.newton import Newton

_MOST_POINTS = 16  # on each side
_FARTHEST = 1e4  # times the linear interval: a profile that is still low there is open


def profile(newton: Newton, found: dict[str, Any], axis: int, height: float) -> dict[str, Any]:
    """The ends at which √(rise in variances) is `height`, and the points on the way.

    An end is a number, "open", or "unknown" if the calls ran out or the fits failed.
    """
    points: list[list[float]] = []
    ends: list[Any] = ["unknown", "unknown"]
    with suppress(Spent):
        for side, sign in enumerate((-1, 1)):
            fresh = replace(newton, origin="fit")
            fresh.ruler = replace(fresh.ruler, steps=np.array(found["steps"]) / 10)
            fresh.free[axis] = False
            ends[side] = _end(fresh, found, axis, sign, height, points)
    return {"ends": ends, "points": sorted(points)}


def _end(
    newton: Newton, found: dict[str, Any], axis: int, sign: int, height: float, points: list[Any]
) -> float | str:
    region, centre = newton.region, newton.at.x[axis]
    half = np.reshape(found["half"], (-1, region.dim))
    along = half.T @ half[:, axis] * found["variance"]
    bound = float((region.lower, region.upper)[sign > 0][axis])
    room, error = abs(bound - centre), np.sqrt(along[axis])
    if not (room and found["rise"]):
        return float(centre)
    along = along / along[axis] if error else np.eye(region.dim)[axis]
    first = distance = height * error or abs(centre) or 1.0
    inside, outside, seen = 0.0, np.inf, [(0.0, 0.0)]
    for _ in range(_MOST_POINTS):
        distance, earlier = min(distance, room), newton.at
        move = along * (centre + sign * distance - earlier.x[axis])
        trial = newton.step(move)
        if not trial.at.f < np.inf:
            outside, distance = distance, (inside + distance) / 2
            continue
        newton.accept(trial)
        newton.metric = np.zeros(region.dim)
        if newton.free.any() or newton.study.private:
            newton.descend(enough=1e-3 * found["rise"])
        rise = (newton.at.f - found["value"]) / found["rise"]
        points.append([float(newton.at.x[axis]), float(rise)])
        if (went := newton.at.x - earlier.x)[axis]:
            along = went / went[axis]
        seen.append((distance, root := np.sqrt(max(rise, 0))))
        inside, outside = (distance, outside) if root < height else (inside, distance)
        if root < height and (distance == room or distance > _FARTHEST * first):
            return bound if room < 1e99 else "open"
        (near, low), (far, high) = seen[-2:]
        distance = far + (height - high) * (far - near) / (high - low)
        if abs(root - height) < 0.01 * height and abs(distance - far) < 0.03 * far:
            return float(centre + sign * min(distance, room))
        if not inside < distance < min(outside, 5 * inside or np.inf):
            distance = (inside + outside) / 2 if outside < np.inf else 5 * inside
    return "unknown"

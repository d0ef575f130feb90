"""How far one must go along each axis for the function to change by so much."""

from __future__ import annotations

import numpy as np

from dpoem.search.local.probing import differences, shortest_stretch
from dpoem.search.view import Point, View

_ROUNDS = 12
_SLACK = 3.0  # a change within this factor of the one that is wanted will do
_PILOTS = 5  # axes that go first, among many


def reach(view: View, at: Point, guess: np.ndarray, change: float) -> np.ndarray:
    """The shortest such lengths, however bad the guess. NaN where the function does not change."""
    found = _first_lengths(view, at, guess, change)
    return (
        adjusted(view, at, np.where(np.isnan(found), guess, found), change) if view.noisy else found
    )


def adjusted(view: View, at: Point, lengths: np.ndarray, change: float) -> np.ndarray:
    """Lengths that were right a while ago, or but for a wild value."""
    found = _lengths(view, at, np.arange(len(lengths)), lengths, change, trusted=True)
    alike = np.abs(np.log(found / lengths)) < 0.5
    return np.where(
        alike, np.sqrt(found) * np.sqrt(lengths), np.where(np.isnan(found), lengths, found)
    )


def _first_lengths(view: View, at: Point, guess: np.ndarray, change: float) -> np.ndarray:
    axes = np.arange(len(guess))
    if len(guess) > 3 * _PILOTS:  # parameters often share a unit, and then the rest is quick
        pilots = axes[:: len(guess) // _PILOTS]
        found = _lengths(view, at, pilots, guess[pilots], change)
        for hint in (found, found / guess[pilots]):
            if hint.max() < 30 * hint.min():
                guess = np.median(hint) * (np.ones(len(guess)) if hint is found else guess)
                return _lengths(view, at, axes, guess, change, trusted=True)
    return _lengths(view, at, axes, guess, change)


def _lengths(
    view: View, at: Point, axes: np.ndarray, guess: np.ndarray, change: float, trusted: bool = False
) -> np.ndarray:
    steps = np.eye(len(at.x))[axes]
    shortest, longest = shortest_stretch(at.x, steps), view.region.width[axes] / 2.5
    now = guess.clip(shortest, np.maximum(longest, shortest))
    found, too_long = np.full(len(axes), np.nan), np.full(len(axes), np.inf)
    too_short, seen = np.zeros(len(axes)), np.full(len(axes), np.nan)
    todo = np.arange(len(axes))
    for attempt in range(_ROUNDS):
        tried = differences(view, at, now[todo, None] * steps[todo])
        size = np.nan_to_num(np.abs(tried.bend) + np.abs(tried.slope) / 3, nan=np.inf) / change
        length, short, long = now[todo], size < 1 / _SLACK, size > _SLACK
        # Far out, many functions level off. A length counts once a shorter one has changed less.
        level = (length < too_long[todo]) & (size > 0.6 * seen[todo]) & ~short & (size < np.inf)
        fits = ~(short | long | level)
        sure = trusted | (too_short[todo] > length / 100) | (seen[todo] > 1.6 * size)
        better = fits | (short & (size > 0) & (length >= longest[todo])) | (long & (size < np.inf))
        confirms = short & (found[todo] < 30 * length) & (seen[todo] < _SLACK)
        found[todo] = np.where(better, length / np.sqrt(size).clip(1 / 2, 1e3), found[todo])
        too_short[todo] = np.where(short, length, too_short[todo])
        too_long[todo] = np.where(short, too_long[todo], length)
        seen[todo] = np.where(short, seen[todo], size)
        leap = 10.0 ** min(attempt + 1.5, 4)
        factor = np.where(size < 0.1, leap, (1 / np.sqrt(size)).clip(1e-2 / leap))
        new = length * np.select([level | (size == np.inf), fits], [1 / leap, 0.2], factor)
        below, above = too_short[todo], too_long[todo]
        inside = (new > 1.3 * below) & (new < above / 1.3)
        new = np.where(inside | (below == 0) | (above == np.inf), new, np.sqrt(below * above))
        now[todo] = new.clip(shortest[todo], np.maximum(longest, shortest)[todo])
        stuck = np.abs(np.log(now[todo] / length)) < 0.2
        if not len(todo := todo[~((fits & sure) | confirms | stuck)]):
            break
    return np.minimum(found, longest)

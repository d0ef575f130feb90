"""The options of `least_squares`, checked, and sorted by site."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpoem import checks
from dpoem.api.request import Request
from dpoem.errors import InputError
from dpoem.search.space import Real
from dpoem.search.squares.losses import LOSSES, Loss
from dpoem.search.squares.sums import MOST_PRIVATE

NAMES = ("private", "private_bounds", "noise", "loss", "f_scale", "share")
CORNERS = {"huber": 1.345, "soft_l1": 1.287}  # in units of the noise: 95% efficient if it is normal


@dataclass(frozen=True)
class Own:
    """A site's own parameters, which its function gets in the form of their start."""

    start: np.ndarray
    bounds: np.ndarray  # the lower and the upper row
    names: list[str] | None
    is_number: bool

    @classmethod
    def of(cls, site: Any, start: Any, given: Any) -> Own:
        names = list(start) if isinstance(start, Mapping) else None
        try:
            values = np.array([start[name] for name in names] if names else start, dtype=float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        if values.ndim > 1 or values.size > MOST_PRIVATE or not np.isfinite(values).all():
            raise InputError(
                f"The private parameters of site {site!r} must be a finite number, or a vector or "
                f"dict of at most {MOST_PRIVATE}, not {start!r:.80}."
            )
        bounds = _bounds(site, given, names or range(values.size))
        return cls(values.reshape(-1).clip(*bounds), bounds, names, not values.ndim)

    def shaped(self, values: np.ndarray) -> Any:
        if self.names:
            return dict(zip(self.names, values.tolist(), strict=True))
        return float(values[0]) if self.is_number else values.copy()


def _bounds(site: Any, given: Any, keys: Sequence[Any]) -> np.ndarray:
    """From one pair for all of a site's parameters, or from pairs by name or index."""
    pairs = given if isinstance(given, Mapping) else dict.fromkeys(keys, given)
    bounds = np.tile([-np.inf, np.inf], (len(keys), 1))
    with suppress(TypeError, ValueError):
        for key, pair in pairs.items():
            bounds[keys.index(key)] = Real(*(() if pair is None else pair)).bounds
        if (bounds[:, 0] < bounds[:, 1]).all():
            return bounds.T
    raise InputError(
        f"The private bounds of site {site!r} must be a pair (low, high) with low < high, or a "
        f"dict of such pairs for some of {list(keys)!r:.80}, not {given!r:.80}."
    )


class Options:
    def __init__(self, request: Request, own: list[int]) -> None:
        given, nodes = request.options, request.topology.nodes

        def by_site(name: str, values: Any) -> dict[int, Any]:
            if not isinstance(values := {} if values is None else values, Mapping):
                raise InputError(f"{name} must be a dict by site, not {values!r:.80}.")
            if unknown := [site for site in values if site not in nodes]:
                raise InputError(
                    f"{name} names the site {unknown[0]!r}, which is not in the graph."
                )
            return {agent: values[nodes[agent]] for agent in own if nodes[agent] in values}

        noise, share = given.get("noise"), given.get("share")
        starts, bounds = (by_site(name, given.get(name)) for name in ("private", "private_bounds"))
        if spare := [nodes[agent] for agent in bounds if agent not in starts]:
            raise InputError(f"Site {spare[0]!r} has private_bounds, but no start in private.")
        self.private = {a: Own.of(nodes[a], start, bounds.get(a)) for a, start in starts.items()}

        self.noise = "common" if noise is None else "site" if isinstance(noise, str) else "known"
        self.noises = dict.fromkeys(own, 1.0)
        if isinstance(noise, str):
            checks.one_of("noise, if it is no number,", noise, ["site"])
        elif noise is not None:
            known = (
                by_site("noise", noise) if isinstance(noise, Mapping) else dict.fromkeys(own, noise)
            )
            for agent in own:
                name = f"The noise of site {nodes[agent]!r}"
                self.noises[agent] = checks.positive(name, known.get(agent))

        name = checks.one_of("loss", given.get("loss", "linear"), LOSSES)
        if (corner := given.get("f_scale")) is not None:
            corner = checks.positive("f_scale", corner)
        self.loss = Loss(name, corner or (CORNERS.get(name) if self.noise == "known" else None))

        usual = not request.group.private
        wishes = (
            by_site("share", share) if isinstance(share, Mapping) else dict.fromkeys(own, share)
        )
        if odd := [wish for wish in wishes.values() if not isinstance(wish, bool | None)]:
            raise InputError(f"share must be True, False or a dict of those, not {odd[0]!r:.80}.")
        self.shares = {
            agent: usual if wishes.get(agent) is None else wishes[agent] for agent in own
        }

    def agreed(self) -> dict[str, Any]:
        """What all sites must have alike."""
        return {"noise": self.noise, "loss": self.loss.name, "f_scale": self.loss.corner}

    def kept(self) -> dict[str, Any]:
        """What a checkpoint must match, and no other site learns."""
        starts = [
            [a, own.start.tolist(), str(own.bounds.tolist())] for a, own in self.private.items()
        ]
        return {"private": starts, "known noise": list(self.noises.values())}

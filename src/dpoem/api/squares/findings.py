"""What this process reads from the leader's analysis: a result's fields, and its warnings."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, stats
from scipy.sparse.csgraph import connected_components

from dpoem.api.request import Request
from dpoem.api.squares import odd_site
from dpoem.api.squares.options import Options
from dpoem.api.squares.outcomes import Residuals
from dpoem.search.archive import Note
from dpoem.search.region import Region
from dpoem.search.squares.site import Site
from dpoem.search.squares.sums import ROW

_MORE_CALLS = "raise max_calls, with checkpoint= to keep the calls made so far."
_CORNER = "There are no standard errors in this corner of the domain: give bounds instead."
_ROUGH = " Or the model's own noise hides that: reduce it, as by a solver's tolerance."
ON_BOUND = "On a bound"


def read(
    verdict: Note, request: Request, region: Region, options: Options, outcomes: Residuals
) -> tuple[dict[str, Any], list[str]]:
    found, nodes, count = verdict.get("analysis") or {}, request.topology.nodes, len(request.x0)
    names = list(request.space.kinds) if request.space else [f"x[{i}]" for i in range(count)]
    sites = outcomes.fitted
    places = {agent: site.here for agent, site in sites.items()} if found else outcomes.best
    agents, rows = odd_site.table(found.get("table", ()), outcomes.rows if "table" in found else {})
    table = pd.DataFrame(
        rows, pd.Index([nodes[a] for a in agents], name="site", tupleize_cols=False), ROW
    )
    table["odd"] = odd_site.is_odd(table.pop("score").to_numpy(), found.get("worst", 0.0))
    fields: dict[str, Any] = {
        "names": names,
        "sites": table.astype({"rows": int}),
        "residuals": {nodes[agent]: place.residuals for agent, place in places.items()},
        "private": {nodes[a]: own.shaped(places[a].own) for a, own in options.private.items()},
        "_spread": np.full((1, count), np.nan),
        "_loose": np.zeros((0, count)),
        "_bounds": np.tile([[-np.inf], [np.inf]], count),
    }
    if not found:
        is_over = verdict["ending"] in ("converged", "spent")
        return fields, [f"The standard errors could not be measured: {_MORE_CALLS}"] * is_over

    x, norms = np.array(found["x"]), np.array(found["norms"])
    half, loose = (np.reshape(found[k], (len(found[k]), region.dim)) for k in ("half", "loose"))
    spread, moves = half * found["variance"] ** 0.5, loose / np.where(norms > 0, norms, 1)
    # From the search's coordinates to the user's, in which a simplex has one more.
    outward = (
        np.eye(count)[region.free]
        if count == len(region.free)
        else np.c_[np.eye(len(x)), -np.ones(len(x))]
    )
    at_edge = not region.is_box and region.on_edge(x, 1e-9 * np.diag(region.width))
    near, edge = 1e-6 * np.linalg.norm(spread @ outward, axis=0), np.full(count, at_edge)
    if region.is_box:
        bounds = region.embed(np.array([region.lower, region.upper]))
        fields["_bounds"] = np.where(np.abs(bounds) < 1e100, bounds, fields["_bounds"])
        edge = (np.abs(region.embed(x) - bounds) <= near).any(0) & region.free
    elif count > len(region.free):
        fields["_bounds"][0], edge = 0, region.embed(x) <= near
    fields["on_bound"] = [name for name, on in zip(names, edge, strict=True) if on]
    if at_edge and found["walled"]:
        return fields | {"sites": fields["sites"][:0]}, [_CORNER]
    noises = {nodes[agent]: site.noise for agent, site in sites.items()}
    fields |= {
        "_spread": spread @ outward,
        "_loose": moves @ outward,
        "_axes": np.flatnonzero(outward.any(0)).tolist() if region.is_box else None,
        "_freedom": np.inf if found["known"] else found["free"],
        "rows": found["rows"],
        "dof": found["free"],
        "noise": found["variance"] ** 0.5 if options.noise == "common" else noises,
        "private_stderr": {
            nodes[a]: own.shaped(_own_errors(sites[a], spread, moves, found["variance"]))
            for a, own in options.private.items()
        },
    }
    unfixed = _unfixed(names, fields["_loose"], np.abs(outward.T) @ norms)
    warnings = [warning + _ROUGH * found["rough"] for warning in unfixed]
    for agent, own in options.private.items():
        pressed, whose = sites[agent].pressed, f"of site {nodes[agent]!r}"
        if sites[agent].own_rank + pressed.sum() < len(own.start):
            warnings.append(f"The data cannot fix all private parameters {whose}.")
        for axis in np.flatnonzero(pressed):
            name = own.names[axis] if own.names else f"own[{axis}]"
            warnings.append(f"{ON_BOUND}: {name!r} {whose}. The standard errors take it as held.")
    if on_bound := ", ".join(map(repr, fields["on_bound"])):
        advice = ": use `interval`" * region.is_box
        warnings.append(f"{ON_BOUND}: {on_bound}. The standard errors ignore it{advice}.")
    if found["blocked"] and found["promise"] > found["rise"] and not at_edge:
        warnings.append(
            "The model fails just beyond the answer, where the fit would be better: mend it there, "
            "or give that limit as a bound."
        )
    if found.get("odd"):
        warnings.append(
            odd_site.warning(list(table.index[table["odd"]]), len(nodes) - len(request.group.idle))
        )
    if not found["settled"] or "table" not in found:
        warnings.append(f"The weights or the sites' table were left unfinished: {_MORE_CALLS}")
    scatter, free = found["scatter"], found["free"]
    if found["known"] and scatter > 2 and stats.chi2.sf(scatter * free, free) < 1e-4:
        warnings.append(
            f"The residuals are {scatter**0.5:.2g} times the given noise, so the errors are too "
            "small: check the model and the noise, or try other starts."
        )
    return fields, warnings


def _own_errors(site: Site, spread: np.ndarray, moves: np.ndarray, variance: float) -> np.ndarray:
    """Its own block's, and what the shared parameters' errors pass on."""
    _, follows, inverse = site.reduced(0, site.pulls)
    own, passed = site.pulls[1 + site.dim :, 1 + site.dim :], follows[:, 1:]
    errors = np.sqrt(variance * inverse.diagonal() + np.sum((passed @ spread.T) ** 2, axis=1))
    drift = np.abs(passed @ moves.T).max(1, initial=0) * np.sqrt(own.diagonal())
    is_loose = (drift > 1e-4) | (np.abs((inverse @ own).diagonal() - 1) > 1e-3)
    return np.select([site.pressed, is_loose], [np.nan, np.inf], errors)


def _unfixed(names: list[str], loose: np.ndarray, norms: np.ndarray) -> list[str]:
    """One warning for each group of parameters that can move together at no cost."""
    if not len(loose):
        return []
    basis = linalg.orth((loose * np.where(norms > 0, norms, 1)).T)
    joined = np.abs(basis @ basis.T) > 1e-8
    groups, warnings = connected_components(joined)[1], []
    for group in np.unique(groups[loose.any(0)]):
        members = np.flatnonzero(groups == group)
        listed = [repr(names[member]) for member in members]
        if len(members) == 1:
            cause = (
                "private parameters can make up for it" if norms[members[0]] else "it has no effect"
            )
            warnings.append(f"The data cannot fix {listed[0]}, since {cause}: hold it or drop it.")
            continue
        move = loose[np.abs(loose[:, members[0]]).argmax(), members]
        changes = ", ".join(f"{n} by {m:+.3g}" for n, m in zip(listed, move / move[0], strict=True))
        warnings.append(
            f"The data cannot tell {' and '.join(listed)} apart: moving them in proportion "
            f"({changes}) leaves the fit as it is. Hold one by equal bounds, or add other data."
        )
    return warnings

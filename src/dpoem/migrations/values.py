"""Logs of values and portfolio results of format 1, as archives.

They hold each point's checksum and value. The frozen search, given those values, asks the points
again, as long as this machine's arithmetic is that of the one that wrote them.
"""

from __future__ import annotations

import json
import math
import shutil
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dpoem.engine import Courier
from dpoem.engine.distributed.group import Group
from dpoem.errors import InputError
from dpoem.migrations.portfolio1 import Ledger, Stop, region_of, search, verdict
from dpoem.networks.routes import Routes
from dpoem.networks.topology import Topology
from dpoem.problems.domains import Ball, Box, L1Ball, Simplex, Unbounded
from dpoem.search.archive import Archive, Batch, Call
from dpoem.search.archive_file import plain, write_archive
from dpoem.storage import atomic_path

STAGE = "format 1"
_DOMAINS = {kind.name: kind for kind in (Ball, Box, L1Ball, Simplex, Unbounded)}


class _Log(NamedTuple):
    name: str
    budgets: list[int]
    marks: dict[int, int]  # by the point's number
    # From the numbers of a point and of its batch to the mean, or None if a call is missing.
    mean: Callable[[int, int], float | None]
    calls: Mapping[tuple[int, int], Call]  # by point and agent


def from_books(
    books: Mapping[str, np.ndarray], settings: dict[str, Any], n: int, topology: Topology | None
) -> Archive:
    means, marks = (
        dict(enumerate(books["means"].tolist())),
        dict(enumerate(books["marks"].tolist())),
    )
    log = _Log("This result", books["budgets"].tolist(), marks, lambda at, _: means.get(at), {})
    archive = _recover(log, settings, n, topology, own=range(n))
    failed = (batch for _, batch in archive.batches() if np.isinf(batch.values).any())
    if batch := next(failed, None):
        cause = str(books["first_failure"]).rpartition(" at x = ")[0]
        batch.causes = {int(np.isinf(batch.values).argmax()): cause}
    return archive


def convert(
    path: Path, is_old: bool, settings: dict[str, Any], topology: Topology, group: Group
) -> None:
    """In place, with the original beside it. Under `torchrun`, each process has its own log."""
    original, n = path.with_name(f"{path.name}.format1"), topology.n_agents
    source = path if is_old else original  # a kill may have come between two processes
    shares = group.collect(_read(source) if source.exists() else ([], {}))
    if not is_old:
        return
    budgets = sorted({budget for own, _ in shares for budget in own})
    entries = {place: entry for _, own in shares for place, entry in own.items()}
    calls = {place: call for place, (_, call) in entries.items()}
    marks = {point: mark for (point, _), (mark, _) in entries.items()}
    orders: dict[int, tuple[list[tuple[int, int]], int]] = {}

    def mean(point: int, batch: int) -> float | None:
        if any((point, agent) not in calls for agent in range(n)):
            return None
        if (epoch := topology.epoch(batch)) not in orders:
            orders[epoch] = _additions(topology, epoch)
        partial, (additions, root) = [calls[point, a].value for a in range(n)], orders[epoch]
        for child, parent in additions:
            partial[parent] += partial[child]
        return partial[root] / n if math.isfinite(partial[root]) else math.inf

    log = _Log(f"The checkpoint {path}", budgets, marks, mean, calls)
    archive = _recover(log, settings, n, topology, group.owned(n))
    with atomic_path(original) as scratch:
        shutil.copyfile(path, scratch)
    write_archive(path, archive)


def _recover(
    log: _Log, settings: dict[str, Any], n: int, topology: Topology | None, own: Any
) -> Archive:
    archive, x0 = Archive(plain(settings), n), np.array(settings["x0"])
    for budget in log.budgets:
        archive.append({"kind": "budget", "points": budget})
    if not log.marks:
        return archive
    constants = dict(settings["domain"])
    region = region_of(_DOMAINS[constants.pop("name")](**constants), len(x0))
    courier = topology and Courier(topology, seed=settings["seed"])
    penalties = []

    def answer() -> list[float]:
        return [*region.embed(ledger.answer.x).tolist(), ledger.answer.f]

    def evaluate(points: np.ndarray) -> np.ndarray:
        first, number = archive.size, len(archive.events) - len(log.budgets)
        numbers = range(first, first + len(points))
        for at, x in zip(numbers, points, strict=True):
            if log.marks.get(at) not in (None, zlib.crc32(x.tobytes())):
                raise _elsewhere(log.name)
        batch = Batch(STAGE, points, first, answer() if ledger.estimate or ledger.anchors else None)
        calls = {
            (at - first, a): log.calls[at, a] for at in numbers for a in own if (at, a) in log.calls
        }
        means = [log.mean(at, number) for at in numbers]
        if None in means:
            if numbers[0] <= max(log.marks):
                _leave_pending(archive, batch, means, calls)
            raise Stop
        if courier:
            courier.add_up(np.zeros((n, len(points) + 1)))
            batch.costs = courier.counts
        nodes = topology.nodes if topology else range(n)
        for (row, agent), call in reversed(calls.items()):
            if call.cause:
                batch.causes[row] = f"The function of agent {nodes[agent]!r} {call.cause}"
        batch.values = np.array(means)
        archive.append(batch)
        return batch.values.copy()

    ledger = Ledger(evaluate, region, x0, log.budgets[-1], lambda x, f: penalties.append(f), n)
    ending = search(ledger, settings["seed"], log.budgets[:-1])
    if archive.size + (len(archive.pending.points) if archive.pending else 0) <= max(log.marks):
        raise InputError(
            f"{log.name} lacks a call in its middle, so the points after it cannot be recovered. "
            "Let the release that wrote it make that call first."
        )
    if ending != "stopped":
        _, message, doubts = verdict(ledger, ending, archive.failures + len(penalties))
        *x, value = answer()
        told = {"x": x, "value": value, "message": message, "doubt": min(doubts, default=None)}
        first = [f"The mean was {f:g}, which counts as a penalty." for f in penalties[:1]]
        told |= {"penalties": len(penalties), "first_penalty": first}
        archive.append({"kind": "verdict", "ending": ending, **told})
    return archive


def _leave_pending(
    archive: Archive, batch: Batch, means: list[Any], calls: dict[Any, Call]
) -> None:
    if calls or means[0] is None:
        archive.ask(batch)
        archive.calls = calls
    else:  # a result that continued a shorter one, and has the means of that one's last batch
        done = means.index(None)
        batch.points, batch.values = batch.points[:done], np.array(means[:done])
        archive.append(batch)


def _additions(topology: Topology, epoch: int) -> tuple[list[tuple[int, int]], int]:
    """Format 1 added the values in the order of a tree, and rounded each time."""
    up = Routes(topology.links, topology.edges_in(epoch), epoch, [0]).up_and_down[0]
    *children, root = np.argsort(-up.depths, kind="stable").tolist()
    return [(child, int(up.parents[child])) for child in children], root


def _read(path: Path) -> tuple[list[int], dict[tuple[int, int], tuple[int, Call]]]:
    budgets, calls = [], {}
    lines = path.read_bytes().splitlines(keepends=True)
    for number, line in list(enumerate(lines, 1)):
        try:
            entry = json.loads(line) if line.strip() else {}
            if isinstance(entry, dict):
                budgets += [int(entry["budget"])] if "budget" in entry else []
            else:
                point, agent, mark, value, cause = entry
                calls[point, agent] = mark, Call(math.nan if cause else float(value), cause)
        except (ValueError, TypeError):
            if line.endswith(b"\n"):  # and else a kill has cut it short
                raise InputError(f"Line {number} of the checkpoint {path} is damaged.") from None
    return budgets, calls


def _elsewhere(name: str) -> InputError:
    return InputError(
        f"{name} is of format 1, which holds no points, and this machine's arithmetic cannot "
        "recover them. Run the same call once with this dpoem on the machine that wrote it, with "
        "the same NumPy, SciPy and cma. That converts it before any call is made, and what it "
        "then stores opens anywhere. Nothing has been changed."
    )

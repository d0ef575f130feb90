"""An archive as a few arrays: for a result's checkpoint, and for a process that is behind."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from dpoem.search.archive import Archive, Batch, Call
from dpoem.search.archive_file import as_line

_ARRAYS = ("points", "values")


def packed(
    archive: Archive, events: slice = slice(None), own: bool = True
) -> dict[str, np.ndarray]:
    """Without `own`, it holds nothing that this process alone knows."""
    chosen, pending = archive.events[events], archive.pending
    batches = [event for event in chosen if isinstance(event, Batch)]
    book = {
        "settings": archive.settings,
        "agents": archive.n_agents,
        "events": [_described(each, own) if isinstance(each, Batch) else each for each in chosen],
        "pending": pending and pending.shared(),
        "calls": list(archive.calls.items()) if own else [],
    }
    arrays = {
        name: np.concatenate([getattr(batch, name) for batch in batches] or [[]])
        for name in _ARRAYS
    }
    return arrays | {"archive": np.frombuffer(as_line(book), np.uint8)}


def unpacked(books: Mapping[str, np.ndarray]) -> Archive:
    book = json.loads(books["archive"].tobytes())
    archive = Archive(book["settings"], book["agents"])
    for event in book["events"]:
        if "kind" not in event:
            rows = slice(archive.size, archive.size + event.pop("length"))
            causes = dict(event.pop("causes", ()))
            event = Batch(**event | {name: books[name][rows] for name in _ARRAYS}, causes=causes)
        archive.append(event)
    if pending := book["pending"]:
        archive.ask(Batch(**pending | {name: np.array(pending[name], float) for name in _ARRAYS}))
    archive.calls = {tuple(place): Call(*call) for place, call in book["calls"]}
    return archive


def _described(batch: Batch, own: bool) -> dict[str, Any]:
    fields = {"length": len(batch.points), "stage": batch.stage} | batch.particulars()
    return fields | {"causes": list(batch.causes.items())} if own and batch.causes else fields

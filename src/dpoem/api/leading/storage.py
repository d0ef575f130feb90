"""Where a search finds its earlier trials: in a result or a file, of any format."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dpoem.api.settings import require_same
from dpoem.errors import InputError
from dpoem.networks.topology import Topology
from dpoem.search.archive import Archive
from dpoem.search.archive_file import FORMAT_VERSION, ArchiveFile, plain, read_archive, read_header
from dpoem.search.packing import unpacked

if TYPE_CHECKING:
    from dpoem.api.shared import SharedObjective


def from_books(
    books: Mapping[str, np.ndarray],
    settings: dict[str, Any],
    n_agents: int,
    topology: Topology | None = None,
) -> Archive:
    if "archive" in books:
        return unpacked(books)
    from dpoem.migrations import values

    return values.from_books(books, settings, n_agents, topology)


def own_header(path: Path, settings: dict[str, Any]) -> dict[str, Any] | None:
    """Of a file that is this run's, or None if there is none yet."""
    if (header := read_header(path)) is not None:
        complaint = f"{path} is the checkpoint of a run with another"
        require_same(header["settings"], plain(settings), complaint)
    return header


def opened(file: ArchiveFile, settings: dict[str, Any], shared: SharedObjective) -> Archive:
    """The archive of this run in a file that is locked, or a new one."""
    header = own_header(file.path, settings)
    is_old = header is not None and header["format_version"] < FORMAT_VERSION
    # Format 1 is older than networks of sites, where each opens its file on its own.
    if not shared.group.private and any(shared.group.collect(is_old)):
        from dpoem.migrations import values

        values.convert(file.path, is_old, settings, shared.topology, shared.group)
    return file.load(settings, shared.n_agents)


def stored_archive(path: Path) -> Archive:
    """For reading only."""
    if (header := read_header(path)) is None:
        raise InputError(f"There is no checkpoint {path}.")
    if header["format_version"] < FORMAT_VERSION:
        raise InputError(
            f"{path} is a log of format 1, which holds no points. Give it as checkpoint= to the "
            "call that wrote it, which converts it."
        )
    return read_archive(path, header)[0]

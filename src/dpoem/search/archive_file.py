"""An archive's file: JSON lines that gain each call as it returns, and are never rewritten."""

from __future__ import annotations

import json
import math
import os
import time
from base64 import b64decode, b64encode
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from filelock import FileLock, Timeout

from dpoem.errors import InputError, RunError
from dpoem.search.archive import Absorb, Archive, Batch, Call, trials
from dpoem.storage import atomic_path

FORMAT_VERSION = 2
KIND = "dpoem values"
_SYNC_SECONDS = 1.0  # a kill loses nothing, and a power cut at most the calls of so long


class ArchiveFile:
    """Lines that could not be written stay queued, so a later `flush` loses none."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._queue: deque[bytes] = deque()
        self._file: IO[bytes] | None = None
        self._length = -1  # of the lines that are whole, once it is loaded
        self._synced_at = 0.0

    @contextmanager
    def locked(self) -> Iterator[None]:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            held = FileLock(f"{self.path}.lock").acquire(blocking=False)
        except Timeout:
            raise InputError(
                f"Another run is using the checkpoint {self.path}: wait for it, or name another."
            ) from None
        except OSError as error:
            raise _unusable(self.path, error) from error
        with held:
            try:
                yield
            finally:
                self.close()

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        self._file = None

    def is_as_left(self) -> bool:
        return self.path.is_file() and self.path.stat().st_size == self._length

    def load(
        self, settings: dict[str, Any], n_agents: int, absorb: Absorb | None = None
    ) -> Archive:
        """The stored archive or a new one, which from now on queues its lines here."""
        archive, self._length = read_archive(self.path, _header(settings, n_agents), absorb)
        self._archive, archive.listener = archive, self._note
        self._queue = deque([] if self._length else [as_line(_header(settings, n_agents))])
        self.flush()
        return archive

    def write_through(self) -> None:
        """Flush every line at once."""

        def note(kind: str, item: Any) -> None:
            self._note(kind, item)
            self.flush()

        self._archive.listener = note

    def flush(self) -> None:
        try:
            file = self._file or self._open()
            self._require_same_file(file)
            while self._queue:
                self._write(file, self._queue[0])
            if time.monotonic() - self._synced_at > _SYNC_SECONDS:
                os.fsync(file.fileno())
                self._synced_at = time.monotonic()
        except OSError as error:
            raise InputError(
                f"Cannot write the checkpoint {self.path}: {error.strerror}. Make room, and the "
                "same call goes on from there."
            ) from error

    def _open(self) -> IO[bytes]:
        self._file = self.path.open("ab+", buffering=0)
        self._file.truncate(self._length)  # a kill can leave half a line
        self._file.seek(max(self._length - 1, 0))
        if self._file.read(1) not in (b"", b"\n"):  # and an editor a whole one without its end
            self._queue.appendleft(b"\n")
        return self._file

    def _write(self, file: IO[bytes], data: bytes) -> None:
        try:
            rest = data
            while rest:
                rest = rest[file.write(rest) :]
        except BaseException:
            file.truncate(self._length)
            raise
        self._length += len(self._queue.popleft())

    def _require_same_file(self, file: IO[bytes]) -> None:
        ours = os.fstat(file.fileno())
        try:
            if os.path.samestat(ours, os.stat(self.path)) and ours.st_size == self._length:
                return
        except FileNotFoundError:
            pass
        rescued = self.path.with_name(f"{self.path.stem}.rescued{self.path.suffix}")
        write_archive(rescued, self._archive)
        raise RunError(
            f"The checkpoint {self.path} was deleted, replaced or changed during the run. Its "
            f"trials are saved in {rescued}: give that as the checkpoint to go on."
        )

    def _note(self, kind: str, item: Any) -> None:
        self._queue.append(b"".join(map(as_line, _entries(kind, item, self._archive.size))))


def write_archive(path: Path, archive: Archive) -> None:
    with atomic_path(path) as scratch:
        copy = ArchiveFile(scratch)
        copy.load(archive.settings, archive.n_agents).adopt(archive)
        copy.flush()
        copy.close()


def read_header(path: Path) -> dict[str, Any] | None:
    """None if the file does not exist, or was cut short in its first line."""
    try:
        with path.open("rb") as file:
            first = next((line for line in file if line.strip()), b"")
    except FileNotFoundError:
        return None
    except OSError as error:
        raise _unusable(path, error) from error
    try:
        header = json.loads(first)
        if header["kind"] == KIND and header["format_version"] <= FORMAT_VERSION:
            return header | {"settings": plain(dict(header["settings"]))}
        if header["kind"] == KIND:
            raise InputError(f"The checkpoint {path} needs a newer dpoem.")
    except InputError:
        raise
    except (ValueError, KeyError, TypeError):
        if b"\r" in first.rstrip():
            raise InputError(f"The lines of {path} end in CR alone: save it with LF.") from None
        opening = as_line({"kind": KIND})[:-2]
        if not first.endswith(b"\n") and first[: len(opening)] == opening[: len(first)]:
            return None
    raise InputError(f"{path} is damaged or is no checkpoint: name another file.")


def read_archive(
    path: Path, fresh: dict[str, Any], absorb: Absorb | None = None
) -> tuple[Archive, int]:
    """The archive, and how many of the file's bytes hold it."""
    if (header := read_header(path)) is None:
        return Archive(plain(fresh["settings"]), fresh["agents"], absorb), 0
    archive = Archive(header["settings"], header["agents"], absorb)
    rows: list[dict[str, Any]] = []
    offset = length = 0
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            offset += len(line)
            try:
                if line.strip():
                    _apply(archive, json.loads(line), rows)
            except (ValueError, KeyError, TypeError, IndexError):
                if not line.endswith(b"\n"):
                    break
                raise InputError(
                    f"Line {number} of the checkpoint {path} is damaged: delete that line, and "
                    "the calls on the others are kept."
                ) from None
            length = length if rows else offset  # a batch that was cut short is added up again
    return archive, length


def _apply(archive: Archive, entry: dict[str, Any], rows: list[dict[str, Any]]) -> None:
    """`rows` gathers a batch's trials, the last of which has its `batch`."""
    kind = entry["kind"]
    if rows and kind != "trial":  # its last line has been deleted
        archive.append(_batch(rows))
    if kind == "trial":
        rows.append(entry)
        if "batch" in entry:
            archive.append(_batch(rows))
    elif kind == "asked":
        archive.ask(Batch(entry["stage"], np.array(entry["points"], float), **entry["batch"]))
    elif kind == "call" and archive.pending is not None:
        value = math.nan if entry["cause"] else float(entry["value"])
        detail = entry.get("detail")
        vector = None if detail is None else np.frombuffer(b64decode(detail, validate=True), "<f8")
        call = Call(value, entry["cause"], vector, *entry.get("retried", ()))
        archive.keep(entry["trial"] - archive.size, entry["agent"], call)
    elif kind not in ("call", KIND):
        archive.append(entry)


def _batch(rows: list[dict[str, Any]]) -> Batch:
    points = np.array([row["x"] for row in rows], float)
    values = np.array([math.inf if row["value"] is None else row["value"] for row in rows], float)
    causes = {number: row["cause"] for number, row in enumerate(rows) if row["cause"]}
    last = rows[-1]
    rows.clear()
    return Batch(last["stage"], points, values=values, causes=causes, **last.get("batch", {}))


def _entries(kind: str, item: Any, size: int) -> Iterable[dict[str, Any]]:
    if kind == "call":
        row, agent, (value, cause, detail, retries, retried_as) = item
        call = {"trial": size + row, "agent": agent, "value": None if cause else value}
        if detail is not None:  # as text, a long vector would take longer than most calls
            call["detail"] = b64encode(np.asarray(detail, "<f8").tobytes()).decode()
        if retries:
            call["retried"] = retries, retried_as
        return [{"kind": kind, **call, "cause": cause}]
    if not isinstance(item, Batch):
        return [item]
    rest = item.particulars()
    if kind == "asked":
        return [{"kind": kind, "stage": item.stage, "points": item.points, "batch": rest}]
    *rows, last = ({"kind": "trial"} | row for row in trials(size - len(item.points), item))
    return [*rows, last | {"batch": rest}]


def _header(settings: dict[str, Any], n_agents: int) -> dict[str, Any]:
    return {
        "kind": KIND,
        "format_version": FORMAT_VERSION,
        "agents": n_agents,
        "settings": settings,
    }


def plain(value: Any) -> Any:
    """As it comes back from the file."""
    return json.loads(as_line(value))


def as_line(entry: Any) -> bytes:
    def listed(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else repr(value)

    return json.dumps(entry, default=listed).encode() + b"\n"


def _unusable(path: Path, error: OSError) -> InputError:
    return InputError(f"Cannot use the checkpoint {path}: {error.strerror}.")

"""A user's file: opening it, unpacking it within the limits, and naming it in messages."""

import bz2
import gzip
import logging
import lzma
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from dpoem.data.files import limits
from dpoem.data.files.options import Options
from dpoem.errors import InputError
from dpoem.memory import require_memory

log = logging.getLogger(__name__)

ZIP_SIGNATURE = b"PK\x03\x04"
_OPENERS: dict[bytes, Callable] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7z": lzma.open}
_CHUNK_BYTES = 2**20
_MEMORY_PER_BYTE = 6  # the bytes, the text, its lines, and the numbers in them


def show(value: object) -> str:
    """A value from a file, quoted, short and free of control characters."""
    if isinstance(value, float):
        return f"{value:.12g}"
    text = str(value)
    return repr(text if len(text) <= 40 else text[:40] + "…")


def show_some(values: Iterable[object], most: int = 8) -> str:
    shown = [show(value) for value in islice(values, most + 1)]
    return ", ".join([*shown[:most], "…"] if len(shown) > most else shown)


class Source:
    def __init__(self, path: str | os.PathLike[str] | None, key: str, options: Options) -> None:
        if not isinstance(path, str | os.PathLike) or path == "":
            raise InputError(f"Set {key} to the path of the file to read.")
        self.path, self.options = Path(os.path.expanduser(path)), options

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(self._locate(cause, line))

    def notice(self, text: str, line: int | None = None, level: int = logging.WARNING) -> None:
        log.log(level, "%s", self._locate(text, line))

    def _locate(self, text: str, line: int | None) -> str:
        return f"{self.path}{'' if line is None else f', line {line}'}: {text}."

    def require_at_most(self, count: int, limit: int, things: str) -> None:
        if count > limit:
            raise self.error(f"it is past the limit of {limit:,} {things}; use a smaller file")

    def require_memory(self, needed: int) -> None:
        require_memory(needed, f"{self.path}: reading it", "use a smaller file")

    @contextmanager
    def refusing(self, cause: str) -> Iterator[None]:
        """Blames the file for whatever a library raises on it, which can be of any type."""
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            detail = getattr(error, "strerror", None) or str(error) or type(error).__name__
            raise self.error(f"{cause} ({ascii(detail[:150])[1:-1].rstrip('.')})") from None

    def read(self, most_bytes: int) -> bytes:
        """The unpacked content. The first bytes tell the compression, whatever the name says."""
        with self.refusing("it cannot be read"):
            if not self.path.exists():
                raise self.error(f"there is no such file (looked for {self.path.absolute()})")
            if not self.path.is_file():
                raise self.error("this is a folder or a device; give the path of a file")
            self.require_at_most(self.path.stat().st_size, most_bytes, "bytes")
            with self.path.open("rb") as file:
                start = file.read(4)
        unpack = _OPENERS.get(start[:2]) or _OPENERS.get(start[:3], open)
        with self.refusing("it is damaged or cut short"), unpack(self.path, "rb") as stream:
            # Measuring first keeps a small archive with a huge content out of memory.
            size = lines = unbroken = 0
            while chunk := stream.read(_CHUNK_BYTES):
                size += len(chunk)
                self.require_at_most(size, most_bytes, "unpacked bytes")
                if start != ZIP_SIGNATURE:
                    breaks = max(chunk.count(b"\n"), chunk.count(b"\r"))
                    lines, unbroken = lines + breaks, 0 if breaks else unbroken + len(chunk)
                    self.require_at_most(lines, limits.ROWS, "lines")
                    self.require_at_most(unbroken, limits.LINE_BYTES, "bytes in one line")
            self.require_memory(_MEMORY_PER_BYTE * size)
            stream.seek(0)
            return stream.read(size)

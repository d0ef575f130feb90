"""Where dpoem caches things, and how it writes a file without ever leaving half of one."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import platformdirs

from dpoem.errors import WriteError


def cache_dir() -> Path:
    """`DPOEM_CACHE_DIR`, or the user's cache folder. It may not exist yet."""
    return Path(os.environ.get("DPOEM_CACHE_DIR") or platformdirs.user_cache_dir("dpoem"))


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` once it is written."""
    scratch = path.with_name(f".{uuid.uuid4().hex}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    except WriteError:
        raise
    except OSError as error:
        cause = error.strerror or str(error)
        failure = WriteError(
            f"Cannot write {path} ({cause}); make room there, or choose another folder."
        )
        failure.strerror = cause
        raise failure from error
    finally:
        with suppress(OSError):
            scratch.unlink()

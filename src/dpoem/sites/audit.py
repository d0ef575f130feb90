"""The log of all that a site sent: one line of JSON for each message, before it leaves."""

import hashlib
import json
import math
import threading
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from dpoem.errors import WriteError
from dpoem.sites.keys import owner_only


class Audit:
    """An array with more than `digest_above` entries is recorded by its SHA-256."""

    def __init__(self, path: Path, digest_above: int | None) -> None:
        self._path = path
        self._digest_above = math.inf if digest_above is None else digest_above
        self._lock = threading.Lock()
        self._append("")

    def sent(self, to: str, message: dict[str, Any], size: int) -> None:
        content = self._readable(message)
        self.record(to=to, kind=content.pop("kind"), bytes=size, content=content)

    def record(self, **fields: Any) -> None:
        self._append(json.dumps({"time": datetime.now(UTC).isoformat(), **fields}) + "\n")

    def _append(self, line: str) -> None:
        try:
            with self._lock, open(self._path, "ab", opener=owner_only) as file:
                file.write(line.encode())
        except OSError as error:
            raise WriteError(
                f"Cannot write the audit log {self._path} ({error.strerror}), and nothing is sent "
                "unlogged: make room there, or choose another file with `audit`."
            ) from error

    def _readable(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            head = {"dtype": value.dtype.name, "shape": value.shape}
            if value.size > self._digest_above:
                return head | {"sha256": hashlib.sha256(value.tobytes()).hexdigest()}
            if value.dtype == np.uint8:
                return head | {"hex": value.tobytes().hex()}
            values = value.tolist()
            return head | {"values": values if np.isfinite(value).all() else _spelled(value)}
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, dict):
            return {str(key): self._readable(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return list(map(self._readable, value))
        return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _spelled(array: np.ndarray) -> Any:
    """JSON has no NaN and no infinity."""
    values, odd = array.astype(object), ~np.isfinite(array)
    values[odd] = list(map(str, values[odd]))
    return values.tolist()

"""Values as bytes: JSON, followed by the arrays that it describes. Nothing is pickled."""

import io
import json
import math
import struct
import zlib
from typing import Any, NamedTuple

import numpy as np

from dpoem.errors import InputError

VERSION = 1
MAX_BYTES = 2**28
# Every version begins with the checksum of the rest and its own number.
_HEADER = struct.Struct("<IHQQ")
_ARRAY_TYPES = {np.dtype(code).newbyteorder("<").str for code in "?bBhHiIqQefd"}


class Damaged(Exception):
    """Bytes that are no message, or a message that has no place in the protocol."""


class OtherVersion(Damaged):
    """An intact message of another version of the protocol."""


class Frame(NamedTuple):
    number: int  # from 1 on each link, or 0 for a greeting or a bare receipt
    received: int  # how many numbered messages its sender has had
    value: Any


def seal(number: int, received: int, body: bytes) -> bytes:
    header = _HEADER.pack(0, VERSION, number, received)[4:]
    checksum = zlib.crc32(body, zlib.crc32(header))
    return b"".join([checksum.to_bytes(4, "little"), header, body])


def unseal(data: bytes) -> Frame:
    if not _HEADER.size <= len(data) <= MAX_BYTES:
        raise Damaged(f"a size of {len(data)} bytes")
    checksum, version, number, received = _HEADER.unpack_from(data)
    if checksum != zlib.crc32(memoryview(data)[4:]):
        raise Damaged("a wrong checksum")
    if version != VERSION:
        raise OtherVersion(version)
    return Frame(number, received, decode(data[_HEADER.size :]))


def encode(value: Any) -> bytes:
    arrays: list[bytes] = []

    def described(item: Any) -> Any:
        if isinstance(item, np.generic):
            item = item.item()
        if item is None or isinstance(item, int | float | str):
            return item
        if isinstance(item, list):
            return list(map(described, item))
        if isinstance(item, tuple):
            return {"tuple": list(map(described, item))}
        if isinstance(item, dict):
            return {"dict": [described(list(pair)) for pair in item.items()]}
        if isinstance(item, np.ndarray) and item.dtype.newbyteorder("<").str in _ARRAY_TYPES:
            item = item.astype(item.dtype.newbyteorder("<"), copy=False)
            arrays.append(item.tobytes())
            return {"array": [item.dtype.str, item.shape]}
        raise InputError(f"Sites exchange only JSON and arrays of numbers, not {item!r:.80}.")

    text = json.dumps(described(value), separators=(",", ":")).encode()
    body = b"".join([text, b"\n", *arrays])
    if _HEADER.size + len(body) > MAX_BYTES:
        raise InputError(f"A message of {len(body):,} bytes exceeds the limit of {MAX_BYTES:,}.")
    return body


def decode(body: bytes) -> Any:
    source = io.BytesIO(body)

    def built(description: dict[str, Any]) -> Any:
        match description:
            case {"tuple": list(items)}:
                return tuple(items)
            case {"dict": list(pairs)}:
                return dict(pairs)
            case {"array": [str(kind), list(shape)]} if kind in _ARRAY_TYPES:
                if len(shape) <= 32 and all(type(n) is int and n >= 0 for n in shape):
                    data = source.read(math.prod(shape) * np.dtype(kind).itemsize)
                    return np.frombuffer(data, kind).reshape(shape).copy()
        raise ValueError

    try:
        value = json.loads(source.readline(), object_hook=built)
    except (ValueError, TypeError, OverflowError, RecursionError):
        raise Damaged("content that cannot be read") from None
    if source.read(1):
        raise Damaged("bytes beyond its end")
    return value


def printable(text: Any) -> str:
    """Another site's words, made safe for a terminal or a log."""
    return "".join(letter if letter.isprintable() else " " for letter in str(text)[:2000])

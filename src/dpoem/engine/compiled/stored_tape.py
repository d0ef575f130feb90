"""A tape on disk, so that another process can replay it without loading the compiler.

The file holds the calls and the layout of their buffers, and none of a run's data.
"""

import io
import pickle
from collections.abc import Sequence
from hashlib import sha256
from operator import attrgetter
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from dpoem.engine.compiled.tape import Kernel, NotReplayable, Operator, Tape
from dpoem.storage import atomic_path


def save(
    path: Path, tape: Tape, driver: str, given: Sequence[Tensor], literals: Sequence[Tensor]
) -> None:
    """`given` are the tensors that each run brings, and `literals` those that the code spells."""
    places = {_address(tensor): k for k, tensor in enumerate([*given, *literals])}
    operators = {id(call.function) for call in tape.calls if isinstance(call, Operator)}

    class Pickler(pickle.Pickler):
        def persistent_id(self, value: Any) -> Any:
            if not isinstance(value, Tensor):
                return str(value) if id(value) in operators else None
            place = places.setdefault(_address(value), -len(places))
            view = value.storage_offset(), tuple(value.shape), value.stride()
            return place, value.untyped_storage().nbytes(), value.dtype, view

    Pickler(calls := io.BytesIO()).dump((tape, driver))
    libraries = {driver, *(call.library for call in tape.calls if isinstance(call, Kernel))}
    seals = {library: _seal(library, Path(library).read_bytes()) for library in libraries}
    content = pickle.dumps((seals, list(literals), calls.getvalue()))
    with atomic_path(path) as scratch:
        scratch.write_bytes(_seal(path.name, content) + b"\n" + content)


def load(path: Path, given: Sequence[Tensor]) -> tuple[Tape, str]:
    """The tape on this run's tensors and on new buffers, and the library that replays it."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, stored: Any) -> Any:
            if isinstance(stored, str):
                return attrgetter(stored)(torch.ops)
            place, size, dtype, view = stored
            if place not in storages:
                storages[place] = torch.zeros(size, dtype=torch.uint8).untyped_storage()
            return torch.empty(0, dtype=dtype).set_(storages[place], *view)

    # Damage has to show before anything runs: native code meets it with a crash.
    seal, content = path.read_bytes().split(b"\n", 1)
    if seal != _seal(path.name, content):
        raise NotReplayable(f"{path} is damaged")
    seals, literals, calls = pickle.loads(content)
    damaged = [file for file in seals if _seal(file, Path(file).read_bytes()) != seals[file]]
    for library in damaged:
        Path(library).unlink()  # or Inductor would load it too
    if damaged:
        raise NotReplayable(f"{damaged[0]} is damaged")
    storages = {k: t.untyped_storage() for k, t in enumerate([*given, *literals])}
    return Unpickler(io.BytesIO(calls)).load()


def _seal(name: str, content: bytes) -> bytes:
    return sha256(name.encode() + content).hexdigest().encode()


def _address(tensor: Tensor) -> int:
    return tensor.untyped_storage().data_ptr()

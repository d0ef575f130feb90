"""Where compiled code is kept, and the name under which a run finds its round there.

Looking one up loads nothing of the compiler, whose imports alone take seconds.
"""

import hashlib
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from getpass import getuser
from pathlib import Path
from tempfile import gettempdir
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map

from dpoem.engine.rounds.blocks import Block
from dpoem.engine.rounds.simulation import Carry, Simulation
from dpoem.storage import cache_dir

_VARIABLE = "TORCHINDUCTOR_CACHE_DIR"
_LAYERS_OF_A_ROUND = "engine", "methods", "networks", "problems"


class CacheEntry(NamedTuple):
    path: Path  # it may not exist yet
    constants: list[Tensor]  # this run's data, graph and options, which the entry leaves open


def compiler_folder() -> Path:
    """One for each kind of processor, since machines that differ may share a home folder."""
    base = Path(os.environ.get(_VARIABLE) or cache_dir() / "compiled").absolute()
    # Importing torch._dynamo sets the variable to PyTorch's default, which is nobody's choice.
    if base.match(str(Path(gettempdir(), "torchinductor_*"))):
        base = cache_dir().absolute() / "compiled"
    capabilities = _digest(sorted(torch.cpu.get_capabilities().items()))
    processor = f"{torch.backends.cpu.get_cpu_capability()}-{capabilities[:12]}"
    with suppress(OSError):
        (base / processor).mkdir(parents=True, exist_ok=True)
    if not os.access(base / processor, os.W_OK):
        base = Path(gettempdir(), f"dpoem-compiled-{getuser()}")
    return base / processor


@contextmanager
def in_our_cache() -> Iterator[None]:
    """The rest of the user's program keeps PyTorch's own cache."""
    before = os.environ.get(_VARIABLE)
    os.environ[_VARIABLE] = str(compiler_folder())
    try:
        yield
    finally:
        del os.environ[_VARIABLE]
        if before is not None:
            os.environ[_VARIABLE] = before


def find_entry(simulation: Simulation, carry: Carry, block: Block) -> CacheEntry:
    """Named after dpoem's source, the shapes, and what the block's first round asks of PyTorch.

    The last stands for the source that no file shows: a method typed into a notebook, the
    functions that it calls, and whichever options reach the round as Python numbers.
    """
    # Detached, so that each place has a tensor of its own.
    carry, inputs = tree_map(Tensor.detach, (carry, block.round(block.start)))
    with _Calls(tree_leaves((carry, inputs))) as calls:
        after = simulation.round(carry, inputs, block.transport)
    outputs = tree_map(calls.spell, after)
    given = [*block.inputs.values(), *calls.constants]
    addresses = [tensor.untyped_storage().data_ptr() for tensor in given]
    identity = (
        _source(),
        torch.__version__,
        torch.get_num_threads(),
        torch.get_default_dtype(),
        [(t.shape, t.dtype) for t in tree_leaves(carry)],
        [(t.shape, t.dtype, t.stride(), t.storage_offset()) for t in given],
        list(map(addresses.index, addresses)),  # which of them share their memory
        calls.made,
        outputs,
    )
    return CacheEntry(compiler_folder() / "rounds" / _digest(identity), calls.constants)


class _Calls(TorchFunctionMode):
    """Lists the calls into PyTorch, with a number in place of each tensor."""

    def __init__(self, arguments: Sequence[Tensor]) -> None:
        super().__init__()
        self.made: list[Any] = []
        self.constants: list[Tensor] = []  # neither arguments nor results, in order of first use
        self._seen: dict[int, tuple[int, Tensor]] = {}  # it holds each tensor, so ids stay unique
        self._number(arguments)

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        attribute = getattr(getattr(func, "__self__", None), "__name__", "")
        name = getattr(func, "__module__", ""), attribute, func.__name__
        self.made.append((name, tree_map(self.spell, (args, kwargs))))
        result = func(*args, **kwargs or {})
        self._number(result)
        return result

    def spell(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):  # whose repr is rounded and cut short
            return value.dtype, value.shape, value.tobytes()
        if not isinstance(value, Tensor):
            return value
        if id(value) not in self._seen:
            self.constants.append(value)
            self._number(value)
        return "tensor", self._seen[id(value)][0]

    def _number(self, tensors: Any) -> None:
        for tensor in tree_leaves(tensors):
            if isinstance(tensor, Tensor):
                self._seen.setdefault(id(tensor), (len(self._seen), tensor))


@cache
def _source() -> str:
    package = Path(__file__).parents[2]
    files = (file for layer in _LAYERS_OF_A_ROUND for file in (package / layer).rglob("*.py"))
    return _digest([file.read_text(encoding="utf-8") for file in sorted(files)])


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()

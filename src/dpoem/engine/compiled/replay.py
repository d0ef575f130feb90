"""Repeat a compiled round from native code, on buffers that are allocated once.

This is to the CPU what a CUDA graph is to a GPU. On small tensors, making and freeing a round's
buffers costs more than its arithmetic, so one round is recorded and its calls are replayed.
"""

import ctypes
import weakref
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils._pytree import tree_leaves

from dpoem.engine.compiled.tape import Kernel, NotReplayable, Operator, Tape

# PyTorch's C interface. Each takes (out, left, right), and returns 0 unless it fails.
_NATIVE_OPERATORS = {
    torch.ops.aten.mm.out: "aoti_torch_cpu_mm_out",
    torch.ops.aten.bmm.out: "aoti_torch_cpu_bmm_out",
}

# The table holds each call's function and then its arguments, so the source has no address in it
# and all rounds with the same pattern of calls share one library.
_DRIVER = """
#include <cstddef>
#include <cstring>
using P = void*;
static void copy(P to, P from, P bytes) {{ std::memcpy(to, from, (std::size_t)bytes); }}
extern "C" int replay(const P* table, long long rounds) {{
    try {{
        while (rounds--) {{
            {body}
        }}
    }} catch (...) {{
        return 1;
    }}
    return 0;
}}
"""


class Replay:
    """Repeats a tape whose outputs become its `carried` inputs, without the interpreter.

    Every call may bring other `sources` of the same layout. `driver` is the library that an
    earlier replay of the same calls has built.
    """

    def __init__(
        self,
        tape: Tape,
        carried: Sequence[Tensor],
        sources: Sequence[Tensor],
        driver: str | None = None,
    ) -> None:
        self._carried = list(carried)
        self._tape = tape
        _require_movable(sources, self._tape)
        self._words: list[int] = []
        self._lines: list[str] = []
        self._callbacks: list[Any] = []
        self._failures: list[BaseException] = []
        for call in self._tape.calls:
            if isinstance(call, Kernel):
                kernel = ctypes.CDLL(call.library).kernel
                self._add_call("void", kernel, [t.data_ptr() for t in call.tensors])
            else:
                self._add_operator(call)
        for old, new in zip(self._carried, self._tape.outputs, strict=True):
            self._add_copy(old, new)

        self._table = np.array(self._words, dtype=np.uintp)
        self._source_slots = [np.flatnonzero(self._table == t.data_ptr()) for t in sources]
        self.driver = driver or _build(_DRIVER.format(body="\n".join(self._lines)))
        self._replay = ctypes.CDLL(self.driver).replay
        self._replay.argtypes = ctypes.c_void_p, ctypes.c_longlong

    def __call__(
        self, carried: Sequence[Tensor], sources: Sequence[Tensor], rounds: int
    ) -> list[Tensor]:
        torch._foreach_copy_(self._carried, list(carried))
        for slots, source in zip(self._source_slots, sources, strict=True):
            self._table[slots] = source.data_ptr()
        if self._replay(self._table.ctypes.data, rounds) or self._failures:
            raise self._failures[0] if self._failures else RuntimeError("A kernel failed.")
        return [tensor.clone() for tensor in self._carried]

    def _add_operator(self, operator: Operator) -> None:
        if name := _NATIVE_OPERATORS.get(operator.function):
            handles = [self._handle(tensor) for tensor in (operator.result, *operator.args)]
            self._add_call("int", getattr(ctypes.CDLL(torch._C.__file__), name), handles)
            return
        repeats = _repeats(operator, self._failures)
        next(repeats)
        self._callbacks.append(ctypes.CFUNCTYPE(ctypes.c_int)(repeats.__next__))
        self._add_call("int", self._callbacks[-1], [])

    def _add_call(self, returns: str, function: Any, arguments: list[int]) -> None:
        first, *rest = self._store(ctypes.cast(function, ctypes.c_void_p).value or 0, *arguments)
        call = f"(({returns} (*)({', '.join('P' * len(rest))})){first})({', '.join(rest)})"
        self._lines.append(f"{call};" if returns == "void" else f"if ({call}) return 1;")

    def _add_copy(self, old: Tensor, new: Tensor) -> None:
        if (new.shape, new.dtype) != (old.shape, old.dtype) or not new.is_contiguous():
            raise NotReplayable("an output is not laid out like its input")
        words = self._store(old.data_ptr(), new.data_ptr(), new.nbytes)
        self._lines.append(f"copy({', '.join(words)});")

    def _store(self, *words: int) -> list[str]:
        self._words += words
        return [f"table[{k}]" for k in range(len(self._words) - len(words), len(self._words))]

    def _handle(self, tensor: Tensor) -> int:
        """The tensor as the C interface takes it, valid for as long as this object lives."""
        capsule = torch._C._aoti.unsafe_alloc_void_ptr_from_tensor(tensor)
        weakref.finalize(self, torch._C._aoti.alloc_tensor_by_stealing_from_void_ptr, capsule)
        signature = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
        return signature(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, None)


def _repeats(operator: Operator, failures: list[BaseException]) -> Iterator[int]:
    """Each step repeats the operator and yields a status, as no exception passes through C.

    A pending Ctrl-C strikes at the first instruction that Python runs. A function's would lie
    outside its `try`, and the call would be skipped unnoticed; a generator resumes inside.
    """
    try:
        while True:
            yield 0
            operator.repeat()
    except GeneratorExit:
        return
    except BaseException as error:
        failures.append(error)
    while True:
        yield 1


def _require_movable(sources: Sequence[Tensor], tape: Tape) -> None:
    """New sources are put in by address, which only a kernel takes, and only of their start."""
    starts = {source.untyped_storage().data_ptr(): source.data_ptr() for source in sources}
    for call in tape.calls:
        for tensor in tree_leaves(call):
            if isinstance(tensor, Tensor) and tensor.untyped_storage().data_ptr() in starts:
                start = starts[tensor.untyped_storage().data_ptr()]
                if isinstance(call, Operator) or tensor.data_ptr() != start:
                    raise NotReplayable("it reads the random draws through a view")


def _build(source: str) -> str:
    from torch._inductor.codecache import CppCodeCache

    return CppCodeCache.load(source)._name

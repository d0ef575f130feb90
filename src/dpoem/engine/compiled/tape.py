"""Watch one call of a function that Inductor compiled for the CPU, and list what it does."""

from collections.abc import Callable, Sequence
from types import BuiltinFunctionType, FunctionType
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves


class NotReplayable(Exception):
    """The function does something that a fixed list of calls cannot repeat."""


class Kernel(NamedTuple):
    """A generated C function, which takes the addresses of the tensors' data."""

    library: str
    tensors: tuple[Tensor, ...]


class Operator(NamedTuple):
    """What Inductor leaves to PyTorch, such as a matrix product or a sort."""

    function: torch._ops.OpOverload
    args: Sequence[Any]
    kwargs: dict[str, Any]
    result: Any

    def repeat(self) -> None:
        """Work the result out again, and put it where the later calls will read it."""
        fresh = self.function(*self.args, **self.kwargs)
        for old, new in zip(tree_leaves(self.result), tree_leaves(fresh), strict=True):
            if old.data_ptr() != new.data_ptr():
                old.copy_(new)


class Tape(NamedTuple):
    """It keeps every tensor of the call alive, so their addresses stay valid."""

    calls: list[Kernel | Operator]
    outputs: Sequence[Tensor]


def record(wrapper: Any, arguments: Sequence[Tensor]) -> Tape:
    """`wrapper` is the generated Python method that allocates buffers and calls the kernels."""
    calls: list[Kernel | Operator] = []

    def watched(kernel: Any) -> Callable[..., None]:
        def call(*tensors: Tensor) -> None:
            if not all(isinstance(tensor, Tensor) for tensor in tensors):
                raise NotReplayable("a kernel takes a number that Python works out")
            calls.append(Kernel(kernel.__self__.__file__, tensors))
            kernel(*tensors)

        return call

    # A copy with its own globals, since other runs share the original.
    names = {
        name: watched(value) if _is_kernel(value) else value
        for name, value in wrapper.__globals__.items()
    }
    with _OperatorWatch(calls):
        outputs = FunctionType(wrapper.__code__, names)(wrapper.__self__, list(arguments))
    return Tape(calls, outputs)


def _is_kernel(value: Any) -> bool:
    return isinstance(value, BuiltinFunctionType) and value.__name__ == "kernel"


class _OperatorWatch(TorchDispatchMode):
    def __init__(self, calls: list[Kernel | Operator]) -> None:
        super().__init__()
        self._calls = calls

    def __torch_dispatch__(
        self, func: Any, types: Any, args: Sequence[Any] = (), kwargs: Any = None
    ) -> Any:
        result = func(*args, **(kwargs or {}))
        if not all(leaf is None or isinstance(leaf, Tensor) for leaf in tree_leaves(result)):
            raise NotReplayable(f"{func} hands a number to Python")
        if not func.is_view:
            self._calls.append(Operator(func, args, kwargs or {}, result))
        return result

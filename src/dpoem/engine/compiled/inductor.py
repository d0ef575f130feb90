"""Hand a graph to Inductor, the back end of `torch.compile`."""

import logging
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, fx

log = logging.getLogger(__name__)

_OPTIONS = {
    "size_asserts": False,
    "assert_indirect_indexing": False,
    # The heuristic gives up vector instructions for any loop that has a look-up in it.
    "cpp.enable_tiling_heuristics": False,
}


class CompiledGraph(NamedTuple):
    function: Callable[..., Sequence[Tensor]]
    wrapper: Any  # the generated Python behind `function`


# Data, graph and options are inputs, not constants, so a sweep's jobs share one entry.
_compiled: dict[Any, CompiledGraph] = {}


def compile_graph(graph: fx.GraphModule, arguments: list[Tensor]) -> CompiledGraph:
    threads = torch.get_num_threads()
    key = graph.code, tuple((t.shape, t.stride(), t.dtype, t.device) for t in arguments), threads
    if key in _compiled:
        log.info("Reusing the compiled round.")
    else:
        log.info("Compiling the round: about half a minute, and only once for such settings.")
        options = _OPTIONS | {"cpp.threads": threads, "cpp.simdlen": _vector_bits(arguments)}
        if torch.backends.cpu.get_cpu_capability() == "AVX2":
            options["cpp.vec_isa_ok"] = True  # every compiler has it, and asking takes seconds
        _compiled[key] = _run_inductor(graph, arguments, options)
    return _compiled[key]


def _vector_bits(arguments: list[Tensor]) -> int | None:
    """PyTorch adds up the lanes of a float64 vector one by one, so the widest ones are slower."""
    in_float64 = all(tensor.dtype != torch.float32 for tensor in arguments)
    return 256 if in_float64 and torch.backends.cpu.get_cpu_capability() == "AVX512" else None


def _run_inductor(
    graph: fx.GraphModule, arguments: list[Tensor], options: dict[str, Any]
) -> CompiledGraph:
    from torch._functorch import config as autograd_config
    from torch._guards import TracingContext, tracing
    from torch._inductor.compile_fx import compile_fx, compile_fx_inner
    from torch._subclasses import FakeTensorMode
    from torch.fx.experimental.symbolic_shapes import ShapeEnv

    wrappers = []

    def keep_wrapper(*args: Any, **kwargs: Any) -> Any:
        compiled = compile_fx_inner(*args, **kwargs)
        wrappers.append(getattr(compiled, "current_callable", None))
        return compiled

    # Without a shape environment, Inductor bypasses its cache on disk.
    mode = FakeTensorMode(shape_env=ShapeEnv(), allow_non_fake_inputs=True)
    examples = [mode.from_tensor(tensor, static_shapes=True) for tensor in arguments]
    with (
        warnings.catch_warnings(action="ignore"),  # PyTorch's notes to itself
        tracing(TracingContext(mode)),
        autograd_config.patch(enable_autograd_cache=False),  # a hit would skip `keep_wrapper`
    ):
        function: Any = compile_fx(graph, examples, keep_wrapper, options)
    return CompiledGraph(function, wrappers[0] if wrappers else None)

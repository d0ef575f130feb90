"""Record a function of tensors as a graph, and shape that graph for the compiler."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, fx

aten = torch.ops.aten


def trace(
    function: Callable[..., Any], arguments: Sequence[Tensor]
) -> tuple[fx.GraphModule, list[Tensor]]:
    """The graph, and the tensors that `function` closed over, which become its last arguments."""
    from torch._functorch.compile_utils import fx_graph_cse
    from torch.fx.experimental.proxy_tensor import make_fx

    module = make_fx(function, tracing_mode="fake", _allow_non_fake_inputs=True)(*arguments)
    graph = module.graph
    graph.eliminate_dead_code()
    constants = _lift_constants(module)
    graph = fx_graph_cse(graph)
    _store_reused_values(graph)
    return fx.GraphModule({}, graph), constants


def _lift_constants(module: fx.GraphModule) -> list[Tensor]:
    graph = module.graph
    last = graph.find_nodes(op="placeholder")[-1]
    constants: list[Tensor] = []
    lifted: dict[int, fx.Node] = {}
    for node in [node for node in graph.nodes if node.op == "get_attr"]:
        constant = getattr(module, str(node.target))
        if id(constant) not in lifted:
            with graph.inserting_after(last):
                last = lifted[id(constant)] = graph.placeholder(f"constant_{len(constants)}")
            last.meta = dict(node.meta)
            constants.append(constant)
        for user in node.users:
            if user.target is aten.lift_fresh_copy.default:
                user.target = aten.clone.default
        node.replace_all_uses_with(lifted[id(constant)])
        graph.erase_node(node)
    return constants


def _store_reused_values(graph: fx.Graph) -> None:
    """Have the compiler store what it would otherwise work out again for every coordinate.

    It inlines freely, so an agent's step size, square root and all, would be computed d times, and
    a table look-up once for each reader.
    """
    stored: dict[fx.Node, None] = {}
    for node in graph.nodes:
        if not _size(node) or not isinstance(node.target, torch._ops.OpOverload):
            continue
        if torch.Tag.pointwise in node.target.tags:
            stored |= {x: None for x in node.all_input_nodes if 0 < _size(x) < _size(node)}
        elif node.target is aten.embedding.default:
            table, index = node.all_input_nodes
            stored[node if table.meta["val"].shape[1] == 1 else index] = None
        elif node.target is aten._to_copy.default and _needs_scalar_loop(node):
            stored[node] = None
    for node in stored:
        if _is_computed(node):
            _store(graph, node)


def _needs_scalar_loop(cast: fx.Node) -> bool:
    """There are no vector instructions for 16-bit codes, so no other work may share their loop."""
    source = cast.all_input_nodes[0].meta["val"]
    return source.dtype == torch.int16 and cast.meta["val"].is_floating_point()


def _store(graph: fx.Graph, node: fx.Node) -> None:
    from torch._inductor.inductor_prims import force_stride_order

    strides = torch.empty(node.meta["val"].shape, device="meta").stride()
    with graph.inserting_after(node):
        copy = graph.call_function(force_stride_order, (node, strides))
    node.replace_all_uses_with(copy, delete_user_cb=lambda user: user is not copy)


def _size(node: fx.Node) -> int:
    value = node.meta.get("val")
    return value.numel() if isinstance(value, Tensor) else 0


def _is_computed(node: fx.Node) -> bool:
    while getattr(node.target, "is_view", False):
        node = node.all_input_nodes[0]
    return node.op != "placeholder"

"""The shapes and types that a method's state keeps from round to round."""

from typing import Any

import torch
from torch import Tensor

from dpoem.errors import InputError
from dpoem.methods.base import Method


def full_size(method: Method, state: Any, replicas: int, agents: int) -> Any:
    """What `init` returned, with a row for each agent, or one row in a common field."""
    name = type(method).__name__
    if "x" not in getattr(state, "_fields", ()):
        raise InputError(f"{name}.init must return a named tuple with a field `x`.")
    if unknown := set(method.common) - set(state._fields):
        raise InputError(f"{name}.common names `{min(unknown)}`, which is not in its state.")
    fields = []
    for field, value in state._asdict().items():
        if not isinstance(value, Tensor) or value.ndim < 3:
            raise InputError(
                f"{name}'s state field `{field}` must be a tensor of shape (replica, agent, "
                "width): use env.scalar(value) for one number."
            )
        rows = 1 if field in method.common else agents
        value = value[:, :1] if field in method.common else value
        value = value.expand(replicas, rows, *value.shape[2:])
        fields.append(value.clone(memory_format=torch.contiguous_format))
    return state._make(fields)


def conform(method: Method, new: Any, old: Any, awake: Tensor | None) -> Any:
    """Keep the state's types and shapes, and the own state of an agent that sits out."""
    if type(new) is not type(old):
        raise InputError(
            f"{type(method).__name__}.step must return the same named tuple as `init`."
        )
    fields = []
    for field, now, before in zip(old._fields, new, old, strict=True):
        if now.dtype != before.dtype or now.shape != before.shape:
            if field in method.common and now.ndim == before.ndim and now.shape[1] != 1:
                raise InputError(
                    f"{type(method).__name__}'s field `{field}` is common, but its step gives each "
                    "agent a row: build it only from common fields, env.x0[:, :1], gathered "
                    "values and shared draws."
                )
            now = now.to(before.dtype).expand_as(before)
        if awake is not None and field not in method.common:
            more_axes = [None] * (now.ndim - 3)
            now = torch.where(awake[(..., *more_axes)] if more_axes else awake, now, before)
        fields.append(now)
    return old._make(fields)

"""MeZO (Malladi et al., 2023) and FZOO (Dang et al., 2025), each at its best rate."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor, nn
from training_tasks import Task

RADIUS, FZOO_DIRECTIONS = 1e-3, 8


def flattened(model: nn.Module) -> Tensor:
    """The trained parameters become views of it."""
    trained = [parameter for parameter in model.parameters() if parameter.requires_grad]
    nn.utils.vector_to_parameters(flat := nn.utils.parameters_to_vector(trained), trained)
    return flat


def losses_at(task: Task, flat: Tensor, points: Tensor, batches: list) -> Tensor:
    """The rivals get the loss without its scale and shift."""
    values = []
    for point, batch in zip(points, batches, strict=True):
        flat.copy_(point)
        values.append(task.plain_loss(task.model, batch))
    return torch.stack(values)


def mezo(task: Task, flat: Tensor, lr: float, calls: int) -> None:
    """As published, with normal directions, averaged over the agents."""
    for t in range(math.ceil(calls / 2 / len(task.loaders))):
        batches = [loader[t % len(loader)] for loader in task.loaders]
        x, z = flat.clone(), torch.randn(len(batches), len(flat))
        plus, minus = (losses_at(task, flat, x + r * z, batches) for r in (RADIUS, -RADIUS))
        flat.copy_(x - lr / len(z) * (plus - minus) / (2 * RADIUS) @ z)
        if not plus[0] < 1e4:
            return


def fzoo(task: Task, flat: Tensor, lr: float, calls: int) -> None:
    """As in `zo_step` and `zo_update` of its authors' trainer.py (github.com/DKmiyan/FZOO).

    One machine takes a step on each agent's batch in turn.
    """
    for step in range(math.ceil(calls / (FZOO_DIRECTIONS + 1))):
        t, agent = divmod(step, len(task.loaders))
        batch = task.loaders[agent][t % len(task.loaders[agent])]
        x, z = flat.clone(), 2.0 * torch.randint(2, (FZOO_DIRECTIONS, len(flat))) - 1
        centre = task.plain_loss(task.model, batch)
        values = losses_at(task, flat, x + RADIUS * z, [batch] * len(z))
        spread = values.std(correction=0)
        flat.copy_(x - lr * (values - centre) / (len(z) * spread) @ z if spread > 0 else x)


def fall(task: Task, train: Callable[[], object]) -> float:
    before = float(task.plain_loss(task.model, task.data))
    train()
    after = float(task.plain_loss(task.model, task.data))
    return before - after if math.isfinite(after) else -math.inf


@torch.no_grad()
def best_fall(rival: Callable, make: Callable[[], Task], calls: int) -> float:
    """Of rates √10 apart: six, and more while the best is at an end."""
    falls: dict[int, float] = {}
    power = -5
    while True:
        task = make()
        falls[power] = fall(
            task, partial(rival, task, flattened(task.model), 10 ** (power / 2), calls)
        )
        best, low, high = max(sorted(falls), key=falls.get), min(falls), max(falls)
        if len(falls) >= 12 or (len(falls) >= 6 and low < best < high):
            return falls[best]
        power = low - 1 if best - low < high - best or falls[best] <= 0 else high + 1

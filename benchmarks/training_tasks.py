"""Small training tasks: a generated family, whose seed decides everything, and nets for digits."""

from __future__ import annotations

import random
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

ROWS, TOKENS = 4096, 4
Batch = tuple[Tensor, Tensor]


class Task(NamedTuple):
    name: str
    model: nn.Module
    data: Batch
    loaders: list[list[Batch]]
    scale: float
    shift: float
    rounds: int

    def plain_loss(self, model: nn.Module, batch: Batch) -> Tensor:
        criterion = F.mse_loss if batch[1].is_floating_point() else F.cross_entropy
        return criterion(model(batch[0]), batch[1])

    def loss(self, model: nn.Module, batch: Batch) -> Tensor:
        return self.scale * (self.plain_loss(model, batch) + self.shift)


class LowRank(nn.Module):
    """LoRA (Hu et al., 2021) on a frozen layer."""

    def __init__(self, base: nn.Linear, rank: int) -> None:
        super().__init__()
        self.base = base.requires_grad_(False)
        self.down = nn.Linear(base.in_features, rank, bias=False)
        self.up = nn.Linear(rank, base.out_features, bias=False)
        nn.init.zeros_(self.up.weight)

    def forward(self, x: Tensor) -> Tensor:
        return self.base(x) + self.up(self.down(x))


class Encoder(nn.Module):
    """One transformer layer, and the mean over the tokens."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.query, self.key, self.value = (nn.Linear(width, width) for _ in range(3))
        self.mix = nn.Sequential(nn.Linear(width, width), nn.GELU(), nn.Linear(width, width))
        self.first, self.second = nn.LayerNorm(width), nn.LayerNorm(width)

    def forward(self, x: Tensor) -> Tensor:
        scores = self.query(x) @ self.key(x).mT / x.shape[-1] ** 0.5
        x = self.first(x + scores.softmax(-1) @ self.value(x))
        return self.second(x + self.mix(x)).mean(1)


def inputs(rng: random.Random, *shape: int) -> Tensor:
    """With a drawn spectrum, mean and unit."""
    width = shape[-1]
    spectrum = torch.arange(1.0, width + 1) ** -rng.choice([0, 0.5, 1])
    x = torch.randn(ROWS, *shape) * spectrum @ torch.linalg.qr(torch.randn(width, width))[0]
    mean = rng.choice([0, 0, 1, 3]) * (torch.randn(width) if rng.random() < 0.5 else 1)
    x = x / x.std() + mean
    return x / x.square().mean().sqrt() * rng.choice([0.1, 0.3, 1, 1, 2])


def standard(x: Tensor) -> Tensor:
    return (x - x.mean(0)) / (x - x.mean(0)).std()


def dense(rng: random.Random, *widths: int) -> nn.Sequential:
    bend = rng.choice([nn.ReLU, nn.Tanh, nn.GELU])
    pairs = pairwise(widths)
    return nn.Sequential(*[part for pair in pairs for part in (nn.Linear(*pair), bend())][:-1])


def linear(rng: random.Random, outputs: int) -> tuple[nn.Module, Tensor, Tensor]:
    x = inputs(rng, width := rng.choice([8, 32, 128, 384]))
    return dense(rng, width, outputs), x, dense(rng, width, outputs)(x)


def perceptron(rng: random.Random, outputs: int) -> tuple[nn.Module, Tensor, Tensor]:
    x = inputs(rng, width := rng.choice([8, 16, 48]))
    hidden = [rng.choice([16, 32])] * rng.choice([1, 2])
    teacher = dense(rng, width, 16, outputs)
    return dense(rng, width, *hidden, outputs), x, teacher(2 * standard(x))


def adapter(rng: random.Random, outputs: int) -> tuple[nn.Module, Tensor, Tensor]:
    """The head is new, or already serves a task that is near this one."""
    x, model = inputs(rng, 32), dense(rng, 32, 32, 32, outputs)
    nn.init.normal_(model[0].weight, std=0.2 / float(x.square().mean().sqrt()))
    if rng.random() < 0.5:
        model[4].weight /= model(x).std(0).mean()
        model[4].bias -= model(x).mean(0)
        model[4].requires_grad_(rng.random() < 0.5)
    for place in (0, 2):
        model[place] = LowRank(model[place], rng.choice([2, 4, 8]))
    nn.init.normal_(model[0].up.weight, std=float(model[0].base.weight.std()) * 5)
    scores = model(x)
    nn.init.zeros_(model[0].up.weight)
    return model, x, scores


def autoencoder(rng: random.Random, outputs: int) -> tuple[nn.Module, Tensor, Tensor]:
    x = inputs(rng, width := rng.choice([12, 24, 48]))
    return dense(rng, width, rng.choice([4, 8, 16]), width), x, x


def transformer(rng: random.Random, outputs: int) -> tuple[nn.Module, Tensor, Tensor]:
    """Trained whole, or through adapters and its head."""
    x, encoder = inputs(rng, TOKENS, 16), Encoder(16)
    if rng.random() < 0.5:
        encoder.requires_grad_(False)
        encoder.query, encoder.value = LowRank(encoder.query, 4), LowRank(encoder.value, 4)
    teacher = nn.Sequential(Encoder(16), nn.Linear(16, outputs))
    return nn.Sequential(encoder, nn.Linear(16, outputs)), x, teacher(standard(x))


KINDS: list[Callable] = [linear, perceptron, adapter, autoencoder, transformer]


@torch.no_grad()
def draw(seed: int) -> Task:
    torch.manual_seed(seed)
    rng, kind = random.Random(seed), KINDS[seed % len(KINDS)]
    outputs, noise = rng.choice([1, 2, 2, 4, 10]), rng.choice([0, 0, 0.5, 1])
    model, x, y = kind(rng, outputs)
    order = torch.arange(ROWS)
    if kind is not autoencoder:
        y = standard(y) + noise * torch.randn_like(y)
        if outputs > 1:
            y = y.argmax(1)
            order = y.argsort(stable=True) if rng.random() < 0.2 else order
    agents, batch = rng.choice([1, 2, 4, 4, 8]), rng.choice([4, 8, 16, 32, 64, 256])
    shards = [shard[torch.randperm(len(shard))] for shard in order.chunk(agents)]
    loaders = [[(x[rows], y[rows]) for rows in shard.split(batch)] for shard in shards]
    scale, shift = 10 ** rng.uniform(-3, 3), rng.choice([0, 0, -5, 20])
    name = f"{kind.__name__}, {agents} × {batch}"
    return Task(
        name, model, (x, y), loaders, scale, shift, rng.choice([2000, 4000, 8000]) // agents
    )


class Rows(nn.Module):
    """Reads a digit as a sequence of eight rows."""

    def __init__(self, body: nn.Module, width: int = 16) -> None:
        super().__init__()
        self.embed, self.body, self.head = nn.Linear(8, width), body, nn.Linear(width, 10)
        self.places = nn.Parameter(0.1 * torch.randn(8, width))

    def forward(self, x: Tensor) -> Tensor:
        states = self.body(self.embed(x.view(-1, 8, 8)) + self.places)
        return self.head(states[0][:, -1] if isinstance(states, tuple) else states.mean(1))


def convolutional() -> nn.Module:
    first, second = nn.Conv2d(1, 8, 3), nn.Conv2d(8, 16, 3, stride=2)
    body = first, nn.ReLU(), second, nn.ReLU()
    return nn.Sequential(nn.Unflatten(1, (1, 8, 8)), *body, nn.Flatten(), nn.Linear(64, 10))


def attending() -> nn.Module:
    return Rows(nn.TransformerEncoderLayer(16, 2, 32, dropout=0.0, batch_first=True))


def recurrent() -> nn.Module:
    return Rows(nn.RNN(16, 16, batch_first=True))


def digits(make: Callable[[], nn.Module], by_label: bool) -> Task:
    from sklearn.datasets import load_digits

    pixels, y = map(torch.tensor, load_digits(return_X_y=True))
    x = pixels.float() / 16
    torch.manual_seed(0)
    shards = (y.argsort(stable=True) if by_label else torch.randperm(len(x))).chunk(4)
    rows = [shard[torch.randperm(len(shard))].split(32)[:-1] for shard in shards]
    loaders = [[(x[batch], y[batch]) for batch in own] for own in rows]
    name = f"digits, {make.__name__}" + ", sorted shards" * by_label
    return Task(name, make().eval(), (x, y), loaders, 1, 0, 2000)

"""`dpoem.fit` against MeZO and FZOO at their best rates, and its cost against inference's.

python benchmarks/training.py [family] [loss] [ablation] [cost]

The rivals' results are kept in dpoem's cache folder.
"""

from __future__ import annotations

import math
import multiprocessing
import resource
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from unittest.mock import patch

import psutil
import torch
import training_tasks as tasks
from common import machine, print_table, seconds
from joblib import Memory, Parallel, delayed
from torch import Tensor, nn
from torch.nn import functional as F
from training_rivals import best_fall, fall, fzoo, mezo
from training_tasks import Task

from dpoem import fit
from dpoem.storage import cache_dir
from dpoem.training.steps import CurvatureStep

AGENTS, COST_ROUNDS = 4, 40
FAMILY = [partial(tasks.draw, seed) for seed in range(20)]  # the design used 1000 to 1214
DIGITS = [
    partial(tasks.digits, tasks.convolutional, False),
    partial(tasks.digits, tasks.convolutional, True),
    partial(tasks.digits, tasks.recurrent, False),
    partial(tasks.digits, tasks.attending, False),
]
ABLATIONS = {
    "None": {"FALLS": CurvatureStep.FALLS},
    "The gain stays at its floor": {"FALLS": 0},
    "The gain is 10κ, whatever the fall": {"FALLS": 0, "LEAST_GAIN": 10},
    "No term for few parameters": {"FEW": 0},
    "No cap on the step": {"MOST_STEP": math.inf},
}


@torch.no_grad()
def compare(make: Callable[[], Task], constants: dict) -> tuple[str, float, float, float]:
    """The task's name, and the falls of its loss under fit, MeZO and FZOO."""
    warnings.simplefilter("ignore", RuntimeWarning)
    task = make()
    with patch.multiple(CurvatureStep, **constants):
        own = fall(task, partial(fit, task.model, task.loaders, task.loss, rounds=task.rounds))
    calls = math.ceil(2.1 * task.rounds + 10) * len(task.loaders)  # no fewer than fit's
    cached = Memory(cache_dir() / "rivals", verbose=0).cache(best_fall)
    return task.name, own, *(cached(rival, make, calls) for rival in (mezo, fzoo))


def compare_falls(makers: list, ablations: list[str]) -> None:
    summary = []
    for ablation in ablations:
        rows = Parallel(-1)(delayed(compare)(make, ABLATIONS[ablation]) for make in makers)
        if len(ablations) == 1:
            shown = [[name, *(f"{fall:.3f}" for fall in falls)] for name, *falls in rows]
            print_table(["Task, agents × batch", "Fall with fit", "MeZO", "FZOO"], shown)
        summary.append([ablation])
        for column in (2, 3):
            ratios = [row[1] / row[column] for row in rows]
            mean = statistics.geometric_mean(max(ratio, 0.01) for ratio in ratios)
            summary[-1] += (f"{x:.2f}" for x in (mean, statistics.median(ratios), min(ratios)))
    spread = "Median", "Worst"
    print_table(["Change", "fit ÷ MeZO, mean", *spread, "fit ÷ FZOO, mean", *spread], summary)


def classify(model: nn.Module, batch: tuple) -> Tensor:
    return F.cross_entropy(model(batch[0]), batch[1])


def large_model(name: str) -> tuple[nn.Module, tuple]:
    if name == "Perceptron":
        hidden = [layer for _ in range(5) for layer in (nn.Linear(2048, 2048), nn.ReLU())]
        model, x = nn.Sequential(*hidden, nn.Linear(2048, 10)), torch.randn(16, 2048)
    else:
        layers = [nn.TransformerEncoderLayer(384, 12, 1536, batch_first=True) for _ in range(6)]
        head = nn.Flatten(), nn.Linear(16 * 384, 10)
        model = nn.Sequential(nn.Embedding(30522, 384), *layers, *head)
        x = torch.randint(30522, (8, 16))
    return model.eval(), (x, torch.randint(10, (len(x),)))


@torch.no_grad()
def cost(name: str, lr: float | None) -> list[object]:
    """In a new process, since a peak cannot be reset. Memory counts from after the imports."""
    torch.set_num_threads(1)
    fit(nn.Linear(64, 10), [[(torch.ones(1, 64), torch.tensor([0]))]], classify, rounds=2)
    before = psutil.Process().memory_info().rss
    model, batch = large_model(name)

    def peak() -> float:
        unit = 1 if sys.platform == "darwin" else 1024
        return (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit - before) / 2**20

    forward = statistics.mean(seconds(lambda: classify(model, batch)) for _ in range(30))
    inference, began = peak(), time.perf_counter()
    result = fit(model, [[batch]] * AGENTS, classify, rounds=COST_ROUNDS, lr=lr, progress=False)
    passes = (time.perf_counter() - began) / forward
    return [
        f"{name}, {sum(p.numel() for p in model.parameters()) / 1e6:.0f} million",
        lr or "none",
        f"{inference:.0f}",
        f"{peak() / inference:.2f}",
        f"{1000 * forward:.0f}",
        f"{passes / result.nfev:.2f}",
        f"{passes / (2 * AGENTS * COST_ROUNDS):.2f}",
    ]


def compare_costs() -> None:
    rows, fresh = [], multiprocessing.get_context("spawn")
    for name, lr in (("Perceptron", None), ("Perceptron", 1e-5), ("Transformer", None)):
        with ProcessPoolExecutor(1, fresh) as pool:
            rows.append(pool.submit(cost, name, lr).result())
    memory = "Inference, MB", "Peak ÷ inference's"
    times = "A pass, ms", "Time ÷ its passes'", "Time ÷ two passes an agent and round"
    print_table(["Model", "lr", *memory, *times], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    torch.set_num_threads(1)
    print(machine(), end="\n\n")
    parts = {
        "family": partial(compare_falls, FAMILY, ["None"]),
        "loss": partial(compare_falls, DIGITS, ["None"]),
        "ablation": partial(compare_falls, FAMILY, list(ABLATIONS)),
        "cost": compare_costs,
    }
    for part in sys.argv[1:] or parts:
        parts[part]()

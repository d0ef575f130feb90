"""`dpoem.fit` without a rate and with constant ones, on noisy batches and a pretrained encoder.

python benchmarks/training_sentences.py FOLDER [logistic] [easy] [head] [layer]

The folder holds SST-2 as train.tsv and dev.tsv. The encoder's frozen layers run once, and their
outputs are kept in dpoem's cache folder.
"""

from __future__ import annotations

import itertools
import sys
import warnings
from copy import deepcopy
from pathlib import Path

import torch
from common import machine, print_table
from joblib import Memory, Parallel, delayed
from torch import nn
from transformers import AutoModel, AutoTokenizer

from dpoem import fit
from dpoem.storage import cache_dir

sys.path.append(str(Path(__file__).parents[1] / "examples"))
import finetune_sentences as example

MODEL = "sentence-transformers/all-MiniLM-L6-v2"
WORDS = "bad awful terrible dull boring poor", "good great wonderful fun lovely fine"


def pretrained() -> tuple:
    return AutoModel.from_pretrained(MODEL), AutoTokenizer.from_pretrained(MODEL)


def states(path: Path) -> tuple:
    """Packed, since many small tensors are slow to store."""
    rows = example.before_last_layer(*pretrained(), example.read(path))
    words, labels = zip(*rows, strict=True)
    return torch.cat(words), list(map(len, words)), torch.stack(labels)


def sentences(folder: Path) -> list[list]:
    cached = Memory(cache_dir() / "sentences", verbose=0).cache(states)
    parts = [cached(folder / name) for name in ("train.tsv", "dev.tsv")]
    return [list(zip(x.split(lengths), y, strict=True)) for x, lengths, y in parts]


def final_loss(model: nn.Module, data: tuple, batch: int, **options: object) -> str:
    x, y = data
    loaders = [list(zip(x[k::4].split(batch), y[k::4].split(batch), strict=True)) for k in range(4)]
    before = example.loss(model, data)
    fit(model, loaders, example.loss, **options)
    return f"{before:.3f} to {example.loss(model, data):.3f}"


def logistic(folder: Path, lr: float | None) -> str:
    x = torch.randn(8000, 384)
    y = torch.bernoulli(torch.sigmoid(0.1 * x @ torch.randn(384)))
    torch.manual_seed(1)
    return final_loss(nn.Linear(384, 1), (x, y), 32, rounds=3000, lr=lr)


def easy(folder: Path, lr: float | None) -> str:
    """Adapters on the first layer and a new head tell short praise from short blame."""
    encoder, tokenizer = pretrained()
    nouns, verbs = ("movie", "plot", "story", "cast", "music"), ("was", "is", "seems", "felt")
    rows = [
        (f"the {noun} {verb} {word}", float(label))
        for label, words in enumerate(WORDS)
        for noun, verb, word in itertools.product(nouns, verbs, words.split())
    ]
    texts, labels = zip(*(rows[k] for k in torch.randperm(len(rows))), strict=True)
    x = encoder.embeddings(tokenizer(list(texts), return_tensors="pt").input_ids)
    layer = example.Embed(encoder.encoder.layer[0])
    model = nn.Sequential(layer, nn.LayerNorm(384, elementwise_affine=False), nn.Linear(384, 1))
    return final_loss(model, (x, torch.tensor(labels)), 6, rounds=1000, lr=lr)


def accuracy(folder: Path, lr: float | None, whole: bool) -> str:
    encoder, tokenizer = pretrained()
    model, embed = example.first_head(encoder, tokenizer), example.Embed(encoder.encoder.layer[-1])
    if whole:
        traces = [
            example.tune(nn.Sequential(embed, model), *sentences(folder), 8, rounds=2000, lr=lr)
        ]
    else:
        embeddings = [example.embedded(embed, rows) for rows in sentences(folder)]
        traces = [
            example.tune(deepcopy(model), *embeddings, 32, rounds=12_000, lr=lr, seed=seed)
            for seed in range(3)
        ]
    ends = [trace.iloc[-1] for trace in traces]
    shown = ", ".join(f"{end.test_accuracy:.1%} (loss {end.test_loss:.3f})" for end in ends)
    return f"{traces[0].test_accuracy.iloc[0]:.1%} to {shown}"


# The task, its further arguments, and the constant rates
TASKS = {
    "layer": (accuracy, (True,), ()),
    "easy": (easy, (), (0.001, 0.003, 0.01)),
    "head": (accuracy, (False,), (0.03, 0.1, 0.3)),
    "logistic": (logistic, (), (0.0003, 0.001, 0.003)),
}


@torch.no_grad()
def run(name: str, folder: Path, lr: float | None) -> list[object]:
    warnings.simplefilter("ignore", RuntimeWarning)
    torch.manual_seed(0)
    task, arguments, _ = TASKS[name]
    return [name, lr or "none", task(folder, lr, *arguments)]


if __name__ == "__main__":
    folder, names = Path(sys.argv[1]), sys.argv[2:] or TASKS
    print(machine(), end="\n\n")
    runs = [delayed(run)(name, folder, lr) for name in names for lr in (None, *TASKS[name][2])]
    print_table(["Task", "lr", "Loss, or development accuracy"], Parallel(-1)(runs))

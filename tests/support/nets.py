"""Small nets and data for `fit`. Run as a script, it is one process of a distributed fit."""

import os
import pickle
import sys
import warnings
from pathlib import Path

import networkx as nx
import torch
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

import dpoem


def net(dtype=torch.float32, extras=False, seed=0):
    torch.manual_seed(seed)
    middle = [nn.BatchNorm1d(16), nn.Dropout(0.2)] if extras else []
    return nn.Sequential(nn.Linear(8, 16), *middle, nn.ReLU(), nn.Linear(16, 3)).to(dtype)


def counting_net(extras=False):
    """The start of the stored logs, which depends on no generator."""
    model = net(extras=extras)
    count = torch.arange(float(sum(parameter.numel() for parameter in model.parameters())))
    nn.utils.vector_to_parameters((count * 37 % 64 - 32) / 128, model.parameters())
    return model


def data(dtype=torch.float32):
    x = torch.randn(192, 8, generator=torch.Generator().manual_seed(1))
    return (x + 2).to(dtype), x[:, :3].argmax(1)


def loaders(dtype=torch.float32, shuffle=False):
    """Three agents, with 2, 3 and 7 batches."""
    shards = zip(*(part.split([32, 48, 112]) for part in data(dtype)), strict=True)
    made = [DataLoader(TensorDataset(*shard), 16, shuffle=shuffle) for shard in shards]
    return made if shuffle else [list(loader) for loader in made]


def loss(model, batch):
    return nn.functional.cross_entropy(model(batch[0]), batch[1])


@torch.no_grad()
def full_loss(model):
    return float(loss(model, data(next(model.parameters()).dtype)))


def state(model):
    return {name: tensor.clone() for name, tensor in model.state_dict().items()}


def assert_equal(ours, theirs):
    ours, theirs = (state(m) if isinstance(m, nn.Module) else m for m in (ours, theirs))
    torch.testing.assert_close(ours, theirs, rtol=0, atol=0)


def costs(result):
    return result.trace.drop(columns="seconds")


def ring_fit(nodes, dtype=torch.float32, model=None, loss=loss, rounds=45, **options):
    model = model or net(dtype, extras=True)
    own = {node: loaders(dtype, shuffle=True)["abc".index(node)] for node in nodes}
    result = dpoem.fit(model, own, loss, nx.path_graph("abc"), rounds=rounds, **options)
    return state(model), result


CASES = {
    "float32": {},
    "bfloat16": {"dtype": torch.bfloat16},
    "going back": {"lr": 100.0},
    "failing links": {"drop": 0.3},
}


def _in_one_of_two_processes(rank, folder):
    def message(**options):
        try:
            ring_fit(nodes, **options)
        except dpoem.DpoemError as error:
            return str(error)

    nodes = ["ac", "b"][rank]
    answers = {name: ring_fit(nodes, **options) for name, options in CASES.items()}
    path = folder / f"log{rank}.npz"
    answers["stopped"] = ring_fit(nodes, checkpoint=path, callback=lambda p: rank and p.round == 7)
    answers["late"] = ring_fit(nodes, max_seconds=1e-9 if rank else None)[1]
    answers["continued"] = ring_fit(nodes, checkpoint=path)
    in_rank_order = [loaders(shuffle=True)[:2], loaders(shuffle=True)[2:]][rank]
    model = net(extras=True)
    result = dpoem.fit(model, in_rank_order, loss, nx.path_graph("abc"), rounds=45)
    answers["lists"] = state(model), result
    answers["other model"] = message(model=net(extras=True, seed=rank))
    answers["error"] = message(loss=lambda model, batch: loss(model, batch) + 1 / (1 - rank))
    (folder / f"{rank}.pickle").write_bytes(pickle.dumps(answers))


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    _in_one_of_two_processes(int(os.environ["RANK"]), Path(sys.argv[1]))

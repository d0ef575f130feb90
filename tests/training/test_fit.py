import random
from collections import Counter

import networkx as nx
import numpy as np
import pytest
import torch
from support import nets
from torch import nn

import dpoem
from dpoem.training import directions


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16, torch.float64])
def test_it_trains_with_no_learning_rate(dtype):
    model = nets.net(dtype)
    result = dpoem.fit(model, nets.loaders(dtype), nets.loss, rounds=300)
    assert nets.full_loss(model) < 0.5 < 1 < nets.full_loss(nets.net(dtype))
    assert (result.finished, result.rounds, result.warnings) == (True, 300, [])
    assert all(parameter.grad is None for parameter in model.parameters())


def test_the_units_of_the_loss_do_not_matter():
    plain, scaled = nets.net(), nets.net()
    dpoem.fit(plain, nets.loaders(), nets.loss, rounds=30)
    dpoem.fit(scaled, nets.loaders(), lambda *both: 2.0**-20 * nets.loss(*both), rounds=30)
    nets.assert_equal(plain, scaled)


def test_a_learning_rate_gives_mezos_step():
    model, gradient, probes = nn.Linear(5, 1, bias=False).double(), torch.arange(5.0), []
    start = model.weight.detach()[0].clone()

    def loss(model, batch):
        probes.append(model.weight[0].clone())
        return model.weight[0] @ gradient.double()

    dpoem.fit(model, [[0], [0]], loss, rounds=1, lr=0.01)
    z = torch.stack([probes[0] - start, probes[2] - start]) / 1e-3
    assert not torch.equal(z[0], z[1])
    torch.testing.assert_close(probes[1], start - 1e-3 * z[0])
    torch.testing.assert_close(model.weight[0], start - 0.01 * (z @ gradient.double()) @ z / 2)


def test_a_second_fit_tries_other_directions():
    model, moves = nn.Linear(64, 1, bias=False), []
    for _ in range(2):
        before = model.weight.detach().clone()
        dpoem.fit(model, [[0]], lambda model, _: model.weight[0, 0], rounds=1, lr=0.01)
        moves.append((model.weight - before).sign())
    assert 0 < (moves[0] == moves[1]).sum() < 64


def test_every_call_and_float_is_counted():
    calls = []
    result = dpoem.fit(
        nets.net(),
        nets.loaders(),
        lambda *both: calls.append(1) or nets.loss(*both),
        nx.path_graph(3),
        rounds=25,
    )
    # Two values a round, and a third in rounds 1, 2, 3, 11 and 21. The last check makes one
    # call and sends two values. Each value goes to two other agents, over at most two links.
    last = result.trace.iloc[-1]
    assert len(calls) == result.nfev == last.oracle_calls == 3 * (50 + 5 + 1)
    assert last.floats_sent == 3 * 2 * (50 + 5 + 2) == last.bits_sent / 64
    assert last.comm_rounds == 2 * 26
    assert list(result.trace["round"]) == [10, 20, 25]


def test_frozen_layers_stay_and_a_low_rank_adapter_learns():
    class Adapted(nn.Module):
        def __init__(self):
            super().__init__()
            self.base = nets.net().requires_grad_(False)
            self.down, self.up = nn.Linear(8, 3, bias=False), nn.Parameter(torch.zeros(3, 3))

        def forward(self, x):
            return self.base(x) + self.down(x) @ self.up

    model = Adapted()
    dpoem.fit(model, nets.loaders(), nets.loss, rounds=300)
    nets.assert_equal(model.base, nets.net())
    assert nets.full_loss(model) < 0.6


def test_tied_weights_are_one_parameter():
    def make(tied):
        torch.manual_seed(0)
        layers = nn.ModuleList([nn.Linear(8, 3, bias=False)])
        if tied:
            layers.append(nn.Linear(8, 3, bias=False))
            layers[1].weight = layers[0].weight
        dpoem.fit(layers, nets.loaders(), lambda m, batch: nets.loss(m[-1], batch), rounds=20)
        return layers

    tied = make(True)
    assert tied[0].weight is tied[1].weight
    assert torch.equal(tied[1].weight, make(False)[0].weight)


def test_a_pair_shares_its_batch_and_its_randomness_and_short_loaders_start_again():
    seen = []

    def loss(model, batch):
        mask = nn.functional.dropout(torch.ones(64)).tolist()
        seen.append((batch.pop("name"), tuple(mask), random.random(), np.random.rand()))
        return model.weight.square().sum()

    loaders = [[{"name": name} for name in names] for names in ("a", "bcd")]
    dpoem.fit(nn.Linear(2, 1), loaders, loss, rounds=4, lr=0.01)
    probes = seen[:16]
    assert probes[::2] == probes[1::2]
    assert "".join(name for name, *_ in probes[::2]) == "abacadab"
    assert len({mask for _, mask, *_ in probes}) == 8


def test_modes_and_generators_are_left_as_they_were():
    model, modes, loaders = nets.net(extras=True), Counter(), nets.loaders()
    model[1].eval()
    before = torch.get_rng_state(), random.getstate(), np.random.get_state()[1]

    def evaluate(model):
        modes["evaluate", model[2].training] += 1

    def loss(model, batch):
        modes["loss", model[2].training] += 1
        return nets.loss(model, batch)

    dpoem.fit(model, loaders, loss, rounds=5, evaluate=evaluate, evaluate_every=2)
    assert set(modes) == {("evaluate", False), ("loss", True)}
    assert [layer.training for layer in model] == [True, False, True, True, True]
    assert torch.equal(torch.get_rng_state(), before[0])
    assert random.getstate() == before[1]
    assert (np.random.get_state()[1] == before[2]).all()
    assert not model[1].running_mean.any()


def test_batch_norm_ends_with_the_mean_statistics_of_all_agents():
    model = nets.net(extras=True)
    batches = [loader[0] for loader in nets.loaders()]
    dpoem.fit(model, [[batch] for batch in batches], nets.loss, rounds=12)
    inputs = torch.stack([model[0](x) for x, _ in batches]).detach()
    torch.testing.assert_close(model[1].running_mean, inputs.mean((0, 1)))
    torch.testing.assert_close(model[1].running_var, inputs.var(1).mean(0))
    assert (model[1].num_batches_tracked, model[1].momentum) == (0, 0.1)


def test_statistics_that_suit_no_agent_are_reported():
    x, y = nets.data()
    with pytest.warns(RuntimeWarning, match="running statistics"):
        dpoem.fit(nets.net(extras=True), [[(x - 50, y)], [(x + 50, y)]], nets.loss, rounds=20)


def test_other_buffers_keep_their_values_and_are_named():
    def loss(model, batch):
        model.count += 1
        model.last = batch[0].mean()
        return nets.loss(model, batch)

    model = nets.net()
    for name in ("count", "last"):
        model.register_buffer(name, torch.zeros(()))
    with pytest.warns(RuntimeWarning, match="writes to count, last, and"):
        dpoem.fit(model, nets.loaders(), loss, rounds=2)
    assert model.count == model.last == 0


def test_the_hooks_see_the_run_and_a_callback_stops_it(capsys):
    model, seen = nets.net(), []
    result = dpoem.fit(
        model,
        nets.loaders(),
        nets.loss,
        rounds=100,
        evaluate=lambda model: {"loss": nets.full_loss(model), "one": 1},
        evaluate_every=15,
        callback=lambda now: seen.append(now.round) or now.round == 32,
        callback_every=8,
        progress=True,
    )
    assert (seen, result.rounds, result.finished) == ([8, 16, 24, 32], 32, False)
    scored = result.trace.dropna(subset="one")
    assert list(scored["round"]) == [0, 15, 30, 32]
    assert scored.evaluation_loss.iloc[0] == nets.full_loss(nets.net())
    assert scored.evaluation_loss.iloc[-1] == nets.full_loss(model)
    assert "32/100" in capsys.readouterr().err


@pytest.mark.parametrize("lr", [None, 0.002])
def test_a_large_model_is_probed_a_window_at_a_time(lr, monkeypatch):
    monkeypatch.setattr(directions, "_MOST_ENTRIES_OF_ONE_TENSOR", 16)
    monkeypatch.setattr(directions, "_MOST_ENTRIES_OF_ALL_TENSORS", 16)
    model = nn.ParameterList([torch.ones(8, 8), torch.ones(1, 40), torch.ones(())])
    point, moved = [torch.ones(105)], []

    def flat():
        return nn.utils.parameters_to_vector(model)

    def loss(model, batch):
        moved.append(int((flat() != point[-1]).sum()))
        return flat().square().sum()

    dpoem.fit(model, [[0]] * 2, loss, rounds=800, lr=lr, callback=lambda _: point.append(flat()))
    assert max(moved) <= 24
    assert flat().square().sum() < 40
    assert (flat() != 1).all()


def test_it_works_inside_autocast():
    model = nets.net()
    with torch.autocast("cpu"):
        dpoem.fit(model, nets.loaders(), nets.loss, rounds=200)
    assert nets.full_loss(model) < 0.75


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": "net"}, "must be a torch.nn.Module"),
        ({"model": nets.net().requires_grad_(False)}, "requires a gradient"),
        ({"model": nn.LazyLinear(3)}, "no values yet"),
        ({"model": nn.ParameterList([torch.tensor([torch.nan])])}, "hold NaN"),
        ({"loaders": []}, "one iterable of batches for each agent"),
        ({"loaders": nets.loaders(shuffle=True)[0]}, r"as in \[loader\]"),
        ({"loaders": [3]}, "iterable of batches, not 3"),
        ({"loaders": [[]]}, "agent 0 has no batch"),
        ({"loaders": [iter(nets.loaders()[0])]}, "ran out after 2 batches"),
        ({"loaders": {"a": [1]}, "graph": nx.path_graph("ab")}, "no loader for node 'b'"),
        ({"graph": nx.cycle_graph(4)}, "3 loaders but 4 nodes"),
        ({"graph": nx.empty_graph(3)}, "connected"),
        ({"loss": None}, "loss must be a function"),
        ({"loss": nn.CrossEntropyLoss()}, r"called as loss\(model, batch\)"),
        ({"loss": lambda model, batch: model(batch[0])}, r"not Tensor of shape \(16, 3\)"),
        ({"loss": lambda model, batch: None}, "one number, not NoneType"),
        ({"evaluate": lambda model: "good"}, "number or a dict of numbers"),
        ({"rounds": -1}, "rounds must be a whole number"),
        ({"lr": 0}, "lr must be a positive number"),
        ({"learning_rate": 0.1}, "learning_rate"),
        ({"callback": 10}, "callback must be a function"),
        ({"links": "ring"}, "links must be a dpoem.Links"),
        ({"checkpoint": True}, "must be a path"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {"model": nets.net(), "loaders": nets.loaders(), "loss": nets.loss, "rounds": 5}
    with pytest.raises(dpoem.InputError, match=message):
        dpoem.fit(**arguments | change)

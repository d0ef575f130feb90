"""Models and loaders as people write them."""

import math
from unittest.mock import Mock

import pytest
import torch
from support import nets
from torch import nn
from torch.utils.data import BatchSampler, DataLoader, DistributedSampler

import dpoem

SPECTRAL_NORMS = [nn.utils.parametrizations.spectral_norm, nn.utils.spectral_norm]


def trained(model, rounds=30, **options):
    return dpoem.fit(model, nets.loaders(), nets.loss, rounds=rounds, **options)


def new_storage(layer, inputs, most=100.0):
    layer.weight.data = torch.renorm(layer.weight.data, 2, 0, most)


def new_parameter(layer, inputs):
    layer.weight = nn.Parameter(layer.weight.clone())


@pytest.mark.parametrize("replace", [new_storage, new_parameter])
def test_a_layer_that_replaces_its_weight_trains_as_a_plain_one(replace):
    model, plain = nets.net(), nets.net()
    model[0].register_forward_pre_hook(replace)
    trained(model)
    trained(plain)
    nets.assert_equal(model, plain)


def test_a_max_norm_that_binds_is_trained_through_and_rebuilt():
    model = nets.net()
    model[0].register_forward_pre_hook(lambda *both: new_storage(*both, most=0.5))
    log = trained(model, 200).checkpoint
    nets.assert_equal(dpoem.rebuild(nets.net(), log), model)
    assert nets.full_loss(model) < 0.8


@pytest.mark.parametrize(
    "move", [lambda model: model.double().float(), nn.Module.double], ids=["and back", "for good"]
)
def test_a_hook_may_move_the_model(move):
    model, plain = nets.net(extras=True), nets.net(extras=True)
    trained(
        model,
        evaluate=lambda model: move(model) and 0,
        callback=lambda now: not move(now.model),
        evaluate_every=10,
    )
    trained(plain)
    nets.assert_equal(model, plain)


@pytest.mark.parametrize("training", [True, False])
@pytest.mark.parametrize("normed", SPECTRAL_NORMS)
def test_spectral_norm_stays_one_and_is_in_the_log(normed, training, tmp_path):
    def make():
        model = nets.net()
        normed(model[0])
        model(nets.data()[0])
        return model.train(training)

    trained(model := make(), 80)
    trained(make(), 40, checkpoint=tmp_path / "log")
    trained(continued := make(), 80, checkpoint=tmp_path / "log")
    nets.assert_equal(continued, model)
    nets.assert_equal(dpoem.rebuild(make(), tmp_path / "log"), model)
    nets.full_loss(model.eval())
    assert torch.linalg.matrix_norm(model[0].weight, 2).item() == pytest.approx(1, abs=0.03)


def test_spectral_norm_outlasts_an_overflow():
    model = nets.net()
    SPECTRAL_NORMS[0](model[0])
    with pytest.warns(RuntimeWarning):
        trained(model, lr=1e40)
    assert math.isfinite(nets.full_loss(model))


def test_an_orthogonal_layer_stays_so_or_is_named():
    def make(**options):
        model = nets.net()
        nn.utils.parametrizations.orthogonal(model[0], **options)
        return model

    with pytest.warns(RuntimeWarning, match=r"0\.weight: .* Householder .*cayley"):
        trained(make(), 5)
    (frozen := make())[0].requires_grad_(False)
    for model in (frozen, make(orthogonal_map="cayley")):
        assert not trained(model).warnings
        assert torch.linalg.svdvals(model[0].weight).min().item() == pytest.approx(1, abs=1e-5)


def test_a_killed_runs_log_has_batch_norms_statistics_or_says_that_it_has_not(tmp_path):
    def kill(now):
        (tmp_path / str(now.round)).write_bytes((tmp_path / "log").read_bytes())

    options = {"checkpoint_every": 50, "callback": kill, "callback_every": 50}
    trained(nets.net(extras=True), 101, checkpoint=tmp_path / "log", **options)
    trained(whole := nets.net(extras=True), 100)
    nets.assert_equal(dpoem.rebuild(nets.net(extras=True), tmp_path / "100"), whole)
    with pytest.warns(RuntimeWarning, match="statistics are older .* rounds=50"):
        dpoem.rebuild(nets.net(extras=True), tmp_path / "50")
    trained(repaired := nets.net(extras=True), 50, checkpoint=tmp_path / "50")
    nets.assert_equal(dpoem.rebuild(nets.net(extras=True), tmp_path / "50"), repaired)


def test_a_log_serves_the_model_with_and_without_a_compilers_wrapper():
    def wrapped(model):
        """Names its parts as torch.compile does, which takes seconds to import."""
        wrapper = nn.Sequential()
        wrapper.add_module("_orig_mod", model)
        return wrapper

    first, second, third = (nets.net(extras=True) for _ in range(3))
    logs = trained(wrapped(first)).checkpoint, trained(second).checkpoint
    nets.assert_equal(dpoem.rebuild(nets.net(extras=True), logs[0]), first)
    dpoem.rebuild(wrapped(third), logs[1])
    nets.assert_equal(third, first)
    (other := nets.net(extras=True))[1] = nn.LayerNorm(16)
    with pytest.raises(dpoem.InputError, match=r"buffer 1\.running_mean"):
        dpoem.rebuild(other, logs[1])


@pytest.mark.parametrize("batched", [False, True])
def test_a_sampler_is_told_each_epoch(batched):
    def loss(model, batch):
        seen.append(batch.tolist())
        return model.weight.square().sum()

    rows, seen, expected = range(8), [], []
    sampler = DistributedSampler(rows, 1, 0)
    for epoch in range(3):
        sampler.set_epoch(epoch)
        expected.append(list(sampler))
    loader = DataLoader(rows, 8, sampler=sampler)
    if batched:
        loader = DataLoader(rows, batch_sampler=BatchSampler(sampler, 8, False))
    dpoem.fit(nn.Linear(2, 1), [loader], loss, rounds=3, lr=0.01)
    assert seen[:6:2] == expected


def test_processes_are_joined_on_the_cpu_wherever_the_model_is(monkeypatch):
    join = Mock(side_effect=KeyError)
    monkeypatch.setattr("dpoem.api.fit.processes", join)
    model = nn.Sequential(nn.Linear(8, 8, device="meta").requires_grad_(False), nets.net())
    with pytest.raises(KeyError):
        trained(model)
    assert join.call_args.args[0] == "cpu"

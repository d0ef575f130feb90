"""The step rule, on the kinds of task that mislead one."""

import pytest
import torch
from support import nets
from torch import nn

import dpoem


@torch.no_grad()
def test_noisy_batches_do_not_raise_the_loss():
    torch.manual_seed(0)
    x = torch.randn(8000, 384)
    y = torch.bernoulli(torch.sigmoid(0.1 * x @ torch.randn(384)))

    def loss(model, batch):
        return nn.functional.binary_cross_entropy_with_logits(model(batch[0])[:, 0], batch[1])

    torch.manual_seed(1)
    model = nn.Linear(384, 1)
    loaders = [list(zip(x[k::4].split(32), y[k::4].split(32), strict=True)) for k in range(4)]
    dpoem.fit(model, loaders, loss, rounds=3000)
    assert loss(model, (x, y)) < 0.61  # from 0.71; MeZO's best rate gives about 0.60


@pytest.mark.parametrize("shift", [-8.0, 1000.0])
def test_a_constant_in_the_loss_does_not_matter(shift):
    plain, shifted, loaders = (
        nets.net(torch.double),
        nets.net(torch.double),
        nets.loaders(torch.double),
    )
    dpoem.fit(plain, loaders, nets.loss, rounds=100)
    dpoem.fit(shifted, loaders, lambda *both: nets.loss(*both) + shift, rounds=100)
    torch.testing.assert_close(nets.state(shifted), nets.state(plain), rtol=0, atol=1e-4)


def test_parameters_that_barely_touch_the_loss_do_not_stall_the_others():
    def loss(model, batch):
        return nets.loss(model[1], batch) + 1e-5 * model[0].weight.sum()

    model = nn.Sequential(nn.Linear(8, 8), nets.net())
    dpoem.fit(model, nets.loaders(), loss, rounds=300)
    assert nets.full_loss(model[1]) < 0.5

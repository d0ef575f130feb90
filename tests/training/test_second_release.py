"""Logs of 40 rounds, with the models that the second release had after 40 and after 60."""

import pickle
import shutil
from functools import partial

import pytest
import torch
from numpy.testing import assert_array_equal
from support import nets
from support.commands import STORED

import dpoem
from dpoem.training import Log

FITS = STORED / "release2" / "fit"
first_model = partial(nets.counting_net, extras=True)


@pytest.mark.parametrize(("name", "lr"), [("own_step", None), ("mezo", 0.01)])
def test_a_log_rebuilds_its_model_and_continues(name, lr, tmp_path):
    path = shutil.copy(FITS / f"{name}.npz", tmp_path)
    nets.assert_equal(dpoem.rebuild(first_model(), path), torch.load(FITS / f"{name}.pt"))
    before = nets.full_loss(dpoem.rebuild(first_model(), path).eval())
    dpoem.fit(model := first_model(), nets.loaders(), nets.loss, rounds=60, lr=lr, checkpoint=path)
    nets.assert_equal(dpoem.rebuild(first_model(), path), model)
    assert_array_equal(Log.load(path).steps[:40], Log.load(FITS / f"{name}.npz").steps)
    assert nets.full_loss(model.eval()) < before
    if lr:  # Without a rate, new rounds follow today's rule. Their last bits are this processor's.
        expected = torch.load(FITS / f"{name}_60.pt")
        torch.testing.assert_close(nets.state(model), expected, rtol=0, atol=1e-3)


@pytest.mark.parametrize("name", ["own_step", "mezo"])
def test_a_pickled_result_opens(name):
    pytest.importorskip("pandas", "3")  # which wrote it
    result = pickle.loads((FITS / f"{name}.pickle").read_bytes())
    assert (result.rounds, result.finished, "rounds=40" in repr(result)) == (40, True, True)
    rebuilt = dpoem.rebuild(first_model(), result.checkpoint)
    nets.assert_equal(rebuilt, torch.load(FITS / f"{name}.pt"))

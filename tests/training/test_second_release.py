"""Logs of 40 rounds, with the models that the second release had after 40 and after 60."""

import pickle
import shutil
from functools import partial

import pytest
import torch
from support import nets
from support.commands import STORED

import dpoem

FITS = STORED / "release2" / "fit"
first_model = partial(nets.counting_net, extras=True)


@pytest.mark.parametrize(("name", "lr"), [("own_step", None), ("mezo", 0.01)])
def test_a_log_rebuilds_its_model_and_continues(name, lr, tmp_path):
    path = shutil.copy(FITS / f"{name}.npz", tmp_path)
    nets.assert_equal(dpoem.rebuild(first_model(), path), torch.load(FITS / f"{name}.pt"))
    dpoem.fit(model := first_model(), nets.loaders(), nets.loss, rounds=60, lr=lr, checkpoint=path)
    # New rounds call the loss, whose last bits are this processor's.
    expected = torch.load(FITS / f"{name}_60.pt")
    torch.testing.assert_close(nets.state(model), expected, rtol=0, atol=1e-3)


@pytest.mark.parametrize("name", ["own_step", "mezo"])
def test_a_pickled_result_opens(name):
    pytest.importorskip("pandas", "3")  # which wrote it
    result = pickle.loads((FITS / f"{name}.pickle").read_bytes())
    assert (result.rounds, result.finished, "rounds=40" in repr(result)) == (40, True, True)
    rebuilt = dpoem.rebuild(first_model(), result.checkpoint)
    nets.assert_equal(rebuilt, torch.load(FITS / f"{name}.pt"))

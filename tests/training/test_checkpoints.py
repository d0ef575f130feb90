import itertools
import random
import shutil
from unittest.mock import Mock

import numpy as np
import pytest
import torch
from pandas.testing import assert_frame_equal
from support import nets
from support.commands import STORED
from torch import nn

import dpoem
from dpoem.training import Log

pytestmark = pytest.mark.filterwarnings("ignore:The loss")


def run(model, path=None, loss=nets.loss, **options):
    options = {"rounds": 70, "evaluate": nets.full_loss, "evaluate_every": 25} | options
    return dpoem.fit(model, nets.loaders(shuffle=True), loss, checkpoint=path, **options)


@pytest.mark.parametrize("options", [{}, {"lr": 3.0, "drop": 0.3}], ids=["plain", "going back"])
def test_a_run_broken_at_any_moment_goes_on_to_an_unbroken_runs_numbers(options, tmp_path):
    whole = run(reference := nets.net(extras=True), **options)
    assert bool(whole.warnings) == bool(options)
    moments, path, left = random.Random(0), tmp_path / "log", tmp_path / "left"
    for killed in (True, False, True, False):
        calls, fatal = itertools.count(), moments.randrange(30, 130)

        def loss(model, batch, calls=calls, fatal=fatal):
            if next(calls) == fatal:
                shutil.copy(path, left)  # all that a kill would leave
                raise KeyboardInterrupt
            return nets.loss(model, batch)

        with pytest.raises(KeyboardInterrupt):
            run(nets.net(extras=True), path, loss, checkpoint_every=4, **options)
        if killed:
            shutil.copy(left, path)
    for _ in ("continued", "already done"):
        result = run(model := nets.net(extras=True), path, **options)
        nets.assert_equal(model, reference)
        assert_frame_equal(nets.costs(result), nets.costs(whole), check_exact=True)
        assert result.warnings == whole.warnings


def test_the_trained_model_itself_can_go_on_for_more_rounds(tmp_path):
    whole = run(reference := nets.net())
    run(model := nets.net(), tmp_path / "log", rounds=33)
    result = run(model, tmp_path / "log")
    nets.assert_equal(model, reference)
    assert_frame_equal(nets.costs(result), nets.costs(whole), check_exact=True)


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_the_log_rebuilds_the_model_without_data(dtype, tmp_path):
    trained, _ = nets.ring_fit("abc", dtype, checkpoint=tmp_path / "log")
    rebuilt = dpoem.rebuild(nets.net(dtype, extras=True), tmp_path / "log")
    nets.assert_equal(rebuilt, trained)
    nets.assert_equal(dpoem.rebuild(rebuilt, tmp_path / "log"), trained)


def test_rebuilding_never_gives_another_model_in_silence():
    def make(frozen_seed):
        model = nets.net()
        model[0] = nets.net(seed=frozen_seed)[0].requires_grad_(False)
        return model

    def meddle(now):
        now.model[2].bias.zero_()

    log = dpoem.fit(make(1), nets.loaders(), nets.loss, rounds=5, callback=meddle).checkpoint
    with pytest.raises(dpoem.InputError, match="not the model that it began"):
        dpoem.rebuild(make(2), log)
    with pytest.raises(dpoem.RunError, match="changed during its fit"):
        dpoem.rebuild(make(1), log)


def test_the_log_does_not_grow_with_the_model(tmp_path):
    model = nn.Sequential(nn.Linear(8, 20_000), nn.Linear(20_000, 3))
    dpoem.fit(model, nets.loaders(), nets.loss, rounds=10, checkpoint=tmp_path / "log")
    assert (tmp_path / "log").stat().st_size < 3000


@pytest.mark.parametrize("folder", ["fit-1", "fit-2"])
def test_a_stored_log_of_each_format_rebuilds_and_continues(folder, tmp_path):
    path = shutil.copy(STORED / folder / "log.npz", tmp_path)
    trained = torch.load(STORED / folder / "model.pt")
    nets.assert_equal(dpoem.rebuild(nets.counting_net(), path), trained)
    result = dpoem.fit(nets.counting_net(), nets.loaders(), nets.loss, rounds=120, checkpoint=path)
    assert list(result.trace["round"]) == list(range(10, 121, 10))


def test_a_checkpoint_of_another_run_is_refused_and_kept(tmp_path):
    run(nets.net(), path := tmp_path / "log", rounds=5)
    written = path.read_bytes()
    for model, change, message in [
        (nets.net(seed=1), {}, "not the model that it began or ended with"),
        (nets.net(), {"seed": 1}, "made with seed=0"),
        (nets.net(), {"lr": 0.1}, "made with lr=None"),
        (nets.net(), {"rounds": 4}, "has done 5 rounds"),
    ]:
        with pytest.raises(dpoem.InputError, match=message):
            run(model, path, **change)
    assert path.read_bytes() == written


def test_a_file_that_is_no_checkpoint_is_refused_and_kept(tmp_path):
    run(nets.net(), tmp_path / "log", rounds=5)
    torch.save(nets.state(nets.net()), tmp_path / "weights")
    (tmp_path / "cut").write_bytes((tmp_path / "log").read_bytes()[:300])
    (tmp_path / "text").write_text("notes")
    for name in ("weights", "cut", "text"):
        written = (tmp_path / name).read_bytes()
        with pytest.raises(dpoem.InputError, match="is no checkpoint"):
            run(nets.net(), tmp_path / name)
        assert (tmp_path / name).read_bytes() == written
    with pytest.raises(dpoem.InputError, match="Cannot write the checkpoint"):
        run(nets.net(), tmp_path / "text" / "log", loss=lambda *_: pytest.fail("it began"))
    with pytest.raises(dpoem.InputError, match="Cannot read the checkpoint"):
        dpoem.rebuild(nets.net(), tmp_path / "missing")


def test_rebuild_names_what_it_cannot_use(tmp_path):
    result = run(nets.net(), tmp_path / "log", rounds=2)
    np.savez(tmp_path / "other.npz", header='{"kind": "other", "format_version": 1}', steps=[])
    packed = bytearray((tmp_path / "log").read_bytes())
    packed[packed.index(b"PK\1\2") + 10] = 99  # a compression method that zipfile lacks
    (tmp_path / "flipped").write_bytes(packed)
    for model, checkpoint, message in [
        (nets.net(), result, "`.checkpoint`, not the result"),
        (nets.net(), None, "must be a path"),
        (tmp_path / "log", nets.net(), "must be a torch.nn.Module"),
        (nets.net(), tmp_path / "other.npz", "is no checkpoint"),
        (nets.net(), tmp_path / "flipped", "is damaged"),
    ]:
        with pytest.raises(dpoem.InputError, match=message):
            dpoem.rebuild(model, checkpoint)


def test_a_lack_of_memory_is_not_called_damage(monkeypatch):
    monkeypatch.setattr("numpy.load", Mock(side_effect=MemoryError))
    with pytest.raises(MemoryError):
        dpoem.rebuild(nets.net(), STORED / "release2" / "fit" / "mezo.npz")


@pytest.mark.parametrize("lr", [0.01, 3.0], ids=["plain", "going back"])
def test_a_long_log_is_added_to_and_each_save_holds_the_whole_run(lr, tmp_path):
    def check(now):
        files.append(path.read_bytes())
        if now.round < 400:
            nets.assert_equal(dpoem.rebuild(nets.net(), path), now.model)
            rows = Log.load(path).state["books"]["rows"]
            assert [row["round"] for row in rows] == list(range(10, now.round + 1, 10))

    path, files = tmp_path / "log", []
    options = {"checkpoint_every": 20, "callback_every": 20, "evaluate": None}
    run(nets.net(), path, rounds=400, lr=lr, callback=check, **options)
    added = [
        (old, new) for old, new in itertools.pairwise(files) if new.startswith(old) and new != old
    ]
    assert len(added) > len(files) / 2
    old, new = added[-1]
    path.write_bytes(old)
    rounds = Log.load(path).rounds
    for cut in [*range(len(old), len(new), 23), len(new) - 1]:  # a kill during the save
        path.write_bytes(new[:cut])
        assert Log.load(path).rounds == rounds

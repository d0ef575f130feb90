"""NaN, a rising loss, errors and Ctrl-C never leave the model broken."""

import itertools
import math
import signal

import pytest
import torch
from support import nets

import dpoem
from dpoem.training import Weights, weights
from dpoem.training.books import Books
from dpoem.training.directions import tensor_blocks


def spoiled(is_bad, value=math.nan):
    calls = itertools.count(1)
    return lambda model, batch: value if is_bad(next(calls)) else nets.loss(model, batch)


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16, torch.float16])
def test_probes_and_going_back_restore_every_bit(dtype, monkeypatch):
    monkeypatch.setattr(weights, "_MOST_JOURNAL_BYTES_IN_MEMORY", 8)
    model = nets.net(dtype)
    held = Weights(model)
    held.mark()
    held.trust_mark()
    moves = [block.direction(held.shapes, 0, 0, 0) for block in tensor_blocks(held.shapes)]
    for direction in moves:
        plus, minus = held.probe(direction, 0.37, lambda: nets.full_loss(model))
        assert plus != minus
    nets.assert_equal(model, nets.net(dtype))
    for direction in moves:
        held.step(direction, math.inf if len(direction[0][1]) == 3 else 0.37)
        held.mark()
    held.go_back()
    held.close()
    nets.assert_equal(model, nets.net(dtype))


@pytest.mark.parametrize("lr", [3.0, 1e6, 1e30])
def test_a_step_that_is_too_large_is_taken_back_and_shrunk(lr):
    model = nets.net()
    with pytest.warns(RuntimeWarning, match="went back .* the step shrank"):
        result = dpoem.fit(model, nets.loaders(), nets.loss, rounds=300, lr=lr)
    assert nets.full_loss(model) < 0.9 * nets.full_loss(nets.net())
    nets.assert_equal(dpoem.rebuild(nets.net(), result.checkpoint), model)


@pytest.mark.parametrize(("call", "value"), [(2, 1e20), (30, 1e4), (100, -1e4)])
def test_one_wild_value_does_not_freeze_the_run(call, value):
    model = nets.net()
    with pytest.warns(RuntimeWarning, match="huge, NaN or infinite at a probe"):
        dpoem.fit(model, nets.loaders(), spoiled(lambda n: n == call, value), rounds=100)
    assert nets.full_loss(model) < 0.8 * nets.full_loss(nets.net())


@pytest.mark.parametrize("shift", [0, 1e3, -1e3])
@pytest.mark.parametrize(
    ("change", "words"), [(-1, []), (-0.05, ["has hardly fallen,"]), (0.3, ["rose"])]
)
def test_progress_is_judged_against_the_noise_wherever_the_losss_zero_is(change, words, shift):
    losses = [shift + change * k / 50 + 0.05 * (-1) ** k for k in range(50)]
    rows = [{"round": 10 + 10 * k, "loss": loss} for k, loss in enumerate(losses)]
    said = Books(rows=rows).lack_of_progress()
    assert [text.removeprefix("The loss ").partition(" from")[0] for text in said] == words


def test_a_run_that_ends_above_its_start_says_so():
    def loss(model, batch):
        return nets.full_loss(model) + batch / 1000  # too slowly for the run to go back

    with pytest.warns(RuntimeWarning, match="The loss rose from"):
        dpoem.fit(nets.net(), [range(40)], loss, rounds=40, lr=1e-6)


@pytest.mark.parametrize(("rounds", "says"), [(0, False), (3, True), (99, True), (100, False)])
def test_a_run_that_is_too_short_to_judge_says_so(rounds, says):
    result = dpoem.fit(nets.net(), nets.loaders(), nets.loss, rounds=rounds)
    assert ("may have risen" in result.message) == says


def test_one_odd_batch_does_not_freeze_the_run():
    model, rounds = nets.net(), [0]

    def loss(model, batch):
        return nets.loss(model, batch) * (1e6 if rounds[-1] == 12 else 1)

    dpoem.fit(
        model, nets.loaders(), loss, rounds=150, callback=lambda now: rounds.append(now.round)
    )
    assert nets.full_loss(model) < 0.7 * nets.full_loss(nets.net())


@pytest.mark.parametrize("pack", [lambda x: x, lambda x: (x,), lambda x: {"inputs": [x]}])
def test_a_loss_that_works_in_place_changes_neither_the_next_probe_nor_the_data(pack):
    x, seen = torch.ones(2, 3), set()

    def loss(model, batch):
        inputs = batch["inputs"][0] if isinstance(batch, dict) else batch[0]
        inputs /= 4
        seen.add(float(inputs.max()))
        return model(inputs).square().mean()

    dpoem.fit(torch.nn.Linear(3, 1), [[pack(x)]], loss, rounds=3)
    assert seen == {0.25}
    assert x.eq(1).all()


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_scripted_batch_norm_is_refused_before_any_work():
    with pytest.raises(dpoem.InputError, match="scripted batch norm"):
        dpoem.fit(torch.jit.script(torch.nn.BatchNorm1d(3)), nets.loaders(), nets.loss)


def test_the_last_step_is_checked_too():
    model = nets.net()
    with pytest.warns(RuntimeWarning, match="went back"):
        dpoem.fit(model, nets.loaders(), nets.loss, rounds=1, lr=1e6)
    nets.assert_equal(model, nets.net())


@pytest.mark.parametrize("value", [math.nan, math.inf])
@pytest.mark.parametrize(
    "is_bad", [lambda k: k % 37 == 0, lambda k: 400 < k < 430], ids=["now and then", "a burst"]
)
def test_training_outlasts_values_that_are_not_finite(is_bad, value):
    model = nets.net()
    with pytest.warns(RuntimeWarning, match="NaN or infinite"):
        dpoem.fit(model, nets.loaders(), spoiled(is_bad, value), rounds=250)
    assert nets.full_loss(model) < 0.7


def test_a_bad_batch_is_left_out_and_its_agent_is_named():
    model, loaders = nets.net(), nets.loaders()
    loaders[1][0][0][0, 0] = math.nan
    with pytest.warns(RuntimeWarning, match="agent 1 .* in round 1 and 83 more") as caught:
        dpoem.fit(model, loaders, nets.loss, rounds=250)
    assert len(caught) == 1
    assert nets.full_loss(model) < 0.7


def test_a_lasting_nan_ends_the_run_at_a_sound_point():
    model, points = nets.net(), {}
    with pytest.warns(RuntimeWarning) as caught:
        result = dpoem.fit(
            model,
            nets.loaders(),
            spoiled(lambda k: k > 400),
            callback=lambda now: points.update({now.round: nets.state(model)}),
        )
    assert "gave up" in str(caught[-1].message)
    assert not result.finished
    nets.assert_equal(model, points[40])  # round 63 fails, and 41 to 60 vouch for their start


def test_a_loss_that_is_never_finite_is_an_error():
    model = nets.net()
    with pytest.raises(dpoem.RunError, match="from the start"):
        dpoem.fit(model, nets.loaders(), lambda *_: math.nan)
    nets.assert_equal(model, nets.net())


def test_a_loss_that_ignores_the_model_is_reported():
    with pytest.warns(RuntimeWarning, match="depends on its parameters"):
        dpoem.fit(nets.net(), nets.loaders(), lambda *_: 1.0, rounds=20)


def test_data_that_gets_harder_is_not_blamed_on_the_step_for_ever():
    model, calls = nets.net(), itertools.count()
    with pytest.warns(RuntimeWarning, match=r"rose in round \d+, |rose from") as caught:
        dpoem.fit(
            model, nets.loaders(), lambda *b: nets.loss(*b) + 5 * (next(calls) > 400), rounds=300
        )
    assert len(caught) == 2
    assert nets.full_loss(model) < 0.7


@pytest.mark.parametrize("trouble", [KeyboardInterrupt, ZeroDivisionError])
def test_an_error_inside_a_probe_leaves_the_last_rounds_model(trouble):
    def is_bad(call):
        if call > 70:
            raise trouble

    model, reference = nets.net(), nets.net()
    with pytest.raises((KeyboardInterrupt, dpoem.RunError)) as caught:
        dpoem.fit(model, nets.loaders(), spoiled(is_bad), rounds=50)
    # Ten rounds take 69 calls.
    dpoem.fit(reference, nets.loaders(), nets.loss, rounds=10)
    nets.assert_equal(model, reference)
    assert (caught.value.result.rounds, caught.value.result.finished) == (10, False)
    if trouble is ZeroDivisionError:
        assert (caught.value.agent, caught.value.round) == (0, 11)
        assert isinstance(caught.value.__cause__, trouble)


def test_ctrl_c_waits_for_a_step_that_is_half_done(monkeypatch):
    model, reference, step, steps = nets.net(), nets.net(), Weights.step, itertools.count(1)
    dpoem.fit(reference, nets.loaders(), nets.loss, rounds=3, lr=0.01)

    def interrupted(*arguments):
        if next(steps) == 8:
            signal.raise_signal(signal.SIGINT)
        step(*arguments)

    monkeypatch.setattr(Weights, "step", interrupted)
    with pytest.raises(KeyboardInterrupt):
        dpoem.fit(model, nets.loaders(), nets.loss, rounds=50, lr=0.01)
    nets.assert_equal(model, reference)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler

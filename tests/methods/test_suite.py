"""The shared suite over every method, and proof that each of its checks can fail."""

from dataclasses import dataclass

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from support.problems import hinge_problem, random_network

from dpoem import InputError, testing
from dpoem.engine import run
from dpoem.methods import DPOEM, DSF, METHODS, Method, option, slope
from dpoem.methods.dsf import State

D = testing.DIM


@pytest.mark.parametrize("check", testing.CHECKS)
@pytest.mark.parametrize("name", METHODS)
def test_every_method_passes(name, check):
    check(METHODS[name]())


@pytest.mark.parametrize(
    ("method", "per_round"),
    [
        (DPOEM(), (2, 2, D + 1)),
        (DPOEM(fused=True), (2, 1, D + 1)),
        (DSF(), (2, 1, D)),
    ],
)
def test_costs_are_exact(method, per_round):
    testing.check_costs(method, per_round)
    with pytest.raises(AssertionError):
        testing.check_costs(method, np.add(per_round, (0, 1, 0)))


def spoilt(change):
    """DSF with `change` applied to each new iterate."""

    @dataclass(frozen=True)
    class Spoilt(DSF):
        def step(self, state, env):
            return State(change(super().step(state, env).x))

    return Spoilt()


def with_hidden_momentum():
    memory = {}

    @dataclass(frozen=True)
    class Forgetful(DSF):
        def init(self, env):
            memory["x"] = env.x0
            return super().init(env)

        def step(self, state, env):
            x = (super().step(state, env).x + memory["x"]) / 2
            memory["x"] = state.x
            return State(x)

    return Forgetful()


@pytest.mark.parametrize(
    ("check", "method"),
    [
        (testing.check_feasible, spoilt(lambda x: 1.5 * x)),
        (testing.check_seeded, spoilt(lambda x: x * torch.rand(()))),
        (testing.check_seeded, spoilt(lambda x: 0 * x)),
        (testing.check_replicas_are_independent, spoilt(lambda x: x.mean(0, keepdim=True))),
        (testing.check_locality, spoilt(lambda x: x.mean(1, keepdim=True))),
        (testing.check_device_neutral, spoilt(lambda x: x if x.sum() > 0 else -x)),
        (testing.check_device_neutral, spoilt(lambda x: x * torch.ones(x.shape))),
        (testing.check_resumes, with_hidden_momentum()),
    ],
)
def test_a_check_catches_its_fault(check, method):
    with pytest.raises(AssertionError):
        check(method)


@pytest.mark.parametrize(
    "check", [testing.check_feasible, testing.check_replicas_are_independent, testing.check_resumes]
)
def test_a_check_does_not_end_inside_an_opening(check):
    class Late(DSF):
        def step(self, state, env):
            return State(torch.where(env.t < 130, state.x, super().step(state, env).x))

    class Declared(Late):
        phases = (130,)

    with pytest.raises(AssertionError, match="No agent has moved in 120 rounds"):
        check(Late())
    check(Declared())


def test_a_batch_holds_many_settings_on_paired_seeds():
    steps, seeds = [0.1, 0.1, 2.0, 0.5], [0, 1, 0, 1]
    batch = run(DSF(step=steps), hinge_problem(), random_network(drop=0.2), seeds, 30)
    for replica, (step, seed) in enumerate(zip(steps, seeds, strict=True)):
        alone = run(DSF(step=step), hinge_problem(), random_network(drop=0.2), [seed], 30)
        assert_allclose(batch.x_agents[replica], alone.x_agents[0], atol=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: DPOEM(r_eps=0), "r_eps must be a positive number"),
        (lambda: DPOEM(r_eps="1e-6"), "r_eps must be a positive number"),
        (lambda: DPOEM(r_eps=[0.1, float("nan")]), "r_eps must be a positive number"),
        (lambda: DPOEM(fused="no"), "true or false"),
        (lambda: DSF(step=-1), r"method\.step must"),
        (lambda: DSF(r_eps=1), "no option 'r_eps': its options are step, step_decay"),
        (lambda: DSF(step=[1, 2]).to(3, torch.float64, "cpu"), "2 values for 3 replicas"),
    ],
)
def test_bad_options_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize("declared", [1, 2])
def test_a_second_query_has_its_own_draws_and_must_be_declared(declared):
    directions = []

    @dataclass(frozen=True)
    class Twice(Method):
        mu: torch.Tensor = option(0.1)
        queries = declared

        def init(self, env):
            return State(env.x0)

        def step(self, state, env):
            for k in range(2):
                directions.append(env.draws[k].sphere)
                slope(env.oracle, state.x, self.mu, directions[-1])
            return state

    if declared == 1:
        with pytest.raises(InputError, match="`queries`"):
            run(Twice(), hinge_problem(), random_network(), [0], 1)
    else:
        assert run(Twice(), hinge_problem(), random_network(), [0], 1).final.oracle_calls[0] == 28
        assert not torch.equal(*directions)


def test_a_class_is_checked_too_and_a_missing_decorator_is_named(monkeypatch):
    monkeypatch.setattr(testing, "CHECKS", [(checked := []).append] * 2)
    testing.check_method(DSF)
    assert checked == [DSF()] * 2

    class Undecorated(DSF):
        rate: torch.Tensor = option(0.1)

    with pytest.raises(InputError, match="@dataclass"):
        testing.check_method(Undecorated)

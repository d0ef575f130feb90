"""Each switch of an ablation changes the method, and none leaves it as it is."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.problems import hinge_problem, random_network

from dpoem.engine import Hooks, run
from dpoem.methods import DSF, DPOEMPlus, Relay
from dpoem.studies.leaderboard.variants import AblatedPlus, AblatedRelay, AveragedDSF


def test_the_averaged_dsf_is_dsf_with_cubic_weights():
    seen, setting = [], (hinge_problem(), random_network(), [0], 3)
    plain = run(DSF(), *setting, record=[1, 2, 3], hooks=Hooks(on_glimpse=seen.append))
    averaged = run(AveragedDSF(), *setting)
    assert_array_equal(averaged.x_agents, plain.x_agents)
    iterates = [glimpse.x_agents[0].mean(0) for glimpse in seen[-3:]]
    assert_allclose(averaged.x_weighted[0], np.average(iterates, 0, [1, 4, 10]))


@pytest.mark.parametrize(
    ("ablated", "whole", "problem", "parts"),
    [
        (AblatedPlus, DPOEMPlus, hinge_problem(noise=1.0), AblatedPlus.PARTS),
        (AblatedRelay, Relay, hinge_problem(20), ["whitening", "bend"]),
    ],
    ids=["dpoem_plus", "relay"],
)
def test_a_part_matters_and_nothing_else_differs(ablated, whole, problem, parts):
    setting = problem, random_network(problem.n_agents)
    without = np.array([0.0, *(1 + list(ablated.PARTS).index(part) for part in parts)])
    outputs = run(ablated(without=without), *setting, [0] * len(without), 200, record=[]).x_weighted
    changes = np.abs(outputs - run(whole(), *setting, [0], 200, record=[]).x_weighted).max(axis=1)
    assert changes[0] < 1e-9
    assert (changes[1:] > 1e-5).all()

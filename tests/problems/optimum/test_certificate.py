import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support.problems import CONVEX_LOSSES

from dpoem.data import Dataset
from dpoem.problems.domains import Ball, Box, L1Ball, Simplex
from dpoem.problems.losses import LOSSES
from dpoem.problems.optimum.certificate import Bracket
from dpoem.problems.optimum.risk import make_risk

DATASET = Dataset("three", np.array([[1.0, 2], [-1, 0.5], [0, 3]]), np.array([1.0, 1, -1]))
WEIGHTS = np.array([0.5, 0.25, 0.25])


@pytest.mark.parametrize("loss", CONVEX_LOSSES)
@given(
    domain=st.sampled_from([Ball(0.1, [1, 0]), Box(0, 0.1), L1Ball(0.1), Simplex()]),
    x=arrays(np.float64, 2, elements=st.floats(-3, 3)),
    slopes=arrays(np.float64, 3, elements=st.floats(-3, 3)),
)
def test_no_slopes_however_wrong_give_a_bound_above_a_feasible_value(loss, domain, x, slopes):
    bracket = Bracket(make_risk(DATASET, WEIGHTS, LOSSES[loss]), domain)
    assert bracket.lower_bound(slopes) <= bracket.risk.value(bracket.project(x)) + 1e-12


def test_an_infeasible_point_is_projected_and_nan_is_ignored():
    bracket = Bracket(make_risk(DATASET, WEIGHTS, LOSSES["hinge"]), Box(0, 0.5))
    bracket.offer(np.array([9.0, -9.0]), np.array([-1.0, 0, 0]))
    bracket.offer(np.full(2, np.nan), np.full(3, np.nan))
    assert bracket.best.x.tolist() == [0.5, 0]
    assert bracket.best.value == 0.5 * 0.5 + 0.25 * 1.5 + 0.25 * 1
    assert bracket.best.lower_bound == 0
    assert not bracket.closed

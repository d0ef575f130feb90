import itertools
import json

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.spatial.distance import pdist

from dpoem.errors import InputError
from dpoem.problems.domains import Ball, Box, L1Ball, Simplex, make_domain

CENTER = np.array([1.0, -2.0, 0.5])
LOWER, UPPER = np.array([-1.0, 0.0, 2.0]), np.array([1.0, 0.5, 6.0])
# Each polytope with its vertices, and how far a point is from satisfying its definition.
POLYTOPES = {
    "box": (
        Box(LOWER, UPPER),
        np.array(list(itertools.product(*zip(LOWER, UPPER, strict=True)))),
        lambda p: np.maximum(LOWER - p, p - UPPER).max(),
    ),
    "l1_ball": (L1Ball(2), 2 * np.vstack([np.eye(3), -np.eye(3)]), lambda p: abs(p).sum() - 2),
    "simplex": (Simplex(2), 2 * np.eye(3), lambda p: max(-p.min(), abs(p.sum() - 2))),
}
DOMAINS = [Ball(2), Ball(2, CENTER), Box(-1, 1), *(entry[0] for entry in POLYTOPES.values())]
points = arrays(np.float64, 3, elements=st.floats(-3, 3) | st.floats(-1e3, 1e3))


@pytest.mark.parametrize("name", POLYTOPES)
@given(x=points)
def test_polytope_against_its_vertices(name, x):
    domain, vertices, violation = POLYTOPES[name]
    point = torch.tensor(x)
    p = domain.project(point).numpy()
    # p is the projection exactly when it is feasible and ⟨x − p, v − p⟩ ≤ 0 at every vertex.
    assert violation(p) <= 1e-12
    assert ((vertices - p) @ (x - p)).max() <= 1e-9
    assert domain.support(point).item() == pytest.approx((vertices @ x).max(), abs=1e-9)
    assert domain.reach(point).item() == pytest.approx(np.linalg.norm(vertices - x, axis=1).max())
    assert domain.diameter(3) == pytest.approx(pdist(vertices).max())


@pytest.mark.parametrize("center", [None, CENTER])
@given(x=points)
def test_ball_projection_is_feasible_and_as_near_as_the_triangle_inequality_allows(center, x):
    p = Ball(2, center).project(torch.tensor(x)).numpy()
    middle = np.zeros(3) if center is None else center
    assert np.linalg.norm(p - middle) <= 2 + 1e-12
    assert np.linalg.norm(x - p) <= max(0, np.linalg.norm(x - middle) - 2) + 1e-10


def test_ball_geometry_by_hand():
    ball, point = Ball(2, [1, 1]), torch.tensor([4.0, 5.0])
    assert ball.reach(point) == 7
    assert ball.support(point - 1) == 7 + 2 * 5
    assert ball.diameter(2) == 4


@pytest.mark.parametrize("domain", [Ball(9), Ball(9, CENTER), Box(-1, 1), L1Ball(2)], ids=repr)
def test_a_point_inside_is_not_even_rounded(domain):
    x = torch.tensor([0.1, -1e-9, 0.0], dtype=torch.float64)
    assert torch.equal(domain.project(x), x)


@pytest.mark.parametrize("domain", [L1Ball(), Simplex()], ids=repr)
def test_a_far_point_in_float32_lands_on_the_vertex(domain):
    assert domain.project(torch.tensor([1e9, 5.0, -3.0])).tolist() == [1, 0, 0]


@pytest.mark.parametrize("domain", DOMAINS, ids=repr)
def test_batches_dtypes_and_devices(domain):
    x = 3 * torch.randn(2, 4, 3, generator=torch.Generator().manual_seed(0))
    one_by_one = torch.stack([domain.project(row.double()) for row in x.reshape(-1, 3)])
    torch.testing.assert_close(domain.project(x), one_by_one.reshape(x.shape).float())
    for placed in (domain, domain.to(torch.float32, "meta")):
        assert placed.project(x.to("meta")).shape == x.shape
        assert placed.reach(x[0, 0].to("meta")).shape == ()


def test_shrinking_keeps_the_margin():
    assert Ball(2, [1, 0]).shrink(0.5).describe() == Ball(1.5, [1, 0]).describe()
    assert Box(0, [1, 2]).shrink(0.25).describe() == Box(0.25, [0.75, 1.75]).describe()


def test_descriptions_tell_domains_apart():
    assert len({json.dumps(domain.describe()) for domain in DOMAINS}) == len(DOMAINS)
    assert make_domain("box", 2).describe() == {"name": "box", "lower": -2, "upper": 2}


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Ball(0), "positive"),
        (lambda: Ball([1, 2]), "one positive"),
        (lambda: Simplex("all"), "number"),
        (lambda: L1Ball(float("nan")), "finite"),
        (lambda: Box(np.inf, np.inf), "-inf below"),
        (lambda: Box(0, np.nan), "must be a number"),
        (lambda: Box([0, 0], [1, 9]).shrink([0.6, 0.6]), "half its side"),
        (lambda: Ball().shrink([0.1, 0.1]), "one margin"),
        (lambda: Box(1, 0), "swap"),
        (lambda: Box([0, 0], [1, 1, 1]), "as many"),
        (lambda: Box([[0]], 1), "shape"),
        (lambda: Box([0, 0], 1).check_dim(3), "2 entries"),
        (lambda: Ball(1).shrink(1), "margin"),
        (lambda: Box(0, [1, 9]).shrink(0.6), "shortest side"),
        (lambda: Simplex().shrink(0.1), "ball or a box"),
        (lambda: make_domain("cube", 1), "one of ball, box"),
        (lambda: make_domain("box", -1), "radius"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_a_bound_may_be_infinite():
    box, point = Box([0, -np.inf], [np.inf, 1]), torch.tensor([-3.0, -7.0])
    assert box.project(point).tolist() == [0, -7]
    assert box.support(torch.tensor([0.0, 2.0])) == 2
    assert (box.bounded, box.diameter(2), Box(0, 1).bounded) == (False, np.inf, True)


def test_the_whole_space_is_a_domain():
    space, point = make_domain("none"), torch.tensor([-3e30, 7.0])
    assert space.project(point) is point
    assert (space.bounded, space.reach(point), space.describe()) == (
        False,
        np.inf,
        {"name": "none"},
    )


def test_margins_may_differ_and_spare_a_fixed_coordinate():
    box = Box([0, 5, 0], [1, 5, 100])
    assert box.shrink(0.25).lower.tolist() == [0.25, 5, 0.25]
    assert box.shrink([0.25, 0, 10]).upper.tolist() == [0.75, 5, 90]

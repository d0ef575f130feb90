import tracemalloc
from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from support.problems import CONVEX_LOSSES

from dpoem.data import Dataset, load_dataset
from dpoem.errors import InputError
from dpoem.problems.domains import Ball, Box, make_domain
from dpoem.problems.losses import LOSSES
from dpoem.problems.optimum import find_optimum, search

DOMAINS = ["ball", "box", "l1_ball", "simplex"]
UNEQUAL_SHARDS = [np.arange(5), np.arange(5, 20), np.arange(20, 60)]


def pooled(dataset, loss, domain, **options):
    return find_optimum(dataset, [np.arange(dataset.n_samples)], LOSSES[loss], domain, **options)


def small_dataset(loss):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(60, 4))
    targets = features @ [1, -2, 0.5, 0] + 2 * rng.normal(size=60)
    # Rows repeated across shards, some under another target.
    features[50:], targets[50:55] = features[:10], targets[:5]
    return Dataset("small", features, np.sign(targets) if LOSSES[loss].classification else targets)


@cache
def textbook_optimum(loss, domain, radius):
    """The problem as it is defined, shard by shard, with no merging and no certificate."""
    dataset = small_dataset(loss)
    x = cp.Variable(dataset.dim)
    p, y = dataset.features @ x, dataset.labels
    losses = {
        "hinge": cp.pos(1 - cp.multiply(y, p)),
        "logistic": cp.logistic(-cp.multiply(y, p)),
        "absolute": cp.abs(p - y),
        "squared": cp.square(p - y) / 2,
    }[loss]
    constraints = {
        "ball": [cp.norm2(x) <= radius],
        "box": [cp.abs(x) <= radius],
        "l1_ball": [cp.norm1(x) <= radius],
        "simplex": [x >= 0, cp.sum(x) == radius],
    }[domain]
    objective = sum(cp.mean(losses[shard]) for shard in UNEQUAL_SHARDS) / len(UNEQUAL_SHARDS)
    return (
        cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL),
        x,
        objective,
        constraints,
    )


@pytest.mark.parametrize("factorize", [True, False])
@pytest.mark.parametrize("radius", [0.5, 20])
@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize("loss", CONVEX_LOSSES)
def test_agrees_with_a_textbook_formulation(loss, domain, radius, factorize, monkeypatch):
    if not factorize:
        monkeypatch.setattr(search, "_MAX_CONIC_NONZEROS", 0)
    dataset = small_dataset(loss)
    optimum = find_optimum(dataset, UNEQUAL_SHARDS, LOSSES[loss], make_domain(domain, radius))
    expected, x, objective, constraints = textbook_optimum(loss, domain, radius)
    assert optimum.is_tight
    assert optimum.lower_bound == pytest.approx(expected, rel=1e-6)
    x.value = optimum.x
    assert objective.value == pytest.approx(optimum.value, rel=1e-12)
    assert max(np.max(constraint.violation()) for constraint in constraints) < 1e-12


@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize("loss", CONVEX_LOSSES)
def test_certifies_a_nearly_separable_set_on_a_very_wide_domain(loss, domain):
    assert pooled(load_dataset("breast_cancer"), loss, make_domain(domain, 1000)).is_tight


@pytest.mark.parametrize(
    ("name", "expected"), [("mushrooms", 0.1383887), ("a9a", 0.4076452), ("w8a", 0.3339471)]
)
def test_reference_values(name, expected, libsvm_dir):
    optimum = pooled(load_dataset(name), "hinge", Ball())
    assert optimum.value == pytest.approx(expected, abs=6e-8)
    assert optimum.gap <= 1e-8


def test_certifies_collinear_features_under_a_slack_constraint(libsvm_dir):
    assert pooled(load_dataset("mushrooms"), "absolute", Ball(1000)).gap <= 1e-8


@pytest.mark.parametrize(
    ("domain", "expected"), [(Ball(1, [3, 4]), 4.0), (Box([1, -5], [2, -3]), 2.5)], ids=repr
)
def test_domains_away_from_the_origin(domain, expected):
    # f(x) = ‖x‖² / 4
    optimum = pooled(Dataset("origin", np.eye(2), np.zeros(2)), "squared", domain)
    assert [optimum.lower_bound, optimum.value] == pytest.approx([expected] * 2)


@pytest.mark.parametrize(
    ("loss", "expected"), [("hinge", 1), ("logistic", np.log(2)), ("absolute", 1), ("squared", 0.5)]
)
def test_rows_without_a_feature(loss, expected):
    optimum = pooled(Dataset("blank", np.zeros((2, 3)), np.array([1.0, -1.0])), loss, Box(-1, 1))
    assert [optimum.lower_bound, optimum.value] == pytest.approx([expected] * 2)


@pytest.mark.parametrize("loss", ["hinge", "squared"])
def test_data_that_overflows_the_solvers_gives_a_notice_and_no_error(loss, caplog):
    dataset = small_dataset(loss)
    huge = Dataset("huge", 1e200 * dataset.features, dataset.labels)
    assert pooled(huge, loss, Ball()) is None
    assert "left empty" in caplog.text


@pytest.fixture(scope="module")
def wide():
    rng = np.random.default_rng(0)
    features = sparse.random_array((20_000, 50_000), density=1e-3, format="csr", rng=rng)
    return Dataset("wide", features, rng.choice([-1.0, 1.0], 20_000))


def test_wide_data_is_solved_without_becoming_dense(wide):
    tracemalloc.start()
    optimum = pooled(wide, "logistic", Ball())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert optimum.is_tight
    assert peak < 100e6


def test_auto_skips_a_long_solve_with_a_notice(wide, caplog, cache_folder):
    assert pooled(wide, "absolute", Box(-1, 1)) is None
    assert "optimum=always" in caplog.text
    assert not cache_folder.exists()


def test_a_long_run_or_always_lifts_the_time_limit(monkeypatch):
    monkeypatch.setattr(search, "LEAST_BUDGET_SECONDS", 0.0)
    dataset = small_dataset("hinge")
    assert pooled(dataset, "hinge", Ball()) is None
    assert pooled(dataset, "hinge", Ball(), run_seconds=100).is_tight
    assert pooled(dataset, "hinge", Ball(2), mode="always").is_tight
    assert pooled(dataset, "hinge", Ball(2), mode="never") is None


def test_bad_input_names_its_cause():
    dataset = small_dataset("squared")
    with pytest.raises(InputError, match="optimum must be one of auto"):
        pooled(dataset, "squared", Ball(), mode="sometimes")
    with pytest.raises(InputError, match="labels of ±1"):
        pooled(dataset, "hinge", Ball())
    with pytest.raises(InputError, match="fewer agents"):
        find_optimum(dataset, [np.arange(60), np.arange(0)], LOSSES["squared"], Ball())

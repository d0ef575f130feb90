"""Intercepts, penalties and no domain, against scikit-learn and hand calculations."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import ElasticNet, LinearRegression, LogisticRegression, QuantileRegressor
from support.problems import hinge_problem

from dpoem import InputError
from dpoem.data import Dataset, load_dataset
from dpoem.problems.base import Sample
from dpoem.problems.domains import Ball, Box, L1Ball, Simplex, Unbounded
from dpoem.problems.linear import LinearProblem
from dpoem.problems.losses import LOSSES, Loss
from dpoem.problems.model import LinearModel
from dpoem.problems.optimum import find_optimum
from dpoem.problems.penalty import Penalty
from dpoem.problems.proximal import proximal

DIABETES = load_dataset("diabetes", classification=False, standardize=False)


def solve(data, loss, domain=None, **model):
    return find_optimum(
        data,
        [np.arange(data.n_samples)],
        LOSSES[loss],
        domain or Unbounded(),
        model=LinearModel(intercept=True, **model),
    )


@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
def test_values_hold_the_intercept_and_a_penalty_that_spares_it(storage):
    data = Dataset("one", storage([[2.0, -1.0]]), np.array([1.0]))
    model = LinearModel(intercept=True, l1=0.5, l2=4.0)
    problem = LinearProblem(data, [np.arange(1)], LOSSES["squared"], Unbounded(), model=model)
    problem = problem.to(torch.float64, torch.device("cpu"))
    x, v = torch.tensor([[[[1.0, -2.0, 10.0]]], [[[1.0, 0.0, 1.0]]]], dtype=torch.float64)
    sample = Sample(torch.zeros(1, 1, 1), None, None)
    assert problem.value(x, sample) == 13**2 / 2 + 1.5 + 10
    assert problem.objective(x[0], lambda total: total) == 13**2 / 2 + 1.5 + 10
    plus, minus = problem.pair(x, torch.tensor(1.0), v, sample, sample)
    assert (plus, minus) == (16**2 / 2 + 2 + 16, 10**2 / 2 + 1 + 8)


@pytest.mark.parametrize(
    ("loss", "penalties", "reference"),
    [
        ("squared", {}, LinearRegression()),
        ("squared", {"l1": 15, "l2": 5}, ElasticNet(20, l1_ratio=0.75, tol=1e-12, max_iter=10**5)),
        ("absolute", {"l1": 1}, QuantileRegressor(alpha=0.5)),  # its loss is half of ours
    ],
)
def test_the_optimum_of_a_raw_table_is_scikit_learns(loss, penalties, reference):
    optimum = solve(DIABETES, loss, **penalties)
    reference.fit(DIABETES.features, DIABETES.labels)
    assert optimum.is_tight
    assert_allclose(optimum.x, [*reference.coef_, reference.intercept_], rtol=2e-3, atol=2e-3)
    assert_array_equal(optimum.x[:-1] == 0, reference.coef_ == 0)


def test_the_logistic_optimum_with_l2_is_scikit_learns(caplog):
    data = load_dataset("breast_cancer", standardize=False)
    reference = LogisticRegression(solver="newton-cholesky", tol=1e-12)
    reference.fit(data.features, data.labels)
    optimum = solve(data, "logistic", l2=1 / data.n_samples)
    assert_allclose(optimum.x, [*reference.coef_[0], *reference.intercept_], atol=1e-3)
    assert not caplog.text


@pytest.mark.parametrize(
    ("column", "labels", "infimum", "notice"),
    [
        ([1, 2, 3, 4], [-1, -1, 1, 1], 0.0, "classes are separable"),
        ([0, 0, 1, 1], [-1, 1, 1, 1], np.log(2) / 2, "Some rows seem separable"),
        ([0, 0, 1, 1], [-1, 1, -1, 1], np.log(2), ""),
    ],
)
def test_separable_classes_get_a_notice(column, labels, infimum, notice, caplog):
    data = Dataset("four", np.array(column, float)[:, None], np.array(labels, float))
    assert solve(data, "logistic").value == pytest.approx(infimum, abs=1e-7)
    assert notice in caplog.text
    assert bool(notice) == bool(caplog.text)


def test_a_loss_without_tangents_leaves_the_gap_empty(caplog):
    quartic = Loss("quartic", False, lambda p, y: (p - y) ** 4)
    assert find_optimum(DIABETES, [np.arange(442)], quartic, Ball()) is None
    assert "unknown for the quartic loss" in caplog.text


@pytest.mark.parametrize("intercept", [False, True])
def test_coefficients_predict_from_the_stored_table(intercept):
    stored, scaled = (load_dataset("wine", standardize=flag) for flag in (False, True))
    model = LinearModel(intercept)
    x = np.random.default_rng(0).normal(size=(2, model.dim(scaled)))
    table = model.coefficients(scaled, x).set_index("column")
    assert list(table.index) == [*stored.feature_names, "(intercept)"]
    predictions = stored.features @ table.iloc[:-1] + table.iloc[-1]
    assert_allclose(predictions, model.features(scaled.features) @ x.T, atol=1e-10)


@pytest.mark.parametrize(
    ("domain", "inside", "l1"),
    [
        (Unbounded(), lambda p: [], 0.3),
        (Box(-0.2, 0.5), lambda p: [p >= -0.2, p <= 0.5], 0.3),
        (Ball(0.4), lambda p: [cp.norm(p) <= 0.4], 0.3),
        (Ball(0.4, np.ones(6)), lambda p: [cp.norm(p - 1) <= 0.4], 0.0),
        (L1Ball(0.7), lambda p: [cp.norm1(p) <= 0.7], 0.3),
        (Simplex(), lambda p: [p >= 0, cp.sum(p) == 1], 0.0),
    ],
)
def test_the_proximal_point_is_a_solvers(domain, inside, l1):
    x, steps, p = np.array([1, -2, 0.5, 0.1, -0.3, 3]), np.logspace(-1.5, 1, 6), cp.Variable(6)
    cost = 2 * (l1 * cp.norm1(p) + 0.1 * cp.sum_squares(p)) + cp.square(p - x) @ (0.5 / steps)
    cp.Problem(cp.Minimize(cost), inside(p)).solve(cp.CLARABEL)
    penalty = Penalty(*torch.tensor([[l1] * 6, [0.2] * 6], dtype=torch.float64))
    found = proximal(torch.tensor(x), torch.tensor(steps), domain, penalty, 2.0)
    assert_allclose(found, p.value, atol=2e-4)


def test_redundant_columns_are_named(caplog):
    age, income = np.random.default_rng(0).normal(40, 10, (2, 50))
    features = np.column_stack([age, np.full(50, 2024), income, age + income])
    data = Dataset("table", features, age, feature_names=("age", "year", "income", "sum"))
    LinearModel(intercept=True).name_redundant_columns(data)
    assert "earlier ones: 'year', 'sum'. Their" in caplog.text


def test_an_l1_penalty_on_the_simplex_is_refused():
    with pytest.raises(InputError, match="centred on zero"):
        solve(DIABETES, "squared", Simplex(), l1=0.1)


@pytest.mark.parametrize(
    ("domain", "value"), [(Ball(), 1 - 0.5**0.5), (Simplex(), 1.0), (Box(1, 2), 2.0)]
)
def test_empty_columns_do_not_change_the_optimum(domain, value):
    features = sparse.csr_array(([-1.0, -1.0], ([0, 1], [3, 999])), shape=(2, 1000))
    data = Dataset("wide", features, np.ones(2))
    optimum = find_optimum(data, [np.arange(2)], LOSSES["hinge"], domain)
    assert optimum.value == pytest.approx(value, abs=1e-7)
    assert np.mean(1 - features @ optimum.x) == pytest.approx(value, abs=1e-7)
    assert_allclose(domain.project(torch.from_numpy(optimum.x)), optimum.x, atol=1e-12)


def test_the_table_is_only_read_for_advice_if_there_is_a_warning(monkeypatch):
    problem, asked = hinge_problem(f_star=0.1), []
    monkeypatch.setattr(problem, "remedies", lambda: asked.append(True) or ["scale it"])

    def warnings(last):
        trace = pd.DataFrame({"round": [0, 100], "objective": [1.0, last]})
        trace["objective_weighted"] = np.nan
        return problem.warnings(np.zeros((1, problem.dim)), trace, "tune it")

    assert (warnings(0.1), asked) == ([], [])
    assert warnings(0.9)[0].endswith("f* = 0.1: run more rounds, or scale it, or tune it.")

"""What relay promises beyond the shared suite."""

import re
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
import statsmodels.api as sm
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression
from sklearn.preprocessing import StandardScaler

import dpoem
from dpoem.data import Dataset, partition
from dpoem.engine import run
from dpoem.methods import Relay
from dpoem.methods.relay.metric import Metric
from dpoem.methods.relay.schedule import Schedule, opening_rounds
from dpoem.networks.topology import Topology
from dpoem.problems.domains import Box, Unbounded
from dpoem.problems.functions import FunctionProblem
from dpoem.problems.linear import LinearProblem
from dpoem.problems.losses import LOSSES
from dpoem.problems.model import LinearModel

AGENTS = 40
RNG = np.random.default_rng(0)
LATENT = RNG.normal(size=(400, 4))
TARGETS = 100 + LATENT @ [3, -2, 0, 0] + RNG.normal(size=400)
RAW = (LATENT + np.array([5, 3, 0, 0])) * [1e4, 1e-2, 1, 30]


def fit(features, rounds, loss=LOSSES["squared"], compile="never", **model):
    data, model = Dataset("table", features, TARGETS), LinearModel(True, **model)
    problem = LinearProblem(data, partition(TARGETS, AGENTS), loss, Unbounded(), model=model)
    star = Topology(nx.star_graph(AGENTS - 1))
    result = run(Relay(), problem, star, [0], rounds, record=[], compile=compile)
    assert result.x_weighted.any(), "the run ended inside the opening"
    return result


def test_a_raw_table_with_idle_columns_gets_the_least_squares_fit():
    features = np.column_stack([RAW, RAW[:, 2] + RAW[:, 3], np.full(400, 7), np.zeros(400)])
    result = fit(features, 2000)
    least = np.linalg.lstsq(np.column_stack([LATENT, np.ones(400)]), TARGETS)[1][0] / 800
    assert result.final["objective_weighted"][0] < 1.02 * least
    assert abs(result.x_weighted[0, -2]) < 1e3
    costs = result.final[["oracle_calls", "floats_sent", "comm_rounds"]].iloc[0] / 2000
    assert list(costs) == [2 * AGENTS, AGENTS * (AGENTS - 1), 2]


def test_an_l1_answer_has_the_lassos_zeros():
    x = fit(LATENT, 800, compile="always", l1=0.3).x_weighted[0]
    lasso = Lasso(0.3).fit(LATENT, TARGETS)
    assert_array_equal(x[:-1] == 0, [False, False, True, True])
    assert_allclose(x, [*lasso.coef_, lasso.intercept_], atol=0.1)


def test_the_losss_unit_does_not_matter():
    squared = LOSSES["squared"]
    scaled = replace(squared, function=lambda p, y: 2**20 * squared(p, y))
    assert_allclose(fit(RAW, 150, scaled).x_weighted, fit(RAW, 150).x_weighted, rtol=1e-9)


def test_a_compiled_run_equals_an_eager_one_and_is_cached(monkeypatch):
    eager, compiled = (fit(RAW, 300, compile=mode, l1=0.1) for mode in ("never", "always"))
    assert compiled.compiled
    assert_allclose(compiled.x_weighted, eager.x_weighted, rtol=1e-9, atol=1e-9)
    monkeypatch.setattr("dpoem.engine.compiled.rounds.compile_graph", None)
    assert fit(RAW, 150, compile="always", l1=0.2).compiled


def test_wide_data_keeps_a_diagonal_and_its_noise_does_not_feed_the_steps():
    features = np.column_stack([LATENT, np.random.default_rng(1).normal(size=(400, 600))])
    data = Dataset("wide", features, np.sign(TARGETS - 100))
    problem = LinearProblem(data, partition(TARGETS, AGENTS), LOSSES["logistic"], Unbounded())
    result = run(Relay(), problem, Topology(nx.star_graph(AGENTS - 1)), [0], 1200, record=[])
    assert result.final["objective_weighted"][0] < np.log(2)
    assert result.checkpoint.state["B"].shape[2:] == (604,)


def test_it_leaves_a_kink_at_the_start():
    funcs = [lambda x: abs(x[0] - 1) + 3 * np.abs(x[1:]).sum()] * 4
    problem = FunctionProblem(funcs, np.zeros(4), Unbounded())
    result = run(Relay(), problem, Topology(nx.path_graph(4)), [0], 600, record=[])
    assert_allclose(result.x_weighted[0], [1, 0, 0, 0], atol=0.05)


def test_one_parameter_may_start_nearly_right():
    funcs = [lambda x, rng: x @ x + 0.1 * rng.normal()] * 6
    result = dpoem.minimize(funcs, [0.01] + [1.0] * 7, rounds=600, method="relay")
    assert result.x_weighted @ result.x_weighted < 0.001
    assert result.success


def powers(low, high):
    return st.integers(low, high).map(lambda power: 10.0**power)


@settings(max_examples=3, derandomize=True, deadline=None, phases=["generate"])
@given(
    units=st.tuples(*[powers(-9, 9)] * 3),
    origins=st.tuples(*[powers(0, 7)] * 3),
    scale=st.sampled_from([1e-160, 1e160]),
    shift=powers(0, 5),
)
def test_origins_units_and_the_values_scale_do_not_matter(units, origins, scale, shift):
    best, own = np.multiply(origins, units), np.random.default_rng(0)

    def bowl(x):
        z = (x - best) / units
        return z @ z + z[0] * z[1]

    funcs = [lambda x: scale * (bowl(x) + 1e-3 * own.normal() + shift)] * 8
    x0 = best + np.multiply([1, 0.001, -2], units)
    result = dpoem.minimize(funcs, x0, rounds=300, method="relay")
    assert bowl(result.x_weighted) < 1e-3 * bowl(x0)
    assert result.success


def test_an_idle_parameter_is_named_and_not_probed_far():
    asked = []
    funcs = [lambda x: asked.append(x[1]) or (x[0] - 1) ** 2] * 8
    with pytest.warns(RuntimeWarning, match="Coordinate 1 changed no value"):
        dpoem.minimize(funcs, [0, 0], rounds=opening_rounds(2, 8) + 5, method="relay")
    assert np.abs(asked).max() < 1e3


@pytest.mark.parametrize(("rounds", "warning"), [(30, "measures the problem"), (250, "the start")])
def test_a_run_without_progress_warns(rounds, warning):
    problem = FunctionProblem([lambda x: 1.0] * 8, np.zeros(2), Unbounded())
    result = run(Relay(), problem, Topology(nx.path_graph(8)), [0], rounds, record=[])
    assert warning in " ".join(result.warnings)


@pytest.mark.parametrize(("dim", "agents"), [(30, 30), (7, 3), (10_000, 5)])
def test_each_round_has_one_purpose_and_each_axis_meets_several_agents(dim, agents):
    schedule, t = Schedule(dim, agents, True), torch.arange(8000, dtype=torch.float64)
    purpose = schedule.purpose(t)
    assert (sum(purpose) == 1).all()
    assert purpose.descent.sum() > 0.8 * len(t)
    if schedule.axis_rounds:
        axes = torch.stack([schedule.axes(now)[:, 0] for now in t[purpose.axes]])
        assert all((axes == j).any(0).sum() >= min(agents, 10) for j in range(dim))


def test_one_probe_changes_the_metric_by_a_matrix_exponential():
    B, z = np.array([[1.0, 0.5], [-0.2, 2.0]]), np.array([[1.4, 0.2]])
    metric, probe = Metric(torch.ones(1, 1, 2), torch.tensor(B)[None, None]), torch.tensor(z)[None]
    found = metric.whitened(probe, metric.shape(probe), probe.new_tensor([[[3.0]]]), 1.0)
    assert_allclose(found[0, 0], B @ expm(-3 / 14 * (z.T @ z - np.eye(2))))


def test_the_projection_is_the_metrics_not_the_nearest_point():
    """With AAᵀ = [[1, 1], [1, 2]], holding x₁ at 1 moves x₂ as far as x₁."""
    one = torch.ones(1, 1, 2, dtype=torch.float64)
    metric = Metric(one, one.new_tensor([[[[1, 0], [1, 1]]]]))
    point, force = one.new_tensor([[[3, 0]]]), 0 * one
    for _ in range(3):
        nearest, point, force, _ = metric.toward_domain(point, force, 1, Box(-5, 1), None)
    assert_allclose(nearest[0, 0], [1, -2])


def standardized(features):
    return StandardScaler().fit_transform(features)


def dated_table(rows=1000):
    """A year, a timestamp, a latitude, an income and a flag, and a score that all of them move."""
    rng = np.random.default_rng(2)
    columns = [rng.integers(2015, 2025, rows), 1.7e9 + rng.uniform(0, 3e6, rows)]
    columns += [rng.normal(40.7, 0.05, rows), rng.lognormal(10, 0.5, rows), rng.random(rows) < 0.4]
    features = np.column_stack(columns)
    return features, standardized(features) @ [0.8, -0.8, 0.8, 0.5, 0.5] + rng.logistic(size=rows)


def fit_table(features, labels, loss, rounds, seeds, dtype="float64"):
    data, model = Dataset("dated", features, labels), LinearModel(True)
    problem = LinearProblem(data, partition(labels, AGENTS), LOSSES[loss], Unbounded(), model=model)
    star = Topology(nx.star_graph(AGENTS - 1))
    return run(Relay(), problem, star, seeds, rounds, dtype=dtype, record=[], compile="never")


@pytest.mark.parametrize(("loss", "dtype"), [("logistic", "float32"), ("squared", "float64")])
def test_columns_far_from_zero_get_scikit_learns_coefficients(loss, dtype):
    features, score = dated_table()
    labels = np.sign(score) if loss == "logistic" else score
    model = LogisticRegression(C=1e9) if loss == "logistic" else LinearRegression()
    expected = model.fit(standardized(features), labels).coef_.ravel()
    x = fit_table(features, labels, loss, 1200, [0], dtype).x_weighted[0]
    assert_allclose(x[:-1] * features.std(0), expected, atol=0.2)
    assert_allclose(features.mean(0) @ x[:-1] + x[-1], model.intercept_, atol=0.2)


def test_centring_gives_no_long_steps_to_columns_that_are_constant_in_all_or_most_rows():
    features, score = dated_table()
    features = np.column_stack([features, np.full(1000, 7), np.arange(1000) >= 3])
    result = fit_table(features, score, "squared", 600, range(8))
    residuals = score - LinearRegression().fit(standardized(features), score).predict(
        standardized(features)
    )
    assert result.final["objective_weighted"].max() < 1.1 * np.mean(residuals**2) / 2
    assert abs(result.x_weighted[:, 5:7]).max() < 100


@pytest.mark.parametrize("loss", ["logistic", "squared", "absolute"])
def test_the_distance_in_standard_errors_is_statsmodels(loss):
    features, score = dated_table()
    labels = np.sign(score) if loss == "logistic" else score
    table = np.column_stack([features, np.ones(1000)]) / np.append(features.std(0), 1)
    model = {"logistic": sm.Logit, "squared": sm.OLS, "absolute": sm.QuantReg}[loss]
    table[:, :-1] -= table[:, :-1].mean(0)
    exact = model(labels > 0 if loss == "logistic" else labels, table).fit(disp=0)
    data = Dataset("dated", table[:, :-1] * features.std(0), labels)
    problem = LinearProblem(
        data, partition(labels, 4), LOSSES[loss], Unbounded(), model=LinearModel(True)
    ).to(torch.float64, "cpu")
    off = np.array([3, 0, 0, -2, 0, 0])
    x = (exact.params + off * exact.bse) / np.append(features.std(0), 1)
    found = problem.standard_errors_off(x[None], lambda part: part)[0]
    assert_allclose(found, abs(off), atol=1 if loss == "absolute" else 0.3)


def test_the_rounds_that_it_names_make_the_coefficients_exact_enough():
    features, score = dated_table(1500)
    features = standardized(features)
    exact = sm.OLS(score, sm.add_constant(features, prepend=False)).fit()
    data, model = Dataset("dated", features, score), LinearModel(True)
    parts = data, partition(score, AGENTS), LOSSES["squared"], Box(-9, 9)
    star, problem = Topology(nx.star_graph(AGENTS - 1)), LinearProblem(*parts, model=model)
    short = run(Relay(), problem, star, [0], 300, record=[], compile="never")
    rounds = int(re.search(r"About ([\d,]+) rounds", short.warnings[-1])[1].replace(",", ""))
    assert (abs(short.x_weighted - exact.params) > 1.5 * exact.bse).any()
    long = run(Relay(), problem, star, [0], rounds, record=[], compile="never")
    assert (abs(long.x_weighted - exact.params) < 1.5 * exact.bse).all()
    assert not long.warnings

"""Expected values come from SciPy on the pooled data, or from linear algebra by hand."""

import gc
import pickle
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import dpoem

pytestmark = pytest.mark.filterwarnings("error")

T = np.linspace(0.25, 12, 15)
TRUTH, START = np.array([10, 0.2, 1.5]), [6, 0.1, 1]


def curve(x, t=T):
    with np.errstate(all="ignore"):
        return x[0] * (np.exp(-x[1] * t) - np.exp(-x[2] * t))


def measured(count=3, noise=0.1, seed=0):
    return curve(TRUTH) + noise * np.random.default_rng(seed).normal(size=(count, len(T)))


def sites(data, model=curve):
    return [lambda x, own=0.0, y=y: model(x) + own - y for y in data]


def pooled(residuals, start, **options):
    """The least, and its standard errors."""
    best = optimize.least_squares(residuals, start, "3-point", ftol=1e-14, xtol=1e-14, **options)
    variance = 2 * best.cost / (len(best.fun) - len(best.x))
    return best.x, np.sqrt(variance * np.linalg.inv(best.jac.T @ best.jac).diagonal())


DATA = measured()
X, ERRORS = pooled(lambda x: (curve(x) - DATA).ravel(), START)
OFFSET = DATA + np.array([[0.5], [-1], [2]])
OWN = dict.fromkeys(range(3), 0.0)


def test_it_gives_the_pooled_fit_by_name_and_stops_soon():
    names = ["dose", "out", "in"]
    funcs = sites(DATA, lambda x: curve([x[name] for name in names]))
    fit = dpoem.least_squares(funcs, dict(zip(names, START, strict=True)), domain={"in": (0, 9)})
    assert_allclose([fit.x[name] for name in names], X, rtol=1e-6)
    assert_allclose([fit.stderr[name] for name in names], ERRORS, rtol=1e-4)
    assert fit.fun == pytest.approx(np.sum((curve(X) - DATA) ** 2))
    assert (fit.success, fit.rows, fit.dof) == (True, 45, 42)
    assert fit.nfev < 3 * 50
    assert f"dose       {X[0]:.4g}" in str(fit)


@settings(max_examples=15, deadline=None, derandomize=True, phases=[Phase.generate])
@given(
    st.tuples(*[st.sampled_from([0, -40, 2460000.5])] * 3),
    st.tuples(*[st.integers(-9, 9)] * 3),
    st.integers(-12, 12),
)
def test_origins_units_and_the_residuals_scale_do_not_matter(origins, decades, size):
    units = 10.0 ** np.array(decades)
    funcs = [lambda x, f=f: f(x / units - origins) * 10.0**size for f in sites(DATA)]
    fit = dpoem.least_squares(funcs, (np.array(START) + origins) * units)
    assert_allclose(fit.x / units - origins, X, rtol=1e-4)
    assert_allclose(fit.stderr / units, ERRORS, rtol=2e-3)
    assert fit.nfev < 3 * 100


def test_a_straight_line_has_the_textbooks_intervals_bands_and_shifts():
    design = np.c_[np.ones(45), np.tile(T, 3)]
    x, squares = np.linalg.lstsq(design, y := (DATA - curve(TRUTH) + T).ravel())[:2]
    covariance = squares / 43 * np.linalg.inv(design.T @ design)
    errors, t = np.sqrt(covariance.diagonal()), stats.t.ppf(0.9, 43)
    fit = dpoem.least_squares(sites(y.reshape(3, -1), lambda x: x[0] + x[1] * T), [0, 0])
    assert_allclose(fit.covariance, covariance, rtol=1e-6)
    assert_allclose(fit.interval(1, 0.8), x[1] + t * errors[1] * np.array([-1, 1]), rtol=1e-7)
    width = t * np.sqrt([1, 20] @ covariance @ [1, 20])
    band = fit.band(lambda x: x[0] + 20 * x[1], 0.8)
    assert_allclose(band, x @ [1, 20] + np.array([-width, width]), rtol=1e-7)
    without = np.linalg.lstsq(design[15:], y[15:])[0]
    assert fit.sites["shift"][0] == pytest.approx(np.abs((without - x) / errors).max(), rel=1e-4)


def test_private_parameters_match_the_joint_fit_and_its_profile():
    def joint(z):
        return (curve(z) + z[3:, None] - OFFSET).ravel()

    z, errors = pooled(joint, [*START, 0, 0, 0])
    fit = dpoem.least_squares(sites(OFFSET), START, private=OWN)
    assert_allclose([*fit.x, *fit.private.values()], z, rtol=1e-5)
    assert_allclose([*fit.stderr, *fit.private_stderr.values()], errors, rtol=1e-4)
    for end in fit.interval(0):
        held = optimize.least_squares(lambda rest, end=end: joint(np.r_[end, rest]), z[1:])
        rise = (2 * held.cost / fit.fun - 1) * 39
        assert rise == pytest.approx(stats.f.ppf(0.95, 1, 39), rel=5e-3)
    many = dpoem.least_squares(sites([*OFFSET] * 8), START, private=dict.fromkeys(range(24), 0.0))
    assert len(many.history) <= len(fit.history) + 4


def test_noise_may_be_known_or_differ_by_site():
    noise = np.array([[0.02], [0.1], [0.5]])
    data = measured(noise=noise)
    x, errors = pooled(lambda x: ((curve(x) - data) / noise).ravel(), START)
    known = dpoem.least_squares(sites(data), START, noise=dict(enumerate(noise[:, 0])))
    assert_allclose(known.x, x, rtol=1e-6)
    assert_allclose(known.stderr, errors / np.sqrt(known.fun / 42), rtol=1e-4)
    fit = dpoem.least_squares(sites(data), START, noise="site")
    assert_allclose(list(fit.noise.values()), noise[:, 0], rtol=0.35)
    assert_allclose(fit.stderr, errors, rtol=0.35)
    with pytest.warns(RuntimeWarning, match="times the given noise"):
        dpoem.least_squares(sites(DATA), START, noise=0.01)


@pytest.mark.parametrize("loss", ["huber", "soft_l1"])
def test_a_robust_loss_resists_an_outlier_at_any_scale(loss):
    data = DATA + 30 * (np.arange(45) == 18).reshape(3, -1)
    x = pooled(lambda x: (curve(x) - data).ravel(), START, loss=loss, f_scale=0.2)[0]
    assert_allclose(dpoem.least_squares(sites(data), START, loss=loss, f_scale=0.2).x, x, rtol=1e-5)
    fit = dpoem.least_squares([lambda x, f=f: 1e-6 * f(x) for f in sites(data)], START, loss=loss)
    assert (np.abs(fit.x - X) < ERRORS).all()
    assert_allclose(fit.stderr, ERRORS, rtol=0.3)


@pytest.mark.parametrize("digits", [15, 5])
def test_what_the_data_cannot_fix_is_named_and_the_rest_keeps_its_errors(digits):
    def model(x):
        return curve([x["f"] / x["volume"], x["out"], x["in"]]).round(digits)

    start = {"f": 3, "volume": 0.5, "out": 0.1, "in": 1, "unused": 1}
    with pytest.warns(RuntimeWarning) as caught:
        fit = dpoem.least_squares(sites(DATA, model), start)
    assert "tell 'f' and 'volume' apart" in str(caught[0].message)
    assert "'unused', since it has no effect" in str(caught[1].message)
    assert_allclose(list(fit.stderr.values()), [np.inf, np.inf, *ERRORS[1:], np.inf], rtol=0.01)
    low, high = fit.band(lambda x: [x["f"] / x["volume"], x["f"]])
    assert_allclose(high - low, [2 * stats.t.ppf(0.975, 42) * ERRORS[0], np.inf], rtol=0.01)
    assert fit.interval("unused") == (-np.inf, np.inf)
    assert not fit.success


def test_a_shared_parameter_that_private_ones_make_up_for_is_not_fixed():
    with pytest.warns(RuntimeWarning, match="private parameters can make up"):
        fit = dpoem.least_squares(
            sites(OFFSET, lambda x: curve(x) + x[3]), [*START, 1], private=OWN
        )
    assert np.isinf(fit.stderr).tolist() == [False, False, False, True]


def test_a_bound_is_kept_and_flagged_and_equal_bounds_hold():
    box = dpoem.Box([0, 0.21, 1.5], [20, 1, 1.5])
    with pytest.warns(RuntimeWarning, match=r"On a bound: 'x\[1\]'"):
        fit = dpoem.least_squares(sites(DATA), [6, 0.5, 1.5], domain=box)
    shape = curve([1, 0.21, 1.5])
    assert_allclose(fit.x, [DATA.mean(0) @ shape / (shape @ shape), 0.21, 1.5], rtol=1e-7)
    assert (fit.interval(1)[0], fit.interval(2), fit.stderr[2]) == (0.21, (1.5, 1.5), 0)
    assert min(x[1] for x in fit.history["x"]) == 0.21


@pytest.mark.parametrize("share", [True, False])
def test_minutes_for_hours_name_the_site(share):
    funcs = dict(zip("abcd", sites(data := measured(4)), strict=True))
    funcs["c"] = lambda x: curve(x, 60 * T) - data[2]
    with pytest.warns(RuntimeWarning, match="data of site 'c' disagree"):
        fit = dpoem.least_squares(funcs, START, nx.path_graph("abcd"), share=share)
    assert fit.sites["odd"].tolist() == [False, False, True, False]


def test_other_stages_take_over_in_the_wrong_basin():
    t = np.linspace(0, 10, 90).reshape(3, -1)
    y = np.sin(3 * t) + np.random.default_rng(0).normal(0, 0.05, t.shape)
    funcs = [lambda x, i=i: x[0] * np.sin(x[1] * t[i]) - y[i] for i in range(3)]
    fit = dpoem.least_squares(funcs, [1, 1], domain=dpoem.Box([0, 0], [3, 5]), max_calls=3000)
    assert_allclose(fit.x, [1, 3], rtol=0.02)


@pytest.mark.parametrize("kind", ["rough", "random", "failing"])
def test_an_unruly_model_still_gets_its_errors(kind):
    rng = np.random.default_rng(0)
    model = {
        "rough": lambda x: curve(x) + 1e-3 * np.sin(1e12 * curve(x)),
        "random": lambda x: curve(x) + rng.normal(0, 1e-3, len(T)),
        "failing": lambda x: curve(x) * (np.nan if x[0] > 10.5 or x[1] < 0.1 else 1),
    }[kind]
    with warnings.catch_warnings(action="ignore"):  # about failed points, and the noise
        fit = dpoem.least_squares(sites(DATA, model), START, max_calls=1800)
    assert (np.abs(fit.x - X) < 0.3 * ERRORS).all()
    assert_allclose(fit.stderr, ERRORS, rtol=0.1)


@pytest.mark.parametrize("budget", [3, 12, 33, 60, 90])
def test_a_small_budget_is_kept_and_more_goes_on_from_it(budget, tmp_path):
    options = {"private": OWN, "checkpoint": tmp_path / "fit.jsonl"}
    with pytest.warns(RuntimeWarning, match="max_calls"):
        fit = dpoem.least_squares(sites(OFFSET), START, max_calls=budget, **options)
    assert fit.nfev <= budget
    assert str(fit)
    assert dpoem.least_squares(sites(OFFSET), START, max_calls=600, **options).success


def test_a_log_cut_anywhere_repeats_no_finished_call(tmp_path):
    def run(path):
        calls = []
        funcs = [lambda x, own, f=f: calls.append(1) or f(x, own) for f in sites(OFFSET)]
        fit = dpoem.least_squares(funcs, START, private=OWN, loss="huber", checkpoint=path)
        return [*fit.x, *fit.stderr, *fit.private.values(), *fit.interval(0), fit.nfev], len(calls)

    whole, count = run(tmp_path / "whole")
    log = (tmp_path / "whole").read_bytes()
    assert count == whole[-1] == log.count(b'"kind": "call"')
    for cut in np.linspace(0, len(log), 14, dtype=int):
        (tmp_path / "cut").write_bytes(log[:cut])
        whole_lines = log[: cut + 1].rpartition(b"\n")[0]  # one may lack only its line break
        kept = whole_lines.count(b'"kind": "call"')
        assert run(tmp_path / "cut") == (whole, count - kept)


def test_memory_does_not_grow_with_the_calls():
    t = np.linspace(0.25, 12, 20_000)
    y = curve(TRUTH, t) + np.random.default_rng(0).normal(0, 0.1, len(t))
    dpoem.least_squares(sites(DATA), START, max_calls=900)  # for the imports
    gc.collect()
    tracemalloc.start()
    fit = dpoem.least_squares([lambda x: curve(x, t) - y], START, max_calls=300)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.nfev > 200
    assert peak < 70 * y.nbytes


def test_an_executor_changes_nothing_and_a_pickle_keeps_the_findings():
    with ThreadPoolExecutor(2) as pool:
        fit = dpoem.least_squares(sites(DATA), START, executor=pool)
        interval = fit.interval(0)
    assert_array_equal(fit.x, dpoem.least_squares(sites(DATA), START).x)
    copy = pickle.loads(pickle.dumps(fit))
    assert (str(copy), copy.interval(0)) == (str(fit), interval)
    with pytest.raises(dpoem.InputError, match="pickled"):
        copy.interval(1)


def test_the_report_keeps_names_as_text(tmp_path):
    name, site = "<script>$x^{$", "<b>\n"
    funcs = {site: lambda x: curve([x[name], 0.2, 1.5]) - DATA[0]}
    fit = dpoem.least_squares(funcs, {name: 1}, nx.path_graph([site]))
    page = fit.report(tmp_path / "fit.html").read_text()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page and "<b>" not in page
    assert page.count("<img") == 3


@pytest.mark.parametrize(
    ("func", "options", "cause"),
    [
        (lambda x: np.sum(x**2), {}, "one number instead of a vector"),
        (lambda x: np.ones(9 + (x[0] != 6)), {}, "10 residuals after 9"),
        (lambda x: x[:2], {}, "too few for 3 parameters"),
        (curve, {"private": {"nowhere": 1}}, "not in the graph"),
        (curve, {"private": {0: "one"}}, "finite number"),
        (curve, {"noise": -1}, "positive"),
        (curve, {"loss": "cauchy"}, "one of linear, huber"),
    ],
)
def test_bad_input_names_its_cause(func, options, cause):
    with pytest.raises(dpoem.InputError, match=cause):
        dpoem.least_squares([func], START, **options)


def counting(funcs, calls):
    return [lambda *given, f=f: calls.append(1) or f(*given) for f in funcs]


def test_resume_gives_the_unbroken_fit_and_repeats_no_call():
    whole, calls = dpoem.least_squares(sites(OFFSET), START, private=OWN), []
    funcs = counting(sites(OFFSET), calls)
    part = dpoem.least_squares(funcs, START, private=OWN, callback=lambda now: now.nfev > 40)
    fit = dpoem.least_squares(funcs, START, private=OWN, resume=part)
    assert 40 < part.nfev < whole.nfev == fit.nfev == len(calls)
    for resumed in (part, fit, pickle.loads(pickle.dumps(part))):
        again = dpoem.least_squares(funcs, START, private=OWN, resume=resumed)
        assert_array_equal([again.x, again.stderr], [whole.x, whole.stderr])
        assert (again.private, again.interval(1)) == (whole.private, whole.interval(1))
    with pytest.raises(dpoem.InputError, match=r"another.*private"):
        dpoem.least_squares(funcs, START, private=OWN | {0: 1.0}, resume=part)


def test_history_gives_the_start():
    # The curve is the same with the rates swapped and the sign turned.
    fit = dpoem.least_squares(sites(DATA), START, history=([START, [-9, 1.4, 0.3]], [50, 2]))
    assert_allclose(fit.x, [-X[0], X[2], X[1]], rtol=1e-5)


def test_a_bound_that_binds_makes_no_site_odd():
    with pytest.warns(RuntimeWarning, match="On a bound"):
        fit = dpoem.least_squares(sites(DATA), START, domain=dpoem.Box([0, 0, 0], [9, 9, 9]))
    assert not fit.sites["odd"].any()
    assert fit.sites["shift"].max() < 2


def test_an_answer_against_a_wall_of_failures_is_no_success():
    funcs = sites(DATA, lambda x: curve(x) if x[0] < 9 else T * np.nan)
    with pytest.warns(RuntimeWarning) as caught:
        fit = dpoem.least_squares(funcs, START, max_calls=1500)
    assert any("fails just beyond" in str(warning.message) for warning in caught)
    assert not fit.success


def test_the_edge_of_a_ball_is_followed_and_flagged():
    with pytest.warns(RuntimeWarning, match="On a bound"):
        fit = dpoem.least_squares(sites(DATA), START, domain=dpoem.Ball(10.0))
    inside = {"type": "ineq", "fun": lambda x: 100 - x @ x}
    best = optimize.minimize(
        lambda x: np.sum((curve(x) - DATA) ** 2), START, constraints=inside, tol=1e-12
    )
    assert_allclose(fit.x, best.x, rtol=1e-5)
    assert fit.on_bound == fit.names


@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_model_keeps_its_errors_and_gets_no_warning(seed):
    rng = np.random.default_rng(seed)
    funcs = sites(DATA, lambda x: curve(x) + rng.normal(0, 0.01, len(T)))
    fit = dpoem.least_squares(funcs, START, max_calls=2000)
    assert (np.abs(fit.x - X) < 0.5 * ERRORS).all()
    assert_allclose(fit.stderr, ERRORS, rtol=0.2)


def test_a_forgotten_return_is_named():
    with pytest.raises(dpoem.InputError, match="returned None"):
        dpoem.least_squares([lambda x: None], START)


@pytest.mark.parametrize("max_calls", [None, 600])
def test_slight_noise_is_cheap_and_sends_no_probe_far_off(max_calls):
    rng = np.random.default_rng(0)
    funcs = sites(DATA, lambda x: curve(x) + rng.normal(0, 0.003, len(T)))
    fit = dpoem.least_squares(funcs, START, max_calls=max_calls)
    assert (np.abs(fit.x - X) < 0.5 * ERRORS).all()
    assert fit.nfev < 600
    assert np.abs(list(fit.history["x"])).max() < 30


def test_a_model_that_drowns_in_its_noise_is_told_what_to_do():
    rng = np.random.default_rng(0)
    funcs = sites(DATA, lambda x: curve(x) + rng.normal(0, 3, len(T)))
    with pytest.warns(RuntimeWarning):
        fit = dpoem.least_squares(funcs, START, max_calls=900)
    assert not fit.success
    assert "own noise" in fit.message or "fixed seed" in fit.message


def test_a_site_that_is_1000_times_off_is_named_after_few_calls():
    with pytest.warns(RuntimeWarning):
        fit = dpoem.least_squares(sites(DATA * [[1], [1000], [1]]), START)
    assert "site 1 disagree" in fit.message
    assert_allclose(fit.x[1:], X[1:], rtol=0.1)
    assert fit.nfev < 3 * 300


def test_a_budget_does_not_trade_the_answer_for_its_twin():
    for seed in range(3):
        fit = dpoem.least_squares(sites(DATA), START, max_calls=2400, seed=seed)
        assert_allclose(fit.x, X, rtol=1e-5)

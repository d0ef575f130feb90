import numpy as np
import pytest
from scipy import sparse
from sklearn import datasets
from sklearn.preprocessing import scale

from dpoem.data import Dataset, load_dataset
from dpoem.errors import InputError


@pytest.mark.parametrize(
    ("name", "is_positive"), [("breast_cancer", lambda y: y == 1), ("digits", lambda y: y % 2 == 0)]
)
def test_bundled_sets_are_scikit_learns_standardized(name, is_positive):
    features, target = getattr(datasets, f"load_{name}")(return_X_y=True)
    dataset = load_dataset(name)
    np.testing.assert_allclose(dataset.features, scale(features), atol=1e-10)
    np.testing.assert_array_equal(dataset.labels, np.where(is_positive(target), 1, -1))


@pytest.mark.parametrize("name", ["breast_cancer", "digits", "wine", "diabetes"])
def test_bundled_sets_come_as_stored_and_with_their_names(name):
    theirs = getattr(datasets, f"load_{name}")(**({"scaled": False} if name == "diabetes" else {}))
    stored = load_dataset(name, classification=False, standardize=False)
    np.testing.assert_array_equal(stored.features, theirs.data)
    assert stored.feature_names == tuple(theirs.feature_names)
    assert stored.feature_means is stored.feature_scales is None
    if name in ("wine", "diabetes"):
        targets = np.where(theirs.target == 0, 1, -1) if name == "wine" else theirs.target
        np.testing.assert_array_equal(stored.labels, targets)


def test_the_means_and_scales_lead_back_to_the_stored_values():
    scaled = load_dataset("digits", test_fraction=0.2)
    stored = load_dataset("digits", test_fraction=0.2, standardize=False)
    for ours, raw in ((scaled, stored), (scaled.test, stored.test)):
        restored = ours.features * scaled.feature_scales + scaled.feature_means
        np.testing.assert_allclose(restored, raw.features, atol=1e-12)


def test_a_table_keeps_its_names_and_is_standardized_on_request(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("age,y,rate\n20,0,0.1\n40,1,0.1\n30,1,0.1\n")
    dataset = load_dataset("file", path=path, label="y", standardize=True)
    assert dataset.feature_names == ("age", "rate")
    expected = [[-(1.5**0.5), 0], [1.5**0.5, 0], [0, 0]]
    np.testing.assert_allclose(dataset.features, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "shape"), [("mushrooms", (8124, 112)), ("a9a", (32561, 123)), ("w8a", (49749, 300))]
)
def test_libsvm_sets_equal_what_scikit_learn_reads(libsvm_dir, name, shape):
    features, labels = datasets.load_svmlight_file(str(libsvm_dir / name), zero_based=False)
    dataset = load_dataset(name)
    assert (dataset.n_samples, dataset.dim) == shape
    assert np.array_equal(dataset.features, features.toarray())
    assert np.array_equal(dataset.labels, np.where(labels == labels.max(), 1, -1))


@pytest.mark.parametrize(("dim", "density"), [(5, 1.0), (500, 1.0), (500, 0.05)])
def test_synthetic_rows_have_unit_norm_on_average(dim, density):
    features = load_dataset("synthetic", dim=dim, density=density).features
    assert features.shape == (2000, dim)
    assert (features**2).sum(axis=1).mean() == pytest.approx(1, abs=0.05)
    assert np.mean(features != 0) == pytest.approx(density, rel=0.03)


def test_synthetic_targets_come_from_a_unit_vector():
    regression = load_dataset("synthetic", classification=False)
    fitted, residual, *_ = np.linalg.lstsq(regression.features, regression.labels)
    assert np.linalg.norm(fitted) == pytest.approx(1, abs=0.02)
    assert residual[0] / (regression.labels**2).sum() == pytest.approx(0.01, rel=0.2)
    np.testing.assert_array_equal(load_dataset("synthetic").labels, np.sign(regression.labels))


def test_wide_sparse_data_stays_sparse():
    dataset = load_dataset("synthetic", rows=20_000, dim=50_000, density=0.001, test_fraction=0.01)
    assert isinstance(dataset.features, sparse.csr_array)
    assert isinstance(dataset.test.features, sparse.csr_array)
    assert dataset.features.nnz + dataset.test.features.nnz == pytest.approx(1e6, rel=0.01)


def test_holding_out_loses_no_row_and_follows_its_seed():
    def rows(dataset):
        return np.column_stack([dataset.features, dataset.labels]).tolist()

    split = load_dataset("synthetic", rows=50, test_fraction=0.2)
    assert (split.n_samples, split.test.n_samples) == (40, 10)
    assert sorted(rows(split) + rows(split.test)) == sorted(
        rows(load_dataset("synthetic", rows=50))
    )
    assert rows(split) == rows(load_dataset("synthetic", rows=50, test_fraction=0.2))
    assert rows(split) != rows(load_dataset("synthetic", rows=50, test_fraction=0.2, split_seed=1))


def test_standardization_does_not_see_the_test_rows():
    dataset = load_dataset("breast_cancer", test_fraction=0.3)
    np.testing.assert_allclose(dataset.features.mean(axis=0), 0, atol=1e-12)
    assert 0.01 < np.abs(dataset.test.features.mean(axis=0)).max() < 0.5


def test_checksum_depends_on_the_values_alone():
    features, labels = np.array([[1.0, 0.0], [0.0, 2.0]]), np.array([1.0, -1.0])
    base = Dataset("a", features, labels)
    assert Dataset("b", sparse.csr_array(features), labels).checksum == base.checksum
    others = [
        Dataset("a", features[:, ::-1], labels),
        Dataset("a", 2 * features, labels),
        Dataset("a", np.pad(features, [(0, 0), (0, 1)]), labels),
        Dataset("a", features, -labels),
        Dataset("a", features, labels, test=base),
    ]
    assert len({dataset.checksum for dataset in [base, *others]}) == 6


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("iris", {}, "must be one of"),
        ("diabetes", {}, "loss=squared"),
        ("digits", {"dim": 3}, "no option 'dim'"),
        ("digits", {"test_fraction": 1.0}, "below 1"),
        ("digits", {"test_fraction": 1e-6}, "no test row"),
        ("synthetic", {"rows": 2, "test_fraction": 0.9}, "no training row"),
        ("synthetic", {"dim": 0}, "dataset.dim"),
        ("synthetic", {"density": 0}, "dataset.density"),
        ("synthetic", {"rows": 10**8, "dim": 10**8}, "GB"),
        ("file", {}, "Set dataset.path"),
        ("file", {"path": "a", "test_path": "b", "test_fraction": 0.1}, "not both"),
        ("file", {"path": "a", "lable": "y"}, "no option 'lable'"),
        ("file", {"path": "a", "encoding": "hex"}, "not a text encoding"),
        ("file", {"path": "a", "delimiter": "::"}, "one character"),
        ("file", {"path": "a", "index_base": 2}, "dataset.index_base"),
        ("file", {"path": "a", "positive": 1, "classification": False}, "classification loss"),
    ],
)
def test_bad_settings_are_refused(name, options, cause):
    with pytest.raises(InputError, match=cause):
        load_dataset(name, **options)

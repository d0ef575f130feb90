"""The datasets that come with scikit-learn, so that a first run needs no network."""

from importlib.metadata import distribution

import numpy as np

from dpoem.data.dataset import Dataset

_CELL_MEASURES = (
    "radius,texture,perimeter,area,smoothness,compactness,concavity,concave points,symmetry,"
    "fractal dimension"
)
_WINE_MEASURES = (
    "alcohol,malic_acid,ash,alcalinity_of_ash,magnesium,total_phenols,flavanoids,"
    "nonflavanoid_phenols,proanthocyanins,color_intensity,hue,od280/od315_of_diluted_wines,proline"
)


def _read(file_name: str, delimiter: str | None = ",", skip: int = 0) -> np.ndarray:
    # Importing scikit-learn takes seconds; reading its file takes milliseconds.
    path = distribution("scikit-learn").locate_file(f"sklearn/datasets/data/{file_name}")
    return np.loadtxt(str(path), delimiter=delimiter, skiprows=skip)


def _classes(name: str, table: np.ndarray, positive: list[int], columns: list[str]) -> Dataset:
    labels = np.where(np.isin(table[:, -1], positive), 1.0, -1.0)
    return Dataset(name, table[:, :-1], labels, feature_names=tuple(columns))


def breast_cancer() -> Dataset:
    """Benign (+1) against malignant (−1)."""
    forms = ("mean {}", "{} error", "worst {}")
    columns = [form.format(measure) for form in forms for measure in _CELL_MEASURES.split(",")]
    return _classes("breast_cancer", _read("breast_cancer.csv", skip=1), [1], columns)


def digits() -> Dataset:
    """Even (+1) against odd (−1)."""
    columns = [f"pixel_{row}_{column}" for row in range(8) for column in range(8)]
    return _classes("digits", _read("digits.csv.gz"), [0, 2, 4, 6, 8], columns)


def wine() -> Dataset:
    """The first cultivar (+1) against the other two (−1)."""
    return _classes("wine", _read("wine_data.csv", skip=1), [0], _WINE_MEASURES.split(","))


def diabetes() -> Dataset:
    """The progress of the disease after a year, as a real target."""
    features, targets = _read("diabetes_data_raw.csv.gz", None), _read("diabetes_target.csv.gz")
    columns = ("age", "sex", "bmi", "bp", "s1", "s2", "s3", "s4", "s5", "s6")
    return Dataset("diabetes", features, targets, feature_names=columns)


BUNDLED = {"breast_cancer": breast_cancer, "digits": digits, "wine": wine, "diabetes": diabetes}

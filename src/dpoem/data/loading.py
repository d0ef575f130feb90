"""One entry point for every dataset."""

from typing import Any

from dpoem import checks
from dpoem.data.bundled import BUNDLED
from dpoem.data.dataset import Dataset, choose_storage, hold_out, standardized
from dpoem.data.downloads import SHA256, fetch
from dpoem.data.files.reading import read_dataset
from dpoem.data.synthetic import synthetic
from dpoem.errors import InputError


def load_dataset(
    name: str,
    *,
    classification: bool = True,
    test_fraction: float = 0.0,
    split_seed: int = 0,
    standardize: bool | None = None,
    **options: Any,
) -> Dataset:
    """Load a named dataset, generate one (`synthetic`), or read a user's (`file`).

    With `classification` the labels become ±1; without, they are real targets. `test_fraction`
    holds out that share of the rows, drawn from `split_seed`. `standardize` centres and scales
    the features; unless it is set, only the bundled sets are standardized.
    The files in conf/dataset list the options of `synthetic` and `file`.
    """
    checks.one_of("dataset", name, (*BUNDLED, *SHA256, "synthetic", "file"))
    split_seed = checks.whole_number("split_seed", split_seed, 0)
    checks.one_of("dataset.standardize", standardize, (None, True, False))
    if name == "diabetes" and classification:
        raise InputError("dataset=diabetes has real targets; use loss=squared or loss=absolute.")
    if not 0 <= test_fraction < 1:
        raise InputError(
            f"dataset.test_fraction must be at least 0 and below 1, not {test_fraction}."
        )
    if test_fraction and options.get("test_path") is not None:
        raise InputError("Set dataset.test_path or dataset.test_fraction, not both.")

    dataset = _load_whole(name, classification, options)
    if test_fraction:
        dataset = hold_out(dataset, test_fraction, split_seed)
    dataset = choose_storage(dataset)
    if standardize is None:
        standardize = name in BUNDLED
    return standardized(dataset) if standardize else dataset


def _load_whole(name: str, classification: bool, options: dict[str, Any]) -> Dataset:
    if name == "file":
        return read_dataset(classification, **options)
    if name == "synthetic":
        checks.options("dataset=synthetic", options, ("dim", "rows", "density", "seed"))
        return synthetic(classification, **options)
    checks.options(f"dataset={name}", options, ())
    if name in BUNDLED:
        return BUNDLED[name]()
    return read_dataset(classification, path=fetch(name), format="libsvm", encoding="ascii")

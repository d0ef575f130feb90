"""A dataset from a user's training file and, if there is one, test file."""

import re
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from dpoem import checks
from dpoem.data.dataset import Dataset
from dpoem.data.files import limits
from dpoem.data.files.labels import Classes, Samples, real_targets
from dpoem.data.files.libsvm import looks_like_libsvm, read_libsvm
from dpoem.data.files.npz import looks_like_npz, read_npz
from dpoem.data.files.options import Options
from dpoem.data.files.source import Source
from dpoem.data.files.table import read_table
from dpoem.data.files.text import decode
from dpoem.errors import InputError

# Options that mean nothing to a format are refused, so that none is silently without effect.
_JSON = re.compile(r'\s*(\[?\s*\{\s*"[^"]*"\s*:|[\[{]\s*$)')
_FOREIGN_OPTIONS = {
    "table": ("index_base", "dim"),
    "libsvm": ("label", "ignore"),
    "npz": ("ignore", "index_base", "dim"),
}


def read_dataset(classification: bool, **settings: Any) -> Dataset:
    training, test = read_samples(classification, **settings)
    return as_dataset(training, test, Classes(training).signs if classification else real_targets)


def read_samples(classification: bool, **settings: Any) -> tuple[Samples, Samples | None]:
    """The training set's and the test set's."""
    known = ["path", "test_path", *(field.name for field in fields(Options)[1:])]
    checks.options("dataset=file", settings, known)
    path, test_path = settings.pop("path", None), settings.pop("test_path", None)
    options = Options("dataset", **settings)
    checks.one_of("dataset.format", options.format, (None, *_FOREIGN_OPTIONS))
    if options.positive is not None and not classification:
        raise InputError("dataset.positive needs a classification loss, such as loss=hinge.")

    training = _read(Source(path, "dataset.path", options), None)
    if test_path is None:
        return training, None
    test = _read(Source(test_path, "dataset.test_path", options), training)
    if (dim := test.features.shape[1]) != (wanted := training.features.shape[1]):
        raise test.source.error(f"it has {dim:,} features and the training set has {wanted:,}")
    return training, test


def as_dataset(
    training: Samples, test: Samples | None, to_labels: Callable[[Samples], np.ndarray]
) -> Dataset:
    labels, names = to_labels(training), column_names(training)
    test_set = None
    if test is not None:
        test_set = Dataset(test.source.path.name, test.features, to_labels(test), None, names)
    return Dataset(training.source.path.name, training.features, labels, test_set, names)


def column_names(samples: Samples) -> tuple[str, ...] | None:
    named = (samples.names[k].removeprefix("# ") or f"column {k + 1}" for k in samples.used[:-1])
    return tuple(named) if any(samples.names) else None


def _read(source: Source, training: Samples | None) -> Samples:
    """The content tells the format, since LIBSVM files have no usual suffix."""
    content, text = source.read(limits.UNPACKED_BYTES), None
    kind = source.options.format or ("npz" if looks_like_npz(content) else "")
    if kind != "npz":
        text, content = decode(source, content), b""
        if not kind and _JSON.match(next(text.content())[1]):
            raise source.error("this is JSON; save it as CSV")
        kind = kind or ("libsvm" if looks_like_libsvm(text) else "table")
    for option in () if training else _FOREIGN_OPTIONS[kind]:
        if getattr(source.options, option) is not None:
            cause = f"its format is {kind}, to which dataset.{option} does not apply"
            raise source.error(f"{cause}; remove that, or set dataset.format")
    if text is None:
        return read_npz(source, content, is_test=training is not None)
    return (read_libsvm if kind == "libsvm" else read_table)(text, training)

"""One site's table, with the columns and labels that it would have in all sites' pooled table."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from dpoem.data.dataset import Dataset
from dpoem.data.files.labels import Classes, Label, Samples, parse_label, real_targets
from dpoem.data.files.reading import as_dataset, column_names, read_samples
from dpoem.data.files.source import show, show_some
from dpoem.errors import InputError

Outline = dict[str, Any]  # all that the other sites are told of a table


class SiteTable:
    def __init__(self, classification: bool, **settings: Any) -> None:
        self._training, self._test = training, test = read_samples(classification, **settings)
        given = training.source.options.positive
        self._positive = None if given is None else parse_label(str(given))
        self._classification, labels = classification, {}
        if not classification:
            as_dataset(training, test, real_targets)  # refuses a text before anybody waits
        elif given is None:
            labels = dict.fromkeys([*training.labels, *(test.labels if test else ())])
        if len(labels) > 2:  # they may be measurements, which must not leave
            raise training.source.error(
                f"it has {len(labels):,} labels ({show_some(labels)}), but this loss needs two; "
                "check dataset.label, or set dataset.positive"
            )
        self.outline: Outline = {
            "columns": column_names(training),
            "label": training.names[training.used[-1]] if any(training.names) else None,
            "width": training.features.shape[1],
            "index_base": training.index_base,
            "labels": list(labels),
        }

    def dataset(self, pooled: Outline) -> Dataset:
        if self._classification:
            positive = self._pooled_positive(pooled) if self._positive is None else self._positive

        def signs(samples: Samples) -> np.ndarray:
            return np.array([1.0 if label == positive else -1.0 for label in samples.labels])

        def arranged(part: Dataset) -> Dataset:
            features, names = part.features, pooled["columns"]
            if names != (own := self.outline["columns"]):
                features = features[:, [own.index(name) for name in names]]
            elif missing := pooled["width"] - part.dim:  # a LIBSVM file ends at its last entry
                padding = sparse.csr_array((part.n_samples, missing))
                features = sparse.hstack([sparse.csr_array(features), padding], format="csr")
            test = part.test and arranged(part.test)
            return replace(part, features=features, feature_names=names, test=test)

        to_labels = signs if self._classification else real_targets
        return arranged(as_dataset(self._training, self._test, to_labels))

    def _pooled_positive(self, pooled: Outline) -> Label | None:
        return Classes(replace(self._training, labels=pooled["labels"], lines=None)).positive


def pooled_outline(outlines: Mapping[str, Outline]) -> Outline:
    """By site. The first one's order of columns counts."""
    (first, pooled), *others = outlines.items()
    for site, outline in others:
        if cause := _mismatch(first, pooled, site, outline):
            raise InputError(f"The sites' tables do not match: {cause}.")
    labels = list(dict.fromkeys(label for each in outlines.values() for label in each["labels"]))
    if labels and (len(labels) != 2 or type(labels[0]) is not type(labels[1])):
        listed = "; ".join(f"{show_some(each['labels'])} at {at}" for at, each in outlines.items())
        raise InputError(
            f"This loss needs two classes, but the labels are {listed}. Spell them alike, or set "
            "dataset.positive at every site."
        )
    return pooled | {"labels": labels, "width": max(each["width"] for each in outlines.values())}


def _mismatch(first: str, ours: Outline, site: str, theirs: Outline) -> str | None:
    a, b = ours["columns"], theirs["columns"]
    if (a is None) != (b is None):
        return (
            f"the columns have names at {first if a else site}, but none at {site if a else first}"
        )
    for key, what in ("label", "the label's column"), ("index_base", "LIBSVM's first index"):
        if ours[key] != theirs[key]:
            places = f"{show(ours[key])} at {first}, but {show(theirs[key])} at {site}"
            return f"{what} is {places}; set dataset.{key}"
    if a is None and ours["index_base"] is None and ours["width"] != theirs["width"]:
        return f"there are {ours['width']} features at {first}, but {theirs['width']} at {site}"
    if a == b:
        return None
    lacks = [
        f"{at} lacks {show_some(missing)}"
        for at, has, wanted in ((site, b, a), (first, a, b))
        if (missing := sorted({*wanted} - {*has}))
    ]
    if lacks:
        return f"{', and '.join(lacks)}; rename columns, or leave them out with dataset.ignore"
    if max(len(a), len(b)) > len({*a}):
        return f"a column's name occurs twice, and {site} has another order than {first}"
    return None

"""A file's samples, and how their labels as written become ±1 or real targets."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from dpoem.data.dataset import Matrix
from dpoem.data.files.numbers import is_missing, parse_number
from dpoem.data.files.source import Source, show, show_some
from dpoem.data.files.text import ALIKE, like_names, tidy
from dpoem.errors import InputError

Label: TypeAlias = float | str
LABEL_NAMES = {"label", "class", "target"}
# Words for the positive class that may sort before their opposite; äà is да in cp1251's bytes.
_AFFIRMATIVE = {"+", "yes", "y", "ja", "da", "да", "äà", "wahr", "vrai", "good", "pass", "high"}


def parse_label(cell: str, decimal: str = ".") -> Label | None:
    """A number, or else text without regard to case. None if the label is missing."""
    if (number := parse_number(cell, decimal)) is not None:
        return number
    # A lone minus is a class wherever the other one is a plus.
    return None if is_missing(cell) and cell != "-" else tidy(cell).lower()


@dataclass(frozen=True)
class Samples:
    """What every reader returns: the rows, and the conventions that a test set shares."""

    source: Source
    features: Matrix
    labels: Sequence[Label]
    lines: Sequence[int] | None = None
    names: Sequence[str] = ()  # of a table's columns; all empty without a header
    used: Sequence[int] = ()  # the features' columns, then the label's
    index_base: int | None = None

    def refuse(self, label: Label, cause: str) -> InputError:
        """Names the first row that has this label."""
        row, cause = self.labels.index(label), f"the label {show(label)} {cause}"
        if self.lines is None:
            return self.source.error(f"at row index {row}, {cause}")
        if self.names:
            is_first = row == 0 and not any(self.names)
            cause += ", or set dataset.header=true" if is_first else ", or check dataset.label"
        return self.source.error(cause, self.lines[row])


def real_targets(samples: Samples) -> np.ndarray:
    for label in samples.labels:
        if isinstance(label, str):
            raise samples.refuse(label, "is not a number; correct it, or use a classification loss")
    return np.array(samples.labels, dtype=np.float64)


class Classes:
    """The training set's classes, and which of them is +1."""

    def __init__(self, training: Samples) -> None:
        options = training.source.options
        self.counts = Counter(training.labels)
        self._listed = show_some(self.counts)
        if len(self.counts) == 1:
            raise training.source.error(
                f"every row has the label {self._listed}, and classification needs two classes; "
                "add rows of the other, or check which column is the label"
            )
        if len(self.counts) > 2 and options.header is None and set(training.names) == {""}:
            self._refuse_header(training)
        given = options.positive
        self.positive = self._choose(training) if given is None else parse_label(str(given))
        if self.positive not in self.counts:
            cause = f"no row has the label dataset.positive={given}; the labels are {self._listed}"
            raise training.source.error(cause)
        if alike := like_names(label for label in self.counts if isinstance(label, str)):
            training.source.notice(f"the labels {show_some(alike)} {ALIKE}, and are separate")

    def signs(self, samples: Samples) -> np.ndarray:
        for label in dict.fromkeys(samples.labels):
            if label not in self.counts:
                cause = f"is not one of the training set's ({self._listed}); use the same classes"
                raise samples.refuse(label, cause)
        return np.array([1.0 if label == self.positive else -1.0 for label in samples.labels])

    def _refuse_header(self, training: Samples) -> None:
        """Column names that are numbers pass for a row, whose label is then a class of its own."""
        (first, count), *others = self.counts.items()
        lone_word = isinstance(first, str) and not any(isinstance(k, str) for k, _ in others)
        if count == 1 and (lone_word or first in LABEL_NAMES or all(n > 1 for _, n in others)):
            raise training.source.error(
                f"no other row has the label {show(first)}, so this row looks like a header; "
                "set dataset.header=true, or if it is data, dataset.header=false",
                training.lines[0] if training.lines else None,
            )

    def _choose(self, training: Samples) -> Label:
        texts = [label for label in self.counts if isinstance(label, str)]
        if len(self.counts) > 2:
            raise training.refuse(
                min(self.counts, key=self.counts.__getitem__),
                f"is one of {len(self.counts):,} classes ({self._listed}), but this loss needs two;"
                " set one against the rest with dataset.positive, or use loss=absolute or squared",
            )
        if not texts:
            return max(self.counts)
        if len(texts) == 1 or ("-" in texts and "+" not in texts):
            cause = f"does not go with the others ({self._listed}); set dataset.positive"
            raise training.refuse(min(texts), cause)
        chosen = max(texts, key=lambda text: (text in _AFFIRMATIVE, text))
        notice = f"the label {show(chosen)} is +1; dataset.positive changes that"
        training.source.notice(notice, level=logging.INFO)
        return chosen

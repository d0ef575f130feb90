"""LIBSVM text: a label, then index:value entries, on each line.

NumPy parses the numbers and SciPy builds the matrix. scikit-learn's reader takes a second to
import, cannot name a line, accepts NaN, and refuses unsorted indices and text labels.
"""

import re
from functools import cache
from itertools import islice

import numpy as np
from scipy import sparse

from dpoem.data.files import limits
from dpoem.data.files.labels import Label, Samples, parse_label
from dpoem.data.files.numbers import find_decimal_mark, is_number, parse_number, why_not_a_number
from dpoem.data.files.source import Source, show
from dpoem.data.files.text import Text

_PLAIN_ENTRIES = re.compile(
    r"(?:\d{1,15}+:[+-]?+(?:\d++\.?+\d*+|\.\d++)(?:[eE][+-]?+\d{1,2}+)?+(?:\s++|$))*+", re.A
)
# Past the first entry comes another or nothing. That tells it from a time of day in a table.
_ROW_WITH_ENTRY = re.compile(r"[^\s:;]++\s++\d++:[^\s,;|]*+(,\d++)?(\s+[^\s:]+:|\s*$)")
# A query's id, another separator, or a comment, which the # of a value such as 1:#N/A is not.
_FILLER = re.compile(r"qid:\d+|[,;](?=\s*(\d+:|$))|(?<=[^:])#.*")


def _bare(line: str) -> str:
    return (_FILLER.sub(" ", line) if any(mark in line for mark in "q,;#") else line).strip()


def looks_like_libsvm(text: Text) -> bool:
    """Whether the first rows have index:value entries rather than cells, or labels alone."""
    rows = [_bare(line[:10_000]) for _, line in islice(text.content(), 1000)]
    with_entries = sum(bool(_ROW_WITH_ENTRY.match(row)) for row in rows)
    with_cells = sum(":" not in row and bool(re.search(r"\d[,;|\s]+[^\s#]", row)) for row in rows)
    return with_entries >= max(with_cells, 1) or all(re.fullmatch(r"[+-]?[\d.]+", r) for r in rows)


def read_libsvm(text: Text, training: Samples | None) -> Samples:
    source, options, rows = text.source, text.source.options, _rows(text)
    if training is None and not any(rest for _, _, rest in rows):
        raise source.error("no row has an index:value entry; add some, or set dataset.format=table")
    written = ((line, re.findall(r":(\S+)", rest)) for line, _, rest in rows)
    decimal = find_decimal_mark(source, written if any("," in line for line in text.lines) else ())

    read_label = cache(parse_label)
    labels: list[Label] = []
    entries = []
    for line, word, rest in rows:
        if (label := read_label(word, decimal)) is None:
            raise source.error(f"the label {why_not_a_number(word, decimal)}", line)
        if isinstance(label, str) and re.search("[:,]", label):
            cause = f"the row starts with {show(word)}, not with one label; give it one"
            raise source.error(f"{cause} (or for a decimal comma, set dataset.decimal=comma)", line)
        if decimal != "." or not _PLAIN_ENTRIES.fullmatch(rest):
            rest = " ".join(_plain_entry(source, line, entry, decimal) for entry in rest.split())
        labels.append(label)
        entries.append(rest)
    lines = [line for line, _, _ in rows]
    row_of = np.repeat(np.arange(len(entries)), [row.count(":") for row in entries])
    pairs = np.fromstring(" ".join(filter(None, entries)).replace(":", " "), sep=" ")
    indices, values = pairs[::2].astype(np.int64), pairs[1::2]

    bases = (options.index_base, training.index_base if training else None, int(0 not in indices))
    base = next(base for base in bases if base is not None)
    _check_indices(source, np.array(lines, dtype=np.int64)[row_of], indices, base, options.dim)
    columns = indices - base
    dim = training.features.shape[1] if training else options.dim or int(columns.max()) + 1
    source.require_at_most(dim, limits.FEATURES, "features")
    if not (seen := columns < dim).all():
        source.notice(
            f"features past the training set's {dim:,} have no weight and are left out; "
            f"dataset.dim={columns.max() + 1} keeps them",
            lines[row_of[seen.argmin()]],
        )
        row_of, columns, values = row_of[seen], columns[seen], values[seen]
    features = sparse.csr_array((values, (row_of, columns)), shape=(len(lines), dim))
    return Samples(source, features, labels, lines, index_base=base)


def _rows(text: Text) -> list[tuple[int, str, str]]:
    """Line number, label and entries of each row below the title, if there is one."""
    split = ((line, _bare(content).split(maxsplit=1)) for line, content in text.content())
    rows = [(line, words[0], "".join(words[1:])) for line, words in split if words]
    classes = {word.casefold() for _, word, rest in rows if rest[:1].isdigit() and ":" in rest}
    for start, (_, word, rest) in enumerate(rows):
        if is_number(word) or re.match(r"(\S+ )?\d+:", f"{word} {rest}") or not parse_label(word):
            return rows[start:]
        # A lone word may be a class whose rows have no features.
        lacks_a_class = len(classes) == 1 and not any(map(is_number, classes))
        if word.casefold() in classes or (lacks_a_class and not rest):
            return rows[start:]
    return []


def _plain_entry(source: Source, line: int, entry: str, decimal: str) -> str:
    if (parts := re.fullmatch(r"([0-9]+):([^:]*)", entry)) is None:
        cause = f"{show(entry)} is not one index:value entry; write them as in 3:0.5 12:-1"
        raise source.error(cause, line)
    index, cell = parts.groups()
    if (value := parse_number(cell, decimal)) is None:
        raise source.error(f"feature {index[:20]} {why_not_a_number(cell, decimal)}", line)
    return f"{index.lstrip('0')[:15] or 0}:{value!r}"  # 15 digits are far past the limit


def _check_indices(
    source: Source, lines: np.ndarray, indices: np.ndarray, base: int, dim: int | None
) -> None:
    faults = {
        f"is past the limit of {limits.FEATURES:,} features": indices - base >= limits.FEATURES,
        f"is past dataset.dim={dim}; raise that": indices - base >= (dim or np.inf),
        "occurs, but features count from 1 (in a test set, as in the training set); "
        "if they count from 0, set dataset.index_base=0": indices < base,
    }
    for cause, faulty in faults.items():
        if faulty.any():
            raise source.error(f"the index {indices[faulty][0]} {cause}", lines[faulty][0])
    span = limits.FEATURES + 1
    cells = np.sort(lines * span + indices, kind="stable")
    if len(repeats := cells[1:][cells[1:] == cells[:-1]]):
        line, index = divmod(int(repeats[0]), span)
        raise source.error(f"the index {index} is repeated; give each feature one value", line)

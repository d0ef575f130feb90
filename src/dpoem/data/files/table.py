"""CSV, TSV and other delimited tables: one row per sample, one column for the label."""

import logging
import re
from array import array
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from dpoem.data.files.labels import LABEL_NAMES, Samples, parse_label
from dpoem.data.files.layout import Layout
from dpoem.data.files.numbers import find_decimal_mark, parse_number, why_not_a_number
from dpoem.data.files.rows import Row, Rows
from dpoem.data.files.source import show, show_some
from dpoem.data.files.text import Text, tidy, unmarked


def read_table(text: Text, training: Samples | None) -> Samples:
    table = _Table(text)
    if next(iter(table), None) is None:
        raise text.source.error("it has no rows below the header; add the data")
    used = table.match(training) if training and training.names else table.choose()
    cells = ((line, [cells[k] for k in used]) for line, cells in table)
    decimal = find_decimal_mark(text.source, cells, expect_point=table.rows.delimiter != ";")
    return (decimal == "." and table.read_plain(used)) or table.read_by_cell(used, decimal)


class _Table:
    """`used` always lists the features' columns and then the label's."""

    def __init__(self, text: Text) -> None:
        self.source, self.rows = text.source, Rows(text)
        self.layout = Layout(self.rows)
        self.names = self.layout.names

    def __iter__(self) -> Iterator[Row]:
        """The data rows, each as wide as the table."""
        for line, cells in self.rows:
            # Tables that were joined end to end repeat their header.
            if line < self.layout.first_line or cells == self.names:
                continue
            cells += [""] * (len(self.names) - len(cells))
            if len(cells) > len(self.names) or any(cells[k] for k in self.layout.blank):
                fix = f"remove the extra one, or quote a cell that holds {self.rows.delimiter!r}"
                raise self.source.error(f"the row has more cells than the others; {fix}", line)
            yield Row(line, cells)

    def read_plain(self, used: list[int]) -> Samples | None:
        """NumPy's reading. None unless all rows are whole and unquoted, with plain numbers."""
        body = {n: line for n, line in self.rows.text.content() if n >= self.layout.first_line}
        if self.layout.blank or any('"' in line for line in body.values()):
            return None
        words: dict[str, int] = {}
        others: dict[Any, Any] = dict.fromkeys(set(range(len(self.names))) - set(used), len)
        others[used[-1]] = lambda cell: words.setdefault(cell.strip(), len(words))
        mark = self.rows.delimiter.strip(" ") or None
        try:
            table = np.loadtxt(body.values(), comments=None, delimiter=mark, converters=others)
            table = table.reshape(len(body), len(self.names))
        except ValueError:
            return None
        known = [label for word in words if (label := parse_label(word)) is not None]
        if len(known) < len(words) or not np.isfinite(table).all():
            return None
        labels = [known[int(code)] for code in table[:, used[-1]]]
        return Samples(self.source, table.take(used[:-1], 1), labels, list(body), self.names, used)

    def read_by_cell(self, used: list[int], decimal: str) -> Samples:
        """Reads the other spellings of numbers, and names the first cell that has none."""
        read_label = lru_cache(parse_label)
        values, lines, labels = array("d"), array("q"), []
        for line, cells in self:
            row: list[Any] = [parse_number(cells[k], decimal) for k in used[:-1]]
            row.append(read_label(cells[used[-1]], decimal))
            if None in row:
                k = used[row.index(None)]
                cause = f"{self._describe(k)} {why_not_a_number(cells[k], decimal)}"
                if k not in self.layout.numeric and k != used[-1]:
                    cause += self._ways_round_text(used, k)
                elif len(lines) < 2 and not any(self.names):
                    cause += ", or if it is no data, set dataset.header=true or dataset.skip_rows"
                raise self.source.error(cause, line)
            labels.append(row.pop())
            values.extend(row)
            lines.append(line)
        features = np.frombuffer(values).reshape(len(labels), -1)
        return Samples(self.source, features, labels, lines, self.names, used)

    def _ways_round_text(self, used: list[int], k: int) -> str:
        """The list is whole, since a second dataset.ignore replaces the first."""
        kept = self.layout.blank | {j for j in used[:-1] if j in self.layout.numeric} | {used[-1]}
        others = [str(j + 1) for j in range(len(self.names)) if j not in kept]
        ignore = others[0] if len(others) == 1 else f"[{','.join(others)}]"
        return (
            f" (a category needs a column of 0 and 1 for each value), or set "
            f"dataset.ignore={ignore} or dataset.label={k + 1}"
        )

    def choose(self) -> list[int]:
        names, options = self.names, self.source.options
        keys = [options.ignore] if isinstance(options.ignore, str | int) else options.ignore or []
        unused = self.layout.blank | {self._find(key, "dataset.ignore") for key in keys}
        kept = [k for k in range(len(names)) if k not in unused]
        given = options.label
        label = max(kept, default=0) if given is None else self._find(given, "dataset.label")
        features = [k for k in kept if k != label]
        if features[:1] == [0] and any(names) and names[0] in ("", "Unnamed: 0"):
            self.source.notice("the first column has no name, and is left out as the rows' index")
            features = features[1:]
        if not features:
            cause = "it needs a label column and at least one other; or set dataset.delimiter"
            raise self.source.error(cause)
        if given is None:
            likelier = [name for k in features if (name := names[k]).casefold() in LABEL_NAMES]
            self.source.notice(
                f"the label is {self._describe(label)}, the last; "
                f"dataset.label{f'={likelier[0]}' if likelier else ''} chooses another",
                level=logging.WARNING if likelier else logging.INFO,
            )
        return [*features, label]

    def match(self, training: Samples) -> list[int]:
        """A test set's columns in the training set's order: by name where both have names."""
        ours, theirs = self.names, training.names
        if ours != theirs and any(ours) and any(theirs):
            for name in (theirs[k] for k in training.used):
                if len(self._named(name)) != 1 or theirs.count(name) > 1:
                    cause = f"it needs exactly one column {show(name)}, as in the training set"
                    raise self.source.error(f"{cause}; its columns are {show_some(ours)}")
            return [self._named(theirs[k])[0] for k in training.used]
        if len(ours) != len(theirs):
            cause = f"it has {len(ours)} columns and the training set has {len(theirs)}"
            raise self.source.error(f"{cause}; give both the same columns")
        return list(training.used)

    def _describe(self, column: int) -> str:
        return f"column {show(self.names[column]) if self.names[column] else column + 1}"

    def _named(self, name: str) -> list[int]:
        """The columns of this name, or failing that, in another letter case or but for a mark."""
        for spell in (str, str.casefold, lambda text: unmarked(text).casefold()):
            if matches := [k for k, other in enumerate(self.names) if spell(other) == spell(name)]:
                return matches
        return []

    def _find(self, key: str | int, option: str) -> int:
        """By name, or else by number: from 1, or backwards from -1."""
        wanted, width = tidy(str(key)), len(self.names)
        if wanted and (matches := self._named(wanted)):
            if len(matches) > 1:
                cause = f"{len(matches)} columns are named {show(key)}; give {option} a number"
                raise self.source.error(cause)
            return matches[0]
        if re.fullmatch(r"-?[0-9]{1,9}", wanted) and 1 <= abs(int(wanted)) <= width:
            return int(wanted) - 1 if int(wanted) > 0 else width + int(wanted)
        known = f"{show_some(self.names)}, or" if any(self.names) else "(there is no header)"
        fix = f"set {option} to {known} a number from 1 to {width}"
        raise self.source.error(f"there is no column {show(key)}; {fix}")

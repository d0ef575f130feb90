"""Where a table's data starts, and what its columns are called."""

from collections import Counter
from itertools import islice, takewhile, zip_longest

from dpoem.data.files import limits
from dpoem.data.files.numbers import is_missing, is_number
from dpoem.data.files.rows import SAMPLE_ROWS, Row, Rows
from dpoem.data.files.text import tidy, unmarked

_DASHES = "-–—"


def counts_from(start: int, cells: list[str]) -> bool:
    return cells == [str(start + k) for k in range(len(cells))]


class Layout:
    """A table's `names`, which are all empty without a header, and the `first_line` of its data.

    A header is told by its words in the `numeric` columns. `blank` ones have no name or value.
    """

    def __init__(self, rows: Rows) -> None:
        self._rows, self._stated = rows, rows.source.options.header
        self._sample_rows()
        if not self._width:
            cause = "it has no rows of numbers; add the data, or set dataset.delimiter"
            raise rows.source.error(cause)
        rows.source.require_at_most(self._width - 1, limits.FEATURES, "features")

        above = takewhile(lambda row: not self._is_data(row), self._sample)
        headings = [row for row in above if self._is_heading(row)]
        # Dashes with gaps are units or missing values, and never names.
        named = [row for row in headings if all(row.cells) or "".join(row.cells).strip(_DASHES)]
        header = None if self._stated is False else self._header(named)
        if header:
            below = next((row for row in self._sample if row.line > header.line), None)
            skipped = [header, below] if below and below in headings else [header]
            if len(skipped) > 1:
                rows.source.notice("this row is skipped as a row of units", skipped[1].line)
        else:
            titles = [row for row in headings if len(row.cells) < self._width]
            skipped = list(takewhile(titles.__contains__, self._sample))
        self.first_line = skipped[-1].line + 1 if skipped else 1

        self.names = [tidy(name) for name in header.cells] if header else []
        self.names += [""] * (self._width - len(self.names))
        data = [cells for line, cells in self._sample if line >= self.first_line]
        filled = {k for cells in [self.names, *data] for k, cell in enumerate(cells) if cell}
        self.blank = set(range(len(self.names))) - filled

    def _sample_rows(self) -> None:
        """In a first column of names, #3 is a name. Before a number, # comments a row out."""
        marked = [row for row in self._rows.commented() if any(map(is_number, row.cells[1:]))]
        self._judge(list(islice(self._rows, SAMPLE_ROWS)))
        if not self._width:
            self._judge(marked[:SAMPLE_ROWS])
        alike = [row for row in marked if len(row.cells) == self._width and self._is_data(row, 1)]
        named = [row for row in alike if 0 not in self.numeric and not row.has_spaced_mark]
        self._rows.uncomment(named, among=alike)
        if marked:
            self._judge(list(islice(self._rows, SAMPLE_ROWS)))

    def _judge(self, sample: list[Row]) -> None:
        """The last few sampled rows that have numbers show what the data looks like."""
        rows = [row.cells for row in sample if any(map(is_number, row.cells))]
        rows = rows[(len(rows) - 1) // 2 :][-20:]
        widths = Counter(map(len, rows))
        self._sample = sample
        self._width = max(widths, key=lambda width: (widths[width], width), default=0)
        self._columns = list(zip_longest(*rows, fillvalue=""))[: self._width]
        shares = [sum(map(is_number, column)) / len(rows) for column in self._columns]
        self.numeric = {k for k, share in enumerate(shares) if share >= 0.5}

    def _is_data(self, row: Row, start: int = 0) -> bool:
        return self.numeric <= {k for k, c in enumerate(row.cells) if k < start or is_number(c)}

    def _is_heading(self, row: Row) -> bool:
        """Whether a row has words where the data has numbers, and is no row of missing values."""
        above_numbers = [cell for k, cell in enumerate(row.cells) if k in self.numeric]
        pairs = enumerate(zip(row.cells, self._columns, strict=False))
        repeats_text = any(c and c in column for k, (c, column) in pairs if k not in self.numeric)
        signs = set("".join(above_numbers))
        dashes = signs and signs <= set(_DASHES)  # no unit, or a ruled line
        missing = all(map(is_missing, above_numbers)) and not dashes
        return not (any(map(is_number, above_numbers)) or repeats_text or missing)

    def _header(self, headings: list[Row]) -> Row | None:
        if full := [row for row in headings if len(row.cells) == self._width]:
            # A row of group names or of units repeats itself or has gaps; a header does not.
            return max(full, key=lambda row: len(set(filter(None, row.cells))))
        if headings and len(headings[-1].cells) > 1:
            return self._uneven_header(headings[-1])

        first = next(row for row in self._sample if len(row.cells) >= self._width)
        # pandas numbers the columns that have no name, and leaves the index's name empty.
        cells = first.cells[1:] if first.cells[0] == "" else first.cells
        if len(cells) > 2 and counts_from(0, cells[:-1]):
            if self._stated or not (self._is_data(first) or is_missing(cells[-1])):
                return first
            if counts_from(0, cells):
                cause = "this row could be column numbers or data; set dataset.header=true or false"
                raise self._rows.source.error(cause, first.line)
        commented = self._commented_header()
        if self._stated and commented and self._is_data(first):
            notice = f"this is the header; if it is none, set dataset.skip_rows={commented.line}"
            self._rows.source.notice(notice, commented.line)
            return commented
        return first if self._stated else commented

    def _commented_header(self) -> Row | None:
        """The names in the last comment above the data, where numpy.savetxt writes them."""
        above = [row for row in self._rows.commented() if row.line < self._sample[0].line]
        line, names = above[-1] if above else Row(0, [])
        if len(names) != self._width or any(is_number(unmarked(name)) for name in names):
            return None
        return Row(line, ["" if names[0] == "#" else names[0], *names[1:]])  # "#" numbers the rows

    def _uneven_header(self, heading: Row) -> Row | None:
        """A heading of another width than the data is R's header, a title or a fault."""
        line, names = heading
        firsts = [row.cells[0] for row in self._sample if row.line > line]
        next_line = "".join(self._rows.text.lines[line : line + 1]).strip(self._rows.delimiter)
        spaced = self._rows.delimiter == " "
        # R writes a column of row names, and gives it no name.
        one_short = len(names) == self._width - 1 and len(set(firsts)) == len(firsts)
        quoted = next_line.startswith('"') and (spaced or next_line.count('"') < 2 * self._width)
        named = next_line and (0 not in self.numeric or quoted or counts_from(0, firsts))
        if one_short and (named or self._stated or counts_from(1, firsts)):
            return Row(line, ["", *names])
        if not next_line or (spaced and not (one_short and all(map(str.isdecimal, firsts)))):
            return None
        if len(names) > self._width:
            return heading
        hint = "if the first column names the rows, set dataset.header=true; " * one_short
        raise self._rows.source.error(
            f"the header has {len(names)} names, but the rows have {self._width} cells; {hint}"
            f"name every column, or if this is a title, set dataset.skip_rows={line}",
            line,
        )

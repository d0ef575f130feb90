"""Delimited text as rows of cells, for tables and edge lists alike."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from dpoem.data.files.numbers import is_number
from dpoem.data.files.text import Text

SAMPLE_ROWS = 100
DELIMITERS = "\t;|,"  # commas come last, because they also occur inside the cells of other files
_EXCEL_HINT = re.compile(r'"?sep=([^"])"?[,;\t ]*', re.I)
_TRAILING_COMMENT = re.compile(r"(?<=[^\s,;|]) +#\s.*|(?<=\d)( +#|\t#\s).*")


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def has_spaced_mark(self) -> bool:
        """Most comments have a space after the mark, and a name such as #3 has none."""
        return self.cells[0].lstrip("#%/").startswith(" ")


class Rows:
    """The rows that have any content, without the empty cells at their end. Can be reread."""

    def __init__(self, text: Text, delimiter: str | None = None) -> None:
        self.text, self.source = text, text.source
        number, first = next(text.content())
        if hint := _EXCEL_HINT.fullmatch(first):
            text.lines[number - 1], delimiter = "", hint[1]
        for number, line in text.content():
            if "#" in line and '"' not in line:
                text.lines[number - 1] = _TRAILING_COMMENT.sub("", line)
        self.delimiter = text.source.options.delimiter or delimiter or _sniff(text)
        self._space_after_quote = re.compile(f'" +(?={re.escape(self.delimiter)}|$)')

    def __iter__(self) -> Iterator[Row]:
        lines = (self._regular(line) + "\n" for line in self.text.lines)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        line = 1
        try:
            for row in reader:
                cells = [cell.strip() for cell in row]
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    yield Row(line, cells)
                line = reader.line_num + 1  # a quoted cell may span lines
        except csv.Error:
            cause = "a quote is misplaced or never closed, or a cell is far too long; correct it"
            raise self.source.error(cause, line) from None

    def _regular(self, line: str) -> str:
        if self.delimiter == " ":
            return " ".join(line.split())
        return self._space_after_quote.sub('"', line) if '"' in line else line

    def commented(self) -> Iterator[Row]:
        """The comments as rows. The first cell has the mark, and any space after that."""
        for number, line in self.text.comments.items():
            split = [self._regular(line)[: csv.field_size_limit()]]
            cells = next(csv.reader(split, delimiter=self.delimiter, skipinitialspace=True))
            if self.delimiter == " " and not cells[0].strip("#%/"):
                cells[:2] = [" ".join(cells[:2])]
            yield Row(number, [cell.strip() for cell in cells])

    def uncomment(self, data: list[Row], among: list[Row]) -> None:
        """Of the comments that look like rows, read those in `data`. Say so either way."""
        for line, _ in data:
            self.text.lines[line - 1] = self.text.comments.pop(line)
        if data:
            notice = "rows like this are read as data; to skip one, put '# ' before it"
            self.source.notice(notice, data[0].line)
        if skipped := [line for line, _ in among if line in self.text.comments]:
            notice = "this row is skipped as a comment, like all with a mark; quotes would keep it"
            self.source.notice(notice, skipped[0])


def _sniff(text: Text) -> str:
    lines = [line for _, line in islice(text.content(), SAMPLE_ROWS) if re.search(r"\w", line)]
    # The later half is clear of titles. What is quoted says nothing about the delimiter.
    lines = [re.sub('"[^"]*"|\'', "0", line[:10_000]) for line in lines[len(lines) // 2 :]]
    sample, words = "\n".join(lines), [line.split() for line in lines]
    marks = [mark for mark in DELIMITERS if 2 * sum(mark in row for row in lines) >= len(lines)]
    # The sniffer knows nothing of numbers, which may have decimal commas or be aligned by tabs.
    uneven_tabs = "\t\t" in sample or len({line.count("\t") for line in lines}) > 1
    aligned = marks == [","] or (uneven_tabs and len({len(row) for row in words}) == 1)
    numbers = all(len(row) > 1 and all(map(is_number, row)) for row in words)
    if not marks or (aligned and numbers and not re.search(r",\s|\s,", sample)):
        return " "
    marks = [m for m in marks if any(map(is_number, re.split(f"[\n{m}]", sample)))] or marks
    sniffer = csv.Sniffer()
    sniffer.preferred = marks
    try:
        return sniffer.sniff(sample, "".join(marks)).delimiter
    except csv.Error:
        return marks[0]  # the rows are uneven, which the reader will report by line

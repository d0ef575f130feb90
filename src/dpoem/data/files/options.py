"""Options that settle what a file leaves ambiguous. None means: work it out from the file."""

from collections.abc import Sequence
from dataclasses import dataclass

from dpoem import checks
from dpoem.errors import InputError

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}
_DECIMAL_MARKS = {None: None, "point": ".", "comma": ","}


@dataclass
class Options:
    group: str  # "dataset" or "graph", under which messages name the options
    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    header: bool | None = None
    skip_rows: int | None = None
    decimal: str | None = None
    label: str | int | None = None
    positive: str | float | None = None
    ignore: str | int | Sequence[str | int] | None = None
    index_base: int | None = None
    dim: int | None = None

    def __post_init__(self) -> None:
        checks.one_of(f"{self.group}.header", self.header, (None, True, False))
        checks.whole_number(f"{self.group}.skip_rows", self.skip_rows or 0, 0)
        checks.one_of("dataset.index_base", self.index_base, (None, 0, 1))
        self.dim = None if self.dim is None else checks.whole_number("dataset.dim", self.dim, 1)
        if self.decimal not in (".", ","):
            self.decimal = _DECIMAL_MARKS[
                checks.one_of("dataset.decimal", self.decimal, _DECIMAL_MARKS)
            ]
        if self.delimiter is not None:
            self.delimiter = _DELIMITERS.get(self.delimiter, str(self.delimiter))
            if len(self.delimiter) != 1 or self.delimiter in '"\r\n':
                raise InputError(
                    f"{self.group}.delimiter must be one character, or comma, semicolon, tab, "
                    f"pipe or space, not {self.delimiter!r}."
                )
        try:
            "a".encode(self.encoding or "utf-8")
        except (LookupError, TypeError, ValueError):
            cause = f"{self.group}.encoding={self.encoding} is not a text encoding"
            raise InputError(f"{cause}; use a name such as utf-8, utf-16 or cp1252.") from None

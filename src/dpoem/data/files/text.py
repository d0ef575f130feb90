"""From a file's bytes to its lines, with the comments set aside."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from dpoem.data.files.source import ZIP_SIGNATURE, Source

_BINARY_FORMATS = {
    ZIP_SIGNATURE: "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\x93NUMPY": "a single NumPy array; save it as text, or data with numpy.savez(path, X=X, y=y)",
    b"PAR1\x15": "a Parquet file; save it as CSV",
    b"ARROW1\0": "a Feather file; save it as CSV",
    b"\x89HDF": "an HDF5 file; save it as CSV",
    b"MATLAB 5.0 MAT": "a MATLAB file; save it as CSV",
    **dict.fromkeys((b"X\n\0\0\0", b"RDX2\nX", b"RDX3\nX"), "an R data file; use write.csv"),
    b"\x28\xb5\x2f\xfd": "a zstd archive; unpack it, or use gzip, bzip2 or xz",
    **{bytes([0x80, v]): "a pickle, which could run code; save it as text" for v in range(2, 6)},
}
# A table of numbers has too few words to tell one code page from another.
_ENCODINGS = ("utf8", "utf-8-sig", "utf16", "utf-16-le", "utf-16-be", "utf32", "cp1252", "latin1")
_COMMENT_MARKS = ("#", "%", "//", "```")
# A row that starts with #N/A, #DIV/0! or #### is broken data, and must not pass for a comment.
_SPREADSHEET_ERROR = re.compile(r"#([A-ZÀ-ÞА-Я¡¿/0]+[!?]|N[/.]?[ABDV]|Н/Д)([,;|\s]|$)|#{3,}[,;|\t]")
ALIKE = "differ only in case, accents or punctuation"


@dataclass(frozen=True)
class Text:
    """Line n is `lines[n - 1]`. Blank, skipped and comment lines are empty there."""

    source: Source
    lines: list[str]
    comments: dict[int, str]

    def content(self) -> Iterator[tuple[int, str]]:
        return ((number, line) for number, line in enumerate(self.lines, 1) if line)


def decode(source: Source, content: bytes) -> Text:
    for signature, what in _BINARY_FORMATS.items():
        if content.startswith(signature):
            raise source.error(f"this is {what}")
    options = source.options
    if (encoding := options.encoding) is None:
        import chardet

        usual = None if content.startswith(b"<?xml") else _ENCODINGS  # XML names its own
        found = chardet.detect(content, max_bytes=len(content) + 1, include_encodings=usual)
        encoding = found["encoding"] or "utf-8"
    option = f"{options.group}.encoding"
    try:
        text = content.decode(encoding)
    except UnicodeError as error:
        number = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise source.error(f"it is not valid {encoding}; set {option}", number) from None
    if not (options.encoding or text.isascii() or encoding.lower().startswith("utf")):
        source.notice(f"it is read as {encoding}; if names look wrong, set {option}")

    # Joined files have byte-order marks inside; old programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a")
    lines, comments = text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), {}
    for index, line in enumerate(lines):
        if "\0" in line:
            raise source.error("it is binary or damaged; save it as plain text", index + 1)
        if index < (options.skip_rows or 0) or not (bare := line.strip()):
            lines[index] = ""
        elif bare.startswith(_COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(bare):
            lines[index], comments[index + 1] = "", bare
    if not any(lines):
        raise source.error("the file is empty, or has only comments and skipped lines")
    return Text(source, lines, comments)


def unmarked(name: str) -> str:
    return name.lstrip("#%/").lstrip()


def tidy(name: str) -> str:
    """One spelling for names that look the same."""
    return " ".join(unicodedata.normalize("NFC", name).split())


def like_names(names: Iterable[str]) -> list[str]:
    """Those that may be slips for one another, such as Rome, ROME and Rome. with a full stop."""
    cores = {}
    for name in names:
        bare = re.sub("[\\u0300-\\u036f]", "", unicodedata.normalize("NFKD", name.casefold()))
        cores[name] = tuple(re.findall(r"-?\d+|[^\W\d_]+|[+<>=]", bare)) or name
    counts = Counter(cores.values())
    return [name for name, core in cores.items() if counts[core] > 1]

"""A text file's encoding, separator and rows."""

import codecs
import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TextIO

from robots.errors import InputError, suggest

MAX_BYTES = 4 * 2**30
SAMPLE_BYTES = 8 * 2**20
SEPARATORS = "\t;,|"
_HEAD_LINES = 1000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")


class Row(NamedTuple):
    """A line's number, from 1, and its trimmed cells without the empty ones at the end."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """Return a cell, which is empty past the row's end."""
        return self.cells[column] if column < len(self.cells) else ""


def as_text(cell: str) -> str:
    """Put an apostrophe before a cell that a spreadsheet would run as a formula."""
    return "'" + cell if _FORMULA.match(cell) else cell


def from_text(cell: str) -> str:
    """Undo `as_text`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def first_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    """Return a file's beginning, refusing a file that is missing, empty or over `limit` bytes."""
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise InputError(f"{path} is not a regular file; name a file on disk")
        if size > limit:
            raise InputError(
                f"{path} has {size / 2**20:,.0f} MiB, over the limit of {limit / 2**20:,.0f} MiB; "
                "split it"
            )
        with path.open("rb") as file:
            start = file.read(SAMPLE_BYTES)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if not start.strip():
        raise InputError(f"{path} is empty; export it again")
    return start


class Table:
    """A text file of rows.

    Attributes:
        path: The file.
        notes: What was assumed in reading it, for the user.
        lines: Its first lines.
        separator: What parts its cells; a space stands for any run of blanks.
        decimal: Its decimal mark; None until the user or a number has shown it.
        head: The rows among `lines` that are not blank.
    """

    def __init__(
        self,
        path: Path,
        encoding: str | None = None,
        decimal: str | None = None,
        limit: int = MAX_BYTES,
    ) -> None:
        self.path, self.decimal = path, decimal
        self.notes: list[str] = []
        self._encoding = self._find_encoding(first_bytes(path, limit), encoding)
        with self.open() as file:
            sample = file.read(SAMPLE_BYTES)
        if "\0" in sample[:4096]:
            raise self.error(
                sample.count("\n", 0, sample.index("\0")) + 1,
                "a NUL byte, so this is neither text nor C3D, EDF, XDF or Parquet; save it as CSV",
            )
        self.lines = sample.split("\n", _HEAD_LINES)[:_HEAD_LINES]
        self.separator = self._find_separator()
        self.head = list(self.split(self.lines, 1))
        if not self.head:
            raise InputError(f"{path} is empty; export it again")

    def open(self) -> TextIO:
        """Open the file as text in which every line ends in a line feed."""
        # Past the sample, a stray byte lands in a skipped text column or fails as a number.
        return self.path.open(encoding=self._encoding, errors="replace")

    def error(self, line: int, problem: str) -> InputError:
        """Return the error for a problem on a line."""
        return InputError(f"{self.path}, line {line}: {problem}")

    def split(self, lines: Iterable[str], first: int) -> Iterator[Row]:
        """Yield the rows that are not blank among lines numbered from `first`."""
        separator = self.separator
        if separator == " ":
            words = re.compile(r'"[^"]*"|\S+(?: \[[^\]]*\])?')
            lines, separator = ("\t".join(words.findall(line)) for line in lines), "\t"
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        line = first
        try:
            for raw in reader:
                cells = [cell.strip() for cell in raw]
                while cells and not cells[-1]:
                    cells.pop()
                if cells and not cells[0].startswith("```"):
                    yield Row(line, cells)
                line = first + reader.line_num
        except csv.Error as error:
            raise self.error(line, f"{error}; look for an unclosed quote") from None

    def rows(self, first: int = 1) -> Iterator[Row]:
        """Yield every row that is not blank, from line `first` on."""
        with self.open() as file:
            yield from self.split(islice(file, first - 1, None), first)

    def records(self, required: Sequence[str]) -> list[tuple[int, dict[str, str]]]:
        """Read a table of text whose header holds the `required` titles, in any letter case.

        Returns:
            Each row's line, and its cells by lower-case title.
        """
        header = self._find_header(required)
        titles = [cell.casefold() for cell in header.cells]
        for title in titles:
            if title and titles.count(title) > 1:
                raise self.error(header.line, f"two columns are called '{title}'; rename one")
        records = []
        for row in self.rows(header.line + 1):
            if len(row.cells) > len(titles):
                raise self.error(
                    row.line,
                    f"{len(row.cells)} cells under {len(titles)} column titles; put quotes "
                    f"around a cell that holds {self.separator!r}",
                )
            records.append((row.line, {t: from_text(row.cell(i)) for i, t in enumerate(titles)}))
        return records

    def _find_header(self, required: Sequence[str]) -> Row:
        best, lacking = self.head[0], list(required)
        for separator in dict.fromkeys(self.separator + SEPARATORS):
            self.separator = separator
            for row in self.split(self.lines, 1):
                titles = {cell.casefold() for cell in row.cells}
                missing = [title for title in required if title not in titles]
                if not missing:
                    return row
                if len(missing) < len(lacking):
                    best, lacking = row, missing
        others = [cell for cell in best.cells if cell and cell.casefold() not in required]
        raise self.error(
            best.line,
            f"no column '{lacking[0]}'{' beside ' + ', '.join(others[:8]) if others else ''}; "
            f"the header needs {', '.join(required)}",
        )

    def _find_encoding(self, sample: bytes, given: str | None) -> str:
        marked = next((name for mark, name in _MARKS.items() if sample.startswith(mark)), None)
        if not marked and not given and sample[:200].count(0) > len(sample[:200]) / 3:
            marked = "utf-16-le" if sample[1:200:2].count(0) > sample[:200:2].count(0) else None
            marked = marked or "utf-16-be"
        encoding = marked or given or "utf-8"
        try:
            "".encode(encoding)
            codecs.getincrementaldecoder(encoding)().decode(sample, len(sample) < SAMPLE_BYTES)
        except LookupError:
            usual = ["utf-8", "cp1250", "cp1251", "cp1252", "cp932", "gbk"]
            raise InputError(f"unknown encoding '{given}'; {suggest(encoding, usual)}") from None
        except UnicodeDecodeError as error:
            line = len(sample[: error.start + 1].splitlines())
            if b"\0" in sample[:4096] and encoding == "utf-8":
                return "latin-1"  # no text at all, which the caller says
            mixed = re.search("[\x80-\u024f]", sample.decode(errors="ignore"))
            # Western text has its accents one or two at a time; other scripts come in runs.
            foreign = re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample)
            if marked or given or mixed or foreign:
                raise self.error(
                    line,
                    f"this is not {encoding} text, and its code page cannot be told; save it as "
                    "UTF-8, or import it with --encoding, such as cp1251 or gbk",
                ) from None
            self.notes.append(
                f"line {line} is not UTF-8, so the file is read as Windows-1252; if names look "
                "wrong, save it as UTF-8 or import it with --encoding"
            )
            return "cp1252"
        return encoding

    def _find_separator(self) -> str:
        if declared := re.match(r'"?sep=(.)', self.lines[0], re.IGNORECASE):
            self.lines[0] = ""
            return declared[1]
        # The last lines are data, whatever stands above the table.
        filled = [line for line in self.lines if line.strip(" `" + SEPARATORS)][-40:]
        filled = [re.sub(r'"[^"]*"', "0", line) for line in filled[len(filled) // 2 :]]
        for separator in SEPARATORS.replace(self.decimal or ".", ""):
            if 2 * sum(separator in line for line in filled) >= max(len(filled), 1):
                return separator
        spaced = sum(bool(re.search(r"\d +[-+.]?\d", line)) for line in filled)
        return " " if 2 * spaced > len(filled) else "\t"

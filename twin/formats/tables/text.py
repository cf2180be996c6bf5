"""A text file's encoding, separator and rows."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple, TextIO

from robots.errors import InputError, suggest
from twin.formats.source import MAX_CHANNELS

MAX_BYTES = 4 * 2**30
MAX_LINE = 2**20  # characters
SAMPLE_BYTES = 8 * 2**20
BLOCK_CHARACTERS = 2 * 2**20
SEPARATORS = "\t;,|"
TRANSPOSE = "if each row is a channel, transpose the table, so that each row is a sample"
HEAD_LINES = 1000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COMMA_NUMBER = r"(?i:[-+\N{MINUS SIGN}]?\d+(?:,\d+)?(?:e[-+]?\d+)?|nan|n/a|#n/a)"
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


def is_text(start: bytes, encoding: str | None = None) -> bool:
    """Tell from a file's first bytes whether it is text in some encoding."""
    head = start[:4096]
    if head.startswith(b"%PDF-"):
        return False
    encoding = _marked_encoding(head) or (encoding if encoding and b"\0" in head else "latin-1")
    try:
        text = head.decode(encoding, "ignore")
    except LookupError:
        return True  # for `Table` to refuse the encoding
    return 50 * len(re.findall("[\0-\10\16-\31]", text)) <= len(text)


def _marked_encoding(sample: bytes) -> str | None:
    """Return the encoding that a byte-order mark shows, or the NUL in each pair of UTF-16."""
    for mark, name in _MARKS.items():
        if sample.startswith(mark):
            return name
    for name, low, high in (("utf-16-le", 0, 1), ("utf-16-be", 1, 0)):
        if 3 * sample[high:200:2].count(0) > len(sample[:200]) and 0 not in sample[low:200:2]:
            return name
    return None


class Table:
    """A text file of rows.

    Attributes:
        path: The file.
        size: Its size in bytes.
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
        content: bytes | None = None,
    ) -> None:
        """Read the file's first lines, or those of `content`, the text of a workbook's sheet."""
        self.path = path
        self.decimal = decimal
        self.notes: list[str] = []
        start = first_bytes(path, limit) if content is None else content[:SAMPLE_BYTES]
        self.size = path.stat().st_size if content is None else len(content)
        self._content = content
        self._encoding = self._find_encoding(start, encoding)
        self._starts = [(1, 0)]  # each known block's first line and place in the file
        self._last: tuple[int, list[str]] = (-1, [])
        with self._open() as file:
            sample = file.read(SAMPLE_BYTES)
        if "\0" in sample[:4096]:
            raise self.error(
                sample.count("\n", 0, sample.index("\0")) + 1,
                "a NUL byte, which no text holds; remove it, or export the file again as CSV",
            )
        self.lines = sample.split("\n", HEAD_LINES)[:HEAD_LINES]
        self._check_lengths(self.lines, 1)
        self.separator = self._find_separator()
        self.head = list(self.split(self.lines, 1))
        if not self.head:
            raise InputError(f"{path} is empty; export it again")

    def _open(self) -> TextIO:
        """Open the file as text in which every line ends in a line feed."""
        raw = self.path.open("rb") if self._content is None else io.BytesIO(self._content)
        # Past the sample, a stray byte lands in a skipped text column or fails as a number.
        return io.TextIOWrapper(raw, self._encoding, errors="replace")

    def _check_lengths(self, lines: list[str], first: int) -> None:
        if max(map(len, lines), default=0) > MAX_LINE:
            line = first + next(i for i, text in enumerate(lines) if len(text) > MAX_LINE)
            raise self.error(line, f"over the limit of {MAX_LINE:,} characters a line; {TRANSPOSE}")

    def blocks(self, first: int = 1, stop: int | None = None) -> Iterator[list[str]]:
        """Yield the lines from number `first` to before `stop`, in lists of bounded size."""
        index = max(i for i, (line, _) in enumerate(self._starts) if line <= first)
        while (stop is None or self._starts[index][0] < stop) and (lines := self._block(index)):
            line = self._starts[index][0]
            if part := lines[max(first - line, 0) : None if stop is None else stop - line]:
                yield part
            index += 1

    def _block(self, index: int) -> list[str]:
        # The last block is kept, as a file of many short sections asks for it again and again.
        if self._last[0] != index:
            line, place = self._starts[index]
            with self._open() as file:
                file.seek(place)
                text = file.read(BLOCK_CHARACTERS) + file.readline(MAX_LINE + 1)
                lines = io.StringIO(text).readlines()
                self._check_lengths(lines, line)
                if index + 1 == len(self._starts) and lines:
                    self._starts.append((line + len(lines), file.tell()))
            if not lines:
                return []
            self._last = (index, lines)
        return self._last[1]

    def numbered(self) -> Iterator[tuple[int, str]]:
        """Yield every line with its number."""
        return enumerate(chain.from_iterable(self.blocks()), 1)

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
                if len(cells) > MAX_CHANNELS:
                    raise self.error(
                        line,
                        f"{len(cells):,} columns, over the limit of {MAX_CHANNELS:,}; {TRANSPOSE}",
                    )
                if cells and not cells[0].startswith("```"):
                    yield Row(line, cells)
                line = first + reader.line_num
        except csv.Error as error:
            raise self.error(line, f"{error}; look for an unclosed quote") from None

    def rows(self, first: int = 1, stop: int | None = None) -> Iterator[Row]:
        """Yield every row that is not blank, from line `first` to before line `stop`."""
        return self.split(chain.from_iterable(self.blocks(first, stop)), first)

    def records(self, required: Sequence[str]) -> list[tuple[int, dict[str, str]]]:
        """Read a table of text whose header holds the `required` titles, in any letter case.

        Returns:
            Each row's line, and its cells by lower-case title.
        """
        header = self.header(required)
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

    def header(self, required: Sequence[str]) -> Row:
        """Find the row that holds the `required` titles, and take the separator from it."""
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
        marked = _marked_encoding(sample)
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
        written = [line for line in self.lines if line.strip(" `" + SEPARATORS)]
        filled = written[-40:]
        filled = [re.sub(r'"[^"]*"', "0", line) for line in filled[len(filled) // 2 :]]
        numeric = [line for line in filled if re.match(r"\s*[-+.]?\d", line)]
        filled = numeric if len(numeric) > 1 else filled
        if self.decimal is None and _commas_are_decimal(written):
            self.decimal = ","
            self.notes.append("commas are read as decimal marks; else pass --decimal .")
        for separator in SEPARATORS.replace(self.decimal or ".", ""):
            if 2 * sum(separator in line for line in filled) >= max(len(filled), 1):
                return separator
        spaced = sum(bool(re.search(r"\d +[-+.]?\d", line)) for line in filled)
        return " " if 2 * spaced > len(filled) else "\t"


def _commas_are_decimal(lines: Sequence[str]) -> bool:
    """Tell whether lines with no other separator than blanks can only hold decimal commas."""
    numbers = re.compile(rf" *{_COMMA_NUMBER}(?: +{_COMMA_NUMBER})*\s*")
    count = next((n for n, line in enumerate(lines[::-1]) if not numbers.fullmatch(line)), None)
    above = "" if count is None else lines[-count - 1]
    body = "\n".join(lines if count is None else lines[len(lines) - count :])
    if re.search(r",\d+ +[-+]?\d+,", body):
        return True
    # Two titles stand over two columns, and so do numbers that are all padded with zeros.
    if (above.count(",") == 1 and not above.endswith(".")) or re.search(r"(?m)^ *0\d", body):
        return False
    return bool(re.search(r",0\d|[-\N{MINUS SIGN}]0,|,\d+[eE]", body))

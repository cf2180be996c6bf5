"""The numbers in a table, read block by block."""

import math
import re
from array import array
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv

from robots.errors import InputError
from robots.interface import Array
from twin.formats.source import listed
from twin.formats.tables.text import BLOCK_CHARACTERS, MAX_LINE, Row, Table
from twin.formats.units import to_si

MAX_VALUES = 500_000_000
MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--"})
_MINUS = "\N{MINUS SIGN}"
_BLANKS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_LOOSE = re.compile(rf"\(?[-+{_MINUS}]?[.,]?\d[\d.,{_BLANKS}]*(?:[eE][-+]?\d+)?[-)]?\s*(.*)")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{other}{_BLANKS}]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_CLOCK = re.compile(r"(?:(\d+):)?(\d\d?):(\d\d(?:[.,]\d+)?)")

Block = tuple[list[Array], list[NDArray[np.bool_]], NDArray[np.int64]]
"""Each column's values, which of its cells are filled, and each row's line."""


@dataclass
class Body:
    """A table's numbers.

    Attributes:
        columns: Values by column index, one for each row. An empty cell is NaN.
        ends: For each column, the number of rows up to its last filled cell.
        lines: Each row's line in the file.
    """

    columns: dict[int, Array]
    ends: dict[int, int]
    lines: NDArray[np.int64]


def is_comment(row: Row) -> bool:
    """Tell whether a row starts with `%` or `#`, other than as `#N/A` or `#DIV/0!` does."""
    return bool(re.match(r"%|#(?![A-Z/0]+[!?]|N/A|##+$)", row.cells[0]))


def looks_numeric(cell: str) -> bool:
    """Tell whether a cell was meant as a number, even if it cannot be read as one."""
    match = _LOOSE.fullmatch(cell)
    return bool(match and to_si(match[1])) or cell.casefold().lstrip("+-") in ("inf", "infinity")


def text_columns(rows: Sequence[Row]) -> set[int]:
    """Return the columns in which most of what is written is no number."""
    text = set()
    rows = rows[:: len(rows) // 100 + 1]
    for column in range(max((len(row.cells) for row in rows), default=0)):
        cells = [c for row in rows if (c := row.cell(column)).casefold() not in MISSING]
        if 2 * sum(map(looks_numeric, cells)) < len(cells):
            text.add(column)
    return text


def numeric_titles(
    table: Table, header: Row, keep: int, first: int | None = None
) -> dict[int, str]:
    """Return a header's titles by column, less those of text columns after the first `keep`.

    The data begin at line `first`, by default right below the header.
    """
    text = text_columns(list(islice(table.rows(first or header.line + 1), 5)))
    titles = {c: t for c, t in enumerate(header.cells) if c < keep or (t and c not in text)}
    if skipped := [t for c, t in enumerate(header.cells) if t and c not in titles]:
        table.notes.append(f"columns of text are left out: {listed(skipped)}")
    return titles


def parse_number(cell: str, decimal: str) -> float:
    """Read a cell with the given decimal mark, or raise `ValueError`."""
    if cell.casefold() in MISSING:
        return math.nan
    cell = cell.replace(_MINUS, "-")
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^-\d{decimal}]", "", cell)
    if "_" in cell or (decimal == "," and "." in cell):
        raise ValueError(cell)
    return float(cell.replace(decimal, "."))


def is_clock(cell: str) -> bool:
    """Tell whether a cell holds a time of day, with or without a date."""
    try:
        parse_clock(cell)
    except ValueError:
        return False
    return True


def parse_clock(cell: str) -> float:
    """Read `h:mm:ss.f` or an ISO 8601 date and time as seconds, or raise `ValueError`."""
    if match := _CLOCK.fullmatch(cell):
        return 3600 * int(match[1] or 0) + 60 * int(match[2]) + float(match[3].replace(",", "."))
    # Workbooks give midnight as a bare date.
    if ":" not in cell and not re.fullmatch(r"\d{4}-\d\d-\d\d", cell):
        raise ValueError(cell)
    moment = datetime.fromisoformat(cell.replace("/", "-", 2))
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def stated_number(table: Table, line: int, text: str, what: str) -> float:
    """Read a positive number that a file's header states, such as the rate in `1000 Hz`."""
    match = re.match(r"\s*(\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)\s*(khz|[a-z]*)\W*$", text.casefold())
    if match and "," in match[1] and _EITHER.fullmatch(match[1]) and table.decimal != ",":
        match = None
    value = float(match[1].replace(",", ".")) if match else 0.0
    if not match or not 0 < value < math.inf:
        raise table.error(line, f"{what} is '{text}'; write a plain positive number")
    return value * (1000 if match[2] == "khz" else 1)


def check_count(table: Table, announced: str, found: int) -> None:
    """Note a number of rows that differs from what the header announces."""
    if announced.isdecimal() and int(announced) != found:
        table.notes.append(f"the header announces {announced} rows, and the file holds {found}")


def read_numbers(
    table: Table,
    first: int,
    titles: Mapping[int, str],
    width: int | None,
    *,
    stop: int | None = None,
    clocks: Collection[int] = (),
    progress: Callable[[float], None] | None = None,
) -> Body:
    """Read columns of numbers. Blank rows and comments are skipped; short rows end in NaN.

    Args:
        table: The table.
        first: The first line of data.
        titles: The columns to read, by index, with their titles for messages.
        width: How many cells a row may fill; None for any number.
        stop: The line after the last one; None for the end of the file.
        clocks: Columns that hold dates or times of day, to be read as seconds.
        progress: Called with the share of the file that is read.
    """
    stores, lines = {column: array("d") for column in titles}, array("q")
    ends = dict.fromkeys(titles, 0)
    line = first
    done = 0
    for chunk in table.blocks(first, stop):
        text = "".join(chunk)
        if table.decimal is None and re.search("[.,]" if table.separator != "," else '[."]', text):
            _settle_decimal(table, table.split(chunk, line), titles.keys() - set(clocks))
        block = None if clocks else _quickly(table, text, len(chunk), line, titles, width)
        values, filled, where = block or _carefully(table, chunk, line, titles, width, clocks)
        keep = np.logical_or.reduce(filled)
        for column, numbers, present in zip(titles, values, filled, strict=True):
            stores[column].frombytes(numbers[keep].tobytes())
            if present.any():
                ends[column] = len(lines) + int(np.flatnonzero(present[keep])[-1]) + 1
        lines.frombytes(where[keep].tobytes())
        if len(lines) * len(titles) > MAX_VALUES:
            raise table.error(line, f"over the limit of {MAX_VALUES:,} values; split the file")
        line += len(chunk)
        done += len(text)
        if progress:
            progress(done / table.size)
    if not lines:
        raise table.error(first, "no rows of numbers follow the header; export the file again")
    columns = {column: np.frombuffer(store) for column, store in stores.items()}
    return Body(columns, ends, np.frombuffer(lines, np.int64))


def _settle_decimal(table: Table, rows: Iterable[Row], columns: Collection[int]) -> None:
    """Take the decimal mark from the first number that can be read in only one way."""
    doubt: tuple[int, str] | None = None
    for row in rows:
        for cell in (row.cell(column).replace(_MINUS, "-") for column in columns):
            marks = re.findall("[.,]", cell)
            if not marks or not looks_numeric(cell):
                continue
            if not _EITHER.fullmatch(cell):
                repeated = marks.count(marks[-1]) > 1
                table.decimal = ".,".replace(marks[-1], "") if repeated else marks[-1]
                return
            if "," in cell or table.separator == ";":
                doubt = doubt or (row.line, cell)
            elif table.separator == ",":
                table.decimal = "."
                return
    if doubt:
        raise table.error(
            doubt[0],
            f"'{doubt[1]}' may have a decimal mark or a thousands mark; import it with "
            "--decimal . or --decimal , or save it with decimal points and commas between cells",
        )


def _quickly(
    table: Table, text: str, count: int, line: int, titles: Mapping[int, str], width: int | None
) -> Block | None:
    """Read a regular block with Arrow. Return None if it needs a closer look."""
    separator = table.separator
    if separator == " ":
        text, separator = re.sub(r"(?m)^ +", "", text), "\t"
        text = re.sub(r"[ \t]+", "\t", text)
    elif " " in text:
        text = text.replace(separator + " ", separator)
    cells = text.partition("\n")[0].count(separator) + 1
    spare = range(cells if width is None else width, cells)
    if max(titles) >= cells:
        return None
    types = {str(c): pa.float64() for c in titles} | {str(c): pa.null() for c in spare}
    try:
        parsed = csv.read_csv(
            pa.py_buffer(text.encode()),
            csv.ReadOptions(
                column_names=[str(c) for c in range(cells)],
                use_threads=False,
                block_size=4 * (BLOCK_CHARACTERS + MAX_LINE),
            ),
            csv.ParseOptions(delimiter=separator),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=[""],
                decimal_point=table.decimal or ".",
            ),
        )
    except pa.ArrowInvalid:
        return None
    if parsed.num_rows != count:
        return None
    values, filled = zip(*(unpack(parsed.column(str(c))) for c in titles), strict=True)
    return list(values), list(filled), np.arange(line, line + count, dtype=np.int64)


def unpack(column: pa.ChunkedArray) -> tuple[Array, NDArray[np.bool_]]:
    """Return a column of doubles, and which are not null. `to_numpy` would import pandas."""
    whole = column.chunk(0) if column.num_chunks == 1 else pa.concat_arrays(column.chunks)
    validity, data = whole.buffers()
    span = slice(whole.offset, whole.offset + len(whole))
    values = np.frombuffer(data, np.float64, span.stop)[span]
    if not whole.null_count:
        return values, np.ones(len(whole), bool)
    filled = np.unpackbits(np.frombuffer(validity, np.uint8), bitorder="little")[span] == 1
    return np.where(filled, values, np.nan), filled


def _carefully(
    table: Table,
    chunk: list[str],
    line: int,
    titles: Mapping[int, str],
    width: int | None,
    clocks: Collection[int],
) -> Block:
    decimal = table.decimal or "."
    values, filled, lines = [], [], []
    for row in table.split(chunk, line):
        if is_comment(row):
            continue
        if width is not None and len(row.cells) > width:
            raise table.error(
                row.line,
                f"{len(row.cells)} cells in a table of {width} columns; give every column a "
                "title, or pass --decimal , if the commas are decimal marks",
            )
        if any("\n" in cell and table.separator in cell for cell in row.cells):
            raise table.error(row.line, "a quote swallows the lines after it; close or remove it")
        for column, title in titles.items():
            cell = row.cell(column)
            try:
                values.append(
                    parse_clock(cell) if column in clocks else parse_number(cell, decimal)
                )
            except ValueError:
                raise _not_a_number(table, row.line, title, cell) from None
            filled.append(bool(cell))
        lines.append(row.line)
    shape = (len(lines), len(titles))
    return (
        list(np.array(values, float).reshape(shape).T),
        list(np.array(filled, bool).reshape(shape).T),
        np.array(lines, np.int64),
    )


def _not_a_number(table: Table, line: int, title: str, cell: str) -> InputError:
    mark = f" with the decimal mark '{table.decimal}'" if re.search(r"\d[.,]\d", cell) else ""
    return table.error(
        line,
        f"{cell[:40]!r} under '{title}' is not a plain number{mark}; correct it, or leave the "
        "cell empty for a missing value",
    )

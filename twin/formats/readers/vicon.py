"""Vicon Nexus CSV: sections such as Devices and Trajectories, each at its own rate."""

import re
from itertools import islice

import numpy as np

from twin.formats.source import Group, Options, Signal, Source
from twin.formats.tables.numbers import numeric_titles, read_numbers, stated_number
from twin.formats.tables.text import Row, Table

_CLOCK = ["frame", "sub frame"]
_SECTION = re.compile(r'(?i)"?(devices|trajectories|joints|segments|model outputs|events)\W*$')


def read(table: Table, options: Options) -> Source | None:
    """Read every section. Frame 1 is at time 0."""
    if not any(map(_SECTION.match, table.lines)) or not any(
        [cell.casefold() for cell in row.cells[:2]] == _CLOCK for row in table.head
    ):
        return None
    starts = [number for number, line in table.numbered() if _SECTION.match(line)]
    source = Source("Vicon", [])
    for start, stop in zip(starts, [*starts[1:], None], strict=True):
        rows = list(islice(table.rows(start), 6))
        if rows[0].cells[0].casefold() == "events":
            _events(table, start, stop, source)
        elif len(rows) < 6 or (stop and rows[5].line >= stop):
            table.notes.append(f"the section at line {start} holds no samples")
        else:
            source.groups.append(_section(table, rows, stop, options))
    return source


def _section(table: Table, rows: list[Row], stop: int | None, options: Options) -> Group:
    title, stated, owners, header, units, data = rows
    if [cell.casefold() for cell in header.cells[:2]] != _CLOCK:
        raise table.error(header.line, "Frame, Sub Frame should start this row; export it again")
    if units.cells[0]:
        units, data = Row(0, []), units  # the row of units is blank
    rate = stated_number(table, stated.line, stated.cells[0], "the rate")
    titles = numeric_titles(table, header, 2, data.line)
    body = read_numbers(
        table, data.line, titles, len(header.cells), stop=stop, progress=options.progress
    )
    markers = title.cells[0].casefold() == "trajectories"
    signals, owner = [], ""
    for column in list(titles)[2:]:
        owner = owners.cell(column) or owner
        label, unit = titles[column], units.cell(column) or None
        kind = "marker" if markers and label.casefold() in ("x", "y", "z") else None
        if "emg" in owner.casefold() and (unit or "").casefold().endswith("v"):
            kind = "emg"
        label = f"{owner.removeprefix('Imported ')} {label}"
        signals.append(Signal(label, unit, body.columns[column], kind))
    frame, part = body.columns[0], body.columns[1]
    parts = np.fmax.reduce(part) + 1
    return Group(signals, ((frame - 1) * parts + part) / rate, rate, body.lines)


def _events(table: Table, start: int, stop: int | None, source: Source) -> None:
    """Add the rows of Subject, Context, Name and Time (s) as markers."""
    for row in islice(table.rows(start), 3, None):
        if stop and row.line >= stop:
            return
        try:
            source.mark(float(row.cell(3).replace(",", ".")), row.cell(1), row.cell(2))
        except ValueError:
            raise table.error(row.line, f"'{row.cell(3)}' is no time; correct it") from None

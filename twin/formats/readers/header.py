"""What a maker's header states, by the patterns of its layout."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from twin.formats.readers.makers import LAYOUTS, TIME, UNUSED, Column, Layout
from twin.formats.source import listed
from twin.formats.tables.numbers import (
    MISSING,
    is_clock,
    looks_numeric,
    stated_number,
    text_columns,
)
from twin.formats.tables.text import HEAD_LINES, Row, Table
from twin.formats.units import split_title, to_si

_FLAGS = re.IGNORECASE | re.MULTILINE
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}")
_UNIX_MS = re.compile(r"[12]\d{12}")
_MARKED_CHARACTERS = 2000  # of each line, in which a mark is sought


@dataclass(frozen=True, eq=False)
class Header:
    """What stands above a block of samples.

    Attributes:
        layout: The maker's layout.
        first: The first line of samples.
        columns: The columns of numbers by index, each with its title, unit and kind.
        width: How many cells a row may fill; None for any number.
        clocks: The columns that hold times of day.
        rate: The rate in Hz; None if it is not stated.
        rates: The rate in Hz of each column that states its own.
        count: The number of samples as written; empty if it is not stated.
        date: The block's start in s; None if it is not stated.
        emg: Whether all channels are EMG.
        events: Each event's time in s and its text.
    """

    layout: Layout
    first: int
    columns: dict[int, Column]
    width: int | None
    clocks: list[int]
    rate: float | None
    rates: dict[int, float]
    count: str
    date: float | None
    emg: bool
    events: list[tuple[float, str]]


def _text(rows: Sequence[Row]) -> str:
    """Join rows with tabs and line feeds. Blank lines stay, as they may stand for a blank field."""
    lines = [""] * (rows[-1].line - rows[0].line + 1) if rows else []
    for row in rows:
        lines[row.line - rows[0].line] = "\t".join(row.cells)
    return "\n".join([*lines, ""])


def _find(pattern: str, text: str) -> str:
    """Return what a pattern's first matching group states; empty if it is not found."""
    match = re.search(pattern, text, _FLAGS) if pattern else None
    return next((group for group in match.groups() if group), "") if match else ""


def find_layout(table: Table) -> Layout | None:
    """Return the layout whose mark a file bears."""
    text = "\n".join(line[:_MARKED_CHARACTERS] for line in _text(table.head[:100]).split("\n"))
    return next((layout for layout in LAYOUTS if re.search(layout.mark, text, _FLAGS)), None)


def _is_data(row: Row) -> bool:
    first, *rest = [cell for cell in row.cells if cell.casefold() not in MISSING] or ["0"]
    # A spoilt first cell must fail as data, not pass for a key of the header.
    spoilt = re.match(r"#|.* [-+]?\d", first) and rest and all(map(looks_numeric, rest))
    dated = _DATE.fullmatch(first) and rest and looks_numeric(rest[-1])
    return looks_numeric(first) or is_clock(first) or bool(spoilt or dated)


def read_header(table: Table, layout: Layout, start: int, stop: int | None) -> Header | None:
    """Read the header that begins at a line. Return None if no samples follow it."""
    rows = list(islice(table.rows(start, stop), HEAD_LINES))
    ends = (i + 1 for i, row in enumerate(rows) if re.match(layout.after, _text([row]), _FLAGS))
    below = max(ends, default=0) if layout.after else 0
    at = next((i for i in range(below, len(rows)) if _is_data(rows[i])), len(rows))
    if layout.last and re.search(layout.last, _text(rows[: at + 1]), _FLAGS):
        at += 1
    text = _text(rows[:at])
    data = rows[at:]
    table.decimal = table.decimal or _find(layout.decimal, text) or None
    if not data:
        return None
    columns, width = _columns(table, layout, text, data)
    date = _find(layout.date, text).replace(",", ".")
    events = re.finditer(layout.event, text, _FLAGS) if layout.event else ()
    return Header(
        layout=layout,
        first=data[0].line,
        columns=columns,
        width=None if layout.comment else width,
        clocks=[c for c in columns if columns[c].kind == TIME and is_clock(data[0].cell(c))],
        rate=_rate(table, layout, text, rows[0].line),
        rates={
            c: _rate_from(table, rows[0].line, cell)
            for c, cell in enumerate(_find(layout.intervals, text).split("\t"))
            if looks_numeric(cell) and re.match(r"[0.,]*[1-9]", cell)
        },
        count=_find(layout.count, text),
        date=86400 * float(date) if re.fullmatch(r"(?i)\d+\.?\d*(e\+?0*\d)?", date) else None,
        emg=bool(layout.emg and re.search(layout.emg, text, _FLAGS)),
        events=[
            (float(event["time"].replace(",", ".")), event["text"])
            for event in events
            if re.fullmatch(r"-?\d+[.,]?\d*", event["time"])
        ],
    )


def _rate(table: Table, layout: Layout, text: str, start: int) -> float | None:
    pattern = layout.rate or layout.interval
    if not (stated := _find(pattern, text)):
        return None
    line = start + text.count("\n", 0, next(re.finditer(pattern, text, _FLAGS)).end())
    if layout.rate:
        return stated_number(table, line, stated, "the rate")
    return _rate_from(table, line, stated)


def _rate_from(table: Table, line: int, stated: str) -> float:
    """Return the rate in Hz for an interval such as `0,5 ms`."""
    number, unit = re.split(r"\s*(?=[a-zµ]+$)|$", stated, maxsplit=1, flags=_FLAGS)
    si, factor = to_si(unit or "s") or ("", 1.0)
    if si != "s":
        raise table.error(line, f"the interval is '{stated}', which is no time; correct it")
    interval = stated_number(table, line, re.sub("[,\t]", ".", number), "the interval")
    return float(f"{1 / (interval * factor):.12g}")


def _columns(
    table: Table, layout: Layout, text: str, data: list[Row]
) -> tuple[dict[int, Column], int | None]:
    """Return the columns of numbers, and how many cells a row may fill."""
    words = text_columns(data)
    if not layout.titles:
        # Dates and a computer's stamps stand among the numbers with no name in the header.
        stamps = (_DATE, _UNIX_MS) if layout.sizes else (_DATE,)
        words |= {c for c, cell in enumerate(data[0].cells) for s in stamps if s.fullmatch(cell)}
    width: int | None
    if titles := _find(layout.titles, text):
        named = [split_title(title) for title in titles.split("\t")]
        units = _units(layout, text, len(named))
        stated = {c: (title, units[c] or unit) for c, (title, unit) in enumerate(named) if title}
        width = len(named)
    elif layout.titles and not layout.names:
        raise table.error(data[0].line, f"this {layout.name} file has no titles; export it again")
    else:
        stated = _untitled(table, layout, text, data, words)
        width = None if words or layout.sizes else max(stated, default=0) + 1
    columns = {}
    skipped = []
    for index, (title, unit) in stated.items():
        title = re.sub(f"^{layout.prefix}", "", title, flags=_FLAGS)
        rule = next((c for c in layout.columns if re.match(c.title, title, _FLAGS)), Column(""))
        if index in words and rule.kind not in (TIME, UNUSED):
            skipped.append(title)
            continue
        if rule.kind == TIME and rule.unit:
            unit = None
        columns[index] = Column(title, unit or rule.unit, rule.kind)
    if skipped:
        table.notes.append(f"columns of text are left out: {listed(skipped)}")
    if all(column.kind == UNUSED for column in columns.values()):
        raise table.error(data[0].line, "no column of samples; export the file again")
    return columns, width


def _units(layout: Layout, text: str, count: int) -> list[str | None]:
    units: list[str | None] = [_find(layout.unit, text) or None] * count
    for pattern in layout.units:
        cells = _find(pattern, text).split("\t")
        for index, cell in enumerate(cells[:count]):
            # A range such as `2.000 mV` ends in the unit, and `*` states none.
            units[index] = units[index] or re.sub(r"^[-\d.,]+ +|^\*$", "", cell) or None
    return units


def _untitled(
    table: Table, layout: Layout, text: str, data: list[Row], words: set[int]
) -> dict[int, tuple[str, str | None]]:
    """Give each column of numbers a title and a unit, from the names that the header lists."""
    places = [
        c
        for c in range(max(len(row.cells) for row in data))
        if c not in words or (c == 0 and is_clock(data[0].cell(c)))
    ]
    section = text
    for pattern in layout.names[:-1]:
        section = _find(pattern, section)
    names: list[tuple[str, str | None]] = []
    for match in re.finditer(layout.names[-1], section, _FLAGS) if layout.names else ():
        if "unit" in match.groupdict():
            names.append((" ".join(match[1].split()), match["unit"].replace("\t", " ") or None))
        else:
            names += [(name, None) for name in match[1].split("\t") if name or not layout.axes]
    if layout.axes:
        names = [(f"{name} {axis}", None) for name, _ in names for axis in "xyz"]
    leading = layout.leading
    trailing = layout.trailing
    if not names:
        if layout.names:
            table.notes.append("the header names no channels, so every column is taken for one")
        places = [c for c in places if c < min(words, default=len(places))]
        leading = leading if layout.always_leading else ()
        room = len(places) - len(leading)
        usual = max((size for size in layout.sizes if size <= room), default=room)
        count = int(_find(layout.channels, text) or usual)
        if room - count != len(trailing):
            trailing = tuple(f"Aux {n}" for n in range(room - count))
        names = [(f"Channel {n}", None) for n in range(count)]
    elif layout.always_leading and 2 * (len(places) - len(leading)) >= len(names):
        # The last markers may be hidden in all of the first rows.
        places = list(range(max(len(places), len(leading) + len(names))))
        # Markers that were not identified follow the named ones.
        unnamed = range((len(places) - len(leading) - len(names)) // 3)
        names += [(f"unnamed {n + 1} {axis}", None) for n in unnamed for axis in "xyz"]
    elif len(places) == len(names) and not layout.always_leading:
        leading = ()
    units = _units(layout, text, len(names))
    titled = [(title, None) for title in leading] + [
        (name or f"Channel {n + 1}", unit or units[n]) for n, (name, unit) in enumerate(names)
    ]
    titled += [(title, None) for title in trailing]
    if len(titled) != len(places):
        raise table.error(
            data[0].line,
            f"the {layout.name} header names {len(names)} channels, and the rows hold "
            f"{len(places)} columns of numbers; export the file again",
        )
    return dict(zip(places, titled, strict=True))

"""CSV and TSV tables with no maker's layout, including our own exports."""

import re
from collections.abc import Sequence
from itertools import islice

import numpy as np

from robots.errors import InputError, suggest
from twin.formats.clock import TIME_TITLE, to_seconds
from twin.formats.naming import full_name, matches
from twin.formats.source import Group, Options, Signal, Source, listed
from twin.formats.tables.numbers import (
    MISSING,
    Body,
    is_clock,
    is_comment,
    looks_numeric,
    parse_number,
    read_numbers,
    stated_number,
    text_columns,
)
from twin.formats.tables.text import TRANSPOSE, Row, Table, from_text
from twin.formats.units import split_title, to_si

EVENT_TITLES = ("time [s]", "kind", "cause", "detail")
_INDEX = re.compile(r"#|frames?|samples?|index|item|sample[ _]?(index|number)", re.IGNORECASE)
_RATE = re.compile(
    r"\W*(?:(?:sampl\w*|update|frame|data)[ _]?(?:rate|freq\w*)|rate|frequency|fs)"
    r"(?: ?[\[(]hz[\])]|_hz)?[\s:=]+(\d.*)",
    re.IGNORECASE,
)
_UNIT_KEY = re.compile(r"units?\W*", re.IGNORECASE)
_UNIT = re.compile(r"\W*units?[\s:=]+(.+)", re.IGNORECASE)


def read_events(table: Table, _: Options) -> Source | None:
    """Read the `events.csv` that `twin export` writes."""
    if sorted(cell.casefold() for cell in table.head[0].cells) != sorted(EVENT_TITLES):
        return None
    source = Source("events", [])
    for line, record in table.records(EVENT_TITLES):
        stamp = record.pop(EVENT_TITLES[0])
        try:
            time = parse_number(stamp, "," if "," in stamp else ".")
        except ValueError:
            raise table.error(line, f"'{stamp}' is no time; write it in seconds") from None
        source.events.append({"time": time, **record})
    return source


def read(
    table: Table, options: Options, unit: str | None = None, time_unit: str | None = None
) -> Source:
    """Read a table of numbers under a header. The units are for columns that state none."""
    above, data = _split_head(table)
    labels, units = _titles(table, above, data)
    if labels[-1] == f"column {len(labels)}":
        _check_untitled(table, data, options)
    unit = unit or next(filter(None, map(_stated_unit, above)), None)
    clocks = _time_columns(table, labels, units, data, options)
    stamps = [c for c in clocks if is_clock(data[0].cell(c))]
    text = text_columns(data) - set(stamps)
    if skipped := [labels[c] for c in sorted(text) if c < len(labels)]:
        table.notes.append(f"columns of text are left out: {listed(skipped)}")
    titles = {
        c: label
        for c, label in enumerate(labels)
        if c in clocks or not (c in text or _INDEX.fullmatch(label))
    }
    if not titles.keys() - set(clocks):
        raise table.error(data[0].line, "no column of samples; export the file again")
    body = read_numbers(
        table, data[0].line, titles, len(labels), clocks=stamps, progress=options.progress
    )
    for column in clocks:
        stated = "s" if column in stamps else units[column] or time_unit
        where = f"{table.path}, line {body.lines[0]}"
        to_seconds(body.columns[column], labels[column], stated, options, where, table.notes)
    if not clocks:
        _drop_false_sample(table, body, titled=labels[-1] != f"column {len(labels)}")
        _doubt_first_row(table, body)
    signals = {
        c: Signal(
            table.path.stem if label.casefold() == "value" else label,
            unit if units[c] is None else units[c],
            body.columns[c],
            name=full_name(label),
        )
        for c, label in titles.items()
        if c not in clocks and not _is_row_number(label, body.columns[c])
    }
    groups = split_groups(table, body, signals, clocks)
    if not clocks:
        _without_clock(table, above, body, groups, options)
    return Source("table", groups, clocks=[labels[c] for c in clocks])


def split_groups(
    table: Table, body: Body, signals: dict[int, Signal], clocks: Sequence[int]
) -> list[Group]:
    """Put each signal, by column, on the nearest time column to its left, at its own length."""
    groups: dict[tuple[int | None, int, int, int], Group] = {}
    if empty := [s.label for c, s in signals.items() if not body.ends[c]]:
        table.notes.append(f"empty columns are left out: {listed(empty)}")
    for column, signal in signals.items():
        if not body.ends[column]:
            continue
        clock = max((c for c in clocks if c < column), default=clocks[0] if clocks else None)
        rows = slice(0, body.ends[column], 1)
        if clock is not None and len(clocks) > 1:
            # EMGworks fills the rows after a slower channel's end with zeros, also for its times.
            stamps = body.columns[clock][rows]
            end = len(stamps) - int(np.argmax(((stamps != 0) | (signal.values[rows] != 0))[::-1]))
            rows = slice(0, end, 1) if stamps[end - 1] > 0 else rows
        if clock is not None and np.isnan(signal.values[:2]).any():
            # A slower channel that fills every k-th row.
            filled = np.flatnonzero(~np.isnan(signal.values))
            if len(filled) > 3 and np.ptp(np.diff(filled)) == 0 and filled[1] - filled[0] > 1:
                rows = slice(int(filled[0]), rows.stop, int(filled[1] - filled[0]))
        key = (clock, rows.start, rows.stop, rows.step)
        if key not in groups:
            times = None if clock is None else body.columns[clock][rows]
            groups[key] = Group([], times, lines=body.lines[rows])
        signal.values = signal.values[rows]
        groups[key].signals.append(signal)
    if len(clocks) <= 1:
        for (_, _, stop, step), group in groups.items():
            if stop + step <= len(body.lines):
                names = listed([signal.label for signal in group.signals])
                table.notes.append(f"{names}: no samples after line {body.lines[stop - 1]}")
    return list(groups.values())


def _is_row_number(label: str, values: np.ndarray) -> bool:
    """Recognise the untitled first column that pandas and R write."""
    return label == "column 1" and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def _split_head(table: Table) -> tuple[list[Row], list[Row]]:
    """Part the rows above the data from the first rows of data."""
    head = table.head
    last = [row for row in head if any(map(looks_numeric, row.cells))]
    if not last:
        raise table.error(head[-1].line, "no rows of numbers; export the file again as a table")
    last = last[len(last) // 2 :]
    text, width = text_columns(last), min(len(row.cells) for row in last)

    def is_data(row: Row) -> bool:
        cells = [
            c for i, c in enumerate(row.cells) if i not in text and c.casefold() not in MISSING
        ]
        return len(row.cells) >= min(width, 2) and bool(cells) and all(map(looks_numeric, cells))

    def is_header(row: Row) -> bool:
        words = [c for c in row.cells if c.casefold() not in MISSING and not looks_numeric(c)]
        named = any(TIME_TITLE.fullmatch(split_title(c)[0]) or _INDEX.fullmatch(c) for c in words)
        named = named or bool(_RATE.fullmatch(" ".join(row.cells)))
        return named or (bool(words) and not any(map(looks_numeric, row.cells)))

    start = next((i for i, row in enumerate(head) if is_data(row)), head.index(last[0]))
    # A spoilt first row of data must fail as data, not pass for a title.
    while start and not is_header(head[start - 1]) and not is_comment(head[start - 1]):
        start -= 1
    return head[:start], head[start:]


def _titles(table: Table, above: list[Row], data: list[Row]) -> tuple[list[str], list[str | None]]:
    """Return each column's label and unit."""
    width = len(data[0].cells)
    above = [r for r in above if not _RATE.fullmatch(" ".join(r.cells)) and not _stated_unit(r)]
    # A row such as `Units: mV N` may have its key in place of the first column's unit.
    keyed = [r for r in above if _UNIT_KEY.fullmatch(r.cells[0]) and 0 <= len(r.cells) - width < 2]
    keyed = [r for r in keyed if len(r.cells) > 2 and any(map(to_si, filter(None, r.cells[1:])))]
    below = Row(0, [])
    if keyed and len(above) > 1:
        above = [row for row in above if row is not keyed[0]]
        below = Row(keyed[0].line, ["", *keyed[0].cells[1:]][-width:])
    if above and len(above[-1].cells) == 1 < width and is_comment(above[-1]):
        above = []  # only comments stand above the data
    if not above:
        width = max(len(row.cells) for row in data)
        return [f"column {c + 1}" for c in range(width)], [None] * width
    header = above[-1]
    if len(above) > 1 and len(above[-2].cells) >= len(header.cells):
        bare = [re.sub(r"^[\[(](.*)[\])]$", r"\1", cell) for cell in header.cells]
        known = [bool(to_si(cell)) for cell in bare if cell]
        if 2 * sum(known) > len(known) and "t" not in bare:
            header, below = above[-2], Row(header.line, bare)
    header = _likeliest_titles(table, [r for r in above if r.line <= header.line], width)
    labels, units = [], []
    for column, cell in enumerate(header.cells):
        cell = re.sub(r"^[#%]\s*(Labels:=\s*)?(?=\w)", "", cell) if column == 0 else cell
        label, unit = split_title(from_text(cell))
        if (
            unit
            and below.cell(column) not in ("", "-")
            and to_si(unit) != to_si(below.cell(column))
        ):
            raise table.error(
                below.line, f"'{cell}' has the unit '{below.cell(column)}' here; keep one of them"
            )
        labels.append(label or f"column {column + 1}")
        units.append((below.cell(column) or None) if unit is None else unit)
    return labels, units


def _stated_unit(row: Row) -> str | None:
    """Return the unit of a line such as `Unit: mV`."""
    match = _UNIT.fullmatch(" ".join(row.cells))
    return match[1] if match and len(row.cells) <= 2 and to_si(match[1]) else None


def _likeliest_titles(table: Table, rows: list[Row], width: int) -> Row:
    """Choose among header rows that span the table: the last, unless only another names a time."""

    def names_time(row: Row) -> bool:
        return any(TIME_TITLE.fullmatch(split_title(cell)[0]) for cell in row.cells)

    last = rows[-1]
    stack = [last]
    for row in rows[-2::-1]:
        if row.line != stack[-1].line - 1 or len(row.cells) != len(last.cells) or is_comment(row):
            break
        stack.append(row)
    if len(stack) == 1 or width < 2 or names_time(last):
        return last
    worded = [row for row in stack if not any(map(looks_numeric, row.cells))]
    distinct = [row for row in worded if len(set(row.cells)) == len(row.cells)]
    chosen = next(filter(names_time, worded), None) or next(iter(distinct), last)
    others = listed([str(row.line) for row in stack[::-1] if row is not chosen])
    table.notes.append(f"the titles are taken from line {chosen.line}, not from line {others}")
    return chosen


def _check_untitled(table: Table, data: list[Row], options: Options) -> None:
    """Refuse a table that lies on its side, or may be one column with decimal commas."""
    width = max(len(row.cells) for row in data)
    if width > max(100, 10 * len(data)) and not any(islice(table.rows(), len(table.head), None)):
        raise table.error(data[0].line, f"{len(data)} rows of {width:,} columns; {TRANSPOSE}")
    if table.separator != "," or table.decimal or options.time or width != 2:
        return
    data = [row for row in data if any(cell.casefold() not in MISSING for cell in row.cells)]
    lines = [table.lines[row.line - 1].strip().removesuffix(",") for row in data]
    if not lines or not all(re.fullmatch(r"[-+\N{MINUS SIGN}]?\d+(,\d+)?", t) for t in lines):
        return
    whole, fraction = np.array([[parse_number(r.cell(c), ".") for r in data] for c in (0, 1)])
    doubt = f"'{lines[0]}' may be two numbers, or one with a decimal comma"
    alike = whole.min() >= 0 and 0.3 < (whole.max() + 1) / (fraction.max() + 1) < 3
    if not (alike or (np.diff(whole) > 0).all() or np.mean(np.diff(fraction) != 0) < 0.2):
        raise table.error(data[0].line, f"{doubt}; import it with --decimal . or --decimal ,")
    table.notes.append(f"{doubt}, and is read as two; else pass --decimal ,")


def _drop_false_sample(table: Table, body: Body, titled: bool) -> None:
    """Leave out a first row that numbers the columns, as pandas does, or counts the samples."""
    first = np.array([values[0] for values in body.columns.values()])
    rest = len(body.lines) - 1
    # The title over pandas' row numbers is empty.
    indexed = rest and len(first) > 1 and np.isnan(first[0])
    indexed = indexed and _is_row_number("column 1", next(iter(body.columns.values()))[1:])
    first = first[1:] if indexed else first
    numbers = not titled and first[0] in (0, 1) and (np.diff(first) == 1).all()
    if len(first) == 1 and not indexed:
        # One number tells less: it must be written unlike the samples.
        alone, *others = (row.cell(0) for row in table.head if row.line >= body.lines[0])
        if not (numbers and alone == "0" and all("." in cell for cell in others)):
            return
    if not rest or not (numbers or (first == rest).all()):
        return
    whole = all((values[1:1000] % 1 == 0).all() for values in body.columns.values())
    what = f"line {body.lines[0]} {'numbers the columns' if numbers else 'counts the samples'}"
    doubtful = whole or (numbers and len(first) < 3) or (not numbers and not titled)
    if doubtful and not (numbers and indexed):
        table.notes.append(f"perhaps {what}; it is read as a sample, so delete it if it is none")
        return
    table.notes.append(f"{what}, so it is not read as a sample")
    body.lines = body.lines[1:]
    for column, values in body.columns.items():
        body.columns[column] = values[1:]
        body.ends[column] = max(body.ends[column] - 1, 0)


def _doubt_first_row(table: Table, body: Body) -> None:
    """Point out a first row of whole numbers far from all samples, such as a rate or a date."""
    filled = [values[:1000] for values in body.columns.values() if np.isfinite(values[0])]
    for first, *later in filled:
        rest = [value for value in later[1:] if np.isfinite(value)]
        if first % 1 or len(rest) < 5 or not 0 < 10 * np.ptp(rest) < abs(first - rest[0]):
            return
    if filled:
        table.notes.append(
            f"line {body.lines[0]} is far from the samples below it; it is read as a sample, so "
            "delete it if it belongs to the header"
        )


def _time_columns(
    table: Table, labels: list[str], units: list[str | None], data: list[Row], options: Options
) -> list[int]:
    """Find the time columns, and complete their units from titles such as `time_s`."""
    if options.time:
        found = [c for c, label in enumerate(labels) if matches(options.time, label)]
        if not found:
            raise InputError(
                f"--time: {table.path} has no column '{options.time}'; "
                + suggest(options.time, labels)
            )
        return found
    found = []
    for column, label in enumerate(labels):
        named = TIME_TITLE.fullmatch(label)
        if named:
            units[column] = units[column] or named[1] or named[2]
        in_seconds = (to_si(units[column] or "s") or ("",))[0] == "s"
        if (named and (in_seconds or len(label) > 1)) or (
            label.casefold() == "x" and units[column] and in_seconds
        ):
            found.append(column)
    numeric = [c for c in found if not is_clock(data[0].cell(c))]
    readable = [c for c in numeric if looks_numeric(data[-1].cell(c) or "0")] or found
    # Repeated titles are one clock for each channel; different ones tell the same time twice.
    return [c for c in readable if labels[c].casefold() == labels[readable[0]].casefold()]


def _without_clock(
    table: Table, above: list[Row], body: Body, groups: list[Group], options: Options
) -> None:
    """Take the rate from a line above the table, and point out rows that may be lost samples."""
    for row in above:
        if not (match := _RATE.fullmatch(" ".join(row.cells))):
            continue
        if options.rate is None:
            for group in groups:
                group.rate = stated_number(table, row.line, match[1], "the rate")
        elif not re.match(rf"{options.rate:g}(?![.,]?0*[1-9]|0)", match[1]):
            table.notes.append(f"--rate {options.rate:g} replaces '{match[1]}' of line {row.line}")
    if len(skips := np.flatnonzero(np.diff(body.lines) > 1)):
        table.notes.append(
            f"line {body.lines[skips[0]] + 1} holds no sample and takes no time; write nan in a "
            "row that stands for a lost sample"
        )

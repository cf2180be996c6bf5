"""Delsys Trigno exports, from EMGworks and from Trigno Discover."""

import re

import numpy as np

from twin.formats.readers.plain import split_groups
from twin.formats.source import Group, Options, Signal, Source
from twin.formats.tables.numbers import looks_numeric, numeric_titles, read_numbers, stated_number
from twin.formats.tables.text import Table
from twin.formats.units import split_title

_LABEL = re.compile(
    r"Label: (.*) Sampling frequency: (\S+) Number of points: (\d+) .*?Unit: (.*?) ?Domain Unit",
    re.IGNORECASE,
)
_RATE = re.compile(r"\s*\(?(-?\d[\d.,]*) ?Hz\)?$")
_SERIAL = re.compile(r"\s*\(\d+\)$")
_USUAL_UNITS = {"emg": "mV", "acc": "g", "gyr": "deg/s"}


def read_emgworks(table: Table, options: Options) -> Source | None:
    """Read a file with a `Label:` line and an `X[s]` column for each channel."""
    stated = {
        match[1].casefold(): (number, match)
        for number, line in enumerate(table.lines, 1)
        if (match := _LABEL.search(line))
    }
    header = next((r for r in table.head if re.fullmatch(r"(?i)x ?\[s\]", r.cells[0])), None)
    if not stated or header is None:
        return None
    titles = numeric_titles(table, header, 1)
    body = read_numbers(
        table, header.line + 1, titles, len(header.cells), progress=options.progress
    )
    clocks = [c for c, title in titles.items() if title.casefold() == titles[0].casefold()]
    groups, miscounted = [], []
    for column in sorted(titles.keys() - set(clocks)):
        label, unit = split_title(titles[column])
        line, match = stated.get(label.casefold(), (0, None))
        signal = Signal(label, (match and match[4]) or unit, body.columns[column])
        for group in split_groups(table, body, {column: signal}, [*clocks, len(header.cells)]):
            if match:
                group.rate = stated_number(table, line, match[2], "the sampling frequency")
                _drop_padding(group, int(match[3]))
                if len(signal.values) != int(match[3]):
                    miscounted.append(f"{label} has {len(signal.values)} of {match[3]}")
            groups.append(group)
    if miscounted:
        table.notes.append(
            f"the rows do not hold the samples that the header announces: {miscounted[0]}"
        )
    return Source("Delsys Trigno", groups)


def _drop_padding(group: Group, count: int) -> None:
    """Cut off zeros that fill a slow channel's column past its announced length."""
    signal = group.signals[0]
    if group.times is not None and group.lines is not None and not signal.values[count:].any():
        signal.values = signal.values[:count]
        group.times, group.lines = group.times[:count], group.lines[:count]


def _is_bare_number(cell: str) -> bool:
    return looks_numeric(cell) and cell[-1].isdigit()


def read_discover(table: Table, options: Options) -> Source | None:
    """Read a file with rows for sensors, channels and rates, with or without time columns."""
    head = table.head
    if not any("trigno discover" in " ".join(row.cells).casefold() for row in head[:4]):
        return None
    at = next((i for i, r in enumerate(head) if any(map(_RATE.search, r.cells))), 0)
    # A row of intervals, such as `0.001 s`, may follow the rates.
    data = [r for r in head[at + 1 :] if any(map(_is_bare_number, r.cells))]
    if at < 2 or not data:
        raise table.error(head[0].line, "no rates in Hz with data below them; export it again")
    rates = head[at]
    # Up to version 1.4 the rates are in the titles, which state no units.
    header = rates if any(cell.endswith("Hz)") for cell in rates.cells) else head[at - 1]
    above = [row for row in head if row.line < header.line]
    serials = (row for row in above[::-1] if any(map(_SERIAL.search, row.cells)))
    sensors = next(serials, above[-2:][0])
    titles = numeric_titles(table, header, 0, data[0].line)
    # Markers stand to the right of the channels.
    body = read_numbers(table, data[0].line, titles, None, progress=options.progress)
    groups, sensor, clock = [], "", None
    for column, title in titles.items():
        sensor = _SERIAL.sub("", sensors.cell(column)) or sensor
        if "time series" in title.casefold():
            clock = column
        elif end := body.ends[column]:
            label, unit = split_title(_RATE.sub("", title))
            if unit is None and (unit := _USUAL_UNITS.get(label[:3].casefold())):
                table.notes.append(
                    "no units are stated, so EMG is read in mV, ACC in g and GYRO in deg/s; "
                    "correct any with --unit CHANNEL=UNIT"
                )
            stated = match[1] if (match := _RATE.search(rates.cell(column))) else rates.cell(column)
            rate = None  # -1 Hz stands for samples that come at no fixed rate
            if clock is None or not stated.startswith("-"):
                rate = stated_number(table, rates.line, stated, f"the rate of '{title}'")
            times = np.arange(end) / (rate or 1) if clock is None else body.columns[clock][:end]
            signal = Signal(f"{sensor} {label}", unit, body.columns[column][:end])
            groups.append(Group([signal], times, rate, body.lines[:end]))
    return Source("Delsys Trigno", groups)

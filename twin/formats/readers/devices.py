"""Text exports of BTS, Noraxon, OpenBCI and OpenSignals."""

import json
import re

import numpy as np

from twin.formats.clock import count_times
from twin.formats.readers import plain
from twin.formats.source import Group, Options, Signal, Source
from twin.formats.tables.numbers import check_count, numeric_titles, read_numbers, stated_number
from twin.formats.tables.text import Row, Table
from twin.formats.units import COUNTS

# Title, unit and kind of the columns of an OpenBCI file that hold measurements.
_OPENBCI = (
    ("exg", "uV", "exg"),
    ("accel", "g", "acc"),
    ("analog", COUNTS, "analog"),
    ("digital", COUNTS, "digital"),
    ("marker", COUNTS, "digital"),
)
_HOST_DELAY = 0.5  # s by which a host may stamp a packet late


def _announces(table: Table, words: str) -> bool:
    return any(words in line.casefold() for line in table.lines[:8])


def _row(table: Table, start: str) -> Row | None:
    """Return the first row that starts with a pattern."""
    return next((r for r in table.head if re.match(start, r.cells[0], re.IGNORECASE)), None)


def read_bts(table: Table, options: Options) -> Source | None:
    """Read a BTS `.emt` file of tracks."""
    if not _announces(table, "bts ascii format"):
        return None
    header = _row(table, "frame$")
    if header is None or header.cell(1).casefold() != "time":
        raise table.error(1, "this BTS file has no Frame and Time columns; export it as tracks")
    stated = {r.cells[0].casefold().rstrip(":"): r for r in table.head if r.line < header.line}
    kind, unit, frames = (
        stated.get(key, Row(0, [])).cell(1) for key in ("type", "measure unit", "frames")
    )
    titles = numeric_titles(table, header, 2)
    body = read_numbers(
        table, header.line + 1, titles, len(header.cells), progress=options.progress
    )
    check_count(table, frames, len(body.lines))
    signals = [
        Signal(titles[c], unit or None, values, "emg" if "emg" in kind.casefold() else None)
        for c, values in body.columns.items()
        if c > 1
    ]
    row = stated.get("frequency")
    rate = stated_number(table, row.line, row.cell(1), "the frequency") if row else None
    frame, times = body.columns[0], body.columns[1]
    if rate and np.abs(times[0] + (frame - frame[0]) / rate - times).max() < 1.1e-3:
        # The time column has three decimals, too few above 1 kHz.
        times = times[0] + (frame - frame[0]) / rate
    return Source("BTS", [Group(signals, times, rate, body.lines)])


def read_noraxon(table: Table, options: Options) -> Source | None:
    """Read a Noraxon export that still has its two rows of keys and values on top."""
    keys = [cell.casefold() for cell in table.head[0].cells]
    if not {"type", "begin_time", "frequency"} <= set(keys) or len(table.head) < 4:
        return None
    row = table.head[1]
    stated = {key: row.cell(column) for column, key in enumerate(keys)}
    table.head = table.head[2:]
    source = plain.read(table, options, stated.get("units") or None, stated.get("time_units", "s"))
    for group in source.groups:
        group.rate = stated_number(table, row.line, stated["frequency"], "the frequency")
        for signal in group.signals:
            if signal.label == table.path.stem:
                signal.label = stated.get("name") or signal.label
    if source.groups:
        check_count(table, stated.get("count", ""), len(source.groups[0].signals[0].values))
    return Source("Noraxon", source.groups, clocks=source.clocks)


def read_openbci(table: Table, options: Options) -> Source | None:
    """Read a recording of the OpenBCI GUI, version 5 or later."""
    header, stated = _row(table, "sample index"), _row(table, r"%sample rate\s*=")
    if not _announces(table, "%openbci") or header is None or stated is None:
        return None
    rate = stated_number(table, stated.line, stated.cells[0].partition("=")[2], "the sample rate")
    kinds = {
        column: (unit, kind)
        for column, title in enumerate(header.cells)
        for start, unit, kind in _OPENBCI
        if title.casefold().startswith(start)
    }
    stamps = [c for c, title in enumerate(header.cells) if title.casefold() == "timestamp"]
    titles = {c: header.cells[c] for c in (0, *kinds, *stamps)}
    width = len(header.cells)
    body = read_numbers(table, header.line + 1, titles, width, progress=options.progress)
    counter = body.columns[0]
    # A Cyton counts to 255, a Ganglion to 200.
    times = count_times(counter, 201 if counter.max() == 200 else 256, rate)
    for column in stamps:
        host = body.columns[column] / (1000 if body.columns[column][0] > 1e11 else 1)
        slips = np.diff(host) - np.diff(times)
        if len(found := np.flatnonzero(np.abs(slips) > _HOST_DELAY)):
            table.notes.append(
                f"the computer's clock jumps by {slips[found[0]]:.3g} s against the sample index "
                f"at line {body.lines[found[0] + 1]} ({len(found)} in all); times follow the index"
            )
    signals = [Signal(titles[c], unit, body.columns[c], kind) for c, (unit, kind) in kinds.items()]
    return Source("OpenBCI", [Group(signals, times, rate, body.lines)])


def read_opensignals(table: Table, options: Options) -> Source | None:
    """Read an OpenSignals text file of one or several devices."""
    if not _announces(table, "opensignals text file format"):
        return None
    row, end = _row(table, r"#\s*\{"), _row(table, r"#\s*endofheader")
    if row is None or end is None:
        raise table.error(1, "the OpenSignals header is cut short; export the file again")
    line = table.lines[row.line - 1]
    text = row.cells[0] if line.startswith('"') else line
    try:
        devices = list(json.JSONDecoder().raw_decode(text[text.index("{") :])[0].values())
        devices.sort(key=lambda device: device.get("position", 0))
        rate, modulus = float(devices[0]["sampling rate"]), 2 ** int(devices[0]["resolution"][0])
        columns = [
            (str(title), dict(zip(device["label"], device["sensor"], strict=False)), device)
            for device in devices
            for title in device["column"]
        ]
    except (ValueError, KeyError, IndexError, TypeError, AttributeError) as error:
        raise table.error(
            row.line, f"the OpenSignals header is damaged ({error!r}); export the file again"
        ) from None
    rate = stated_number(table, row.line, str(rate), "the sampling rate")
    titles = {c: title for c, (title, _, _) in enumerate(columns)}
    body = read_numbers(table, end.line + 1, titles, len(titles), progress=options.progress)
    signals = []
    for column, (title, sensors, device) in enumerate(columns):
        if title != "nSeq":
            sensor = re.match(r"emg|ecg|eeg|acc", str(sensors.get(title, "")).casefold())
            digital = re.fullmatch(r"[IO]\d|D[IO]", title)
            kind = "digital" if digital else sensor[0] if sensor else "analog"
            unit = None if device.get("convertedValues") and not digital else COUNTS
            signals.append(Signal(title, unit, body.columns[column], kind))
    # Only a BITalino lists its counter's bits among the resolutions; others count to 2^32.
    wraps = len(devices[0]["resolution"]) == len(devices[0]["column"])
    times = count_times(body.columns[0], modulus if wraps else 2**32, rate)
    return Source("OpenSignals", [Group(signals, times, rate, body.lines)])

"""Text exports of Noraxon and OpenSignals, whose headers are a table and JSON."""

import json
import re

from twin.formats.clock import count_times
from twin.formats.readers import plain
from twin.formats.source import Group, Options, Signal, Source
from twin.formats.tables.numbers import check_count, read_numbers, stated_number
from twin.formats.tables.text import Row, Table
from twin.formats.units import COUNTS, to_si


def _announces(table: Table, words: str) -> bool:
    return any(words in line.casefold() for line in table.lines[:8])


def _row(table: Table, start: str) -> Row | None:
    """Return the first row that starts with a pattern."""
    return next((r for r in table.head if re.match(start, r.cells[0], re.IGNORECASE)), None)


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
            signal.electrode = to_si(signal.unit or "") == to_si("uV")
    if source.groups:
        check_count(table, stated.get("count", ""), len(source.groups[0].signals[0].values))
    return Source("Noraxon", source.groups, clocks=source.clocks)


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

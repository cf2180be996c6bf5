"""Reading a maker's text export by its description in `makers`."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from robots.interface import Array
from twin.formats.clock import LATEST, count_times, measure, to_seconds
from twin.formats.naming import full_name, slug
from twin.formats.readers.header import Header, find_layout, read_header
from twin.formats.readers.makers import COUNTER, FRAME, HOST_TIME, TIME, UNUSED
from twin.formats.readers.plain import split_groups
from twin.formats.source import Group, Options, Signal, Source, listed
from twin.formats.tables.numbers import Body, check_count, read_numbers
from twin.formats.tables.text import Table
from twin.formats.units import to_si

_HOST_DELAY = 0.5  # s by which a host may stamp a packet late
_ROLES = (TIME, FRAME, COUNTER, HOST_TIME, UNUSED)


@dataclass
class _Block:
    """The samples under one header, the events among them, and its start in s if it is dated."""

    groups: list[Group]
    date: float | None
    events: list[tuple[float, str]] = field(default_factory=list)


def read(table: Table, options: Options) -> Source | None:
    """Read a file that one of the layouts describes."""
    layout = find_layout(table)
    if layout is None:
        return None
    starts = [1]
    if layout.block:
        mark = re.compile(layout.block, re.IGNORECASE)
        starts += [number for number, line in table.numbered() if mark.match(line)][1:]
    source = Source(layout.name, [])
    blocks = []
    for start, stop in zip(starts, [*starts[1:], None], strict=True):
        header = read_header(table, layout, start, stop)
        if header:
            blocks.append(_block(table, header, stop, options, source))
        elif len(starts) == 1:
            raise table.error(1, "no rows of numbers follow the header; export the file again")
    source.groups = _chain(blocks, source)
    return source


def _block(
    table: Table, header: Header, stop: int | None, options: Options, source: Source
) -> _Block:
    layout = header.layout
    columns = {c: column for c, column in header.columns.items() if column.kind != UNUSED}
    body = read_numbers(
        table,
        header.first,
        {c: column.title for c, column in columns.items()},
        header.width,
        stop=stop,
        clocks=header.clocks,
        progress=options.progress,
    )
    signals = {
        c: Signal(
            label=title,
            unit=unit,
            values=body.columns[c],
            kind="emg" if header.emg else kind,
            name=full_name(title) if layout.prefix else None,
            electrode=layout.electrodes and unit in ("mV", "uV", "µV"),
        )
        for c, (title, unit, kind) in columns.items()
        if kind not in _ROLES
    }
    if empty := [c for c, signal in signals.items() if not body.ends[c] and not signal.unit]:
        table.notes.append(
            f"empty columns are left out: {listed([signals.pop(c).label for c in empty])}"
        )
    if layout.hidden_is_zero:
        _hide_zeros(signals)
    # Of channels that end one by one, the count is that of any.
    if not (layout.ragged and header.count in map(str, body.ends.values())):
        check_count(table, header.count, len(body.lines))
    clocks = [c for c, column in columns.items() if column.kind == TIME and body.ends[c]]
    if len({columns[c].title for c in clocks}) > 1:
        best = [c for c in clocks if columns[c].title.casefold() == layout.best_time]
        filled = [c for c in (*best, *clocks) if body.columns[c][1:].all()]
        clocks = (filled or clocks)[:1]
    source.clocks += [column.title for column in header.columns.values() if column.kind in _ROLES]
    for c in clocks:
        title, unit, _ = columns[c]
        unit = "s" if c in header.clocks else unit
        to_seconds(body.columns[c], title, unit, options, str(table.path), table.notes)
    if layout.ragged:
        groups = split_groups(table, body, signals, clocks)
    else:
        times = _times(table, header, body, body.columns[clocks[0]] if clocks else None, options)
        groups = [Group(list(signals.values()), times, lines=body.lines)]
    rates = {signal: header.rates.get(c, header.rate) for c, signal in signals.items()}
    groups = [part for group in groups for part in _by_rate(group, rates)]
    for group in groups:
        if layout.interval and group.rate and group.times is not None:
            # The times tell the rate better than an interval that is rounded to six decimals,
            # or than the 1 s that LabVIEW writes where it knows none.
            timed = _rate_of(group.times) or group.rate
            if group.rate == 1 or abs(1 / timed - 1 / group.rate) < 5.1e-7:
                group.rate = timed
    block = _Block(groups, header.date, header.events)
    if layout.comment and groups and (groups[0].times is not None or header.rate):
        block.events += _comments(table, header, body, groups[0], stop)
    return block


def _by_rate(group: Group, rates: dict[Signal, float | None]) -> Iterable[Group]:
    """Part signals of different rates. A time column holds for the first of them only."""
    for place, rate in enumerate(dict.fromkeys(rates[signal] for signal in group.signals)):
        times = group.times
        if place and rate and rate != 1 and times is not None:
            times = times[0] + np.arange(len(times)) / rate
        yield Group([s for s in group.signals if rates[s] == rate], times, rate, group.lines)


def _rate_of(times: Array) -> float | None:
    return measure(times[np.abs(times) < LATEST]).rate  # the caller refuses other times


def _hide_zeros(signals: dict[int, Signal]) -> None:
    for first, signal in signals.items():
        axes = [signals.get(first + step) for step in range(3)]
        if signal.unit == "mm" and signal.label.casefold().endswith(" x") and all(axes):
            hidden = np.all([axis.values == 0 for axis in axes if axis], axis=0)
            for axis in filter(None, axes):
                axis.values[hidden] = np.nan


def _times(
    table: Table, header: Header, body: Body, times: Array | None, options: Options
) -> Array | None:
    """Return the best times that the columns give."""
    role = {
        column.kind: body.columns[c] for c, column in header.columns.items() if body.ends.get(c)
    }
    rate = header.rate or (options.rate if times is None else None)
    if rate and COUNTER in role:
        counter = role[COUNTER]
        wraps = header.layout.wraps
        times = count_times(
            counter, next((w for w in wraps if counter.max() == w - 1), wraps[-1]), rate
        )
    elif rate and FRAME in role and times is not None:
        # Time columns have two or three decimals, too few for most rates.
        rounding = 7e-3 if np.array_equal(times, times.round(2)) else 1.1e-3
        exact = times[0] + (role[FRAME] - role[FRAME][0]) / rate
        times = exact if np.abs(exact - times).max() < rounding else times
    if HOST_TIME in role and times is not None:
        host = role[HOST_TIME] / (1000 if role[HOST_TIME][0] > 1e11 else 1)
        slips = np.diff(host) - np.diff(times)
        if len(found := np.flatnonzero(np.abs(slips) > _HOST_DELAY)):
            table.notes.append(
                f"the computer's clock jumps by {slips[found[0]]:.3g} s against the sample index "
                f"at line {body.lines[found[0] + 1]} ({len(found)} in all); times follow the index"
            )
    return times


def _comments(
    table: Table, header: Header, body: Body, group: Group, stop: int | None
) -> Iterable[tuple[float, str]]:
    """Yield the time and the text of each comment that follows a row's numbers."""
    last = max(c for c, column in header.columns.items() if column.kind != UNUSED)
    line = header.first
    for lines in table.blocks(line, stop):
        for number, text in enumerate(lines, line):
            if table.separator == " " or text.rstrip().count(table.separator) > last:
                rest = [c for row in table.split([text], number) for c in row.cells[last + 1 :]]
                index = min(int(np.searchsorted(body.lines, number)), len(body.lines) - 1)
                for match in re.finditer(header.layout.comment, " ".join(rest)):
                    if group.times is None:
                        yield index / (header.rate or 1), match["text"].strip()
                    else:
                        yield group.times[min(index, len(group.times) - 1)], match["text"].strip()
        line += len(lines)


def _chain(blocks: list[_Block], source: Source) -> list[Group]:
    """Put the blocks on one clock, and join those that hold the same channels."""
    parts: dict[tuple[object, ...], list[Group]] = {}
    end = -np.inf
    origin = None  # the date of time 0
    moved = []
    for block in blocks:
        for group in block.groups if len(blocks) > 1 else ():
            if group.times is None and group.rate:
                group.times = np.arange(len(group.signals[0].values)) / group.rate
        timed = [
            (g.times, g.rate or _rate_of(g.times)) for g in block.groups if g.times is not None
        ]
        start = min((times[0] for times, _ in timed), default=0.0)
        shift = 0.0
        if timed and start < end - 0.5 / (timed[0][1] or np.inf):
            dated = -np.inf if origin is None or block.date is None else block.date - origin
            shift = max(dated, end - start)
            moved.append(f"{start + shift:.10g} s")
        elif origin is None:
            origin = block.date
        for time, text in block.events:
            source.mark(time + shift, "comment", text)
        for place, group in enumerate(block.groups):
            rate = None
            if group.times is not None:
                rate = group.rate or _rate_of(group.times)
                group.times = group.times + shift
                end = max(end, group.times[-1] + 1 / (rate or np.inf))
            channels = [
                (slug(s.label), (to_si(s.unit or "") or [s.unit])[0]) for s in group.signals
            ]
            parts.setdefault((place, rate and f"{rate:.2g}", *channels), []).append(group)
    if moved:
        source.notes.append(
            f"{len(blocks)} blocks are put on one clock, by their dates or else end to end; later "
            f"blocks start at {listed(moved)}"
        )
    return [_concatenate(groups) for groups in parts.values()]


def _concatenate(groups: list[Group]) -> Group:
    whole = groups[0]
    if len(groups) > 1:
        for signals in zip(*(group.signals for group in groups), strict=True):
            # A block may have another range, as mV in place of V.
            factors = [(to_si(signal.unit or "") or ("", 1.0))[1] for signal in signals]
            signals[0].values = np.concatenate(
                [
                    s.values * (factor / factors[0])
                    for s, factor in zip(signals, factors, strict=True)
                ]
            )
        if whole.times is not None:
            whole.times = np.concatenate([g.times for g in groups if g.times is not None])
        whole.lines = np.concatenate([g.lines for g in groups if g.lines is not None])
    return whole

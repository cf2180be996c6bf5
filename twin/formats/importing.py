"""Reading lab files into streams of named SI channels, and storing those as a run folder."""

import json
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from robots.errors import InputError
from robots.interface import Array
from twin.formats import clock, naming
from twin.formats.folders import list_files
from twin.formats.readers import read_source
from twin.formats.source import MAX_CHANNELS, Group, Options, Signal, Source, listed
from twin.formats.tables.text import first_bytes
from twin.outputs import filling
from twin.recording.run import EVENTS, FORMAT, SUMMARY, create_run, write_json
from twin.recording.stream import SUFFIX, StreamWriter

KIND = "import"
_BLOCK_VALUES = 2**19
_CALENDAR = 1e8  # s; later times are dates
_RATES = (1e-9, 1e12)  # Hz


@dataclass(eq=False)
class Track:
    """Signals, named and in SI units, that will share a stream: times in s, rate in Hz."""

    signals: list[Signal]
    times: Array
    rate: float


@dataclass(eq=False)
class Recording:
    """What files held: tracks by stream name, events, notes, and each file's format."""

    tracks: dict[str, Track]
    events: list[dict[str, Any]]
    notes: list[str]
    formats: dict[Path, str]


def load(paths: Sequence[Path], options: Options) -> Recording:
    """Read files, or folders of them, that belong to one recording."""
    left_out: list[str] = []
    files = list(dict.fromkeys(file for path in paths for file in list_files(path, left_out)))
    for file in files:
        if not file.is_dir():
            first_bytes(file)  # refuse a missing or oversized file before reading any
    with np.errstate(invalid="ignore"):  # a cell may hold `inf`, which is reported below
        sources = {file: read_source(file, options) for file in files}
    for file, source in sources.items():
        _check(file, source)
    owners = {s: file for file in files for group in sources[file].groups for s in group.signals}
    for file, source in sources.items():
        if not source.events and file not in owners.values() and source.format != "events":
            raise InputError(f"{file} holds no samples; export it again")
    # Files whose titles are all channel names are streams of an export, and keep their names.
    own = {file for file in files if all(s.name for s, at in owners.items() if at == file)}
    clocks = [title for source in sources.values() for title in source.clocks]
    kept, general = naming.settle(owners, options, clocks)
    if not kept:
        raise InputError(f"no channel is left in {listed([str(p) for p in paths])}; import more")
    timed = all(g.times is not None for source in sources.values() for g in source.groups)
    if options.rate and timed and not options.data_set:
        general.append(f"--rate {options.rate:g} is not used: the samples have their own times")
    wanted = set(kept)
    found: list[tuple[str, Track]] = []
    for file, source in sources.items():
        for group in source.groups:
            group.signals = [signal for signal in group.signals if signal in wanted]
            if group.signals:
                stream = group.stream or (naming.slug(file.stem)[:60] if file in own else "")
                _join(found, stream, _track(file, source, group, options))
    notes = [
        f"{file.name}: {note}"
        for file, source in sources.items()
        for note in dict.fromkeys(source.notes)
    ]
    events = sorted((e for s in sources.values() for e in s.events), key=lambda e: e["time"])
    formats = {file: source.format for file, source in sources.items()}
    recording = Recording({}, events, left_out + notes + general + _missing(kept), formats)
    for stream, track in found:
        kinds = Counter(str(signal.name).partition(".")[0] for signal in track.signals)
        name = naming.unused(stream or kinds.most_common(1)[0][0], [*recording.tracks, "events"])
        recording.tracks[name] = track
    _leave_calendar(recording)
    return recording


def import_files(paths: Sequence[Path], out: Path, options: Options) -> dict[str, Any]:
    """Store files as a new run folder, and return its summary."""
    with filling(out):
        recording = load(paths, options)
        create_run(
            out,
            kind=KIND,
            sources=[{"file": f.name, "format": name} for f, name in recording.formats.items()],
        )
        for name, track in recording.tracks.items():
            _store(out / (name + SUFFIX), track)
        if recording.events:
            lines = (json.dumps(event) + "\n" for event in recording.events)
            (out / EVENTS).write_text("".join(lines), encoding="utf-8")
        tracks = recording.tracks.values()
        summary = {
            "format": FORMAT,
            "duration_s": float(
                max(t.times.max() + 1 / t.rate for t in tracks) - min(t.times.min() for t in tracks)
            ),
            "channels": [
                {
                    "name": signal.name,
                    "unit": signal.unit,
                    "rate_hz": track.rate,
                    "samples": len(track.times),
                    "stream": name,
                    "label": signal.label,
                }
                for name, track in recording.tracks.items()
                for signal in track.signals
            ],
            "events": len(recording.events),
            "warnings": recording.notes,
        }
        write_json(out / SUMMARY, summary)
    return summary


def _check(file: Path, source: Source) -> None:
    """Refuse what no recording holds, and keep a lone sample beside others as a marker."""
    if sum(len(group.signals) for group in source.groups) > MAX_CHANNELS:
        raise InputError(f"{file} has over the limit of {MAX_CHANNELS:,} channels; split it")
    if not all(abs(event["time"]) < clock.LATEST for event in source.events):
        raise InputError(f"{file} has an event with no finite time; export it again")
    lone = []
    for group in source.groups:
        if group.rate is not None and not _RATES[0] < group.rate < _RATES[1]:
            raise InputError(f"{file} states a rate of {group.rate:g} Hz; export it again")
        if group.rate is None and group.times is not None and len(group.times) == 1:
            lone += [(group, group.times[0])] if abs(group.times[0]) < clock.LATEST else []
    if len(lone) < len(source.groups):
        for group, time in lone:
            source.groups.remove(group)
            for signal in group.signals:
                source.mark(
                    time, signal.label, f"{signal.values[0]:.10g} {signal.unit or ''}".strip()
                )
                source.notes.append(f"{signal.label} has one sample, which becomes an event")


def _track(file: Path, source: Source, group: Group, options: Options) -> Track:
    """Settle a group's clock, and note what is irregular about it."""
    count = len(group.signals[0].values)
    if not count:
        raise InputError(f"{file} holds no samples; export it again")
    if group.times is None:
        rate = group.rate or options.rate
        if rate is None:
            which = f" for {group.signals[0].label}" * (len(source.groups) > 1)
            raise InputError(
                f"{file} has no time column and states no rate{which}; pass --rate HZ, or name its "
                "time column with --time COLUMN"
            )
        if options.rate and abs(options.rate / rate - 1) > 1e-3:
            source.notes.append(f"--rate {options.rate:g} is not used: the file states {rate:g} Hz")
        first = group.signals[0]
        steps = np.diff(np.nan_to_num(first.values[:1000], posinf=0, neginf=0))
        if first.label.endswith(" 1") and count > 9 and 0 < 0.8 * steps.max() < steps.min():
            source.notes.append(
                f"'{first.label}' rises evenly; if it is the time, pass --time '{first.label}'"
            )
        return Track(group.signals, np.arange(count) / rate, rate)

    def refuse(sample: int, problem: str) -> InputError:
        where = f"sample {sample + 1}" if group.lines is None else f"line {group.lines[sample]}"
        return InputError(f"{file}, {where}: {problem}")

    if not (finite := np.abs(group.times) < clock.LATEST).all():
        sample = int(np.argmin(finite))
        raise refuse(sample, "the sample has no finite time; fill it in or remove the row")
    timing = clock.measure(group.times)
    if len(timing.jumps) > max(1, count // 10):
        raise refuse(timing.jumps[0] + 1, "time keeps running backwards; sort the rows by time")
    rate = group.rate or timing.rate or options.rate
    if rate is None:
        raise refuse(0, "time never advances, so it gives no rate; pass --rate HZ")
    source.notes += clock.describe(timing, group.times, group.lines)
    if timing.rate and abs(timing.rate / rate - 1) > 0.01:
        source.notes.append(
            f"the stated rate is {rate:g} Hz, but the times give {timing.rate:g} Hz"
        )
    return Track(group.signals, group.times, rate)


def _join(found: list[tuple[str, Track]], stream: str, track: Track) -> None:
    for name, other in found:
        if (name, other.rate) == (stream, track.rate) and np.array_equal(other.times, track.times):
            other.signals += track.signals
            return
    found.append((stream, track))


def _missing(signals: Sequence[Signal]) -> list[str]:
    counts = {s.name: len(s.values) - int(np.isfinite(s.values).sum()) for s in signals}
    holes = [f"{name} ({count})" for name, count in counts.items() if count]
    return [f"samples are missing or not finite in {listed(holes)}"] if holes else []


def _leave_calendar(recording: Recording) -> None:
    """Count dates from the first sample."""
    dated = [track for track in recording.tracks.values() if track.times[0] > _CALENDAR]
    if dated:
        origin = min(track.times[0] for track in dated)
        for track in dated:
            track.times = track.times - origin
        for event in recording.events:
            event["time"] -= origin if event["time"] > _CALENDAR else 0.0
        recording.notes.append(f"times are counted from the first sample, at {origin:.6f} s")


def _store(path: Path, track: Track) -> None:
    units = {str(signal.name): str(signal.unit) for signal in track.signals}
    step = max(1, _BLOCK_VALUES // len(units))
    with closing(StreamWriter(path, units, track.rate)) as writer:
        for start in range(0, len(track.times), step):
            rows = slice(start, start + step)
            writer.append(track.times[rows], np.array([s.values[rows] for s in track.signals]).T)

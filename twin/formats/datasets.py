"""Reading a trial's channels, a manifest of trials, or a taught trajectory."""

import logging
import os
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from robots.errors import InputError, suggest
from robots.interface import Array
from twin.formats.importing import load
from twin.formats.naming import slug
from twin.formats.source import Options
from twin.formats.tables.numbers import stated_number
from twin.formats.tables.text import SAMPLE_BYTES, Table
from twin.recording.run import HEADER, Run
from twin.recording.stream import TIME

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Channel:
    """One sampled signal.

    Attributes:
        name: `kind.name`, such as `emg.biceps`.
        unit: Its SI unit, or `counts`.
        rate: Sampling rate, Hz.
        times: Sample times in s, (n,).
        values: Samples, (n,). A missing one is NaN.
    """

    name: str
    unit: str
    rate: float
    times: Array
    values: Array


@dataclass(frozen=True)
class Trial:
    """One row of a manifest.

    Attributes:
        file: A run folder, or a file or folder that `twin import` reads.
        person: Whose trial it is.
        label: Its class; None if the manifest gives none.
        where: The manifest and line, for messages.
    """

    file: Path
    person: str
    label: str | None
    where: str
    options: Options = field(default_factory=Options, repr=False)

    def channels(self) -> dict[str, Channel]:
        """Read the trial's channels, by name."""
        try:
            return read_channels(self.file, self.options)
        except InputError as error:
            columns = " (in a manifest, the columns unit, rate_hz and kind stand for those flags)"
            hint = columns if "--unit" in str(error) or "--rate" in str(error) else ""
            raise InputError(f"{self.where}: {error}{hint}") from None


def read_channels(path: str | Path, options: Options | None = None) -> dict[str, Channel]:
    """Read a run folder, or anything that `twin import` reads, whose warnings are logged.

    Simulation truth is left out: no sensor measures it, so nothing may learn from it unasked.
    """
    channels = {}
    if (Path(path) / HEADER).is_file():
        for stream in Run(path).streams.values():
            if stream.name != "truth":
                times, *columns = np.ascontiguousarray(stream.read(TIME, *stream.units).T)
                for (name, unit), values in zip(stream.units.items(), columns, strict=True):
                    channels[name] = Channel(name, unit, stream.rate, times, values)
        return channels
    recording = load([Path(path)], options or Options())
    for note in recording.notes:
        _log.warning("%s", note)
    for stream_name, track in recording.tracks.items():
        if stream_name != "truth" or len(recording.tracks) == 1:
            for signal in track.signals:
                name, unit = str(signal.name), str(signal.unit)
                channels[name] = Channel(name, unit, track.rate, track.times, signal.values)
    return channels


def read_manifest(path: str | Path, *, labelled: bool = False) -> list[Trial]:
    """Read a table of trials with the columns `file`, `person` and, if `labelled`, `label`.

    Files are relative to the manifest. For files that lack them, the optional columns `unit`,
    `rate_hz` and `kind` stand for the flags of `twin import`. People and labels that differ only
    in letter case are the same, and keep their first spelling.
    """
    table = Table(Path(path), limit=SAMPLE_BYTES)
    required = ["file", "person", "label"][: 3 if labelled else 2]
    trials, lines = [], dict[Path, int]()
    spellings: dict[tuple[str, str], str] = {}
    for line, record in table.records(required):
        for title in required:
            if not record[title]:
                raise table.error(line, f"the {title} is empty; fill it in")
        file = _find(table, line, record["file"])
        if lines.setdefault(file.resolve(), line) != line:
            # It could land on both sides of a split between training and test.
            raise table.error(line, f"{file} is also on line {lines[file.resolve()]}; keep one")
        person, label = (
            spellings.setdefault((title, _fold(text)), text)
            for title, text in ((t, record.get(t, "")) for t in ("person", "label"))
        )
        rate = record.get("rate_hz")
        options = Options(
            rate=stated_number(table, line, rate, "rate_hz") if rate else None,
            unit=[record["unit"]] if record.get("unit") else [],
            kind=[record["kind"]] if record.get("kind") else [],
        )
        trials.append(Trial(file, person, label or None, f"{path}, line {line}", options))
    if not trials:
        raise InputError(f"{path} lists no trials; add a row for each")
    for note in table.notes:
        _log.warning("%s: %s", table.path.name, note)
    return trials


def _fold(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _find(table: Table, line: int, written: str) -> Path:
    """Find a file as Windows or macOS would: with either slash, in any letter case."""
    found = table.path.parent
    if os.path.exists(found / written):  # noqa: PTH110 - `Path.exists` raises on a bad name
        return found / written
    for part in Path(written.replace("\\", "/")).parts:
        if not os.path.exists(found / part):  # noqa: PTH110
            names = [entry.name for entry in found.iterdir()] if found.is_dir() else []
            same = [name for name in names if _fold(name) == _fold(part)]
            if len(same) != 1:
                hint = suggest(part, names) if 0 < len(names) <= 20 else "correct the path"
                raise table.error(line, f"there is no '{part}' in {found}; {hint}")
            part = same[0]
        found = found / part
    return found


def read_trajectory(path: str | Path, joints: Sequence[str]) -> tuple[Array, Array]:
    """Read a taught movement from a table or a run folder.

    Args:
        path: It has a time column and, for each joint, a column such as `angle.elbow [deg]` or
            `elbow [deg]`; `position.` and a length for a joint that slides.
        joints: The joints to read.

    Returns:
        Strictly increasing times in s from 0, (n,), and positions in rad or m, (n, joints).
    """
    channels = read_channels(path, Options(strict=False))
    columns = []
    for joint in joints:
        names = [
            f"{kind}.{name}" for name in (joint, slug(joint)) for kind in ("angle", "position")
        ]
        channel = next((channels[name] for name in names if name in channels), None)
        if channel is None or channel.unit not in ("rad", "m"):
            raise InputError(
                f"{path} has no angle or position of joint '{joint}'; add a column titled "
                f"'angle.{joint} [deg]'"
            )
        columns.append(channel)
    return _aligned(path, columns)


def read_movement(path: str | Path, kinds: Sequence[str]) -> tuple[list[str], Array, Array]:
    """Read a taught movement whose joints are not known beforehand.

    Returns:
        The names of the channels of the first of `kinds` that has angles, and then what
        `read_trajectory` returns for them.
    """
    channels = read_channels(path, Options(strict=False))
    for kind in kinds:
        found = [c for name, c in channels.items() if name.startswith(f"{kind}.")]
        if any(channel.unit == "rad" for channel in found):
            for channel in found:
                if channel.unit not in ("rad", "m"):
                    raise InputError(f"{path}: {channel.name} has no unit; add [deg] or [rad]")
            return [c.name.partition(".")[2] for c in found], *_aligned(path, found)
    raise InputError(f"{path} holds no angles; title its columns like 'angle.elbow [deg]'")


def _aligned(path: str | Path, columns: Sequence[Channel]) -> tuple[Array, Array]:
    times = max((channel.times for channel in columns), key=len)
    for channel in columns:
        if not np.array_equal(channel.times, times):
            raise InputError(
                f"{path}: {channel.name} lacks samples that other joints have; give every joint "
                "a value in every row"
            )
        if not np.isfinite(channel.values).all():
            at = times[np.argmin(np.isfinite(channel.values))]
            raise InputError(f"{path}: {channel.name} has no value at {at:g} s; fill it in")
    if len(times) < 2:
        raise InputError(f"{path} holds one pose, not a movement; add rows")
    if (np.diff(times) <= 0).any():
        at = times[np.argmax(np.diff(times) <= 0)]
        raise InputError(f"{path}: time does not advance after {at:g} s; correct that row")
    return times - times[0], np.column_stack([channel.values for channel in columns])

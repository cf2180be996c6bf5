"""Reading a trial's channels, or a taught trajectory."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from robots.errors import InputError
from robots.interface import Array
from twin.formats.importing import load
from twin.formats.naming import settle, slug
from twin.formats.source import DataSet, Options, Signal
from twin.formats.units import COUNTS
from twin.recording.run import HEADER, Run
from twin.recording.stream import TIME

_log = logging.getLogger(__name__)
_ALIKE = 3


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


class _Channels(dict[str, Channel]):
    """Channels by name. A muscle's EMG is also found by its unit's kind, as `voltage.biceps`."""

    def _known(self, name: object) -> object:
        kind, _, rest = str(name).partition(".")
        emg = super().get(f"emg.{rest}")
        fits = emg is not None and (kind, emg.unit) in (("voltage", "V"), ("signal", COUNTS))
        return f"emg.{rest}" if fits and not super().__contains__(name) else name

    def __getitem__(self, name: str) -> Channel:
        return super().__getitem__(str(self._known(name)))

    def __contains__(self, name: object) -> bool:
        return super().__contains__(self._known(name))

    def get(self, name: str, default: Any = None, /) -> Any:
        return super().get(str(self._known(name)), default)


def read_channels(path: str | Path, options: Options | None = None) -> dict[str, Channel]:
    """Read a run folder, or anything that `twin import` reads, whose warnings are logged.

    Simulation truth is left out: no sensor measures it, so nothing may learn from it unasked.
    """
    options = options or Options()
    channels: dict[str, Channel] = _Channels()
    if (Path(path) / HEADER).is_file():
        for stream in Run(path).streams.values():
            if stream.name != "truth":
                times, *columns = np.ascontiguousarray(stream.read(TIME, *stream.units).T)
                for (name, unit), values in zip(stream.units.items(), columns, strict=True):
                    channels[name] = Channel(name, unit, stream.rate, times, values)
        return _apply_rules(channels, Path(path), options)
    recording = load([Path(path)], options)
    for note in recording.notes:
        _warn(note, options.data_set)
    for stream_name, track in recording.tracks.items():
        if stream_name != "truth" or len(recording.tracks) == 1:
            for signal in track.signals:
                name, unit = str(signal.name), str(signal.unit)
                channels[name] = Channel(name, unit, track.rate, track.times, signal.values)
    return channels


def _warn(note: str, data_set: DataSet | None) -> None:
    """Log a warning. Of those that differ only in file and figures, a data set gives a few."""
    if data_set:
        alike = data_set.logged.setdefault(re.sub(r"^.*?: |[\d.]+", "", note), set())
        if note in alike or len(alike) >= _ALIKE:
            return
        alike.add(note)
        note += " (no more of this kind are shown)" * (len(alike) == _ALIKE)
    _log.warning("%s", note)


def _apply_rules(channels: dict[str, Channel], path: Path, options: Options) -> dict[str, Channel]:
    """Skip and rename a run's channels. Rules for what a file does not state do not concern it."""
    signals = {Signal(c.name, c.unit, c.values, name=c.name): c for c in channels.values()}
    named = [rule for rule in options.kind if "=" in rule]
    if not (options.data_set and (named or options.rename or options.skip)):
        return channels
    kept, _ = settle(dict.fromkeys(signals, path), replace(options, unit=(), kind=named), ())
    return {str(s.name): replace(signals[s], name=str(s.name)) for s in kept}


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


def read_path(path: str | Path) -> tuple[Array, Array]:
    """Read the columns `time`, `x`, `y` and `z`, in s and m unless they say; or a run's tool.

    Returns:
        Strictly increasing times in s from 0, (n,), and positions in m, (n, 3).
    """
    options = Options(unit=["m"], strict=False, seconds=True, data_set=DataSet())
    channels = read_channels(path, options)
    lengths = [name for name, channel in channels.items() if channel.unit == "m"]
    columns = []
    for axis in "xyz":
        found = [name for name in lengths if name in (f"position.{axis}", f"tool.{axis}")]
        found = found or [name for name in lengths if re.search(rf"[._]{axis}$", name)]
        if len(found) != 1:
            problem = f"several columns for {axis}" if found else f"no column {axis} with a length"
            raise InputError(
                f"{path} has {problem}; title its columns time, x, y and z, and give units such "
                "as 'x [mm]' to all three or to none"
            )
        columns.append(channels[found[0]])
    return _aligned(path, columns)


def _aligned(path: str | Path, columns: Sequence[Channel]) -> tuple[Array, Array]:
    times = max((channel.times for channel in columns), key=len)
    for channel in columns:
        if not np.array_equal(channel.times, times):
            raise InputError(
                f"{path}: {channel.name} lacks samples that other columns have; give each "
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

"""From the named arrays of a MATLAB, NumPy, HDF5 or Parquet file to signals.

These formats have no fixed place for a rate, a unit or times, so those are found by their names.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from robots.errors import InputError, suggest
from twin.formats.clock import TIME_TITLE, to_seconds
from twin.formats.naming import full_name, matches, slug
from twin.formats.source import MAX_CHANNELS, Group, Options, Signal, Source, listed
from twin.formats.units import COUNTS, split_title, to_si

Key = tuple[str, ...]
"""The way to a variable: groups, structures, and its own name. An attribute is below its owner."""

_SAMPLING = r"samp(?:le|ling)?_?"
_RATE = rf"fs|f_?samp(?:le)?|sr|sfreq|srate|(?:{_SAMPLING}|frame_?)?rate|{_SAMPLING}freq(?:uency)?"
_ROLES = {
    "rate": rf"(?:{_RATE})(?:_hz)?",
    "frequency": r"freq(?:uency)?(?:_hz)?",  # which may also be that of a stimulus
    "interval": r"dt|isi|(?:sampl(?:e|ing)_?)?interval",
    "unit": r"units?",
    "labels": r"(?:(?:ch|chan|channel|col|column|muscle)_?)?(?:label|name|title)s?"
    r"|channels|columns|items|muscles",
    "factor": r"conversion|scale_factor",  # as NWB and netCDF define them
    "offset": r"(?:add_)?offset",
    "scale": r"gains?|scal(?:e|ing)|lsb",  # which may divide or multiply
    "time": TIME_TITLE.pattern,
}
# Structures that describe the arrays beside them.
_ABOUT = re.compile(
    r"(?i)info|meta(_?data)?|header|hdr|param(eter)?s?|settings|config|cfg|starting_time"
)
_GENERAL = re.compile(r"(^| )(data|values|signals?)$", re.IGNORECASE)
_FEW = 16  # values, such as a calibration's, that are no signal beside one 100 times as long


@dataclass(frozen=True)
class Unreadable:
    """Stands for a variable that holds no plain array, and says what it is."""

    what: str


def _words(name: str) -> str:
    """Return `emg_fs` for `emgFs` and `EMGFs` too."""
    return slug(re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", "_", name))


class _Variables:
    """A file's variables, and which of them describe an array."""

    def __init__(self, values: Mapping[Key, Any]) -> None:
        self.values = values
        self._roles: dict[tuple[str, Key], list[tuple[Key, str]]] = {}
        # What stands beside an array goes before what a structure such as `info` says.
        for key, value in sorted(values.items(), key=lambda item: len(item[0])):
            name, unit = split_title(key[-1])
            # `phase.time` is a channel, and `T [°C]` no time.
            if full_name(name) or (unit and (to_si(unit) or ("",))[0] not in ("s", "Hz")):
                continue
            name = _words(name)
            places = [key[:-1]]
            if len(key) > 1 and _ABOUT.fullmatch(key[-2]) and str(value) != "seconds":
                places.append(key[:-2])
            for role, pattern in _ROLES.items():
                # `fs` serves all arrays near it, `emg_fs` and `fs_emg` those named `emg...`.
                match = re.fullmatch(rf"(?:{pattern})|(?P<a>.+?)_(?:{pattern})", name)
                match = match or re.fullmatch(rf"(?:{pattern})_(?P<a>.+)", name)
                for place in places:
                    if match and isinstance(value, np.ndarray):
                        self._roles.setdefault((role, place), []).append((key, match["a"] or ""))

    def find(self, role: str, key: Key) -> Iterator[tuple[Key, np.ndarray]]:
        """Yield what may state this about an array, from its attributes outwards."""
        for depth in range(len(key), -1, -1):
            name = _words(key[min(depth, len(key) - 1)]) + "_"
            near = self._roles.get((role, key[:depth]), [])
            for other, owner in sorted(near, key=lambda n: (n[0][-1] != "time [s]", not n[1])):
                if not owner or name.startswith(owner + "_"):
                    yield other, self.values[other]

    def stated(self, role: str, key: Key, columns: int, kinds: str) -> list[Any]:
        """Return a statement for each column of an array; None for each if there is none."""
        for _, value in self.find(role, key):
            if value.size in (1, columns) and value.ndim < 2 and value.dtype.kind in kinds:
                return np.broadcast_to(value, columns).tolist()
        return [None] * columns

    def titles(self, key: Key, columns: int) -> list[str] | None:
        """Return the names of an array's columns, if the file lists them."""
        for other, value in self.find("labels", key):
            # One name may be that of the trial, and names that repeat may be those of classes.
            mine = columns > 1 or other[:-1] == key or _GENERAL.search(key[-1])
            if mine and value.dtype.kind == "U" and value.size == len(np.unique(value)) == columns:
                return [str(title).strip() for title in value.ravel()]
        return None

    def column_rates(self) -> set[Key]:
        """Return the vectors that hold a rate for each column of a matrix."""
        widths = {min(v.shape) for v in self.values.values() if np.ndim(v) == 2}
        rates = (
            key for (role, _), near in self._roles.items() if role == "rate" for key, _ in near
        )
        return {key for key in rates if self.values[key].size in widths}


def read(path: Path, form: str, values: Mapping[Key, Any], options: Options) -> Source:
    """Take every vector and matrix of numbers for signals, unless it describes others."""
    source = Source(form, [])
    values = {k: np.squeeze(v) if isinstance(v, np.ndarray) else v for k, v in values.items()}
    variables = _Variables(values)
    arrays = _arrays(variables, source.notes)
    if not arrays:
        raise InputError(
            f"{path} holds no vector or matrix of numbers{''.join(f' ({n})' for n in source.notes)}"
            "; save the samples as a matrix with a column for each channel"
        )
    if sum(min(a.shape) if a.ndim == 2 else 1 for a in arrays.values()) > MAX_CHANNELS:
        raise InputError(f"{path} has over the limit of {MAX_CHANNELS:,} channels; split it")
    clocks = {key: _clock(variables, key, options) for key in arrays}
    seconds: dict[tuple[Key, int], np.ndarray] = {}
    used = {clock for key, clock in clocks.items() if clock != key}
    if idle := [" ".join(key) for key in arrays if clocks[key] == key and key not in used]:
        source.notes.append(f"times that fit no array are left out: {listed(idle)}")
    for key, array in arrays.items():
        if key in used or clocks[key] == key:
            continue
        clock = clocks[key]
        table = _orient(variables, key, array, clock, source.notes)
        signals = _signals(variables, key, _scaled(variables, key, table, source.notes))
        rates = _rates(variables, key, len(signals), options)
        stamps: list[tuple[Key, str, str | None, np.ndarray]] = []
        if clock:
            label, unit = split_title(" ".join(clock))
            unit = unit or _own_unit(variables, clock)
            matrix = values[clock] if table.shape == array.shape else values[clock].T
            stamps = [(clock, label, unit, column) for column in np.atleast_2d(matrix.T)]
        elif own := [s for s in signals if _is_time(s.label, key, options)]:
            signals.remove(own[0])
            stamps = [(key, own[0].label, own[0].unit, own[0].values)]
        for column, (signal, rate) in enumerate(zip(signals, rates, strict=False)):
            times = None
            if stamps:
                column = min(column, len(stamps) - 1)
                origin, label, unit, stamp = stamps[column]
                if (origin, column) not in seconds:
                    source.clocks.append(label)
                    seconds[origin, column] = to_seconds(
                        stamp.astype(float), label, unit, options, str(path), source.notes
                    )
                times = seconds[origin, column]
            source.groups.append(Group([signal], times, rate))
    if options.time and not seconds:
        labels = [group.signals[0].label for group in source.groups]
        raise InputError(f"--time: {path} has no '{options.time}'; {suggest(options.time, labels)}")
    lengths = {(g.rate, len(g.signals[0].values)) for g in source.groups if g.times is None}
    if len(lengths) > len({rate for rate, _ in lengths}):
        source.notes.append("arrays of different lengths are read at one rate, each from 0 s")
    return source


def _arrays(variables: _Variables, notes: list[str]) -> dict[Key, np.ndarray]:
    """Return the arrays that may be signals, and note those that cannot."""
    arrays = {}
    others = []
    rates = variables.column_rates()
    sizes = [v.size for v in variables.values.values() if isinstance(v, np.ndarray)]
    longest = max(sizes, default=0)
    for key, value in variables.values.items():
        name = " ".join(key)
        if isinstance(value, Unreadable):
            others.append(f"{name} ({value.what})")
        elif value.size < 2 or key in rates or key[-1].startswith("@"):
            continue
        elif value.dtype.kind == "U":
            others += [f"{name} (text)"] if value.size == longest else []
        elif value.dtype.kind not in "fiub":
            others.append(f"{name} ({value.dtype.name})")
        elif value.ndim > 2 or (value.size <= _FEW and 100 * value.size < longest):
            others.append(f"{name} (shape {value.shape})")
        else:
            arrays[key] = value
    if others:
        notes.append(f"variables that are no signals are left out: {listed(others)}")
    return arrays


def _is_time(label: str, key: Key, options: Options) -> bool:
    short = label.removeprefix(" ".join(key)).strip() or key[-1]
    if options.time:
        return matches(options.time, label, short)
    return bool(TIME_TITLE.fullmatch(short))


def _clock(variables: _Variables, key: Key, options: Options) -> Key | None:
    """Find the nearest variable of times that is as long as an array; a clock finds itself."""
    values = variables.values
    found = [other for other, _ in variables.find("time", key)]
    if options.time:
        found = [k for k in values if matches(options.time, split_title(" ".join(k))[0])]
    for other in found:
        times = values[other]
        if not isinstance(times, np.ndarray) or times.dtype.kind not in "fiu":
            continue
        if times.shape == values[key].shape or (
            times.ndim == 1 and len(times) in values[key].shape
        ):
            return other
    return None


def _orient(
    variables: _Variables, key: Key, array: np.ndarray, clock: Key | None, notes: list[str]
) -> np.ndarray:
    """Return an array as (samples, channels): by its clock, its labels, or its longer side."""
    if array.ndim == 1:
        return array[:, None]
    if clock and variables.values[clock].ndim == 1:
        return array if len(array) == len(variables.values[clock]) else array.T
    for table in (array, array.T):
        if variables.titles(key, table.shape[1]):
            return table
    if array.shape[0] >= array.shape[1]:
        return array
    notes.append(f"each of the {len(array)} rows of '{' '.join(key)}' is read as a channel")
    return array.T


def _own_unit(variables: _Variables, key: Key) -> str | None:
    """Return the unit that is stated for this variable alone, not for all near it."""
    for other, value in variables.find("unit", key):
        mine = other[:-1] == key or _words(other[-1]).startswith(_words(key[-1]) + "_")
        if mine and value.dtype.kind == "U" and value.size == 1:
            return str(value)
    return None


def _scaled(variables: _Variables, key: Key, table: np.ndarray, notes: list[str]) -> np.ndarray:
    """Apply the factor and offset among a data set's attributes, and point out any other scale."""
    own = {
        role: float(value)
        for role in ("factor", "offset")
        for other, value in variables.find(role, key)
        if other[:-1] == key and value.size == 1 and value.dtype.kind in "fiu"
    }
    if "factor" in own:
        return table * own["factor"] + own.get("offset", 0.0)
    for other, value in (*variables.find("factor", key), *variables.find("scale", key)):
        if table.dtype.kind in "iu" and value.dtype.kind in "fiu" and (value != 1).any():
            notes.append(
                f"'{' '.join(other)}' is not applied to the integers of '{' '.join(key)}'; if they "
                "are raw, pass --unit CHANNEL=counts"
            )
    return table


def _signals(variables: _Variables, key: Key, table: np.ndarray) -> list[Signal]:
    count = table.shape[1]
    name, unit = split_title(" ".join(key))
    if table.dtype.kind == "b":
        unit = "1"
    elif name.casefold().endswith("_counts"):
        name = name[: -len("_counts")]
        unit = COUNTS
    titles = variables.titles(key, count) or [""] * count
    units = variables.stated("unit", key, count, "U")
    signals = []
    for column, values in enumerate(table.T):
        title, own = split_title(titles[column])
        owner = _GENERAL.sub("", name) if title or len(key) > 1 else name
        label = f"{owner} {title or (column + 1 if count > 1 else '')}".strip()
        stated = own or unit or (units[column] or "").strip() or None
        signals.append(
            Signal(label, stated, np.require(values, float, "W"), name=full_name(title or label))
        )
    return signals


def _rates(variables: _Variables, key: Key, count: int, options: Options) -> list[float | None]:
    rates = variables.stated("rate", key, count, "fiu")
    for other, value in islice(variables.find("rate", key), 1):
        written = f"{value} {_own_unit(variables, other) or ''}" if value.size == 1 else ""
        if match := re.fullmatch(r"(?i)\s*(\d+\.?\d*)\s*(?:(k)?hz)?\s*", written):
            rates = [float(match[1]) * (1000 if match[2] else 1)] * count
    if rates[0] is None and options.rate is None:
        rates = variables.stated("frequency", key, count, "fiu")
    for other, value in variables.find("interval", key) if rates[0] is None else ():
        unit = _own_unit(variables, other) or split_title(other[-1])[1] or "s"
        if value.size == 1 and value.dtype.kind in "fiu" and value > 0 and unit in ("s", "ms"):
            return [float(f"{(1000 if unit == 'ms' else 1) / float(value):.12g}")] * count
    return [float(rate) if rate else None for rate in rates]

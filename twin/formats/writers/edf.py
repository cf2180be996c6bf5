"""EDF+ export: 16 bits a sample, evenly spaced, in records of equal length."""

import math
import warnings
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from robots.errors import InputError, import_extra
from robots.interface import Array
from twin.formats import clock
from twin.formats.naming import unused
from twin.formats.readers.edf import EDF_MISSING
from twin.formats.source import listed
from twin.formats.tables.numbers import MAX_VALUES
from twin.formats.units import for_export
from twin.recording.run import Run
from twin.recording.stream import TIME, Stream

_TOP = 32767
_MAX_CHANNELS = 640


@dataclass(frozen=True)
class _Scale:
    """How a channel maps to 16 bits: `low` and `high` are in `unit`, which is SI times `factor`."""

    unit: str
    factor: float
    low: float
    high: float

    def digital(self, values: Array) -> NDArray[np.int32]:
        share = (values * self.factor - self.low) / (self.high - self.low)
        steps = np.rint(share * (_TOP - EDF_MISSING)) + EDF_MISSING
        steps = np.clip(steps, EDF_MISSING + 1, _TOP)
        return np.where(np.isfinite(values), steps, EDF_MISSING).astype(np.int32)


def write(run: Run, stream: Stream, path: Path) -> list[str]:
    """Write a stream. Gaps and missing samples hold the lowest value."""
    pyedflib = import_extra("pyedflib", "formats")
    data = stream.read(TIME, *stream.units)
    slots, notes = _slots(stream, data[:, 0])
    count = int(slots[-1]) + 1
    if len(stream.units) > _MAX_CHANNELS or count * len(stream.units) > MAX_VALUES:
        raise InputError(f"stream {stream.name} is too large for EDF; export it as parquet")
    duration, size = _record(stream, count)
    digital = np.full((len(stream.units), -(-count // size) * size), EDF_MISSING, np.int16)
    headers: list[dict[str, object]] = []
    labels: list[str] = []
    for i, (name, unit) in enumerate(stream.units.items()):
        scale = _scale(name, unit, data[:, i + 1])
        digital[i, slots] = scale.digital(data[:, i + 1])
        digital[i, count:] = digital[i, count - 1]
        short = name.encode("ascii", "replace").decode()
        short = short if len(short) <= 16 else f"{short[:4]}~{short[-11:]}"
        labels.append(short if short not in labels else unused(short[:12], labels))
        title = quote(f"{name} [{scale.unit}]", safe=" []/^")
        if len(title) > 80:
            raise InputError(f"the name '{name}' is too long for EDF; import it with --rename")
        headers.append(
            {
                "label": labels[-1],
                "dimension": scale.unit.encode("ascii", "replace").decode()[:8],
                "sample_frequency": size / duration,
                "physical_min": scale.low,
                "physical_max": scale.high,
                "digital_min": EDF_MISSING,
                "digital_max": _TOP,
                "transducer": title,
                "prefilter": f"rehab-twin start={data[0, 0]:.12g} samples={count} "
                f"rate={stream.rate:.12g}",
            }
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Forcing a specific record_duration")
        with pyedflib.EdfWriter(str(path), len(headers)) as file:
            file.setDatarecordDuration(duration + 1e-9)  # the library rounds down to 10 us
            file.record_duration = duration
            file.setSignalHeaders(headers)
            created = datetime.fromisoformat(run.header["created"])
            file.setStartdatetime(created.replace(tzinfo=None))
            for start in range(0, digital.shape[1], size):
                record = np.ascontiguousarray(digital[:, start : start + size]).ravel()
                if file.blockWriteDigitalShortSamples(record) < 0:
                    raise InputError(f"cannot write {path}; check the free space")
    if holes := [n for i, n in enumerate(stream.units, 1) if not np.isfinite(data[:, i]).all()]:
        notes.append(f"missing samples of {listed(holes)} hold the channel's lowest value")
    if digital.shape[1] > count:
        notes.append(f"{digital.shape[1] - count} copies of the last sample fill the last record")
    return notes


def _slots(stream: Stream, times: Array) -> tuple[NDArray[np.int64], list[str]]:
    """Place the samples on an even grid."""
    timing = clock.measure(times)
    if len(timing.jumps):
        raise InputError(
            f"the clock of stream {stream.name} jumps back at {times[timing.jumps[0]]:g} s, which "
            "EDF cannot hold; export it as csv or parquet"
        )
    steps = np.ones(len(times), np.int64)
    steps[timing.gaps + 1] = np.maximum(np.rint(np.diff(times)[timing.gaps] * stream.rate), 1)
    slots = np.cumsum(steps) - 1
    notes = []
    if len(timing.gaps):
        notes.append(f"{len(timing.gaps)} gaps are filled with each channel's lowest value")
    shift = np.abs(times[0] + slots / stream.rate - times).max()
    if shift > 1 / stream.rate:
        notes.append(f"even spacing at {stream.rate:g} Hz moves samples by up to {shift:.3g} s")
    return slots, notes


def _record(stream: Stream, count: int) -> tuple[float, int]:
    """Choose a record's duration in s and its samples: true to the rate, then least padding."""
    durations = np.arange(1, 6001) / 100
    sizes = np.maximum(np.rint(durations * stream.rate), 1).astype(int)
    error = np.maximum(np.abs(sizes / durations / stream.rate - 1), 1e-6)
    error[sizes * len(stream.units) > 4e6] = np.inf
    best = np.lexsort((np.abs(np.log(durations)), -count % sizes, error))[0]
    if error[best] > 1e-3:
        raise InputError(f"EDF cannot hold {stream.name} at {stream.rate:g} Hz; export it as csv")
    return float(durations[best]), int(sizes[best])


def _scale(name: str, si: str, values: Array) -> _Scale:
    """Choose a range that the header's eight characters state exactly."""
    unit, factor = for_export(si)
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    if si == "V" and max(-low, high) < 1:
        unit, factor = ("uV", 1e6) if max(-low, high) < 0.1 else ("mV", 1e3)
    low, high = low * factor, high * factor
    if max(-low, high) > 9e6:
        raise InputError(f"{name} reaches {max(-low, high):g}, too much for EDF; export it as csv")
    if high - low < _TOP - EDF_MISSING and not (finite * factor % 1).any():
        return _Scale(unit, factor, int(low) - 1, int(low) - 1 + _TOP - EDF_MISSING)  # exact
    low -= (high - low) / 60000  # the lowest step is kept for missing samples
    decimals = max(0, 6 - len(str(int(max(-low, high)) + 1)))
    step = 10**decimals
    bounds = (math.ceil(low * step) - 1) / step, (math.floor(high * step) + 1) / step
    return _Scale(unit, factor, *(int(b) if b.is_integer() else b for b in bounds))

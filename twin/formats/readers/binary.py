"""C3D, EDF, XDF and Parquet, through the libraries of those formats."""

import logging
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from robots.errors import InputError, import_extra
from twin.formats.naming import full_name
from twin.formats.source import Group, Signal, Source, listed
from twin.formats.tables.numbers import unpack
from twin.formats.units import COUNTS, split_title

EDF_MISSING = -32768
EDF_NOTE = re.compile(r"rehab-twin start=(\S+) samples=(\d+) rate=(\S+)")
"""In the prefilter field of our exports: what EDF itself cannot say."""

_C3D_OUTPUTS = {"ANGLES": "deg", "FORCES": "N", "MOMENTS": "Nmm", "POWERS": "W"}


@contextmanager
def _reading(path: Path, what: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # these libraries raise all kinds for a damaged file
        raise InputError(f"{path} is a damaged {what} file ({error}); export it again") from None


def read_c3d(path: Path, start: bytes) -> Source | None:
    """Read the points, analog channels and events of a C3D file."""
    processor = start[512 * (start[0] - 1) + 3 :][:1]
    if start[1:2] != b"\x50" or processor not in (b"T", b"U", b"V") or b"\0" not in start[:512]:
        return None
    ezc3d = import_extra("ezc3d", "formats")
    with _reading(path, "C3D"):
        order = ">" if processor == b"V" else "<"
        points, analogs, first, last = struct.unpack_from(order + "4H", start, 2)
        data_start = 512 * (struct.unpack_from(order + "H", start, 16)[0] - 1)
        if path.stat().st_size <= data_start:
            raise ValueError("it ends before its samples begin")
        file = ezc3d.c3d(str(path))
        parameters, data = file["parameters"], file["data"]

        def value(group: str, key: str) -> list[Any]:
            keys = [key, *(f"{key}{n}" for n in range(2, 10))]  # lists go on past 255 entries
            return [v for k in keys for v in parameters.get(group, {}).get(k, {}).get("value", [])]

        source = Source("C3D", [])
        frames = data["points"].shape[2]
        if (points or analogs) and frames < last - first + 1:
            source.notes.append(
                f"the header announces {last - first + 1} frames; {frames} are read"
            )
        origin = file["header"]["points"]["first_frame"] / float(value("POINT", "RATE")[0] or 1)
        units = dict.fromkeys(value("POINT", "LABELS"), (value("POINT", "UNITS") or [""])[0])
        outputs = {
            label: (value("POINT", f"{key[:-1]}_UNITS") or [usual])[0]
            for key, usual in _C3D_OUTPUTS.items()
            for label in value("POINT", key)
        }
        markers = [
            Signal(
                f"{label} {axis}",
                outputs.get(label, units[label]) or None,
                np.array(data["points"][a, i]),
                None if label in outputs else "marker",
            )
            for i, label in enumerate(value("POINT", "LABELS")[: data["points"].shape[1]])
            for a, axis in enumerate("xyz")
        ]
        analog_units = dict(enumerate(value("ANALOG", "UNITS")))
        labels = value("ANALOG", "LABELS")
        channels = [
            Signal(labels[i], analog_units.get(i) or None, np.array(samples))
            for i, samples in enumerate(data["analogs"][0])
        ]
        for signals, group in ((markers, "POINT"), (channels, "ANALOG")):
            if signals:
                rate = float(f"{value(group, 'RATE')[0]:.7g}")  # stored in single precision
                times = origin + np.arange(len(signals[0].values)) / rate
                source.groups.append(Group(signals, times, rate))
        if names := value("EVENT", "LABELS"):
            minutes, seconds = np.reshape(value("EVENT", "TIMES"), (2, -1))
            contexts = dict(enumerate(value("EVENT", "CONTEXTS")))
            for i, name in enumerate(names):
                source.mark(60 * minutes[i] + seconds[i], contexts.get(i, ""), name)
    return source


def read_edf(path: Path, start: bytes) -> Source | None:
    """Read the signals and annotations of an EDF, EDF+ or BDF file."""
    if not re.match(rb"(?s)(0 {7}|\xffBIOSEMI).{160}\d\d.\d\d.\d{4}.\d\d.\d\d", start):
        return None
    pyedflib = import_extra("pyedflib", "formats")
    source = Source("EDF", [])
    with _reading(path, "EDF"):
        # Checked here because the library reports a short file on standard output.
        count = int(start[252:256])
        sizes = start[256 + 216 * count :][: 8 * count]
        record = sum(int(sizes[i : i + 8]) for i in range(0, 8 * count, 8))
        record *= 3 if start[0] == 0xFF else 2
        if path.stat().st_size < 256 * (count + 1) + int(start[236:244]) * record:
            raise ValueError("it is shorter than its header says")
        with pyedflib.EdfReader(str(path), check_file_size=pyedflib.DO_NOT_CHECK_FILE_SIZE) as file:
            for i, header in enumerate(file.getSignalHeaders()):
                signal = Signal(header["label"], header["dimension"] or None, file.readSignal(i))
                origin, rate = 0.0, float(header["sample_frequency"])
                if ours := EDF_NOTE.fullmatch(header["prefilter"]):
                    signal.values[file.readSignal(i, digital=True) == EDF_MISSING] = np.nan
                    signal.values = signal.values[: int(ours[2])]
                    signal.name, signal.unit = split_title(unquote(header["transducer"]))
                    origin, rate = float(ours[1]), float(ours[3])
                elif "emg" in header["transducer"].casefold():
                    signal.kind = "emg"
                times = origin + np.arange(len(signal.values)) / rate
                source.groups.append(Group([signal], times, rate))
            for onset, _, text in zip(*file.readAnnotations(), strict=True):
                source.mark(onset, "annotation", str(text))
    return source


class _Complaints(logging.Handler):
    """Keeps the errors that pyxdf logs, and recovers from, when a file is damaged."""

    def __init__(self, notes: list[str]) -> None:
        super().__init__(logging.ERROR)
        self._notes = notes

    def emit(self, record: logging.LogRecord) -> None:
        self._notes.append(f"part of the file is damaged and left out: {record.getMessage()}")


def read_xdf(path: Path, start: bytes) -> Source | None:
    """Read the streams of an XDF file on the recorder's clock. Text streams become markers."""
    if not start.startswith(b"XDF:"):
        return None
    pyxdf = import_extra("pyxdf", "formats")
    source = Source("XDF", [])
    logger, complaints = logging.getLogger("pyxdf"), _Complaints(source.notes)
    logger.addHandler(complaints)
    with _reading(path, "XDF"):
        try:
            # Smoothing the stamps would hide short gaps.
            streams, _ = pyxdf.load_xdf(str(path), dejitter_timestamps=False)
        finally:
            logger.removeHandler(complaints)
        for stream in streams:
            _add_stream(stream, source)
    return source


def _inside(node: Any, *tags: str) -> Any:
    """Follow XML tags through pyxdf's dictionaries of lists; None where one is absent."""
    for tag in tags:
        node = (node.get(tag) or [None])[0] if isinstance(node, dict) else None
    return node


def _add_stream(stream: dict[str, Any], source: Source) -> None:
    info, times, samples = stream["info"], stream["time_stamps"], stream["time_series"]
    name, form = _inside(info, "name") or "stream", _inside(info, "channel_format")
    if not len(times):
        source.notes.append(f"stream {name} holds no samples")
        return
    if not stream.get("footer"):
        source.notes.append(f"stream {name} has no footer, so the recording was cut short")
    for first, _ in info.get("clock_segments", [])[1:]:
        source.notes.append(
            f"the clock of stream {name} jumps (a reset) at {times[first]:.10g} s; the file's "
            "clock offsets correct it"
        )
    if form == "string":
        for time, texts in zip(times, samples, strict=True):
            source.mark(time, name, " ".join(texts))
        return
    described = dict(enumerate((_inside(info, "desc", "channels") or {}).get("channel", [])))
    signals = []
    for i, values in enumerate(np.asarray(samples).T):
        label = _inside(described.get(i), "label") or i + 1
        kind = (_inside(described.get(i), "type") or _inside(info, "type") or "").casefold()
        unit = _inside(described.get(i), "unit") or (COUNTS if form.startswith("int") else None)
        known = kind if kind in ("emg", "eeg", "ecg") else None
        signals.append(Signal(f"{name} {label}", unit, values.astype(float), known))
    source.groups.append(Group(signals, times, float(_inside(info, "nominal_srate")) or None))


def read_parquet(path: Path, start: bytes) -> Source | None:
    """Read a Parquet table whose columns are titled like those of a CSV export."""
    if not start.startswith(b"PAR1\x15"):
        return None
    import pyarrow as pa
    from pyarrow import parquet

    with _reading(path, "Parquet"), parquet.ParquetFile(path) as file:
        schema = file.schema_arrow
        numeric = [
            f.name for f in schema if pa.types.is_floating(f.type) or pa.types.is_integer(f.type)
        ]
        if not file.metadata.num_rows:
            raise InputError(f"{path} holds no rows; export it again")
        group = Group([], rate=float((schema.metadata or {}).get(b"rate_hz", 0)) or None)
        for title in numeric:
            column = file.read([title]).column(0).cast(pa.float64(), safe=False)
            label, unit = split_title(title)
            values = unpack(column)[0].copy()
            if (label.casefold(), unit) == ("time", "s"):
                group.times = values
            else:
                group.signals.append(Signal(label, unit, values, name=full_name(label)))
    others = [name for name in schema.names if name not in numeric]
    notes = [f"columns that are not numbers are left out: {listed(others)}"] if others else []
    return Source("Parquet", [group], notes)

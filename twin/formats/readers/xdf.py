"""XDF, the format of Lab Streaming Layer, through `pyxdf`."""

import logging
import re
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from twin.formats.source import Group, Options, Signal, Source, cut_short
from twin.formats.units import COUNTS


class _Complaints(logging.Handler):
    """Keeps the errors that pyxdf logs, and recovers from, when a file is damaged."""

    def __init__(self, notes: list[str]) -> None:
        super().__init__(logging.ERROR)
        self._notes = notes

    def emit(self, record: logging.LogRecord) -> None:
        self._notes.append(f"part of the file is damaged and left out: {record.getMessage()}")


def read(path: Path, options: Options) -> Source:
    """Read the streams on the recorder's clock. Streams of text or of triggers become markers."""
    import pyxdf

    source = Source("XDF", [])
    logging.getLogger("pyxdf").addHandler(_Complaints(source.notes))  # for this process's one file
    with path.open("rb") as file:
        if not options.partial and _ends_in_a_chunk(file, path.stat().st_size):
            raise cut_short(path, "inside a chunk")
        file.seek(0)
        # Smoothing the stamps would hide short gaps.
        streams, _header = pyxdf.load_xdf(file, dejitter_timestamps=False)
    for stream in streams:
        _add_stream(stream, source)
    return source


def _ends_in_a_chunk(file: BinaryIO, size: int) -> bool:
    """Tell whether the chunks' lengths lead past the end of a file of `size` bytes."""
    place = len(b"XDF:")
    while place < size:
        file.seek(place)
        if (digits := file.read(1)[0]) not in (1, 4, 8):
            return False  # pyxdf looks for the next sound chunk, and complains
        place += 1 + digits + int.from_bytes(file.read(digits), "little")
    return place > size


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
    rate = float(_inside(info, "nominal_srate")) or None
    triggers = re.search("(?i)marker|trig|event", f"{_inside(info, 'type')} {name}")
    if form == "string" or (triggers and not rate and len(samples[0]) == 1):
        for time, row in zip(times, samples, strict=True):
            source.mark(time, name, " ".join(v if form == "string" else f"{v:.10g}" for v in row))
        return
    described = dict(enumerate((_inside(info, "desc", "channels") or {}).get("channel", [])))
    signals = []
    for i, values in enumerate(np.asarray(samples).T):
        label = _inside(described.get(i), "label") or i + 1
        kind = (_inside(described.get(i), "type") or _inside(info, "type") or "").casefold()
        unit = _inside(described.get(i), "unit") or (COUNTS if form.startswith("int") else None)
        known = kind if kind in ("emg", "eeg", "ecg") else None
        signals.append(Signal(f"{name} {label}", unit, values.astype(float), known))
    source.groups.append(Group(signals, times, rate))

"""C3D: points, analog channels and events.

The `c3d` package parses the header and the parameters. The frames are decoded here as one array,
since its loop over them is too slow for long recordings.
"""

import io
from pathlib import Path
from typing import Any

import numpy as np

from robots.interface import Array
from twin.formats.source import Group, Options, Signal, Source, cut_short, decode

_BLOCK = 512  # bytes
_WORD = 2**16
_OUTPUTS = {"ANGLES": "deg", "FORCES": "N", "MOMENTS": "Nmm", "POWERS": "W"}


class _File:
    """A file's header and parameters, in any of the three number formats."""

    def __init__(self, path: Path) -> None:
        import c3d

        class Lenient(c3d.Reader):
            def _check_metadata(self) -> None:
                """Accept a header that differs from the parameters, as by rounding it may."""

        with path.open("rb") as file:
            start = bytearray(file.read(_BLOCK * 2 * 256))
        # Some programs do not count the blocks of parameters, or leave the header's events unset.
        parameters = _BLOCK * (start[0] - 1)
        if len(start) < parameters + 4 or start[parameters + 3] not in b"TUV":
            raise ValueError("its parameters are missing")
        self.order = ">" if start[parameters + 3] == ord("V") else "<"
        words = np.frombuffer(start, self.order + "u2", 256)
        start[parameters + 2] = max(start[parameters + 2], min(int(words[8]) - start[0], 255))
        if words[150] > 18:
            words[150] = 0
        self._reader = Lenient(io.BytesIO(start))
        self._from_dec = c3d.c3d.DEC_to_IEEE_BYTES if self._reader.proc_type == "DEC" else None
        self.header = self._reader.header

    def _parts(self, key: str) -> list[Any]:
        """Return a parameter and those in which a list goes on past 255 entries."""
        found = (self._reader.get(f"{key}{n if n > 1 else ''}") for n in range(1, 21))
        return [part for part in found if part is not None and part.bytes]

    def decode(self, raw: bytes, size: int, signed: bool = True) -> np.ndarray:
        """Return integers of `size` bytes, or floats if it is 4."""
        if size == 4 and self._from_dec:
            return self._from_dec(raw)
        return np.frombuffer(raw, f"{self.order}{'f' if size == 4 else 'ui'[signed]}{size}")

    def numbers(self, key: str, signed: bool = True) -> list[float]:
        """Return a parameter's numbers; none if it is absent."""
        parts = [self.decode(p.bytes, abs(p.bytes_per_element), signed) for p in self._parts(key)]
        return [float(number) for part in parts for number in part]

    def number(self, key: str, default: float) -> float:
        """Return a parameter that holds one count, rate or factor."""
        return next(iter(self.numbers(key, signed=False)), default)

    def texts(self, key: str) -> dict[int, str]:
        """Return a parameter's strings by index, without the empty ones."""
        texts = [
            decode(part.bytes[at : at + width])
            for part in self._parts(key)
            for width in part.dimensions[:1] or [1]
            for at in range(0, len(part.bytes), width)
        ]
        return {index: text for index, text in enumerate(texts) if text}


def read(path: Path, options: Options) -> Source:
    """Read a file. Frame 1 is at time 0."""
    file = _File(path)
    header = file.header
    source = Source("C3D", [])
    points = int(file.number("POINT:USED", header.point_count))
    channels = int(
        file.number("ANALOG:USED", header.analog_count // (header.analog_per_frame or 1))
    )
    if points != header.point_count or (channels and header.analog_count % channels):
        raise ValueError("its header and its parameters differ in the number of channels")
    scale = file.number("POINT:SCALE", 0) or header.scale_factor
    size = 4 if scale < 0 else 2
    width = size * (4 * points + (header.analog_count if channels else 0))
    with path.open("rb") as stream:
        stream.seek(_BLOCK * (header.data_block - 1))
        raw = stream.read()
    if width and len(raw) < width:
        raise ValueError("it ends before its samples begin")
    first, count = _frames(file, raw, width, source.notes) if width else (1, 0)
    if (held := len(raw) // (width or 1)) < count:
        # A program that miscounts its frames still fills the last block, or is off by one.
        finished = not len(raw) % _BLOCK or count == held + 1
        if not options.partial and (raw[held * width :].strip(b"\0") or not finished):
            raise cut_short(path, f"after {held} of {count} frames")
        source.notes.append(f"the header announces {count} frames; {held} are read")
        count = held
    frames = np.frombuffer(raw, np.uint8, count * width).reshape(count, width)
    rate = _single(file.number("POINT:RATE", 0) or header.frame_rate)
    origin = max(first - 1, 0) / rate
    if points:
        words = file.decode(frames[:, : 4 * size * points].tobytes(), size)
        signals = _points(file, words.reshape(count, points, 4), 1.0 if scale < 0 else scale)
        source.groups.append(Group(signals, origin + np.arange(count) / rate, rate))
    if channels and header.analog_count:
        samples = frames[:, 4 * size * points :].tobytes()
        signals = _analogs(file, samples, size, channels, source.notes)
        fast = rate * (header.analog_count // channels)
        stated = _single(file.number("ANALOG:RATE", 0) or fast)
        if abs(stated / fast - 1) <= 1e-3:
            fast = stated
        else:
            source.notes.append(f"ANALOG:RATE is {stated:g} Hz, but the frames give {fast:g} Hz")
        times = origin + np.arange(len(signals[0].values)) / fast
        source.groups.append(Group(signals, times, fast))
    _events(file, source)
    return source


def _single(number: float) -> float:
    """Drop the digits that single precision adds."""
    return float(f"{number:.7g}")


def _frames(file: _File, raw: bytes, width: int, notes: list[str]) -> tuple[int, int]:
    """Return the first frame's number and how many there are. The header counts to 65535 only."""

    def field(key: str) -> int:
        words = file.numbers(f"TRIAL:ACTUAL_{key}_FIELD", signed=False)[:2]
        return sum(int(word) * _WORD**place for place, word in enumerate(words))

    first = file.header.first_frame
    count = (file.header.last_frame - first + 1) % _WORD
    held = len(raw) // width
    # Zeros fill the last block.
    filled = min(held, -(-(len(raw) - _BLOCK + len(raw[-_BLOCK:].rstrip(b"\0"))) // width))
    stated = max(file.number(key, 0) for key in ("POINT:LONG_FRAMES", "POINT:FRAMES"))
    full = file.header.last_frame == _WORD - 1
    if field("END") >= _WORD:
        first = field("START") or first
        count = field("END") - first + 1
    elif stated >= _WORD or (full and count < stated < _WORD - 1):
        count = int(stated)
    elif full:
        count = max(count, filled)
    else:
        count += max(held - count, 0) // _WORD * _WORD
    if count < 1:
        raise ValueError("its header announces no frames")
    if (filled - count) * width > _BLOCK and not file.number("ROTATION:USED", 0):
        notes.append(f"the header announces {count} frames; {filled - count} more are left out")
    return first, count


def _points(file: _File, words: np.ndarray, scale: float) -> list[Signal]:
    outputs = {
        label: file.texts(f"POINT:{key[:-1]}_UNITS").get(0, usual)
        for key, usual in _OUTPUTS.items()
        for label in file.texts(f"POINT:{key}").values()
    }
    labels = file.texts("POINT:LABELS")
    length = file.texts("POINT:UNITS").get(0)
    signals = []
    for index in range(words.shape[1]):
        label = labels.get(index, f"point {index + 1}")
        hidden = words[:, index, 3] < 0  # a negative residual
        kind = None if label in outputs else "marker"
        for column, axis in enumerate("xyz"):
            values = np.where(hidden, np.nan, words[:, index, column].astype(float) * scale)
            signals.append(Signal(f"{label} {axis}", outputs.get(label, length), values, kind))
    return signals


def _analogs(file: _File, raw: bytes, size: int, count: int, notes: list[str]) -> list[Signal]:
    form = file.texts("ANALOG:FORMAT").get(0, "").upper()
    # Files from before that parameter show unsigned samples by an offset at half their range.
    halfway = any(abs(n) > 0.45 * _WORD for n in file.numbers("ANALOG:OFFSET")[:count])
    signed = form != "UNSIGNED" if form else not halfway
    offsets = file.numbers("ANALOG:OFFSET", signed) + [0.0] * count
    scales = file.numbers("ANALOG:SCALE")
    if len(scales) < count:
        notes.append(f"ANALOG:SCALE covers {len(scales)} of {count} channels; others are unscaled")
    scales += [1.0] * count
    general = file.number("ANALOG:GEN_SCALE", 1)
    labels = file.texts("ANALOG:LABELS")
    units = file.texts("ANALOG:UNITS")
    signals = []
    for i, words in enumerate(file.decode(raw, size, signed).reshape(-1, count).T):
        values: Array = (words.astype(float) - offsets[i]) * scales[i] * general
        signals.append(Signal(labels.get(i, f"analog {i + 1}"), units.get(i), values))
    return signals


def _events(file: _File, source: Source) -> None:
    times = np.reshape(file.numbers("EVENT:TIMES"), (-1, 2))
    times = times[: int(file.number("EVENT:USED", 0)) or None]
    labels = file.texts("EVENT:LABELS")
    contexts = file.texts("EVENT:CONTEXTS")
    for index, (minutes, seconds) in enumerate(times):
        if index in labels or index in contexts:
            source.mark(60 * minutes + seconds, contexts.get(index, ""), labels.get(index, ""))
    listed = [event["time"] for event in source.events]
    for time, label in zip(file.header.event_timings, file.header.event_labels, strict=True):
        # Some programs keep an event in both places.
        if not np.isclose(listed, time, rtol=0, atol=1e-4).any():
            source.mark(_single(max(time, 0)), "header", label.strip("\0 "))

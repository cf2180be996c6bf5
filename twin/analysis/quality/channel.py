"""The quality of one channel: its spectrum, mains hum, clipping, and signs of a dead sensor."""

from dataclasses import dataclass

import numpy as np

from robots.interface import Array
from twin.formats.units import COUNTS

MAINS = (50.0, 60.0)  # Hz
_BIOSIGNALS = ("emg", "eeg", "ecg", "exg")
_MAX_SEGMENTS = 600
_HUM_SHARE = 0.02  # of the power above 10 Hz
_QUIETEST = 3e-7  # V RMS; less than an amplifier's own noise
_FLAT_TIME = 0.5  # s


@dataclass(frozen=True, eq=False)
class Quality:
    """What one channel shows.

    Attributes:
        frequencies: Hz, (m,). Empty if there is too little signal for a spectrum.
        density: Power per Hz in the channel's unit squared, (m,).
        problems: A sentence for each of `dead`, `clipping` and `hum` that is found.
    """

    frequencies: Array
    density: Array
    problems: dict[str, str]


def assess(name: str, unit: str, rate: float, values: Array) -> Quality:
    """Examine a channel's samples (n,), taken at `rate` Hz. Missing ones are NaN."""
    kind, finite = name.partition(".")[0], values[np.isfinite(values)]
    frequencies, density, segments = _spectrum(values, rate)
    if kind == "digital":
        found = {}
    elif not len(finite):
        found = {"dead": "every sample is missing"}
    elif len(finite) > 1 and np.ptp(finite) == 0:
        found = {"dead": "its value never changes"}
    else:
        found = {
            "dead": _dropout(finite, unit, rate) if kind in _BIOSIGNALS else "",
            "clipping": _clipping(finite, unit),
            "hum": _hum(frequencies, density, segments),
        }
    return Quality(frequencies, density, {key: text for key, text in found.items() if text})


def _spectrum(values: Array, rate: float) -> tuple[Array, Array, int]:
    """Average the periodograms of half-overlapping segments that miss no sample (Welch)."""
    size = min(max(round(rate), 256), len(values))
    if size < 16:
        return np.empty(0), np.empty(0), 0
    step = max(size // 2, len(values) // _MAX_SEGMENTS)
    segments = np.lib.stride_tricks.sliding_window_view(values, size)[::step]
    segments = segments[np.isfinite(segments).all(axis=1)]
    if not len(segments):
        return np.empty(0), np.empty(0), 0
    window = np.hanning(size)
    lines = np.fft.rfft((segments - segments.mean(axis=1, keepdims=True)) * window)
    density = 2 * np.mean(np.abs(lines) ** 2, axis=0) / (rate * np.sum(window**2))
    return np.fft.rfftfreq(size, 1 / rate)[1:].astype(float), density[1:], len(segments)


def _hum(frequencies: Array, density: Array, segments: int) -> str:
    found = []
    for mains in MAINS:
        if len(frequencies) and frequencies[-1] > mains + 3 and frequencies[0] <= 2:
            distance = np.abs(frequencies - mains)
            line = density[distance <= 1.5 * frequencies[0]]
            floor = np.median(density[(distance > 3) & (distance < 9)])
            share = np.sum(line - floor) / max(density[frequencies > 10].sum(), 1e-300)
            # Few segments leave a ragged spectrum, whose chance peaks must not count.
            if line.max() > floor * (4 + 20 / segments) and share > _HUM_SHARE:
                found.append((share, mains))
    if not found:
        return ""
    share, mains = max(found)
    return f"{share:.0%} of the power above 10 Hz is a line at {mains:g} Hz"


def _clipping(values: Array, unit: str) -> str:
    """Look for samples that pile up on an extreme which the signal runs into at speed."""
    # Rounded, so that levels which differ only by floating-point error count as one.
    step = 1e-9 * np.ptp(values)
    values = np.rint(values / step) * step
    low, high, clipped = values.min(), values.max(), 0
    between = values[(values > low) & (values < high)]
    if not len(between):
        return ""  # a switch
    for rail, neighbour in ((low, between.min()), (high, between.max())):
        at = values == rail
        edges = np.flatnonzero(np.diff(at))
        steep = np.median(np.abs(values[edges + 1] - values[edges])) > 0.002 * (high - low)
        # Exactly zero is where a force plate or a rectified signal rests.
        resting = rail == 0 and unit != COUNTS
        if at.sum() > 4 * np.sum(values == neighbour) and steep and not resting:
            clipped += int(at.sum())
    if not clipped:
        return ""
    return f"{clipped} samples ({100 * clipped / len(values):.2g} %) sit on the end of its range"


def _dropout(values: Array, unit: str, rate: float) -> str:
    if unit == "V" and len(values) > 1 and values.std() < _QUIETEST:
        return f"{values.std() * 1e6:.2g} µV RMS is less than an amplifier's noise; check the unit"
    changes = np.concatenate([[-1], np.flatnonzero(np.diff(values)), [len(values) - 1]])
    longest = int(np.diff(changes).max())
    if longest >= max(_FLAT_TIME * rate, 50):
        return f"its value stands still for {longest / rate:.3g} s"
    return ""

"""Causal filters that fit themselves to the data's rate, for training and live use alike.

They are designed here because importing scipy.signal would double the time a run takes to start.
"""

import math
from collections.abc import Sequence

import numpy as np
from numba import njit

from controllers.perception.model import Samples
from controllers.perception.storage import Signal
from robots import InputError
from robots.interface import Array

_HIGHEST = 0.45  # of the sampling rate; a corner above it is left out
_NOTCH_WIDTH = 2.0  # Hz
_HARMONICS = 5
_NONE = np.empty((0, 6))


def butterworth(order: int, corner: float, rate: float, *, high_pass: bool = False) -> Array:
    """Return second-order sections (n, 6), as in SciPy, for a corner and a rate in Hz."""
    if corner > _HIGHEST * rate:
        if high_pass:
            raise InputError(f"a rate of {rate:g} Hz is too low for a {corner:g} Hz high-pass")
        return _NONE
    k, sign = math.tan(math.pi * corner / rate), -1 if high_pass else 1
    gain = 1.0 if high_pass else k
    rows = [[gain, sign * gain, 0, k + 1, k - 1, 0]] * (order % 2)
    for pair in range(order // 2):
        damping = 2 * k * math.sin(math.pi * (2 * pair + 1) / (2 * order))
        b = gain**2
        rows.append([b, 2 * sign * b, b, 1 + damping + k**2, 2 * (k**2 - 1), 1 - damping + k**2])
    sections = np.array(rows, dtype=float)
    return sections / sections[:, 3:4]


def notches(mains: float, rate: float) -> Array:
    """Return sections that remove the mains frequency in Hz and its harmonics; none for 0."""
    gain = 1 / (1 + math.tan(math.pi * _NOTCH_WIDTH / rate))
    rows = []
    for frequency in mains * np.arange(1, _HARMONICS + 1):
        if 0 < frequency <= _HIGHEST * rate:
            middle = -2 * gain * math.cos(2 * math.pi * frequency / rate)
            rows.append([gain, middle, gain, 1, middle, 2 * gain - 1])
    return np.array(rows).reshape(-1, 6)


def emg_sections(
    rate: float, band: tuple[float, float] = (20, 450), mains: float = 0, order: int = 5
) -> Array:
    """Return a Butterworth band-pass with mains notches. A band that starts at 0 has no low cut."""
    low_cut = butterworth(order, band[0], rate, high_pass=True) if band[0] else _NONE
    return np.concatenate([low_cut, butterworth(order, band[1], rate), notches(mains, rate)])


class Window:
    """The last `seconds` of channels that share a rate, filtered by `sections` if given."""

    def __init__(self, signals: Sequence[Signal], seconds: float, sections: Array = _NONE) -> None:
        if not all(signals[0].same_rate(signal.rate_hz) for signal in signals):
            rates = ", ".join(f"{signal.name} at {signal.rate_hz:g} Hz" for signal in signals)
            raise InputError(f"{rates} must share a rate; choose some with --set inputs=[...]")
        length = max(1, round(seconds * signals[0].rate_hz))
        self._sections = np.ascontiguousarray(sections, dtype=float)
        self._held = np.full((len(signals), length), np.nan)
        self._channels = [
            (signal.name, np.full((len(sections), 2), np.nan), row)
            for signal, row in zip(signals, self._held, strict=True)
        ]

    def push(self, new: Samples) -> Array | None:
        """Return the window (channels, n), which the next call overwrites.

        It is None until it is full, and while it holds a missing sample.
        """
        whole = True
        for name, state, row in self._channels:
            whole &= _slide(self._sections, state, np.array(new[name], dtype=float), row)
        return self._held if whole else None


@njit(cache=True)
def _filter(sections: Array, state: Array, samples: Array) -> None:
    """Filter in place, as if the first sample had always been there. Gaps come out as NaN."""
    for n in range(len(samples)):
        x = samples[n]
        if not np.isfinite(x):
            samples[n] = np.nan
            continue
        for s in range(len(sections)):
            b0, b1, b2 = sections[s, 0], sections[s, 1], sections[s, 2]
            a1, a2 = sections[s, 4], sections[s, 5]
            if np.isnan(state[s, 0]):
                steady = x * (b0 + b1 + b2) / (1 + a1 + a2)
                state[s, 0], state[s, 1] = steady - b0 * x, b2 * x - a2 * steady
            y = b0 * x + state[s, 0]
            state[s, 0], state[s, 1] = b1 * x - a1 * y + state[s, 1], b2 * x - a2 * y
            x = y
        samples[n] = x


@njit(cache=True)
def _slide(sections: Array, state: Array, samples: Array, row: Array) -> bool:
    _filter(sections, state, samples)
    count, total = len(samples), 0.0
    for n in range(len(row)):
        row[n] = row[n + count] if n + count < len(row) else samples[n + count - len(row)]
        total += row[n]
    return bool(np.isfinite(total))

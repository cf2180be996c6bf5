"""Heart rate from a pulse wave. It guards the patient, so it depends on no trained model."""

import math
from collections import deque

import numpy as np

from controllers.perception.filters import Window, butterworth
from controllers.perception.storage import Signal
from robots.interface import Array

WINDOW = 5.0
"""How much of the pulse wave one estimate uses, s."""

_BAND = (0.7, 3.5)  # Hz
_SLOWEST, _FASTEST = 35.0, 210.0  # beats a minute
_MIN_CORRELATION = 0.55  # correlation from one beat to the next below which there is no pulse
_NEARLY = 0.7  # of the best correlation; the shortest period that does as well is one beat
_MEDIAN_OF = 3
_MAX_FAILURES = 5  # estimates in a row that may fail before the rate is unknown


def beat_rate(wave: Array, rate: float) -> float:
    """Return the beats a minute of a band-passed wave (k,) at `rate` Hz; NaN if it has none."""
    wave = wave - wave.mean()
    longest = min(round(60 / _SLOWEST * rate) + 1, len(wave) // 2)
    products = np.fft.irfft(np.abs(np.fft.rfft(wave, 2 * len(wave))) ** 2)[: longest + 1]
    head, tail = (np.cumsum(part**2)[::-1][: longest + 1] for part in (wave, wave[::-1]))
    correlation = products / np.maximum(np.sqrt(head * tail), 1e-18)
    lags = np.arange(max(1, int(60 / _FASTEST * rate)), longest)
    rising = correlation[lags] > correlation[lags - 1]
    peaks = lags[rising & (correlation[lags] >= correlation[lags + 1])]
    if not len(peaks) or correlation[peaks].max() < _MIN_CORRELATION:
        return math.nan
    lag = peaks[np.argmax(correlation[peaks] >= _NEARLY * correlation[peaks].max())]
    before, peak, after = correlation[lag - 1 : lag + 2]
    return float(60 * rate / (lag + 0.5 * (before - after) / (before - 2 * peak + after)))


class HeartMeter:
    """Estimates the heart rate once a second.

    Attributes:
        rate: Beats a minute; NaN until the first estimate, and while the pulse is lost.
        resting: The first rate that three estimates gave, beats a minute; NaN until then.
    """

    def __init__(self, sampling_rate: float) -> None:
        """Take the pulse wave's sampling rate, Hz."""
        low_cut = butterworth(2, _BAND[0], sampling_rate, high_pass=True)
        sections = np.concatenate([low_cut, butterworth(2, _BAND[1], sampling_rate)])
        signal = Signal(name="pulse", unit="", rate_hz=sampling_rate)
        self._window, self._sampling_rate = Window([signal], WINDOW, sections), sampling_rate
        self._blocks: list[Array] = []
        self._waiting = self._failures = 0
        self._estimates: deque[float] = deque(maxlen=_MEDIAN_OF)
        self.rate = self.resting = math.nan

    def push(self, samples: Array) -> None:
        """Take the pulse wave's new samples, (k,)."""
        self._blocks.append(samples)
        self._waiting += len(samples)
        if self._waiting < self._sampling_rate:
            return
        wave = self._window.push({"pulse": np.concatenate(self._blocks)})
        self._blocks, self._waiting = [], 0
        estimate = math.nan if wave is None else beat_rate(wave[0], self._sampling_rate)
        self._failures = self._failures + 1 if math.isnan(estimate) else 0
        if not self._failures:
            self._estimates.append(estimate)
            self.rate = float(np.median(self._estimates))
            if math.isnan(self.resting) and len(self._estimates) == _MEDIAN_OF:
                self.resting = self.rate
        elif self._failures >= _MAX_FAILURES:
            self._estimates.clear()
            self.rate = math.nan

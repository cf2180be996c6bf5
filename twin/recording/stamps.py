"""Time stamps for a stream whose samples carry none."""

import numpy as np
from numpy.typing import NDArray

from robots.interface import Array

_JITTER = 0.02  # s by which a radio or a serial port may deliver late without losing a sample
_LOOK_AHEAD = 0.05  # s in which samples that are only late have caught up


class SampleClock:
    """Stamps samples at their nominal rate, and leaves a gap where some were lost."""

    def __init__(self, rate: float, *, exact: bool) -> None:
        """Take the rate in Hz. With `exact`, samples arrive without jitter, as in simulation."""
        self._rate = rate
        self._tolerance = 0.0 if exact else _JITTER * rate  # samples
        self._next = 0  # the number of the next sample, counting those that were lost

    def stamp(self, arrivals: Array, counts: NDArray[np.int64]) -> Array:
        """Return the times in s of the samples that k cycles delivered.

        Args:
            arrivals: When each cycle's newest sample arrived, (k,) s.
            counts: How many samples each cycle delivered, (k,).
        """
        arrivals = arrivals[counts > 0]
        counts = counts[counts > 0]
        behind = arrivals * self._rate - (self._next + np.cumsum(counts))
        # Late samples catch up, and lost ones never do: what counts is the lag that stays.
        lasting = np.floor(np.minimum.accumulate(behind[::-1])[::-1] + 1e-6)
        skipped = np.zeros(len(counts), dtype=int)
        for cycle in np.flatnonzero(lasting > self._tolerance):
            lost = lasting[cycle] - skipped[cycle]
            confirmed = arrivals[-1] - arrivals[cycle] >= _LOOK_AHEAD or not self._tolerance
            if lost > (self._tolerance if confirmed else _LOOK_AHEAD * self._rate):
                skipped[cycle:] = lasting[cycle]
        numbers = self._next + np.arange(counts.sum()) + np.repeat(skipped, counts)
        if len(numbers):
            self._next = int(numbers[-1]) + 1
        return numbers / self._rate

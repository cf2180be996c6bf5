"""Finding where a movement starts and ends in live EMG."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from controllers.perception.filters import Window
from controllers.perception.model import Samples
from controllers.perception.storage import Signal
from robots.interface import Array

_ENVELOPE = 0.15  # s
_ONSET, _OFFSET = 3.0, 2.0  # times the level at rest
_TAIL = 0.12  # of the segment's peak; muscles that do not quite relax still end it
_QUIET = 0.4  # s; a shorter lull is part of the movement
_SHORTEST, _LONGEST = 0.8, 12.0  # s
_FALL, _RISE = 0.15, 10.0  # s; time constants of the level at rest


class SegmentFinder:
    """Cuts the stretches in which the muscles stand out from rest.

    The level at rest is learnt as it goes, so the first moments should be rest.
    """

    def __init__(self, signals: Sequence[Signal], step: float, sections: Array) -> None:
        """Take the EMG channels, the time between calls in s, and their filter."""
        self._window, self._step = Window(signals, max(_ENVELOPE, step), sections), step
        self._quiet = max(1, round(_QUIET / step))
        self._rest = math.inf
        self._held: list[Array] = []
        self._levels: deque[float] = deque(maxlen=self._quiet)
        self._peak = 0.0
        self.hearing = False

    @property
    def active(self) -> bool:
        """Whether a segment is open."""
        return bool(self._held)

    def envelope(self, new: Samples) -> Array | None:
        """Return each channel's RMS after these samples, or None during a gap."""
        window = self._window.push(new)
        return (
            None
            if window is None
            else np.sqrt(np.einsum("ij,ij->i", window, window) / window.shape[1])
        )

    def push(self, new: Samples) -> Array | None:
        """Return a segment's envelopes (channels, k) if these samples complete one."""
        envelope = self.envelope(new)
        self.hearing = envelope is not None and bool(envelope.any())
        if envelope is None or not self.hearing:
            self._held = []  # what is left of it might look like another movement
            return None
        level = float(envelope.sum())
        self._levels.append(level)
        if not self._held and level <= _ONSET * self._rest:
            lag = _FALL if level < self._rest else _RISE
            known = self._rest if self._rest < math.inf else level
            self._rest = known + (level - known) * min(1.0, self._step / lag)
            return None
        self._peak = max(self._peak, level) if self._held else level
        self._held.append(envelope)
        if len(self._held) * self._step > _LONGEST:
            # Nobody moves that long: a pose is held, or an electrode has turned noisy.
            self._held, self._rest = [], level
        elif max(self._levels) < max(_OFFSET * self._rest, _TAIL * self._peak):
            del self._held[-self._quiet :]
            self._rest = max(self._rest, level / _OFFSET)
            return self.close()
        return None

    def close(self) -> Array | None:
        """End the open segment, and return its envelopes unless it is only a twitch."""
        held, self._held = self._held, []
        return np.array(held).T if len(held) * self._step >= _SHORTEST else None

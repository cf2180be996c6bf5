"""The beat of the control cycle."""

import math
import time

import numpy as np

from hw.clock import EPSILON, Clock

_SHORTEST, _RATIO, _BINS = 1e-6, 1.005, 4000  # s, and from one bin to the next: up to 460 s


class Durations:
    """A histogram of times, whose memory does not grow with their number."""

    def __init__(self) -> None:
        self._counts = [0] * _BINS

    def add(self, duration: float) -> None:
        """Count one, s."""
        index = round(math.log(duration / _SHORTEST, _RATIO)) if duration > _SHORTEST else 0
        self._counts[min(index, _BINS - 1)] += 1

    def percentile(self, percent: float) -> float:
        """Return a percentile in s, within 0.3 %. Under a microsecond, or of none, it is 0."""
        total = np.cumsum(self._counts)
        index = int(np.searchsorted(total, total[-1] * percent / 100))
        return _SHORTEST * _RATIO**index if index else 0.0


class Pacer:
    """Starts cycles on absolute deadlines, so that lateness never adds up, and counts misses.

    A cycle's time runs from its deadline until the loop asks for the next one. A deadline is
    missed if the cycle before is still at work, or if the host wakes over half a period late.
    Deadlines that have passed are skipped: a burst of commands would jolt the drives.

    Attributes:
        misses: Deadlines missed since `restart`.
        run: Those of them in a row up to now.
        lateness: How long after its deadline the present cycle began, s.
        longest_stall: The longest that any cycle was overdue since `restart`, s.
    """

    def __init__(self, clock: Clock, rate: float) -> None:
        self._clock = clock
        self.period = 1 / rate
        self.restart()

    def restart(self) -> None:
        """Forget the counts, and call the present moment time 0."""
        self._origin = self._clock.now()
        self._tick = 0
        self._woke: float | None = None
        self._cycles = Durations()
        self.misses = self.run = 0
        self.lateness = self.longest_stall = 0.0

    @property
    def time(self) -> float:
        """The present cycle's deadline, in s since `restart`."""
        return self._tick * self.period

    def elapsed(self, moment: float) -> float:
        """Return a moment of the clock in s since `restart`."""
        return moment - self._origin

    def wait(self, counted: bool = True) -> None:
        """Return at the next deadline. A cycle that is not `counted` is left out of the metrics."""
        if counted and self._woke is not None:
            self._cycles.add(time.perf_counter() - self._woke + self.lateness)
        self._tick += 1
        overran = self._clock.now() > self._origin + self.time + EPSILON
        self._clock.sleep_until(self._origin + self.time)
        overdue = self._clock.now() - self._origin - self.time
        skipped = int(overdue / self.period + 0.5)
        if skipped:
            self._tick += skipped
            self._clock.sleep_until(self._origin + self.time)
        missed = max(skipped, int(overran))
        self.run = self.run + missed if missed else 0
        self.lateness = max(0.0, self._clock.now() - self._origin - self.time)
        if counted:
            self.misses += missed
            self.longest_stall = max(self.longest_stall, overdue, self.lateness)
        self._woke = time.perf_counter()

    def metrics(self) -> dict[str, float]:
        """Return the misses, the longest stall, and the cycle time's median and 99th percentile."""
        return {
            "deadline_misses": self.misses,
            "cycle_p50_ms": 1e3 * self._cycles.percentile(50),
            "cycle_p99_ms": 1e3 * self._cycles.percentile(99),
            "longest_stall_ms": 1e3 * self.longest_stall,
        }

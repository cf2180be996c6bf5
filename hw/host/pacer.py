"""The beat of the control cycle."""

import time
from array import array

import numpy as np

from hw.clock import EPSILON, Clock


class Pacer:
    """Starts cycles on absolute deadlines, so that lateness never adds up, and counts misses.

    A cycle's time runs from its deadline until the loop asks for the next one. A deadline is
    missed if the cycle before is still at work, or if the host wakes over half a period late.
    Deadlines that have passed are skipped: a burst of commands would jolt the drives.

    Attributes:
        misses: Deadlines missed since `restart`.
        run: Those of them in a row up to now.
        lateness: How long after its deadline the present cycle began, s.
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
        self._cycles = array("f")
        self.misses = self.run = 0
        self.lateness = 0.0

    @property
    def time(self) -> float:
        """The present cycle's deadline, in s since `restart`."""
        return self._tick * self.period

    def wait(self) -> None:
        """Return at the next deadline."""
        if self._woke is not None:
            self._cycles.append(time.perf_counter() - self._woke + self.lateness)
        self._tick += 1
        overran = self._clock.now() > self._origin + self.time + EPSILON
        self._clock.sleep_until(self._origin + self.time)
        skipped = int((self._clock.now() - self._origin - self.time) / self.period + 0.5)
        if skipped:
            self._tick += skipped
            self._clock.sleep_until(self._origin + self.time)
        missed = max(skipped, int(overran))
        self.misses += missed
        self.run = self.run + missed if missed else 0
        self.lateness = max(0.0, self._clock.now() - self._origin - self.time)
        self._woke = time.perf_counter()

    def metrics(self) -> dict[str, float]:
        """Return the misses and the cycle time's median and 99th percentile."""
        p50, p99 = np.percentile(self._cycles or [0.0], [50, 99]) * 1e3
        return {
            "deadline_misses": self.misses,
            "cycle_p50_ms": float(p50),
            "cycle_p99_ms": float(p99),
        }

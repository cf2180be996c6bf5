"""Which stalls of the host a run may outlast."""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from hw.clock import EPSILON
from hw.driver import JointDriver
from hw.lab import Checks
from robots.interface import is_stall

_NO_WATCHDOG = 0.1  # s that stand in for the watchdog of drives that have none
_LEAST_MISSES = 10
_MINUTE = 60.0  # s
_SECOND = 1.0  # s


class _Stall(NamedTuple):
    end: float
    length: float


class Stalls:
    """Counts the host's stalls, and tells when one is too long or one too many.

    The last command acts until the drives' watchdog in any case. So going on after a shorter
    stall adds no time in which nobody watches the limb. Stalls in close succession are another
    matter: they lower the loop's rate, and a torque loop then goes unstable.

    Attributes:
        count: Stalls so far.
    """

    def __init__(self, checks: Checks, movers: Iterable[JointDriver], rate: float) -> None:
        self._rate = rate
        self._budget = checks.max_stalls_per_minute
        self._most_stalled = checks.max_stalled_share
        unguarded = math.inf if checks.max_missed_cycles else _NO_WATCHDOG
        self._watchdog: float = min(
            (
                getattr(driver.setup.options, "watchdog", unguarded)
                if driver.watchdog
                else unguarded
                for driver in movers
            ),
            default=unguarded,
        )
        self._most_misses = checks.max_missed_cycles or max(
            _LEAST_MISSES, math.ceil(self._watchdog * rate)
        )
        self._recent: deque[_Stall] = deque()
        self._read_at = self._written_at = self._silence = 0.0
        self.count = 0

    def begin(self, time: float) -> None:
        """Start afresh when the drives have come on. All times are the pacer's, s."""
        self._read_at = self._written_at = time
        self._silence = 0.0
        self._recent.clear()

    def admit_command(self, time: float) -> bool:
        """Say whether a command may go out now: not if the host has stalled since its reading."""
        if is_stall(time - self._read_at, self._rate):
            return False
        self._silence = time - self._written_at
        self._written_at = time
        return True

    def too_long(self, time: float, misses: int) -> str | None:
        """Return why the run cannot go on after `misses` missed deadlines in a row, if so."""
        if misses >= self._most_misses:
            return f"the host missed {misses} deadlines in a row"
        # The next command may take another cycle to reach the drives.
        silence = max(self._silence, time - self._written_at + 1 / self._rate)
        if misses and silence > self._watchdog + EPSILON:
            return (
                f"the host sent no command for {silence * 1e3:.0f} ms, and the drives may be left "
                f"for {self._watchdog * 1e3:.0f}"
            )
        return None

    def take_reading(self, time: float) -> str | None:
        """Count a stall that ends with this reading. Return why it is one too many, if so."""
        gap = time - self._read_at
        self._read_at = time
        if not is_stall(gap, self._rate):
            return None
        self.count += 1
        self._recent.append(_Stall(time, gap))
        while self._recent[0].end <= time - _MINUTE:
            self._recent.popleft()
        since = time - _SECOND
        close = [min(s.length, s.end - since) for s in self._recent if s.end > since]
        if len(close) > 1 and sum(close) / _SECOND > self._most_stalled + EPSILON:
            return (
                f"the host stalled for {sum(close) * 1e3:.0f} ms within a second, over "
                f"checks.max_stalled_share = {self._most_stalled:g}; close other programs"
            )
        if len(self._recent) <= self._budget:
            return None
        return (
            f"the host stalled {len(self._recent)} times within a minute, over "
            f"checks.max_stalls_per_minute = {self._budget}; close other programs"
        )

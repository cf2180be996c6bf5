"""Time for the hardware loop: the real clock, an emulator's lock-step clock, and the pacing."""

import os
import select
import socket
import struct
import time
from array import array
from collections.abc import Callable

import numpy as np

from robots import DeviceError

_EPSILON = 1e-9

# An idle core can take milliseconds to wake, above all in a virtual machine, so the end of a wait
# is spent awake. Not at real-time priority: the kernel would throttle a thread that never sleeps.
_ORDINARY = hasattr(os, "sched_getscheduler") and os.sched_getscheduler(0) == os.SCHED_OTHER
_AWAKE = 0.02 if _ORDINARY else 0.0  # s


def _give_way() -> None:
    """Let other threads run, without letting the core go idle."""
    if _AWAKE:
        select.select([], [], [], 0)  # lets go of the interpreter
        os.sched_yield()


class Clock:
    """The monotonic clock. Drivers take all time from here, so that lock-step works for them."""

    def now(self) -> float:
        """Return the time, s."""
        return time.perf_counter()

    def sleep_until(self, moment: float) -> None:
        """Return at `moment`, or at once if it has passed."""
        if (left := moment - self.now()) > _AWAKE:
            time.sleep(left - _AWAKE)
        while self.now() < moment:
            _give_way()

    def wait(self, poll: Callable[[float], bool], until: float) -> bool:
        """Wait for a device's answer, and say whether it came by `until`.

        Args:
            poll: Takes in what arrives within the given seconds, and says whether that was all.
            until: When to give up.
        """
        while True:
            left = until - self.now()
            if poll(max(0.0, left - _AWAKE)):
                return True
            if left <= 0:
                return False
            _give_way()

    def close(self) -> None:
        """Let go of what the clock holds."""


class LockStepClock(Clock):
    """An emulated rig's time, which passes only when the host waits."""

    def __init__(self, step_to: Callable[[float], None], start: float = 0.0) -> None:
        """`step_to` has the rig take in what was sent, run up to a time, and send its answers."""
        self._step_to = step_to
        self._now = start

    def now(self) -> float:
        return self._now

    def sleep_until(self, moment: float) -> None:
        self._now = max(self._now, moment)
        self._step_to(self._now)

    def wait(self, poll: Callable[[float], bool], until: float) -> bool:
        self._step_to(self._now)
        while not poll(0.0):
            if self._now + 0.001 > until + _EPSILON:
                return False
            self.sleep_until(self._now + 0.001)
        return True


class RemoteClock(LockStepClock):
    """The clock of `twin emulate --lock-step`. Each message is one time, a little-endian double."""

    def __init__(self, port: int) -> None:
        try:
            self._socket = socket.create_connection(("127.0.0.1", port), timeout=30)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            (start,) = struct.unpack("<d", self._socket.recv(8, socket.MSG_WAITALL))
        except (OSError, struct.error) as error:
            raise DeviceError(
                f"no emulator is free at lock_step_port = {port} ({error}); start "
                "`twin emulate --lock-step` and use the lab file that it writes"
            ) from None
        super().__init__(self._exchange, start)

    def _exchange(self, moment: float) -> None:
        try:
            self._socket.sendall(struct.pack("<d", moment))
            self._socket.recv(8, socket.MSG_WAITALL)
        except OSError:
            self._socket.close()  # The rig is gone, which its drivers will report.

    def close(self) -> None:
        self._socket.close()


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
        overran = self._clock.now() > self._origin + self.time + _EPSILON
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

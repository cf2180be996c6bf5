"""Time for the hardware loop: the real clock, and an emulator's lock-step clock."""

import os
import select
import socket
import struct
import time
from collections.abc import Callable

from robots import DeviceError

EPSILON = 1e-9
"""Moments that are closer than this count as the same, s."""

# An idle core can take milliseconds to wake, above all in a virtual machine, so the end of a wait
# is spent awake. Not at real-time priority: such a thread would starve all else on its core.
_AWAKE = 0.02  # s
_NAP = 2e-4  # s between two looks for an answer, for a thread that must sleep


def _stays_awake() -> bool:
    """Say whether the calling thread has ordinary priority, and so may keep its core busy."""
    return hasattr(os, "sched_getparam") and not os.sched_getparam(0).sched_priority


def _give_way() -> None:
    """Let other threads run, without letting the core go idle."""
    select.select([], [], [], 0)  # lets go of the interpreter
    os.sched_yield()


class Clock:
    """The monotonic clock. Drivers take all time from here, so that lock-step works for them."""

    def now(self) -> float:
        """Return the time, s."""
        return time.perf_counter()

    def sleep_until(self, moment: float) -> None:
        """Return at `moment`, or at once if it has passed."""
        awake = _AWAKE if _stays_awake() else 0.0
        while (left := moment - self.now()) > 0:
            if left > awake:
                time.sleep(left - awake)
            else:
                _give_way()

    def wait(self, poll: Callable[[float], bool], until: float) -> bool:
        """Wait for a device's answer, and say whether it came by `until`.

        Args:
            poll: Takes in what arrives within the given seconds, and says whether that was all.
            until: When to give up.
        """
        awake = _stays_awake()
        while True:
            left = until - self.now()
            if poll(max(0.0, left - _AWAKE)):
                return True
            if left <= 0:
                return False
            if awake:
                _give_way()
            else:  # Here and not in `poll`: some adapters cannot wait for under a millisecond.
                time.sleep(min(left, _NAP))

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
            if self._now + 0.001 > until + EPSILON:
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

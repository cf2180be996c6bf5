"""A Myo's attributes, after Thalmic's published Bluetooth header."""

import math
import struct

import numpy as np

from robots.interface import Array

ADVERTISEMENT = bytes.fromhex("020106 11 06 42 48 12 4A 7F 2C 48 47 B9 DE 04 A9 01 00 06 D5")

_NO_SUCH_HANDLE, _NOT_READABLE, _NOT_WRITABLE, _BAD_LENGTH = 0x0401, 0x0402, 0x0403, 0x040D
_SUBSCRIPTIONS = (0x12, 0x1D, 0x24, 0x28, 0x2C, 0x2F, 0x32, 0x35)
_HANDLES = {0x03, 0x17, 0x19, *_SUBSCRIPTIONS, *(handle - 1 for handle in _SUBSCRIPTIONS)}
_AWAKE_TIME = 30.0  # s that a band lies still before it sleeps
_MOVING = 0.2  # rad/s


class Armband:
    """One band.

    Attributes:
        address: In the order of the wire.
        values: What can be read, by handle.
        switched_off: Whether it was sent into deep sleep, which only its charger ends.
    """

    def __init__(self, address: bytes) -> None:
        self.address = address
        self.values = {0x03: b"Myo", 0x11: bytes([87]), 0x17: struct.pack("<4H", 1, 5, 1970, 2)}
        self.switched_off = False
        self._still_for = 0.0
        self.forget()

    def forget(self) -> None:
        """Lose all settings, as at the end of each link."""
        self.values |= dict.fromkeys(_SUBSCRIPTIONS, b"\0\0")
        self._emg_mode = self._imu_mode = self._turn = 0
        self._may_sleep = True
        self._waiting: list[list[int]] = []

    @property
    def dozes(self) -> bool:
        """Whether it has lain still for so long that it drops its link."""
        return self._may_sleep and self._still_for > _AWAKE_TIME

    def wake(self) -> None:
        """Start counting its stillness anew."""
        self._still_for = 0.0

    def read(self, handle: int) -> bytes | int:
        """Return an attribute's value, or an error code."""
        return self.values.get(handle, _NOT_READABLE if handle in _HANDLES else _NO_SUCH_HANDLE)

    def write(self, handle: int, value: bytes) -> int:
        """Set an attribute, and return the error code or 0."""
        if handle in _SUBSCRIPTIONS:
            if len(value) != 2:
                return _BAD_LENGTH
            self.values[handle] = value
        elif handle != 0x19:
            return _NOT_WRITABLE if handle in _HANDLES else _NO_SUCH_HANDLE
        # A command that it does not understand is acknowledged, and has no effect.
        elif value[:2] == b"\x01\x03" and len(value) >= 5 and value[2] <= 3:
            self._emg_mode, self._imu_mode, self._waiting = value[2], value[3], []
        elif value[:2] == b"\x09\x01" and len(value) >= 3:
            self._may_sleep = value[2] != 1
        elif value[:2] == b"\x04\x00":
            self.switched_off = True
        return 0

    def sample(self, emg: Array, imu: Array, elapsed: float) -> list[tuple[int, bytes]]:
        """Return the handles and values to notify.

        Args:
            emg: New samples in counts, (k, 8).
            imu: New samples of acceleration (m/s^2), angular rate (rad/s) and quaternion, (k, 10).
            elapsed: Time since the last call, s.
        """
        self._still_for += elapsed
        values = []
        if self._emg_mode and len(emg):
            self._waiting += np.nan_to_num(emg).round().clip(-128, 127).astype(int).tolist()
        while self._emg_mode > 1 and len(self._waiting) >= 2:
            pair = self._waiting.pop(0) + self._waiting.pop(0)
            values.append((0x2B + 3 * self._turn, struct.pack("16b", *pair)))
            self._turn = (self._turn + 1) % 4
        while self._emg_mode == 1 and len(self._waiting) >= 4:
            # The band's own envelope is undocumented. This is the rectified sum, at its 50 Hz.
            envelope = np.abs([self._waiting.pop(0) for _ in range(4)]).sum(axis=0)
            values.append((0x27, struct.pack("<8HB", *envelope, 0)))
        for row in imu:
            if np.abs(row[3:6]).max() > _MOVING:
                self.wake()
            if self._imu_mode in (1, 3):
                parts = [row[6:] * 16384, row[:3] / 9.80665 * 2048, row[3:6] * 180 / math.pi * 16]
                counts = np.nan_to_num(np.concatenate(parts)).round().clip(-32768, 32767)
                values.append((0x1C, counts.astype("<i2").tobytes()))
        return [(handle, value) for handle, value in values if self.values[handle + 1][0] & 1]

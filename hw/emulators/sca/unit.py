"""One SCA's firmware. It has no watchdog: its last set-point acts for ever."""

import math
import struct
from dataclasses import dataclass

from hw.emulators.rig import EmulatedRig
from robots import Mode

COMMUNICATION, STEP_TOO_LARGE, DRIVER_PROTECTION = 0x0080, 0x0200, 0x0400

_CURRENT, _SPEED, _POSITION, _PROFILE_POSITION, _PROFILE_SPEED = 1, 2, 3, 6, 7
_SET_POINTS = {0x08: (_CURRENT,), 0x09: (_SPEED, _PROFILE_SPEED)}
_SET_POINTS[0x0A] = (_POSITION, _PROFILE_POSITION)
_LARGEST_STEP = {_SPEED: 0.1, _POSITION: 1.0}
_TOP_SPEED = 100.0  # turns a second
_PROFILE_UNIT = 16.0  # turns a second that a profile's 1.0 stands for
_CURRENT_LIMIT, _SPEED_LIMIT, _UPPER, _LOWER, _CRUISE, _RAMP = 0x58, 0x5A, 0x83, 0x84, 0x1F, 0x20
_DEFAULTS = {_CURRENT_LIMIT: 1.0, _SPEED_LIMIT: 1.0, _UPPER: 127.0, _LOWER: -127.0}
_DEFAULTS |= {_CRUISE: 1.0, _RAMP: 1.0, 0x21: -1.0}
_READ_BACK = {0x59: _CURRENT_LIMIT, 0x5B: _SPEED_LIMIT, 0x85: _UPPER, 0x86: _LOWER}
_YES, _NO = b"\x01", b"\x00"


@dataclass(frozen=True)
class Build:
    """How an actuator is built in.

    Attributes:
        ratio: Of its own gear.
        amperes: Its full-scale current.
        torque_constant: Of its motor, N m/A.
        turns: Motor turns per rad or m of the joint, with the sign.
        zero: The joint's position at motor position 0.
    """

    ratio: int
    amperes: float
    torque_constant: float
    turns: float
    zero: float


def _fixed(value: float, size: int, fraction_bits: int) -> bytes:
    half = 2 ** (8 * size - 1)
    count = min(max(round(value * 2**fraction_bits), -half), half - 1)
    return count.to_bytes(size, "big", signed=True)


class Unit:
    """Values are in turns, and in shares of the full speed and current.

    The joint starts on a rest, for which the plant's brake stands in. The first set-point lifts
    it off, and from then on it falls whenever the motor gives no torque.

    Attributes:
        alarms: Any of them leaves the motor without torque.
        slip: Turns by which its count is wrong.
        clean_shutdown: Whether it was off when its power last went.
    """

    def __init__(self, rig: EmulatedRig, joint: int, build: Build) -> None:
        self._rig, self._joint, self.build = rig, joint, build
        self._full_torque = build.amperes * build.torque_constant * build.turns * math.tau
        self._target = self._reference = 0.0
        self.renew()

    def renew(self) -> None:
        """Start again, on the rest."""
        self.resting, self.slip = True, 0.0
        self.enabled = False
        self.reboot()

    def reboot(self) -> None:
        """Lose power for a moment."""
        self.clean_shutdown = not self.enabled
        self.settings = dict(_DEFAULTS)
        self.enabled = self._limited = False
        self.alarms = 0
        self._select(_CURRENT)

    def measure(self) -> tuple[float, float, float]:
        """Return current, speed and position."""
        state, joint, build = self._rig.state, self._joint, self.build
        speed = float(state.velocity[joint])
        position = float(state.position[joint]) + speed * self._rig.ahead
        return (
            float(state.torque[joint]) / self._full_torque,
            speed * build.turns / _TOP_SPEED,
            (position - build.zero) * build.turns + self.slip,
        )

    def obey(self, data: bytes) -> bytes | None:
        """Act on a frame, and return the answer's bytes after the command, if there is one."""
        if len(data) == 1:
            return self._answer(data[0])
        if len(data) == 2:
            return self._switch(data[0], data[1])
        if len(data) != 5:
            return None
        code, value = data[0], struct.unpack(">i", data[1:])[0] / 2**24
        if code in _SET_POINTS:
            if self.enabled and not self.alarms and self.mode in _SET_POINTS[code]:
                self._aim(value)
            return None
        if code not in self.settings:
            return None
        if code in (_CURRENT_LIMIT, _SPEED_LIMIT) and not 0 <= value <= 1:
            return _NO
        self.settings[code] = value
        return _YES

    def tick(self, elapsed: float) -> None:
        """Run the motor for the next `elapsed` s."""
        mode, value = Mode.TORQUE, 0.0
        if self.enabled and not self.alarms and not self.resting:
            mode, value = self._demand(elapsed)
        limit = self.settings[_CURRENT_LIMIT] * abs(self._full_torque)
        self._rig.plant.drive(self._joint, mode, value, limit)

    def _demand(self, elapsed: float) -> tuple[Mode, float]:
        """Return what the motor's loops ask of the joint."""
        settings, build, target = self.settings, self.build, self._target
        _, speed, position = self.measure()
        top, within = settings[_SPEED_LIMIT], min(max(position, settings[_LOWER]), settings[_UPPER])
        if self.mode in (_POSITION, _PROFILE_POSITION):
            pace = top * _TOP_SPEED
            if self.mode == _PROFILE_POSITION:
                pace = min(pace, abs(settings[_CRUISE]) * _PROFILE_UNIT)
            gap = min(max(target, settings[_LOWER]), settings[_UPPER]) - self._reference
            self._reference += min(max(gap, -pace * elapsed), pace * elapsed)
            return Mode.POSITION, (self._reference - self.slip) / build.turns + build.zero
        if self._limited and (position - within) * target > 0:
            return Mode.POSITION, (within - self.slip) / build.turns + build.zero
        if self.mode == _CURRENT:
            too_fast = abs(speed) > top and speed * target > 0
            return Mode.TORQUE, 0.0 if too_fast else target * self._full_torque
        ramp = abs(settings[_RAMP]) * _PROFILE_UNIT / _TOP_SPEED * elapsed
        ramp = ramp if self.mode == _PROFILE_SPEED else math.inf
        self._reference += min(max(min(max(target, -top), top) - self._reference, -ramp), ramp)
        return Mode.VELOCITY, self._reference * _TOP_SPEED / build.turns

    def _aim(self, value: float) -> None:
        if largest := _LARGEST_STEP.get(self.mode):
            # The manual does not say from what a step is measured, so both ways count.
            now = self.measure()[self.mode - 1]
            if max(abs(value - self._target), abs(value - now)) > largest:
                self.alarms |= STEP_TOO_LARGE
                return
        self._target = value
        if self.resting:
            self.resting = False
            self.tick(0.0)
            self._rig.plant.brake(self._joint, False)

    def _select(self, mode: int) -> None:
        _, speed, position = self.measure()
        self.mode = mode
        self._target = self._reference = 0.0
        if mode in (_POSITION, _PROFILE_POSITION):
            self._target = self._reference = position
        elif mode == _PROFILE_SPEED:
            self._reference = speed

    def _switch(self, code: int, value: int) -> bytes | None:
        if code == 0x07:
            modes = (_CURRENT, _SPEED, _POSITION, _PROFILE_POSITION, _PROFILE_SPEED)
            if not self.enabled or self.alarms or value not in modes:
                return _NO
            if value != self.mode:
                self._select(value)
        elif code not in (0x2A, 0x8C):
            return None
        elif value > 1 or (code == 0x2A and value and self.alarms):
            return _NO
        elif code == 0x8C:
            self._limited = bool(value)
        elif value != self.enabled:
            self.enabled = bool(value)
            self._select(_CURRENT)
        return _YES

    def _answer(self, code: int) -> bytes | None:
        current, speed, position = measured = self.measure()
        if code == 0x94:
            return _fixed(position, 3, 16) + _fixed(speed, 2, 14) + _fixed(current, 2, 14)
        if code in (0x04, 0x05, 0x06):
            return _fixed(measured[code - 4], 4, 24)
        if code in _READ_BACK:
            return _fixed(self.settings[_READ_BACK[code]], 4, 24)
        if code == 0xFE:
            self.alarms = 0
        return {
            0x00: _YES,
            0x02: bytes([0x5C, 0xA0, 0, self._joint + 1]),
            0x0D: _YES,
            0x2B: bytes([self.enabled]),
            0x45: _fixed(24.0, 2, 10),
            # The vendor's SDK reads this only after enabling, so it may not be there before.
            0x53: _fixed(self.build.amperes * self.enabled, 2, 8),
            0x55: bytes([self.mode]),
            0x5F: _fixed(31.0, 2, 8),
            0x60: _fixed(34.0, 2, 8),
            0x8B: bytes([self._limited]),
            0xB0: bytes([self.clean_shutdown]),
            0xFE: _YES,
            0xFF: struct.pack(">H", self.alarms),
        }.get(code)

"""One SCA: its lab table, its units, and all that is asked of it outside the control cycle."""

import math
from collections import deque

from pydantic import Field, field_validator

from hw.clock import Clock
from hw.driver import Finding, Motor
from hw.drivers.sca import protocol as p
from hw.drivers.sca.protocol import Code
from hw.links.can_bus import CanBus
from hw.settings import JointSettings
from robots import DeviceError, InputError, Mode

_ANSWER_TIME, _WAKE_TIME = 0.1, 2.0  # s for each of the attempts
_ATTEMPTS = 3
# An SCA raises an alarm at a step of one turn, or of a tenth of its full speed.
_LARGEST_STEP = {Mode.POSITION: 0.8, Mode.VELOCITY: 0.08}
_LOST_ZERO = 0x0020
_UNCLEAN = (
    "its power was cut while it was on, so its zero may be lost; check its position, run "
    "`twin doctor --switch-off` and power-cycle it, or add 'no_reference' to its `acknowledge` list"
)

TURNAROUND = 0.001
"""How long after a request its answer may still be on the bus, s."""


class Joint(JointSettings):
    """A joint on an SCA."""

    address: int = Field(ge=1, le=255)
    """The actuator's CAN address."""
    torque_constant: float = Field(ge=1e-4, le=100)
    """Of the motor, N m/A: the data sheet's figure at the output, over the built-in gear ratio."""
    following_error: float | None = Field(default=None, gt=0)
    """The lag, with torque to spare, that is a fault, rad or m. A tenth of the range if unset."""

    @field_validator("brake")
    @classmethod
    def _has_none(cls, brake: bool) -> bool:
        if brake:
            raise ValueError("an SCA works no brake; remove this, and acknowledge 'no_brake'")
        return brake


class Actuator:
    """What the host knows of one actuator. Values are in turns, and in shares of full scale.

    Attributes:
        asked: The newest request, until it is answered.
        asked_at: When that was sent, s.
        quickest: The shortest round trip outside the control cycle, s.
        identified: Whether it has answered `identify`.
        chores: Requests that must each be confirmed, in this order.
        measured: What the last reading gave for each mode's set-point.
        limit: The current limit that it has confirmed.
        wanted_limit: The one that it should have.
        target: The set-point that the controller wants.
        idle: Whether we woke it and have given it nothing to do.
    """

    def __init__(self, name: str, joint: Joint, motor: Motor, bus: CanBus, clock: Clock) -> None:
        self.name, self.joint, self.motor = name, joint, motor
        self.label = f"the actuator of {name} (address {joint.address})"
        self._bus, self._clock = bus, clock
        self.asked: bytes | None = None
        self.asked_at = -math.inf
        self.quickest = math.inf
        self.identified = False
        self._due: dict[bytes, bytes] = {}  # the newest unanswered request of each command
        self.chores: deque[bytes] = deque()
        self.measured = dict.fromkeys(Mode, 0.0)
        self.full_torque = 0.0
        self.limit = self.wanted_limit = self.target = 0.0
        self.checked = -math.inf
        self.checks = self.astray = 0
        self.idle = False
        self.sent: float | None = None
        self._answer: bytes | None = None
        self._ends = sorted(
            joint.to_motor(end) / math.tau for end in (joint.lower, joint.upper) if end is not None
        )
        if any(abs(end) >= p.TURNS for end in self._ends):
            raise InputError(
                f"joints.{name}: its range reaches {max(self._ends, key=abs):.0f} motor turns, and "
                f"an SCA counts to {p.TURNS}; check gear_ratio and offset, or narrow the range"
            )

    def share(self, mode: Mode, value: float) -> float:
        """Return a motor's rad, rad/s or N m in the actuator's unit."""
        if mode is Mode.TORQUE:
            return min(max(value / self.full_torque, -1.0), 1.0)
        return value / (math.tau if mode is Mode.POSITION else p.FULL_SPEED)

    @property
    def top_current(self) -> float:
        """The current of the joint's largest torque."""
        return self.share(Mode.TORQUE, (self.joint.max_torque or math.inf) / abs(self.joint.scale))

    def set_point(self, mode: Mode, value: float) -> bytes:
        """Return a set-point, near enough to the last one and to the reading to be obeyed."""
        if step := _LARGEST_STEP.get(mode):
            for anchor in (self.sent, self.measured[mode]):
                if anchor is not None:
                    value = min(max(value, anchor - step), anchor + step)
        self.sent = value
        return p.iq24(p.MODES[mode][1], value)

    def expect(self, request: bytes) -> None:
        """Note a request that is sent now."""
        self.asked = self._due[request[:1]] = request
        self.asked_at = self._clock.now()

    def take(self, data: bytes, stamp: float) -> bytes | None:
        """Take a frame. If it answers a request, even one of an earlier cycle, return that."""
        request = self._due.get(data[:1])
        if request is None or len(data) != 1 + p.ANSWER_SIZES.get(Code(data[0]), 1):
            return None
        if data[0] != Code.READ_ALL:  # Of polls, several may be on their way.
            del self._due[data[:1]]
        if request == self.asked:
            self.asked = None
            self._answer = data[1:]
        if data[0] == Code.READ_ALL:
            turns, speed, current = p.reading(data[1:])
            self.measured = {Mode.POSITION: turns, Mode.VELOCITY: speed, Mode.TORQUE: current}
            self.motor.position, self.motor.torque = turns * math.tau, current * self.full_torque
            self.motor.stamp = stamp
        return request

    def ask(self, request: bytes | Code, patience: float = _ANSWER_TIME) -> bytes:
        """Send a request, and wait for the bytes of its answer."""
        request = bytes([request]) if isinstance(request, Code) else request
        # An answer that is still due would collide with this request.
        self._bus.wait(lambda: self.asked is None, self.asked_at + TURNAROUND)
        for attempt in range(_ATTEMPTS):
            self.asked = None
            self._bus.poll()
            self.expect(request)
            self._bus.send([(self.joint.address, request)])
            if self._bus.wait(lambda: self.asked is None, self._clock.now() + patience):
                if not attempt:
                    self.quickest = min(self.quickest, self._clock.now() - self.asked_at)
                assert self._answer is not None
                return self._answer
        self.asked = None
        raise DeviceError(f"{self.label} does not answer; check its supply, cable and address")

    def tell(self, request: bytes, patience: float = _ANSWER_TIME) -> None:
        """Change a setting, and wait until that is confirmed."""
        if self.ask(request, patience) != b"\x01":
            raise DeviceError(f"{self.label} refuses {Code(request[0]).name}; power-cycle it")

    def identify(self) -> list[Finding]:
        """Read what it is and how it stands, changing nothing."""
        try:
            self.ask(Code.HANDSHAKE)
            serial = self.ask(Code.SERIAL_NUMBER).hex().upper()
            amperes = self._read_full_scale()
            volts = int.from_bytes(self.ask(Code.VOLTAGE), "big") / 2**10
            degrees = p.signed(self.ask(Code.TEMPERATURE), 8)
            powered = self.ask(Code.ENABLED) == b"\x01"
            doubtful = powered and self._zero_in_doubt()
            alarms = self.ask(Code.ALARMS)
        except DeviceError as error:
            return [Finding(self.name, str(error), False)]
        self.identified = True
        peak = f"{self.full_torque * abs(self.joint.scale):.1f} {'N' if self.joint.lead else 'N m'}"
        scale = (
            f"its {amperes:g} A give {peak}" if amperes > 0 else "it tells its full scale when on"
        )
        text = f"SCA {serial}, {'POWERED' if powered else 'off'}, {volts:.1f} V, {degrees:.0f} C"
        findings = [Finding(self.name, f"{text}; {scale}")]
        if doubtful:
            findings.append(Finding(self.name, _UNCLEAN, False))
        if int.from_bytes(alarms, "big") & _LOST_ZERO:
            text = f"{p.alarm_text(alarms)}: change its coin cell, and set its zero anew"
            findings.append(Finding(self.name, text, False))
        elif any(alarms):
            findings.append(Finding(self.name, f"{p.alarm_text(alarms)}, which a run will clear"))
        return findings

    def _read_full_scale(self) -> float:
        """Return its full-scale current, A. An actuator that is off may give 0."""
        amperes = p.signed(self.ask(Code.FULL_CURRENT), 8)
        if amperes > 0:
            self.full_torque = amperes * self.joint.torque_constant
        return amperes

    def _zero_in_doubt(self) -> bool:
        accepted = "no_reference" in self.joint.acknowledge
        return not accepted and self.ask(Code.CLEAN_SHUTDOWN) == b"\x00"

    def prepare(self) -> None:
        """Wake it without torque, and give it the joint's limits. If it holds, it goes on."""
        self.chores.clear()
        if any(self.ask(Code.ALARMS)):
            self.switch_off()  # Or its old set-point might act again.
            self.tell(bytes([Code.CLEAR_ALARMS]))
            if any(alarms := self.ask(Code.ALARMS)):
                raise DeviceError(f"{self.label} keeps its {p.alarm_text(alarms)}; see to that")
        if self.ask(Code.ENABLED) != b"\x01":
            self.idle = True
            self.tell(bytes([Code.SET_ENABLED, 1]), _WAKE_TIME)
            self.tell(bytes([Code.SET_MODE, p.MODES[Mode.TORQUE][0]]))
        # The vendor's SDK reads these two only from an actuator that is on.
        if self._zero_in_doubt():
            raise DeviceError(f"{self.label}: {_UNCLEAN}")
        if (amperes := self._read_full_scale()) <= 0:
            raise DeviceError(f"{self.label} gives {amperes:g} A as full scale; power-cycle it")
        # With no watchdog, these limits are all that bounds it once the host is dead.
        speed = (self.joint.max_speed or math.inf) * abs(self.joint.scale) / p.FULL_SPEED
        self.limit = self.wanted_limit = self.top_current
        self.tell(p.iq24(Code.SET_CURRENT_LIMIT, self.limit))
        self.tell(p.iq24(Code.SET_SPEED_LIMIT, min(speed, 1.0)))
        for code, end in zip((Code.SET_LOWER, Code.SET_UPPER), self._ends, strict=True):
            self.tell(p.iq24(code, end))
        self.tell(bytes([Code.SET_LIMITED, 1]))

    def switch_off(self) -> None:
        """Take its torque away, and have it store its position."""
        self.tell(bytes([Code.SET_ENABLED, 0]), _WAKE_TIME)
        self.idle = False

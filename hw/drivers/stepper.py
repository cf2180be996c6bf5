"""A board that drives stepper motors, over our serial protocol (docs/serial-protocol.md)."""

import math
import struct
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pydantic import Field

from hw.driver import JOINT_DELAY, Finding, JointDriver, Setup, check_round_trip, check_watchdog
from hw.drivers import board
from hw.settings import JointSettings
from robots import Cause, DeviceError, InputError, Mode

POLL, CONFIGURE, ENABLE, TARGETS, STOP, HOME = range(0x10, 0x16)
AXES, STATUS = 0x90, 0x91

_STOPPED, _RUNNING, _STOPPING, _HOMING = range(4)
_HAS_ENCODER, _HAS_BRAKE = 0x01, 0x02
_HOMED, _CONFIGURED = 0x01, 0x02
_FAULTS = {1: "its watchdog ran out", 2: "lost steps", 3: "a driver fault", 4: "a limit switch"}
_AXIS, _READING = struct.Struct("<IB"), struct.Struct("<BBBi")
_ANSWER_TIME = 0.2  # s
_ATTEMPTS = 3
_HOMING_TIME = 60.0  # s
_BRAKE_OPENING = 0.1  # s; the protocol allows a brake so long
_TIMED_POLLS = 3
_MOST_STEPS = 2**31 - 1


class Options(board.Options):
    """One board with stepper motors. It may carry sensors and the buttons too."""

    buttons: bool = False
    """Whether it carries the emergency-stop, pause and resume buttons."""
    dtr: bool = sys.platform != "win32"
    """The level of DTR. Windows drops it on closing, so raising it would restart the board."""
    watchdog: float = Field(default=0.1, ge=0.01, le=0.5)
    """The board stops its motors after this long without targets, s."""


class Joint(JointSettings):
    """A joint on a stepper motor."""

    axis: int = Field(ge=0, le=31)
    """The motor's number on the board, from 0."""


@dataclass(slots=True)
class _Axis:
    name: str
    joint: Joint
    step: float = 0.0  # rad of the motor; 0 until the board has said
    state: int = _STOPPED
    fault: int = 0
    flags: int = 0

    def steps(self, angle: float) -> int:
        return min(max(round(angle / self.step), -_MOST_STEPS), _MOST_STEPS)


class Steppers(board.Board, JointDriver):
    """A stepper follows positions only. It neither measures its torque nor limits it."""

    Options = Options
    Joint = Joint
    modes = frozenset({Mode.POSITION})
    _UNPLUGGED = Cause.BUS_FAULT

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        check_watchdog(setup)
        self._axes: dict[int, _Axis] = {}
        for name, joint in setup.joints.items():
            if (other := self._axes.setdefault(joint.axis, _Axis(name, joint))).name != name:
                raise InputError(
                    f"joints.{name} and joints.{other.name} both have axis = {joint.axis} on "
                    f"{setup.name}; change one"
                )
        self.handlers |= {AXES: self._on_axes, STATUS: self._on_status}
        self._built: list[tuple[int, int]] | None = None
        self._missed = 0
        # Polls are counted from the first. The low byte of that count is the token.
        self._polls = self._newest_answered = self._polls_at_halt = 0
        self._polled = [0.0] * 256  # when each token was last sent, s
        self._lag = 0  # cycles
        self._ready_at = math.inf
        self._goal = _STOPPED
        self._enabled = False

    @property
    def watchdog(self) -> bool:
        return True

    @property
    def _answered(self) -> bool:
        return self._newest_answered == self._polls

    def open(self) -> list[Finding]:
        findings = super().open()
        built = self._built
        if built is None:
            raise DeviceError(f"the board on {self.setup.options.url} has no motors; check the url")
        for number, axis in self._axes.items():
            if number >= len(built):
                text = f"axis = {number}, and {self.setup.name} has {len(built)}, counted from 0"
                findings.append(Finding(axis.name, text, False))
                continue
            per_turn, parts = built[number]
            axis.step = math.tau / per_turn
            blind = "" if parts & _HAS_ENCODER else "; WARNING: no encoder, so lost steps go unseen"
            text = f"stepper {number}, {per_turn} steps a turn; it obeys no torque limit{blind}"
            findings.append(Finding(axis.name, text))
            if axis.joint.brake and not parts & _HAS_BRAKE:
                text = "brake = true, and the board works no brake on this axis; correct one"
                findings.append(Finding(axis.name, text, False))
        return findings + self._check_answers()

    def _check_answers(self) -> list[Finding]:
        quickest = math.inf
        for _ in range(_TIMED_POLLS):
            began = self.clock.now()
            self._until(lambda: True, "send its status")
            quickest = min(quickest, self.clock.now() - began)
        return check_round_trip(self.setup, quickest)

    def recover(self) -> list[Finding]:
        self._goal = _STOPPING  # Also if a stop did not get through before.
        self._until(lambda: self.halted, "stop its motors")
        findings = self._check_answers()
        return super().recover() + findings  # `prepare` clears the board's own faults.

    def unhomed(self) -> list[str]:
        return [axis.name for axis in self._axes.values() if not axis.flags & _HOMED]

    def home(self, joint: str, cycle: Callable[[], None]) -> None:
        number, axis = next((n, axis) for n, axis in self._axes.items() if axis.name == joint)
        self.prepare(Mode.POSITION)
        give_up = self.clock.now() + _HOMING_TIME
        try:
            while not axis.flags & _HOMED or axis.state != _STOPPED:
                if axis.fault or self.clock.now() > give_up:
                    why = _fault_text(axis) if axis.fault else "it found no switch"
                    raise DeviceError(f"{joint} was not homed: {why}; check its switch and load")
                self.send(HOME, bytes([number]))
                cycle()
        finally:
            self.send(STOP)

    def prepare(self, mode: Mode) -> None:
        payload = struct.pack("<H", round(self.setup.options.watchdog * 1000))
        for number, axis in self._axes.items():
            joint = self.setup.joints[axis.name]
            ends = sorted(axis.steps(joint.to_motor(end)) for end in (joint.lower, joint.upper))
            speed = max(1, axis.steps(joint.max_speed * abs(joint.scale)))
            payload += struct.pack("<BiiI", number, *ends, speed)
        axes = self._axes.values()
        self._until(
            lambda: all(a.flags & _CONFIGURED and not (a.fault or a.state) for a in axes),
            "take its limits and clear its faults",
            payload,
        )

    def enable(self) -> None:
        self._goal = _RUNNING
        self._enabled = False
        self._ready_at = math.inf

    @property
    def enabled(self) -> bool:
        return self._goal == _RUNNING and self.clock.now() >= self._ready_at

    def request(self) -> None:
        self._ask(POLL)

    def collect(self, until: float) -> None:
        def answered(timeout: float) -> bool:
            self._poll(timeout)
            return self._answered or Cause.BUS_FAULT in self.faults

        self.clock.wait(answered, until)
        self.limit_delay(self._lag / self.setup.rate, *JOINT_DELAY)
        super().collect(until)

    def write(self, targets: Sequence[float], torque_limits: Sequence[float]) -> None:
        if self._goal != _RUNNING:
            return
        if not self._enabled:
            self.send(ENABLE)
        pairs = zip(self._axes.items(), targets, strict=True)
        self.send(TARGETS, b"".join(struct.pack("<Bi", n, a.steps(at)) for (n, a), at in pairs))

    def halt(self) -> None:
        if self._goal == _RUNNING:
            self._goal = _STOPPING
            self._polls_at_halt = self._polls
            self.send(STOP)

    @property
    def halted(self) -> bool:
        return self._goal == _STOPPED

    def losses(self) -> int:
        return super().losses() + self._missed

    def _ask(self, kind: int, payload: bytes = b"") -> None:
        """Send something that the board answers with a status."""
        self._poll(0.0)  # A late answer belongs to the poll before.
        self._missed += not self._answered
        if self._goal == _STOPPING:
            self.send(STOP)
        self._polls += 1
        self._polled[self._polls % 256] = self.clock.now()
        self.send(kind, bytes([self._polls % 256]) + payload)

    def _until(self, done: Callable[[], bool], what: str, configuration: bytes = b"") -> None:
        """Poll, outside the control cycle, until a status shows what is wanted."""
        for _ in range(_ATTEMPTS):
            self._ask(CONFIGURE if configuration else POLL, configuration)
            self.collect(give_up := self.clock.now() + _ANSWER_TIME)
            if self._answered and done():
                return
            self.clock.sleep_until(give_up)
        faults = "".join(f"; {a.name} has {_fault_text(a)}" for a in self._axes.values() if a.fault)
        raise DeviceError(f"{self.setup.name} does not {what}{faults}; check it, and restart it")

    def _on_axes(self, payload: bytes) -> None:
        built = list(_AXIS.iter_unpack(payload))
        if not all(per_turn for per_turn, _ in built):
            raise ValueError("a motor has steps")
        self._built = self._built or built

    def _on_status(self, payload: bytes) -> None:
        readings = list(_READING.iter_unpack(payload[1:]))
        if not readings or len(readings) != len(self._built or ()):
            return
        lag = (self._polls - payload[0]) % 256
        if self._polls - lag <= self._newest_answered:
            return  # Not to a poll that is open.
        self._lag = lag
        self._newest_answered = self._polls - lag
        axes = {number: axis for number, axis in self._axes.items() if axis.step}
        for number, axis in axes.items():
            axis.state, axis.fault, axis.flags, count = readings[number]
            motor = self.motors[axis.name]
            motor.position, motor.stamp = count * axis.step, self._polled[payload[0]]
        states = {axis.state for axis in axes.values()}
        if (
            self._goal == _STOPPING
            and states == {_STOPPED}
            and self._polls - lag > self._polls_at_halt
        ):
            self._goal = _STOPPED
        elif self._goal == _RUNNING:
            if not self._enabled and states == {_RUNNING}:
                self._enabled = True
                brakes = any(axis.joint.brake for axis in axes.values())
                self._ready_at = self.clock.now() + brakes * _BRAKE_OPENING
            # One axis's fault stops them all, so it is the one to name.
            for axis in sorted(axes.values(), key=lambda axis: not axis.fault):
                if axis.fault or (self._enabled and axis.state != _RUNNING):
                    why = _fault_text(axis) if axis.fault else "the board restarted or was stopped"
                    self.report(Cause.DRIVE_FAULT, f"the stepper of {axis.name} stopped: {why}")


def _fault_text(axis: _Axis) -> str:
    return _FAULTS.get(axis.fault, f"fault {axis.fault}")

"""The firmware of a board with stepper motors, written from docs/serial-protocol.md."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from hw.emulators.board import SensorBoard
from hw.emulators.rig import EmulatedRig
from robots import Mode, SensorSpec

_STOPPED, _RUNNING, _STOPPING, _HOMING = range(4)
_WATCHDOG, _LOST_STEPS, _DRIVER_FAULT = 1, 2, 3
_STEPS = 3200  # a turn: 200 full steps of 16 microsteps
_GEARS, _SCREW = (27, 14, 19), (1, 0.008)  # dealt to the joints in turn; ratio, and m a turn
_SWITCH, _OFF_START = 0.01, 0.2  # shares of a joint's range from the start to count zero
_HOMING_SPEED = 0.1  # of a joint's largest
_BRAKE_CLOSING, _BRAKE_OPENING = 0.08, 0.06  # s


@dataclass
class _Motor:
    """Positions are in steps from count zero, which lies at the joint's position `zero`."""

    joint: int
    gear: int
    steps: float  # per rad or m, with the sign
    zero: float
    homed: bool
    window: float  # how far the rotor may trail its field
    state: int = _STOPPED
    fault: int = 0
    limits: tuple[int, int, int] | None = None
    field: float = 0.0
    target: float = 0.0
    slip: float = 0.0
    stopping_for: float = 0.0
    released_at: float = math.inf


class StepperBoard(SensorBoard):
    """Every motor has an encoder and a brake."""

    drives_joints = True
    name = "steppers"

    def __init__(
        self, rig: EmulatedRig, joints: Sequence[int], sensors: Sequence[SensorSpec]
    ) -> None:
        super().__init__(rig, joints, sensors)
        self.motors = {rig.spec.joints[joint]: self._build(joint) for joint in joints}
        self._axes = list(self.motors.values())
        orders = (self._poll, self._configure, self._enable, self._aim, self._stop, self._home)
        self.handlers |= dict(enumerate(orders, 0x10))
        self._watchdog = self._fed = 0.0

    def _build(self, joint: int) -> _Motor:
        rig, spec = self.rig, self.rig.spec
        gear, travel = _SCREW if spec.prismatic[joint] else (_GEARS[joint % 3], math.tau)
        steps = (-1) ** joint * gear * _STEPS / travel
        homed = rig.settings.encoders == "absolute"
        away = (_OFF_START if homed else _SWITCH) * (spec.upper[joint] - spec.lower[joint])
        start = float(rig.state.position[joint])
        zero = round(
            start + math.copysign(away, spec.upper[joint] + spec.lower[joint] - 2 * start), 5
        )
        # Until it is homed, a motor counts from where it was switched on.
        slip = 0.0 if homed else (zero - start) * steps
        window = rig.following_window(joint) * abs(steps)
        return _Motor(joint, gear, steps, zero, homed, window, slip=slip)

    def lab(self) -> dict[str, Any]:
        table = super().lab()
        table["devices"][self.name]["driver"] = "stepper"
        table["joints"] = {
            name: {
                "device": self.name,
                "axis": axis,
                **self.rig.coupling(motor.joint, motor.gear, _SCREW[1], motor.steps, motor.zero),
                "brake": True,
            }
            for axis, (name, motor) in enumerate(self.motors.items())
        }
        return table

    def describe(self) -> str:
        return "; ".join(
            f"{name} {'STILL POWERED' if motor.state else 'braked'}"
            + (f" with fault {motor.fault}" if motor.fault else "")
            for name, motor in self.motors.items()
        )

    def restart(self) -> None:
        super().restart()
        for motor in self._axes:
            self._switch_off(motor)
            motor.limits = None
            motor.fault = 0
            if self.rig.settings.encoders == "incremental":
                motor.homed = False
                motor.slip = -self._place(motor)

    def tick(self, elapsed: float) -> None:
        if self.rig.faults.faults:
            self._suffer()
        starved = self.rig.time - self._fed > self._watchdog
        for motor in self._axes:
            if motor.state in (_RUNNING, _HOMING):
                if starved:
                    motor.fault = _WATCHDOG
                elif abs(motor.field - self._place(motor)) > motor.window:
                    motor.fault = _LOST_STEPS
        if any(motor.fault for motor in self._axes):
            self._stop(b"")
        for motor in self._axes:
            if motor.state != _STOPPED:
                self._move(motor, elapsed)
        super().tick(elapsed)

    def _suffer(self) -> None:
        faults = self.rig.faults
        late = faults.active("late_frames")
        self.wire.delay = late.amount if late else 0.0
        for name, motor in self.motors.items():
            if faults.fires("drive_fault", name):
                motor.fault = _DRIVER_FAULT
            if faults.fires("drive_reboot", name):
                self.restart()
            if jump := faults.fires("encoder_jump", name):
                motor.slip += jump.amount * motor.steps
            if faults.fires("unplugged", name):
                self.wire.close()

    def _struck(self, kind: str) -> bool:
        """The motors share one line, so a fault of any one's link strikes all."""
        return any(self.rig.faults.active(kind, name) for name in self.motors)

    def _place(self, motor: _Motor) -> float:
        state = self.rig.state
        position = state.position[motor.joint] + state.velocity[motor.joint] * self.rig.ahead
        return float(position - motor.zero) * motor.steps

    def _move(self, motor: _Motor, elapsed: float) -> None:
        assert motor.limits is not None
        reach = motor.limits[2] * elapsed
        if self.rig.time >= motor.released_at:
            motor.released_at = math.inf
            self.rig.plant.brake(motor.joint, False)
        if motor.state == _HOMING:
            reach *= _HOMING_SPEED if motor.released_at == math.inf else 0.0
        motor.field += min(max(motor.target - motor.field, -reach), reach)
        position = round(motor.field) / motor.steps + motor.zero
        torque = float(self.rig.spec.max_torque[motor.joint])
        self.rig.plant.drive(motor.joint, Mode.POSITION, position, torque)
        if motor.state == _HOMING and motor.field == 0:
            motor.homed, motor.slip = True, 0.0
            self._stop(b"")
        elif motor.state == _STOPPING:
            motor.stopping_for += elapsed
            if motor.stopping_for >= _BRAKE_CLOSING:
                self._switch_off(motor)

    def _switch_on(self, motor: _Motor, state: int) -> None:
        motor.state, motor.field = state, self._place(motor)
        motor.target = 0.0 if state == _HOMING else motor.field
        self._fed = self.rig.time
        motor.released_at = self.rig.time + _BRAKE_OPENING
        self._move(motor, 0.0)

    def _switch_off(self, motor: _Motor) -> None:
        motor.state = _STOPPED
        self.rig.plant.brake(motor.joint, True)
        self.rig.plant.drive(motor.joint, Mode.TORQUE, 0.0, 0.0)

    def _describe(self, payload: bytes) -> None:
        self.send(0x90, struct.pack("<IB", _STEPS, 3) * len(self._axes))
        super()._describe(payload)

    def _buttons(self) -> None:
        """They are on the sensor board."""

    def _poll(self, token: bytes) -> None:
        if len(token) != 1 or self._struck("silent_drive"):
            return
        for motor in self._axes:
            flags = motor.homed | (motor.limits is not None) << 1
            count = round(self._place(motor) + motor.slip) % 2**32
            token += struct.pack("<BBBI", motor.state, motor.fault, flags, count)
        self.send(0x91, token)

    def _configure(self, payload: bytes) -> None:
        if len(payload) % 13 == 3:
            if not any(motor.state for motor in self._axes):
                self._take_limits(payload[1:])
            self._poll(payload[:1])

    def _take_limits(self, payload: bytes) -> None:
        rows = {axis: rest for axis, *rest in struct.iter_unpack("<BiiI", payload[2:])}
        watchdog = int.from_bytes(payload[:2], "little") / 1000
        sound = watchdog > 0 and all(
            axis < len(self._axes) and lower < upper and speed
            for axis, (lower, upper, speed) in rows.items()
        )
        self._watchdog = watchdog
        for axis, motor in enumerate(self._axes):
            motor.limits = tuple(rows[axis]) if sound and axis in rows else None
            motor.fault = 0

    def _enable(self, _: bytes) -> None:
        chosen = [motor for motor in self._axes if motor.limits]
        if all(m.homed for m in chosen) and not any(m.fault or m.state for m in self._axes):
            for motor in chosen:
                self._switch_on(motor, _RUNNING)

    def _aim(self, payload: bytes) -> None:
        if len(payload) % 5 or self._struck("silent_drive") or self._struck("lost_commands"):
            return
        for axis, target in struct.iter_unpack("<Bi", payload):
            motor = self._axes[axis] if axis < len(self._axes) else None
            if motor and motor.limits and motor.state == _RUNNING:
                motor.target = min(max(target, motor.limits[0]), motor.limits[1]) - motor.slip
                self._fed = self.rig.time

    def _stop(self, _: bytes) -> None:
        for motor in self._axes:
            if motor.state in (_RUNNING, _HOMING):
                motor.state, motor.target, motor.stopping_for = _STOPPING, motor.field, 0.0

    def _home(self, payload: bytes) -> None:
        if len(payload) != 1 or payload[0] >= len(self._axes):
            return
        motor = self._axes[payload[0]]
        if motor.state == _HOMING:
            self._fed = self.rig.time
        elif motor.limits and not motor.homed and not any(m.fault or m.state for m in self._axes):
            self._switch_on(motor, _HOMING)

"""The SCA actuators of a rig: which model each joint gets, and the faults that strike it."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from hw.emulators.rig import EmulatedRig, Emulator
from hw.emulators.sca.unit import COMMUNICATION, DRIVER_PROTECTION, Build, Unit
from robots import SensorSpec

# Gear ratio, full-scale A, and N m/A at the output, weakest first: QDD-EL20-36, QDD-NE30-36,
# QDD-PR60-36 and QDD Pro-NU80-100-110. A slide gets a QDD Plus-NU80-6 on a screw.
_MODELS = ((36, 2.0, 1.242), (36, 16.5, 1.2545), (36, 33.0, 2.1816), (101, 33.0, 10.1))
_SLIDE, _LEAD = (6, 33.0, 0.6), 0.02  # m a turn
_OFF_CENTRE = 0.13  # of a joint's range, from its middle to motor position 0


class ScaActuators(Emulator):
    """One actuator for each joint, with addresses from 1."""

    drives_joints = True

    def __init__(
        self, rig: EmulatedRig, joints: Sequence[int], sensors: Sequence[SensorSpec]
    ) -> None:
        super().__init__(rig, joints, sensors)
        self._can = rig.can
        self.units = {rig.spec.joints[i]: Unit(rig, i, self._build(i)) for i in joints}
        for joint, name in zip(joints, self.units, strict=True):
            for identifier in (0, joint + 1):
                self._can.listen(identifier, partial(self._deliver, name, joint + 1))
            self._can.on_bus_off[joint + 1] = partial(self._lose_bus, name)

    def _lose_bus(self, name: str) -> None:
        self.units[name].alarms |= COMMUNICATION

    def _build(self, joint: int) -> Build:
        spec = self.rig.spec
        strong = (m for m in _MODELS if m[1] * m[2] >= 0.99 * spec.max_torque[joint])
        slides = spec.prismatic[joint]
        ratio, amperes, output = _SLIDE if slides else next(strong, _MODELS[-1])
        turns = (-1) ** joint * ratio / (_LEAD if slides else math.tau)
        lower, upper = float(spec.lower[joint]), float(spec.upper[joint])
        zero = round(lower + (0.5 + _OFF_CENTRE) * (upper - lower), 4)
        return Build(ratio, amperes, output / ratio, turns, zero)

    def lab(self) -> dict[str, Any]:
        joints = {}
        for joint, (name, unit) in zip(self.joints, self.units.items(), strict=True):
            build = unit.build
            joints[name] = {
                "device": "actuators",
                "address": joint + 1,
                **self.rig.coupling(joint, build.ratio, _LEAD, build.turns, build.zero),
                "torque_constant": round(build.torque_constant, 7),
                "acknowledge": ["no_brake", "no_watchdog"],
            }
            if self.rig.mechanics.drive_lag:
                joints[name]["following_error"] = self.rig.following_window(joint)
        return {"devices": {"actuators": {"driver": "sca", "bus": "can0"}}, "joints": joints}

    def describe(self) -> str:
        def state(unit: Unit) -> str:
            if unit.alarms:
                return f"LIMP with alarm {unit.alarms:04X}"
            return "STILL POWERED" if unit.enabled else "off"

        return "; ".join(f"{name} {state(unit)}" for name, unit in self.units.items())

    def renew(self) -> None:
        for unit in self.units.values():
            unit.renew()

    def tick(self, elapsed: float) -> None:
        faults = self.rig.faults
        for name, unit in self.units.items():
            if faults.faults:
                if faults.fires("drive_fault", name):
                    unit.alarms |= DRIVER_PROTECTION
                if faults.fires("drive_reboot", name):
                    unit.reboot()
                if jump := faults.fires("encoder_jump", name):
                    unit.slip += jump.amount * unit.build.turns
                if faults.fires("unplugged", name):
                    self._can.wire.close()
            unit.tick(elapsed)

    def _deliver(self, name: str, address: int, identifier: int, data: bytes) -> None:
        faults, unit = self.rig.faults, self.units[name]
        deaf = data[:1] in (b"\x08", b"\x09", b"\x0a") and faults.active("lost_commands", name)
        # Of a broadcast, which shares its identifier with CANopen's NMT, only the handshake counts.
        if deaf or faults.active("silent_drive", name) or (identifier == 0 and data != b"\0"):
            return
        answer = unit.obey(data)
        if answer is not None:
            self._can.emit(address, data[:1] + answer)
        if len(data) > 1:
            unit.tick(0.0)

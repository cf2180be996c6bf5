"""What a drive was commissioned with, and whether that fits its joint's table."""

import math
from dataclasses import dataclass

from hw.drivers.cia402 import protocol as p
from hw.drivers.cia402.protocol import RPM, Entry
from hw.drivers.cia402.sdo import NoSuchObject, Sdo
from hw.drivers.cia402.settings import LONGEST_STOP, Joint
from robots import DeviceError, Mode


@dataclass(frozen=True)
class Commissioning:
    """A drive's units and limits, all of the motor.

    Attributes:
        counts_per_rad: Of its positions.
        steps_per_rad_s: Of its velocities.
        torque_step: One step of its torques, N m.
        torque_per_milliamp: N m/mA.
        current_limit: mA. It protects the motor: we only ever lower it, and put it back.
        speed_limit: Likewise, rpm.
        acceleration_limit: No ramp may be steeper, rpm/s.
        brake_closing: How long the drive was told that its brake takes to close, s.
        brake_opening: And to open, s.
        absolute_turns: How many turns its main sensor knows at power-on; 0 if it is incremental.
    """

    counts_per_rad: float
    steps_per_rad_s: float
    torque_step: float
    torque_per_milliamp: float
    current_limit: int
    speed_limit: int
    acceleration_limit: int
    brake_closing: float
    brake_opening: float
    absolute_turns: int

    @classmethod
    def read(cls, sdo: Sdo, joint: Joint, device_type: int) -> "Commissioning":
        """Read it from a drive, or raise `DeviceError` if its units are not known."""
        get, node = sdo.read, joint.node
        vendor = get(p.VENDOR)
        if device_type & 0xFFFF != 402 or vendor != p.MAXON:
            raise DeviceError(
                f"node {node} has profile {device_type & 0xFFFF} and vendor {vendor:X}, and only "
                "the units of a maxon EPOS4 (402, FB) are known; give it a driver of its own"
            )
        try:
            resolution = get(p.RESOLUTION)
        except NoSuchObject:
            raise DeviceError(
                f"node {node} is a maxon drive but no EPOS4. An EPOS2 or an older one has no "
                "cyclic modes; replace it, or give it a driver of its own"
            ) from None
        rated, constant, unit = get(p.RATED_TORQUE), get(p.TORQUE_CONSTANT), get(p.VELOCITY_UNIT)
        if not (resolution and rated and constant) or unit & 0xFFFFFF != p.RPM_UNIT:
            raise DeviceError(
                f"node {node} gives {resolution} counts a turn, {rated} µN m rated, "
                f"{constant} µN m/A and velocity unit {unit:08X}; commission its motor and encoder"
            )
        if p.counts_behind_gear(structure := get(p.CONTROL_STRUCTURE)):
            raise DeviceError(
                f"node {node} counts at its gear's output (control structure "
                f"{structure:08X}); put its main sensor and process value reference on the motor"
            )
        ssi = p.main_sensor_is_ssi(get(p.SENSORS), structure)
        return cls(
            counts_per_rad=resolution / math.tau,
            steps_per_rad_s=RPM / 10.0 ** int.from_bytes(bytes([unit >> 24]), signed=True),
            torque_step=rated * 1e-9,
            torque_per_milliamp=constant * 1e-9,
            current_limit=get(p.CURRENT_LIMIT),
            speed_limit=get(p.MAX_SPEED),
            acceleration_limit=max(1, get(p.MAX_ACCELERATION)),
            brake_closing=get(p.BRAKE_CLOSING) / 1000 if joint.brake else 0.0,
            brake_opening=get(p.BRAKE_OPENING) / 1000 if joint.brake else 0.0,
            absolute_turns=2 ** (get(p.SSI_BITS) >> 16 & 0xFF) if ssi else 0,
        )

    def is_absolute(self, joint: Joint) -> bool:
        """Say whether the main sensor tells all positions of the joint's range apart."""
        if joint.lower is None or joint.upper is None:
            return self.absolute_turns > 1
        return self.absolute_turns * math.tau >= (joint.upper - joint.lower) * abs(joint.scale)

    def problems(self, sdo: Sdo, joint: Joint, modes: frozenset[Mode]) -> list[str]:
        """List what keeps the drive from serving its joint in these modes."""
        return [*_equipment_problems(sdo, joint, modes), *self._limit_problems(joint, modes)]

    def _limit_problems(self, joint: Joint, modes: frozenset[Mode]) -> list[str]:
        problems, scale = [], abs(joint.scale)
        crashed = "or power-cycle the drive if a run crashed"
        if (speed := joint.max_speed) is not None:
            if (fastest := self.speed_limit / RPM / scale) < 0.99 * speed:
                problems.append(
                    f"the drive's speed limit gives {fastest:.3g} at the joint, less than "
                    f"max_speed = {speed:g}; lower max_speed, {crashed}"
                )
            fastest = p.MOST_VELOCITY / self.steps_per_rad_s / scale
            if Mode.VELOCITY in modes and fastest < 0.99 * speed:
                problems.append(
                    f"in the drive's velocity unit a target reaches {fastest:.3g} at the joint, "
                    f"less than max_speed = {speed:g}; lower max_speed, or set that unit to rpm"
                )
            if (ramp := speed * scale * RPM / self.acceleration_limit) > LONGEST_STOP:
                problems.append(
                    f"the drive's max acceleration (60C5) makes a stop from max_speed = {speed:g} "
                    f"take {ramp:.2f} s, over {LONGEST_STOP} s; raise the one, or lower the other"
                )
        if (torque := joint.max_torque) is not None:
            if (most := self.current_limit * self.torque_per_milliamp * scale) < 0.99 * torque:
                problems.append(
                    f"the drive's current limit gives {most:.3g} at the joint, less than "
                    f"max_torque = {torque:g}; lower max_torque, {crashed}"
                )
            most = p.MOST_TORQUE * self.torque_step * scale
            if Mode.TORQUE in modes and most < 0.99 * torque:
                problems.append(
                    f"the drive takes targets up to twice its rated torque, {most:.3g} at the "
                    f"joint, less than max_torque = {torque:g}; lower max_torque"
                )
        return problems


def _functions(sdo: Sdo, pins: Entry) -> set[int]:
    """Read what the digital inputs, or outputs, are used for."""
    return {sdo.read(pins._replace(sub=n + 1)) for n in range(sdo.read(pins))}


def _equipment_problems(sdo: Sdo, joint: Joint, modes: frozenset[Mode]) -> list[str]:
    problems = []
    supported = sdo.read(p.SUPPORTED_MODES)
    for mode in sorted(modes | {Mode.POSITION}):
        if not supported >> (p.CYCLIC[mode].number - 1) & 1:
            problems.append(f"the drive has no cyclic {mode} mode; update its firmware")
    gear = sdo.read(p.GEAR_NUMERATOR) / max(1, sdo.read(p.GEAR_DENOMINATOR))
    # 1:1 is also what a drive says that was never told of its gear.
    if gear != 1 and not math.isclose(gear, joint.gear_ratio, rel_tol=0.002):
        problems.append(
            f"gear_ratio = {joint.gear_ratio:g}, but the drive was commissioned with "
            f"{gear:g}:1; correct whichever is wrong"
        )
    if joint.brake and p.HOLDING_BRAKE not in _functions(sdo, p.OUTPUT_FUNCTIONS):
        problems.append("brake = true, but no output of the drive works a brake; assign one")
    if joint.homing and joint.homing.method in p.SWITCHES:
        switch, functions = p.SWITCHES[joint.homing.method]
        if not functions & _functions(sdo, p.INPUT_FUNCTIONS):
            problems.append(
                f"homing method {joint.homing.method} would run into the end stop, since no "
                f"input of the drive is a {switch}; assign one"
            )
    return problems

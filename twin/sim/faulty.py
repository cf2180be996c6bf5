"""The simulated robot with a scenario's `[[faults]]`, shown as the drivers would show them."""

import numpy as np

from robots import Cause, Command, Fault, InputError, Observation, Reading, Request
from robots.injection import KINDS, Schedule
from robots.interface import Array
from twin.sim.plant import SimPlant
from twin.sim.robot import SimRobot

_REPORTED = {
    "drive_fault": (Cause.DRIVE_FAULT, "the drive of {} reports an overcurrent"),
    "saturated_sensor": (Cause.SENSOR_FAULT, "{} is saturated"),
    "unplugged": (Cause.SENSOR_FAULT, "{} was unplugged"),
    "emergency_stop": (Cause.EMERGENCY_STOP, "the emergency stop is pressed"),
}
_SILENCING = ("silent_drive", "drive_reboot", "unplugged")


class FaultySimRobot(SimRobot):
    """Joints and sensors that fall silent keep their last reading, whose age grows."""

    def __init__(
        self, plant: SimPlant, delay: float, resolution: Array, schedule: Schedule, seed: int
    ) -> None:
        super().__init__(plant, delay, resolution)
        self._schedule = schedule
        for number, fault in enumerate(self._schedule.faults):
            if not KINDS[fault.kind].simulated:
                raise InputError(
                    f"faults[{number}].kind = '{fault.kind}' needs wires or a real clock; give "
                    "the scenario to `twin emulate` and to `twin run --backend hw`"
                )
        count = len(self.spec.joints)
        self._random = np.random.default_rng([seed, 3])
        self._slip, self._stamps = np.zeros(count), np.zeros(count)
        self._cut_off = np.zeros(count, dtype=bool)
        self._last: Observation | None = None
        self._sent: Array | None = None
        self._faults: list[Fault] = []
        self._paused = False

    def read(self) -> Observation:
        """Advance one cycle and return what the failing devices deliver."""
        true, schedule = super().read(), self._schedule
        last = self._last or true
        if self._last is not None:
            schedule.time = true.time
        self._fire()
        lost = schedule.active("lost_frames")
        self._cut_off = np.array(
            [
                any(schedule.active(kind, joint) for kind in _SILENCING)
                or bool(lost and self._random.random() < lost.amount)
                for joint in self.spec.joints
            ]
        )
        position = true.position + self._slip
        velocity = (position - last.position) / np.maximum(true.time - self._stamps, 1e-9)
        self._stamps[~self._cut_off] = true.time
        paused, self._paused = self._paused, schedule.active("pause_button") is not None
        pressed = () if paused == self._paused else (Request.RESUME if paused else Request.PAUSE,)
        self._last = Observation(
            true.time,
            np.where(self._cut_off, last.position, position),
            np.where(self._cut_off, last.velocity, velocity),
            np.where(self._cut_off, last.torque, true.torque),
            true.time - float(self._stamps.min()),
            self._sensors(true, last),
            tuple(self._faults),
            pressed,
        )
        return self._last

    def write(self, command: Command) -> None:
        """Send a command, which drives that are cut off do not hear."""
        values = command.values
        self._sent = values if self._sent is None else np.where(self._cut_off, self._sent, values)
        super().write(Command(command.mode, self._sent, command.torque_limit))

    def _fire(self) -> None:
        for index, joint in enumerate(self.spec.joints):
            if jump := self._schedule.fires("encoder_jump", joint):
                self._slip[index] += jump.amount
        for fault in self._schedule.faults:
            if fault.kind in _REPORTED and self._schedule.fires(fault.kind, fault.target):
                cause, text = _REPORTED[fault.kind]
                if fault.kind == "unplugged" and fault.target in self.spec.joints:
                    cause = Cause.BUS_FAULT
                sensor = fault.target if cause is Cause.SENSOR_FAULT else None
                self._faults.append(Fault(cause, text.format(fault.target), sensor))
        if spasm := self._schedule.fires("spasm"):
            self.plant.spasm(spasm.amount, spasm.duration)

    def _sensors(self, true: Observation, last: Observation) -> dict[str, Reading]:
        samples = self._schedule.spoil({name: r.samples for name, r in true.sensors.items()})
        readings = {}
        for sensor in self.spec.sensors:
            name, kinds = sensor.name, ("silent_sensor", "saturated_sensor", "unplugged")
            if any(self._schedule.active(kind, name) for kind in kinds):
                held = last.sensors[name]
                kept = held.samples[:0] if sensor.rate else held.samples
                readings[name] = Reading(kept, held.age + true.time - last.time)
            else:
                readings[name] = Reading(samples[name], true.sensors[name].age)
        return readings

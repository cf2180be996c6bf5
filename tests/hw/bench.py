"""A tiny plant of separate rigid joints, and a host wired to its emulated devices in lock-step."""

import math
from contextlib import ExitStack

import numpy as np

from hw.clock import LockStepClock
from hw.emulators.rig import EmulatedRig
from hw.emulators.settings import EmulatorSettings
from hw.host.preflight import bring_up
from hw.host.robot import HardwareRobot
from hw.lab import Lab
from hw.mechanics import Mechanics
from robots import Command, Mode, PlantState, RobotSpec, SensorSpec
from robots.injection import Injection
from robots.interface import WRENCH
from robots.settings import merge

EMG = SensorSpec("emg", ("emg.biceps", "emg.triceps"), ("V", "V"), 1000.0)
ANGLE = SensorSpec("angle", ("angle.elbow",), ("rad",))
START = np.array([0.2, -0.5, 0.1])
LOAD = np.array([0.0, 20.0, 150.0])
PUSH = np.array([3.0, -2.0, 12.0, 0.2, -0.1, 0.3])
MASS = np.array([1.0, 2.0, 30.0])


def toy_spec(rate=250.0, sensors=(WRENCH, EMG, ANGLE)):
    return RobotSpec(
        name="toy",
        joints=("a", "b", "leg"),
        prismatic=(False, False, True),
        modes=frozenset(Mode),
        rate=rate,
        lower=np.array([-3.0, -3.0, 0.0]),
        upper=np.array([3.0, 3.0, 0.3]),
        max_speed=np.array([2.0, 2.0, 0.2]),
        max_torque=np.array([40.0, 80.0, 600.0]),
        max_torque_rate=np.full(3, 1e4),
        sensors=sensors,
    )


def rotation(_sensor, position):
    c, s = math.cos(position[1]), math.sin(position[1])
    return np.array([[c, 0, s], [0, 1, 0], [-s, 0, c]])


MECHANICS = Mechanics(START, rotation, lambda _: LOAD)


def emg_at(index):
    return 1e-3 * np.column_stack([np.sin(0.7 * index), np.cos(0.3 * index)])


def band_at(index):
    return (index[:, None] + np.arange(8)) % 200 - 100.0


def imu_at(index):
    wobble = np.sin(index)[:, None] * ([0.05] * 6 + [0] * 4)
    return np.array([1.0, -2.0, 9.5, 0.5, -1.0, 2.0, 0.5, -0.5, 0.1, 0.7]) + wobble


def pulse_at(index):
    return 1.6 + 0.8 * np.sin(0.075 * index)[:, None]


WORN = {
    "band_forearm": band_at,
    "imu_forearm": imu_at,
    "band_upper_arm": lambda index: -band_at(index),
    "imu_upper_arm": lambda index: -imu_at(index),
    "pulse": pulse_at,
}


def all_on(device):
    """Return a bench's options for three joints on one kind of drive, and no sensors."""
    return {"spec": toy_spec(sensors=()), "devices": dict.fromkeys(("a", "b", "leg"), device)}


EVERY_DRIVE_AND_MODE = [
    *((device, mode) for device in ("cia402", "sca") for mode in Mode),
    ("stepper", Mode.POSITION),
]


class ToyPlant:
    """Each joint is a mass under a constant load."""

    def __init__(self, spec):
        self.spec = spec
        self.position, self.velocity, self.torque = START.copy(), np.zeros(3), np.zeros(3)
        self.braked = [True] * 3
        self.motors = [(Mode.TORQUE, 0.0, 0.0)] * 3
        self.clock = None
        self._steps = self._sensed = 0
        self._random = np.random.default_rng(0)

    def drive(self, joint, mode, target, torque_limit):
        self.motors[joint] = (mode, target, torque_limit)

    def brake(self, joint, closed):
        self.braked[joint] = closed

    def cue(self, time):
        self.clock = time

    def advance(self, duration):
        for _ in range(round(duration * 1000)):
            self._steps += 1
            for i, (mode, target, limit) in enumerate(self.motors):
                q, v, torque = self.position[i], self.velocity[i], target
                if mode is Mode.POSITION:
                    torque = LOAD[i] + MASS[i] * (1e4 * (target - q) - 200 * v)
                elif mode is Mode.VELOCITY:
                    torque = LOAD[i] + MASS[i] * 200 * (target - v)
                self.torque[i] = torque = max(-limit, min(limit, torque))
                v = 0.0 if self.braked[i] else v + (torque - LOAD[i]) / MASS[i] * 1e-3
                self.position[i], self.velocity[i] = q + v * 1e-3, v

    def sense(self):
        index, self._sensed = np.arange(self._sensed, self._steps), self._steps
        sensors = {
            "wrench": PUSH + self._random.normal(0, 1e-3, (1, 6)),
            "emg": emg_at(index),
            "angle": np.array([[1.25]]),
        }
        for sensor in self.spec.sensors:
            if sensor.name in WORN:
                every = round(1000 / sensor.rate)
                sensors[sensor.name] = WORN[sensor.name](index[index % every == 0] // every)
        return PlantState(self.position.copy(), self.velocity.copy(), self.torque.copy(), sensors)


class Bench(ExitStack):
    """An emulated rig, and hosts that connect to it."""

    def __init__(self, faults=(), spec=None, **emulator):
        super().__init__()
        self.spec = spec or toy_spec()
        self.faults = [Injection.parse(fault) for fault in faults]
        self.plant = ToyPlant(self.spec)
        self.rig = EmulatedRig(self.plant, EmulatorSettings(**emulator), self.faults, MECHANICS)
        self.callback(self.rig.close)
        self.clock = LockStepClock(self.rig.step_to)

    @property
    def nodes(self):
        return self.rig.emulators["cia402"].nodes

    def lab(self, changes=None):
        return Lab.parse(merge(self.rig.lab(), changes or {}))

    def robot(self, mode=Mode.TORQUE, changes=None, mechanics=MECHANICS):
        lab = self.lab(changes)
        robot = HardwareRobot(lab, self.spec, mode, mechanics, self.faults, self.clock)
        return self.enter_context(robot)

    def connect(self, mode=Mode.TORQUE, changes=None, mechanics=MECHANICS):
        robot = self.robot(mode, changes, mechanics)
        bring_up(robot, lambda *_: True)
        return robot

    def running(self, changes=None, mode=Mode.TORQUE):
        """Return an enabled robot, without the time that the checks take."""
        robot = self.robot(mode, changes)
        assert all(finding.ok for finding in robot.open())
        robot.enable(still(mode))
        return robot

    def wait(self, seconds):
        self.clock.sleep_until(self.clock.now() + seconds)


def track(robot, seconds, goal=START, limit=None):
    """Glide to a goal in position mode within the first half, and return what was seen."""
    seen, cycles = [], round(seconds * robot.spec.rate)
    for cycle in range(cycles):
        seen.append(robot.read())
        share = (1 - math.cos(math.pi * min(1, 2 * cycle / cycles))) / 2
        robot.write(Command(Mode.POSITION, START + share * (goal - START), limit))
        robot.cue(cycle / robot.spec.rate)
    return seen


def hold(robot, seconds):
    """Keep the robot where it is in its own mode, and return what was seen."""
    seen = [robot.read()]
    for cycle in range(round(seconds * robot.spec.rate)):
        robot.write(still(robot.mode, seen[0].position))
        robot.cue(cycle / robot.spec.rate)
        seen.append(robot.read())
    return seen


def still(mode, position=START):
    values = {Mode.TORQUE: LOAD, Mode.POSITION: position, Mode.VELOCITY: np.zeros(3)}
    return Command(mode, values[mode])


def first_fault(seen):
    return next((each.time, each.faults[0]) for each in seen if each.faults)


def servo(robot, seconds, goal=START):
    """Close a position loop over the wire, and return what was seen."""
    seen = []
    for cycle in range(round(seconds * robot.spec.rate)):
        now = robot.read()
        seen.append(now)
        torque = LOAD + MASS * (100 * (goal - now.position) - 20 * now.velocity)
        robot.write(Command(Mode.TORQUE, torque))
        robot.cue(cycle / robot.spec.rate)
    return seen

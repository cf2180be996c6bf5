"""Giving way to the limb while carrying its weight, in the run's command mode."""

import math

import numpy as np

from controllers import Task
from robots import Command, Mode, Observation
from robots.model import RobotModel
from twin.safety.admittance import Admittance
from twin.safety.limiter import Limiter
from twin.safety.limits import Safety
from twin.safety.load import LOADED
from twin.safety.monitor import Monitor
from twin.safety.wrenches import wrench_map

_STIFFNESS = 0.03  # of the hold's: enough to stop a drift, too little to fight
_DAMPING_PULLED = 0.55  # of the hold's; with less, a spasm throws the robot into the limb's stops
_DAMPING_COASTING = 1.2  # while the limb does not pull, so that the robot's momentum dies at once
_SLIP = 0.07  # s at top speed by which the spring's anchor trails, so it pulls nothing back
_FLOOR_DEPTH = 0.015  # m that the tool sinks before it is given the most extra support
_FLOOR_SUPPORT = 2.0  # times the limb's weight at the tool
_RETURN_SPEED = 0.5  # of a slide's top speed
_STILL = 0.002  # m/s
_CONTRADICTION_TIME = 0.06  # s for which a yield may push against the limb
_VISIBLE = 3.0  # times the error of the motors' estimate, from which they must feel a load
_CONFIRMED = 0.4  # of the sensed load, which the motors must feel at least
_PHANTOM_TIME = 0.035  # s for which a yield may follow a load that they do not feel


class Yield:
    """The law of a yield. Stiff drives follow `admittance`, and others a soft spring and damper."""

    def __init__(
        self,
        task: Task,
        model: RobotModel,
        safety: Safety,
        monitor: Monitor,
        limiter: Limiter,
        admittance: Admittance,
    ) -> None:
        spec = task.spec
        self._monitor = monitor
        self._limiter = limiter
        self._admittance = admittance
        self._rate = spec.rate
        self._weight = task.limb_weight
        self._loaded_force = LOADED * safety.max_force
        self._slides = np.isin(np.arange(len(spec.joints)), task.aligning)
        self._stiffness = np.where(self._slides, 1.0, _STIFFNESS) * model.setting("hold_stiffness")
        self._damping = model.setting("hold_damping")
        self._slip = _SLIP * spec.max_speed
        self._return_step = _RETURN_SPEED * spec.max_speed / spec.rate
        self._start = task.start.copy()
        self._pose = self._start
        self._velocity = np.zeros(len(spec.joints))
        self._floor = -math.inf
        self._least_load = math.inf
        self._pushing_for = 0.0
        self._phantom_for = 0.0

    def begin(self, seen: Observation) -> None:
        """Start from rest where the robot is."""
        self._pose = seen.position
        self._velocity = np.zeros(len(seen.position))
        self._floor = -math.inf
        self._least_load = math.inf
        self._pushing_for = 0.0
        self._phantom_for = 0.0

    def pull(self, seen: Observation) -> float:
        """Return how hard the limb pulls the robot along: 0 not at all, 1 as a loaded limb does."""
        along = 0.0
        for frame, wrench in zip(self._monitor.frames, self._monitor.wrenches.values, strict=True):
            velocity = frame.jacobian[:3] @ seen.velocity
            along += frame.rotation @ wrench[:3] @ velocity / (np.linalg.norm(velocity) + _STILL)
        return min(max(along / self._loaded_force, 0.0), 1.0)

    def by_torque(self, seen: Observation) -> Command:
        """Follow the limb, which needs no force sensor, and take slides back to their start.

            tau = g(q) + J_z^T (weight + floor) + 0.03 K (pose - q) - (1.2 - 0.65 pull) D q'

        K and D are the hold's. The floor is a one-sided spring under the tool that slips beyond
        twice the weight, so that it bears a whole limp arm and does not resist a spasm.
        """
        tool, pose = self._monitor.tool, self._pose
        trailing = pose.clip(seen.position - self._slip, seen.position + self._slip)
        returning = pose + (self._start - pose).clip(-self._return_step, self._return_step)
        self._pose = np.where(self._slides, returning, trailing)
        height = float(tool.position[2])
        self._floor = min(max(self._floor, height), height + _FLOOR_DEPTH)
        support = self._weight * (1 + _FLOOR_SUPPORT * (self._floor - height) / _FLOOR_DEPTH)
        share = _DAMPING_COASTING + self.pull(seen) * (_DAMPING_PULLED - _DAMPING_COASTING)
        spring = self._stiffness * (self._pose - seen.position)
        damper = share * self._damping * seen.velocity
        return Command(Mode.TORQUE, tool.gravity + support * tool.jacobian[2] + spring - damper)

    def by_admittance(self, mode: Mode, seen: Observation) -> Command:
        """Return the limited command of stiff drives, which the measured load has to steer."""
        pose = self._pose if mode is Mode.POSITION else seen.position
        velocity = self._admittance.velocity(seen.position, self._velocity)
        command, self._pose = self._limiter.follow(mode, velocity, pose, self._monitor.tool)
        self._velocity = (self._pose - pose) * self._rate
        return command

    def raises_load(self, seen: Observation) -> bool:
        """Tell whether the yield follows a load that the motors do not bear out.

        A sensor that is mounted backwards, or has lost its zero, shows such a load. Following it
        would drag the limb, or load it until the reading is cancelled.
        """
        monitor = self._monitor
        wrenches = monitor.wrenches
        sensed = wrenches.values.ravel() @ wrench_map(monitor.frames)
        felt = wrenches.motor_estimate(monitor.frames)
        self._least_load = min(self._least_load, monitor.load.share)
        rising = monitor.load.loaded and monitor.load.share > self._least_load
        power = sensed @ seen.velocity
        pushing = rising and power > 0 and felt @ seen.velocity < -power / 2
        self._pushing_for = self._pushing_for + 1 / self._rate if pushing else 0.0

        sensed = wrenches.in_torque_errors(sensed)
        size = math.hypot(*sensed)
        visible = monitor.load.loaded and size > _VISIBLE
        phantom = visible and wrenches.in_torque_errors(felt) @ (sensed / size) < _CONFIRMED * size
        # Counted down, not reset: the motors' estimate is noisy while the robot speeds up.
        self._phantom_for = max(0.0, self._phantom_for + (1 if phantom else -1) / self._rate)
        return self._pushing_for > _CONTRADICTION_TIME or self._phantom_for > _PHANTOM_TIME

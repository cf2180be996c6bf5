"""What the robot does while the supervisor, not the controller, is in charge.

Each reflex speaks the run's command mode, since drives cannot change mode under load.
"""

import math

import numpy as np

from controllers import Task
from robots import Command, Mode, Observation
from robots.interface import Array
from robots.model import RobotModel, ToolState
from twin.safety.pivot import PivotGuard

_SERVO_RATE = 5.0  # 1/s; velocity command per unit of position error
_YIELD_STIFFNESS = 0.03  # of the hold's: enough to stop a drift, too little to fight
_YIELD_DAMPING = 0.5  # of the hold's; with less, the robot's momentum overstretches the limb
_YIELD_SLIP = 0.07  # s at top speed by which the spring's anchor trails, so it pulls nothing back
_FLOOR_DEPTH = 0.015  # m that the tool sinks before it is given the most extra support
_FLOOR_SUPPORT = 2.0  # times the limb's weight at the tool
_RETURN_SPEED = 0.5  # of a slide's top speed


class Reflexes:
    """Holding, letting down, and a torque-controlled robot's yield. All carry the limb's weight."""

    def __init__(self, task: Task, model: RobotModel, mode: Mode, guard: PivotGuard | None) -> None:
        self._mode = mode
        self._weight = task.limb_weight
        self._stiffness = model.setting("hold_stiffness")
        self._damping = model.setting("hold_damping")
        self._slip = _YIELD_SLIP * task.spec.max_speed
        self._guard = guard
        self._slides = np.isin(np.arange(len(model.joints)), task.aligning)
        self._start = task.start.copy()
        self._return_step = _RETURN_SPEED * task.spec.max_speed / task.spec.rate
        self._floor = -math.inf

    def hold(self, pose: Array, seen: Observation, tool: ToolState, grip: float = 1.0) -> Command:
        """Stay at joint positions `pose`. In torque mode a `grip` of 0 leaves damping alone."""
        self._floor = -math.inf
        if self._mode is Mode.POSITION:
            return Command(Mode.POSITION, pose)
        error = pose - seen.position
        if self._mode is Mode.VELOCITY:
            return Command(Mode.VELOCITY, _SERVO_RATE * error)
        support = self._stiffness * error + self._weight * tool.jacobian[2]
        return Command(Mode.TORQUE, tool.gravity + grip * support - self._damping * seen.velocity)

    def between(self, origin: Array, goal: Array, share: float) -> Array:
        """Return the joint positions at a share of the way from one pose to another."""
        if self._guard:
            return self._guard.between(origin, goal, share)
        return origin + share * (goal - origin)

    def give_way(self, pose: Array, seen: Observation, tool: ToolState) -> tuple[Command, Array]:
        """Follow the limb from `pose` by torque, with no force sensor, and take slides back.

            tau = g(q) + J_z^T (weight + floor) + 0.03 K (pose - q) - 0.5 D q'

        K and D are the hold's. The floor is a one-sided spring under the tool that slips beyond
        twice the weight, so that it bears a whole limp arm and does not resist a spasm.

        Returns:
            The command, and the next pose.
        """
        trailing = pose.clip(seen.position - self._slip, seen.position + self._slip)
        returning = pose + (self._start - pose).clip(-self._return_step, self._return_step)
        pose = np.where(self._slides, returning, trailing)
        stiffness = np.where(self._slides, 1.0, _YIELD_STIFFNESS) * self._stiffness
        height = float(tool.position[2])
        self._floor = min(max(self._floor, height), height + _FLOOR_DEPTH)
        support = self._weight * (1 + _FLOOR_SUPPORT * (self._floor - height) / _FLOOR_DEPTH)
        torque = tool.gravity + support * tool.jacobian[2] + stiffness * (pose - seen.position)
        return Command(Mode.TORQUE, torque - _YIELD_DAMPING * self._damping * seen.velocity), pose


def ease(share: float) -> float:
    """Go from 0 to 1 with least jerk as `share` does. The steepest slope is 15/8."""
    share = min(max(share, 0.0), 1.0)
    return share**3 * (10 - 15 * share + 6 * share**2)

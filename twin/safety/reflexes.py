"""What the robot does while the supervisor, not the controller, is in charge.

Each reflex speaks the run's command mode, since drives cannot change mode under load.
"""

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
_GIVE = 300.0  # N s/m; how a robot with stiff drives gives way to force
_GIVE_TURNING = 20.0  # N m s/rad
_JOINT_GIVE = 0.1  # N m s/rad at each joint, which keeps a singular pose calm
_GIVE_BEYOND = 0.25  # of the force and moment limits; below, it stays put


class Reflexes:
    """Holding, yielding and letting down, all of which carry the limb's weight."""

    def __init__(
        self, task: Task, model: RobotModel, mode: Mode, max_wrench: Array, guard: PivotGuard | None
    ) -> None:
        """Take the limits on force (N) and moment (N m) as `max_wrench` (2,)."""
        self._mode, self._weight, self._period = mode, task.limb_weight, 1 / task.spec.rate
        self._stiffness = model.setting("hold_stiffness")
        self._damping = model.setting("hold_damping")
        self._slip = _YIELD_SLIP * task.spec.max_speed
        self._slack, self._guard = _GIVE_BEYOND * max_wrench, guard
        self._model, self._cuffs, self._lag = model, task.cuffs, model.description.drive_lag
        self._gives = np.array([j not in task.aligning for j in range(len(model.joints))])

    def hold(self, pose: Array, seen: Observation, tool: ToolState, grip: float = 1.0) -> Command:
        """Stay at joint positions `pose`. In torque mode a `grip` of 0 leaves damping alone."""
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
        """Follow the limb from `pose`, carrying its weight. Returns the command and next pose."""
        if self._mode is Mode.TORQUE:
            pose = pose.clip(seen.position - self._slip, seen.position + self._slip)
            spring = _YIELD_STIFFNESS * self._stiffness * (pose - seen.position)
            torque = tool.gravity + self._weight * tool.jacobian[2] + spring
            return Command(
                Mode.TORQUE, torque - _YIELD_DAMPING * self._damping * seen.velocity
            ), pose
        # Stiff drives cannot be pushed aside, so the force sensor has to steer them.
        speed = self._guard.giving_speed(seen, tool) if self._guard else self._giving_speed(seen)
        if self._mode is Mode.VELOCITY:
            return Command(Mode.VELOCITY, speed), seen.position
        pose = pose + speed * self._period
        # Led by the drives' lag, which would otherwise make the loop through the cuffs ring.
        return Command(Mode.POSITION, pose + self._lag * speed), pose

    def _giving_speed(self, seen: Observation) -> Array:
        """Return the joint velocities at which dampers at the cuffs would take the excess load."""
        damping, torque = _JOINT_GIVE * np.eye(len(seen.position)), np.zeros(len(seen.position))
        cuffs = self._cuffs
        for cuff in cuffs:
            rotation, whole = self._model.link_motion(seen.position, cuff.link)
            measured, reading = np.zeros(6), seen.sensors[cuff.sensor].samples[0]
            measured[: len(reading)] = reading
            wrench = measured.reshape(2, 3) @ rotation.T
            # The limb may carry any part of its own weight.
            wrench[0, 2] -= min(max(wrench[0, 2], -cuff.weight), 0.0)
            size = np.linalg.norm(wrench, axis=1)
            beyond = np.maximum(size - self._slack, 0) / np.maximum(size, 1e-9)
            jacobian = whole * self._gives
            torque += (wrench * beyond[:, None]).ravel() @ jacobian
            damping += jacobian.T * np.repeat([_GIVE, _GIVE_TURNING], 3) @ jacobian / len(cuffs)
        return np.linalg.solve(damping, torque).astype(float)


def ease(share: float) -> float:
    """Go from 0 to 1 with least jerk as `share` does. The steepest slope is 15/8."""
    share = min(max(share, 0.0), 1.0)
    return share**3 * (10 - 15 * share + 6 * share**2)

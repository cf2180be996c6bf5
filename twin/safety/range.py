"""Keeping the patient's joints within their allowed range."""

import math

import numpy as np
from numba import njit

from controllers import Task
from controllers.blocks import low_pass
from robots import Cause, Fault, Observation
from robots.interface import Array
from robots.model import RobotModel, ToolState
from twin.safety.limb import LimbRange
from twin.safety.limits import STOPPING_TIME
from twin.safety.posture import Posture

_TOLERANCE = math.radians(1.5)  # beyond the range, at which the robot stops
_OVERRUN = math.radians(3.0)  # beyond it, at which a moving joint must have come to rest
_RATE_TIME = 0.03  # s over which that speed is smoothed
_BARRIER = math.radians(2.0)  # inside the range, from where a torque-controlled robot pushes back
_BARRIER_STIFFNESS = 1000.0  # N/m at the tool
_APPROACH_RATE = 7.0  # 1/s
_THROWN = 10.0  # rad/s^2 beyond the barrier's bound
_THROWN_TIME = 0.1  # s
_MASS_CYCLES = 25  # between updates of the mass matrix
_SHORTEST_LEVER = 0.15  # m; a force at the tool cannot hold a joint with less


class RangeGuard:
    """Judges the estimated angles. A cuff's stiffness is assumed, so a rigid one is judged too.

    Attributes:
        restricted: Whether the range is shorter than a healthy one. Commands are changed only at
            such an end, since at a healthy end the ligaments stop a joint within a few degrees.
    """

    def __init__(self, task: Task, model: RobotModel, limits: LimbRange, posture: Posture) -> None:
        rate = task.spec.rate
        self._model = model
        self._own_ends = limits.inner(0.0)
        self._barrier = limits.inner(_BARRIER)
        self.restricted = bool(np.isfinite(self._own_ends).any())
        # A tool that turns about the joint gives that joint's angles exactly.
        self._rigid_tolerance = 0.0 if task.pivot else _TOLERANCE
        self._inverse_mass = np.zeros((0, 0))
        self._cycles = 0
        self._thrown = -1  # the joint for which `restrain` cut most of the last command
        self._thrown_for = 0.0
        self._range = limits
        self._posture = posture
        self._rate = rate
        self._before = np.full(len(limits.joints), np.nan)
        self._speeds = np.zeros(len(limits.joints))

    def check(self, cycles: int = 1) -> Fault | None:
        """Return the joint that is beyond its range, or cannot stop before it is.

        `cycles` have passed since the last call.
        """
        rate = self._rate / cycles
        posture = self._posture
        joint, angle = _judge(
            posture.angles,
            posture.rigid_angles,
            self._range.allowed,
            self._before,
            self._speeds,
            rate,
            1 / (1 + _RATE_TIME * rate),
            self._rigid_tolerance,
        )
        self._thrown_for = self._thrown_for + 1 / self._rate if self._thrown >= 0 else 0.0
        if joint >= 0:
            low, high = self._range.allowed[:, joint]
            where = "too fast to stop within" if low <= angle <= high else "outside"
        elif self._thrown_for > _THROWN_TIME:
            joint = self._thrown
            angle = posture.angles[joint]
            where = "and the controller drives it hard towards the end of"
        self._thrown = -1
        if joint < 0:
            return None
        detail = f"the patient's {self._range.joints[joint]} is at {math.degrees(angle):.1f} deg"
        return Fault(Cause.POSITION_LIMIT, f"{detail}, {where} {self._range.describe(joint)}")

    def restrain(self, torque: Array, seen: Observation, tool: ToolState, wrench: Array) -> Array:
        """Cut a controller's torques (n,) that would throw a joint of the limb at its range's end.

        A robot at full speed needs more room to stop than a short range has. So each joint's
        acceleration is bounded by a control barrier function (Ames and others 2019),

            angle'' <= w^2 (end + overrun - angle) - 2 w angle',

        and `check` stops a controller that keeps needing it. `wrench` (6,) is the tool's.
        """
        if not self._cycles % _MASS_CYCLES:
            self._inverse_mass = self._model.inverse_mass(seen.position)
        self._cycles += 1
        torque, self._thrown = _restrain(
            torque,
            tool.gravity,
            tool.jacobian,
            tool.rotation @ wrench[:3],
            self._inverse_mass,
            self._posture.levers,
            self._own_ends - self._posture.angles,
            seen.velocity,
        )
        return torque

    def push(self, tool: ToolState) -> Array | float:
        """Return robot torques (n,) that push the limb's joints back from their range's ends."""
        angles = self._posture.angles
        depth = angles - np.minimum(np.maximum(angles, self._barrier[0]), self._barrier[1])
        if not depth.any():
            return 0.0
        levers = self._posture.levers.T
        usable = np.linalg.norm(levers, axis=0) > _SHORTEST_LEVER
        most = _BARRIER + _TOLERANCE
        return (
            -_BARRIER_STIFFNESS * (levers @ (usable * depth.clip(-most, most))) @ tool.jacobian[:3]
        )


@njit(cache=True)
def _judge(
    angles: Array,
    rigid_angles: Array,
    allowed: Array,
    before: Array,
    speeds: Array,
    rate: float,
    smoothing: float,
    rigid_tolerance: float,
) -> tuple[int, float]:
    """Return a joint at fault (or -1), and its angle."""
    culprit = -1
    found = 0.0
    for j in range(len(angles)):
        low = allowed[0, j]
        high = allowed[1, j]
        if math.isfinite(before[j]):
            speeds[j] = low_pass(speeds[j], (rigid_angles[j] - before[j]) * rate, smoothing)
        before[j] = rigid_angles[j]
        for angle, tolerance in ((rigid_angles[j], rigid_tolerance), (angles[j], _TOLERANCE)):
            at_rest = angle + STOPPING_TIME * speeds[j]
            if not low - tolerance <= angle <= high + tolerance:
                return j, angle
            if not low - _OVERRUN <= at_rest <= high + _OVERRUN:
                culprit = j
                found = angle
    return culprit, found


@njit(cache=True)
def _restrain(
    wanted: Array,
    gravity: Array,
    jacobian: Array,
    force: Array,
    inverse_mass: Array,
    levers: Array,
    room: Array,
    velocity: Array,
) -> tuple[Array, int]:
    """Apply `RangeGuard.restrain`. `room` (2, joints) is the way to each end of the range, rad."""
    count = len(wanted)
    torque = wanted.copy()
    thrown = -1
    along = np.empty(count)  # the limb joint's speed for each of the robot's
    for j in range(len(levers)):
        square = levers[j, 0] ** 2 + levers[j, 1] ** 2 + levers[j, 2] ** 2
        if square < _SHORTEST_LEVER**2:
            continue
        along[:] = 0.0
        for i in range(count):
            for axis in range(3):
                along[i] += levers[j, axis] * jacobian[axis, i] / square
        own = 0.0  # the acceleration that the command causes
        others = 0.0  # and that of the limb's own force
        mobility = 0.0
        speed = 0.0
        for i in range(count):
            response = 0.0
            for k in range(count):
                response += along[k] * inverse_mass[k, i]
            own += response * (torque[i] - gravity[i])
            for axis in range(3):
                others += response * jacobian[axis, i] * force[axis]
            mobility += response * along[i]
            speed += along[i] * velocity[i]
        least = _APPROACH_RATE * (_APPROACH_RATE * (room[0, j] - _OVERRUN) - 2 * speed)
        most = _APPROACH_RATE * (_APPROACH_RATE * (room[1, j] + _OVERRUN) - 2 * speed)
        excess = own + others - min(max(own + others, least), most)
        if excess == 0.0 or mobility <= 0.0:
            continue
        # The command shrinks as a whole, or the robot's other joints would still gather speed.
        cut = min(excess / own, 1.0) if excess * own > 0 else 0.0
        if cut > 0.5 and cut * abs(own) > _THROWN:
            thrown = j
        for i in range(count):
            torque[i] -= cut * (torque[i] - gravity[i]) + along[i] * (excess - cut * own) / mobility
    return torque, thrown

"""How a robot with stiff drives gives way: admittance control in the limb's own joints.

The cuffs' wrenches W split in two. One part turns the limb's joints, with torque tau = J_l^T W. The
rest, W_i, goes through the bones, as when a slide has drifted or the robot pulls on a straight arm:

    limb:      theta' = (J_l^T B J_l)^-1 dead_band(tau - weight),  within the allowed range
    internal:  v_i = B_i^-1 dead_band(W_i),  with W_i = W - B J_l (J_l^T B J_l)^-1 tau
    robot:     q' = J_r^+ (J_l theta' + v_i)

J_l and J_r take the limb's and the robot's joint velocities to the cuffs'. The first term follows a
spasm. The second moves no joint of the limb, so it unloads a limp arm without dropping it.
Slides also go back to their start in that way.
"""

import numpy as np

from controllers import Task
from controllers.blocks import dead_band
from robots.interface import Array
from robots.model import RobotModel
from twin.safety.limb import LimbModel
from twin.safety.limiter import SPEED_MARGIN
from twin.safety.limits import Safety, command_range
from twin.safety.monitor import Monitor
from twin.safety.zones import KeepOut

# Damping is a cuff's stiffness times these. With less, the loop through the cuff rings.
_LIMB_TIME = 0.04  # s
_INTERNAL_TIME = 0.15  # s
_LEAST_TURNING = 4.0  # N m s/rad
_JOINT_DAMPING = 0.1  # N m s/rad at each joint, which keeps a singular pose calm
_LIMB_DEAD_BAND = 0.25  # of the limits
_INTERNAL_DEAD_BAND = 0.15
_RETURN_LOAD = 0.4  # of the limits; the most internal load that taking slides back may cause
_RETURN_RATE = 3.0  # 1/s
_BRAKING_TIME = 0.15  # s in which a joint may use up the room that is left
_EFFORT = 0.35  # of a joint's top torque, for speeding up and slowing down
_SOFTENING = 0.4
_LEAST_GAIN = 0.1
_RANGE_MARGIN = 0.02  # rad


class Admittance:
    """Turns the load on the limb into joint velocities that relieve it.

    Attributes:
        idle: Whether the last load was the limb's own weight, within the dead bands.
    """

    def __init__(
        self,
        task: Task,
        model: RobotModel,
        limb: LimbModel,
        safety: Safety,
        zones: KeepOut,
        monitor: Monitor,
    ) -> None:
        self._model = model
        self._zones = zones
        self._rate = task.spec.rate
        self._horizon = max(_BRAKING_TIME, model.description.drive_lag) / SPEED_MARGIN
        # Drives that lag smooth a step in velocity themselves.
        self._top_torque = None if model.description.drive_lag else _EFFORT * task.spec.max_torque
        self._gain = 1.0
        self.idle = False
        self._start = task.start.copy()
        self._monitor = monitor
        self._range = limb.range.allowed + np.array([[_RANGE_MARGIN], [-_RANGE_MARGIN]])
        self._stroke = command_range(task.spec, safety)
        self._pivots = task.pivot is not None
        self._top_speed = SPEED_MARGIN * safety.speed_share * task.spec.max_speed
        self._follows = ~np.isin(np.arange(len(task.start)), task.aligning)
        damping = []
        for cuff in limb.cuffs:
            turning = sum(cuff.alignment) - np.array(cuff.alignment)
            damping += [_LIMB_TIME * cuff.stiffness] * 3
            damping += list(np.maximum(_LIMB_TIME * turning, _LEAST_TURNING * (turning > 0)))
        self._damping = np.array(damping)[:, None]

    def velocity(self, position: Array, previous: Array) -> Array:
        """Return the joint velocities (n,) at joint positions (n,), given the last ones sent."""
        monitor = self._monitor
        posture = monitor.posture
        wrench = monitor.wrenches.values.ravel()
        robot = self._in_cuff_frames(np.array([frame.jacobian for frame in monitor.frames]))
        limb = self._in_cuff_frames(posture.jacobian())
        resistance = self._damping * limb
        mobility = self._mobility(limb)

        torque = wrench @ limb
        # The limb may carry any part of its own weight.
        weight = posture.weight_torque
        turning = mobility @ dead_band(torque, np.minimum(weight, 0), np.maximum(weight, 0))
        turning *= self._beyond(resistance @ turning, _LIMB_DEAD_BAND)
        self.idle = not turning.any()
        low, high = (self._range - posture.angles) / _BRAKING_TIME
        turning = _bounded(
            turning, np.linalg.inv(mobility).astype(float), np.minimum(low, 0), np.maximum(high, 0)
        )
        mobility_of = self._mobility(robot * self._follows)
        following = mobility_of @ (resistance @ turning @ robot * self._follows) * self._gain
        for approach, room in self._zones.approaches(position):
            # Along a zone, since stopping at it would make the robot rigid.
            way = mobility_of @ (approach * self._follows)
            excess = approach @ following - room / self._horizon
            following -= way * max(float(excess), 0.0) / max(float(approach @ way), 1e-9)

        internal = wrench - resistance @ mobility @ torque
        returning = self._returning(robot, mobility_of, internal, position)
        internal *= self._beyond(internal, _INTERNAL_DEAD_BAND) * _LIMB_TIME / _INTERNAL_TIME
        self.idle &= not internal.any()
        unloading = self._mobility(robot) @ (internal @ robot) * self._gain + returning
        # Slowed by itself, so that a slow slide does not hold back the joints that follow.
        velocity = following + unloading / max(1.0, np.abs(unloading / self._top_speed).max())
        if self._pivots:
            velocity = self._within_stroke(velocity, position)
        if self._top_torque is not None:
            change = velocity - previous
            torque = self._model.inertial_torque(position, 0 * change, change * self._rate)
            velocity -= change * (1 - 1 / max(1.0, np.abs(torque / self._top_torque).max()))
        return velocity

    def soften(self) -> bool:
        """Raise the damping of a yield that oscillates. Tell whether any more can be added."""
        self._gain *= _SOFTENING
        return self._gain > _LEAST_GAIN

    def _returning(self, robot: Array, mobility: Array, internal: Array, position: Array) -> Array:
        """Return velocities (n,) that take the slides back, while the others keep the cuffs still.

        Where that would raise the internal load, it fades out as that load grows.
        """
        slides = _RETURN_RATE * (self._start - position) * ~self._follows
        velocity = slides - mobility @ (robot @ slides @ (self._damping * robot) * self._follows)
        if internal @ robot @ velocity >= 0:
            return velocity
        share = self._monitor.load.share_of(internal.reshape(-1, 6))
        return velocity * max(0.0, 1 - share / _RETURN_LOAD)

    def _in_cuff_frames(self, jacobians: Array) -> Array:
        """Restate Jacobians (c, 6, n) of the base frame in each cuff's own, as (6 c, n)."""
        rotations = np.array([frame.rotation.T for frame in self._monitor.frames])[:, None]
        count = jacobians.shape[-1]
        return (rotations @ jacobians.reshape(-1, 2, 3, count)).reshape(-1, count)

    def _beyond(self, wrench: Array, threshold: float) -> float:
        """Return the share of the cuffs' wrenches (6 c,) that lies beyond a dead band."""
        return 1 - threshold / max(self._monitor.load.share_of(wrench.reshape(-1, 6)), threshold)

    def _mobility(self, jacobian: Array) -> Array:
        """Return the map (n, n) from joint torques to the velocities that the dampers allow."""
        damping = jacobian.T @ (self._damping * jacobian)
        damping += _JOINT_DAMPING * np.eye(len(damping))
        return np.linalg.inv(damping).astype(float)

    def _within_stroke(self, velocity: Array, position: Array) -> Array:
        """Slow all legs together: one that stopped alone would take the tool off the pivot."""
        lower, upper = self._stroke
        room = np.where(velocity > 0, upper - position, position - lower)
        needed = np.maximum(_BRAKING_TIME * np.abs(velocity), 1e-12)
        return velocity * (room / needed).clip(0, 1).min()


def _bounded(wanted: Array, damping: Array, low: Array, high: Array) -> Array:
    """Return joint velocities (n,) within bounds. Free joints make up for those at a bound."""
    velocity = wanted.copy()
    free = np.ones(len(wanted), dtype=bool)
    while (beyond := (velocity < low) | (velocity > high)).any():
        velocity = velocity.clip(low, high)
        free &= ~beyond
        missing = damping[np.ix_(free, ~free)] @ (wanted - velocity)[~free]
        velocity[free] = wanted[free] + np.linalg.solve(damping[np.ix_(free, free)], missing)
    return velocity

"""What all setups that hold an arm share: its kinematics in the robot's base frame."""

from abc import abstractmethod

import numpy as np
import pinocchio as pin

from controllers import Task
from controllers.blocks import damped_least_squares
from human_models import Limb
from robots.arm_map import ARM_ANGLES
from robots.interface import Array
from twin.setups.sensors import SensorSetup

ELBOW = ARM_ANGLES.index("elbow")

# A point within reach is found to a tenth of a millimetre, with the elbow doing the work.
_JOINT_EASE = np.array([0.05, 0.05, 0.05, 1.0, 0.001])
_ASIDE = np.array([0.3 * (name == "shoulder_abduction") for name in ARM_ANGLES])  # rad


class ArmKinematics:
    """The patient's arm where a setup puts it. Points are in the robot's base frame, m.

    Attributes:
        shoulder: The pose of the limb's base frame.
        home: The pose (5,) in which the setup expects the arm, rad.
        elbow: The elbow's centre in that pose, (3,).
        flexion_axis: The unit vector about which the elbow then flexes, (3,).
        span: The lowest and highest angles (2, 5) that `reach` may use, rad.
        ease: How readily `reach` moves each joint, (5,); 0 for never.
        elbow_height: The height at which a support keeps the elbow in `reach`, if one does.
        elbow_stays: Whether the elbow lies on something, and is taken to stay at `elbow`.
    """

    def __init__(self, limb: Limb, shoulder: pin.SE3, home: Array) -> None:
        self.shoulder = shoulder
        self.home = home
        self.span = np.array([limb.lower, limb.upper])
        self.ease = _JOINT_EASE
        self.elbow_height: float | None = None
        self.elbow_stays = False
        self._model = pin.buildModelFromXML(limb.urdf())
        joint, point = limb.landmarks["palm"]
        placement = pin.SE3(np.eye(3), np.array(point, dtype=float))
        self._palm = self._model.addFrame(pin.Frame("grip", joint + 1, placement, pin.OP_FRAME))
        self._data = self._model.createData()
        self.elbow = self.elbow_at(home)
        self.flexion_axis = self.flexion_axis_at(home)

    def palm(self, angles: Array) -> Array:
        """Return the palm's position (3,), for the limb's joint angles (5,)."""
        pin.framesForwardKinematics(self._model, self._data, angles)
        return self.shoulder.act(self._data.oMf[self._palm].translation)

    def elbow_at(self, angles: Array) -> Array:
        """Return the elbow's centre (3,), for the limb's joint angles (5,)."""
        pin.forwardKinematics(self._model, self._data, angles)
        return self.shoulder.act(self._data.oMi[ELBOW + 1].translation)

    def flexion_axis_at(self, angles: Array) -> Array:
        """Return the unit vector (3,) about which the elbow flexes, for joint angles (5,)."""
        hinge = pin.computeJointJacobian(self._model, self._data, angles, ELBOW + 1)[3:, ELBOW]
        return self.shoulder.rotation @ self._data.oMi[ELBOW + 1].rotation @ hinge

    def flexed(self, angle: float) -> Array:
        """Return the home pose (5,) with the elbow at `angle`, rad."""
        return np.where(np.arange(len(self.home)) == ELBOW, angle, self.home)

    def arc(self, angles: Array) -> Array:
        """Return the palm's positions (k, 3) for elbow angles (k,), the upper arm at home."""
        forearm, raised = self._forearm()
        return self.elbow + np.outer(np.cos(angles), forearm) + np.outer(np.sin(angles), raised)

    def pointing_at(self, point: Array) -> Array:
        """Return the joint angles with which the elbow alone brings the palm nearest `point`."""
        forearm, raised = self._forearm()
        lever = point - self.elbow
        return self.flexed(float(np.arctan2(lever @ raised, lever @ forearm)))

    def guess(self, point: Array) -> Array:
        """Return joint angles (5,) from which `reach` finds a point (3,) anywhere around."""
        if self.home.any():
            return self.home
        # An arm that lies straight along the trunk is a saddle for the search.
        return self.pointing_at(point) + _ASIDE

    def reach(self, point: Array, guess: Array, steps: int = 100) -> Array | None:
        """Return joint angles near `guess` that put the palm at `point`, or None if none do."""
        lower, upper = self.span
        angles = guess.clip(lower, upper)
        for _ in range(steps):
            error, jacobian = self._miss(point, angles)
            if np.abs(error).max() < 1e-4:
                return angles
            ease = self.ease
            for _ in range(2):  # the second time without the joints that press on a limit
                step = damped_least_squares(jacobian, error, 1e-7, ease)
                ease = ease * ~np.where(step < 0, angles <= lower, angles >= upper)
            angles += step * min(1.0, 0.2 / np.abs(step).max(initial=1e-12))
            angles = angles.clip(lower, upper)
        return None

    def hand_load(self) -> float:
        """Return the upward force at the palm that carries the level forearm, N."""
        if self.elbow_height is not None:
            return 0.0  # The support carries it.
        self._model.gravity.linear = np.array([-9.81, 0.0, 0.0])
        torque = pin.computeGeneralizedGravity(self._model, self._data, 0 * self.home)[ELBOW]
        return float(torque / np.linalg.norm(self._forearm()[0]))

    def _forearm(self) -> tuple[Array, Array]:
        """Return the way from the elbow to the palm (3,), with the elbow straight and square."""
        forearm = self.palm(self.flexed(0.0)) - self.elbow
        return forearm, np.cross(self.flexion_axis, forearm)

    def _miss(self, point: Array, angles: Array) -> tuple[Array, Array]:
        """Return the error in the limb's base frame, and its Jacobian: of palm, then of elbow."""
        model, data, aligned = self._model, self._data, pin.LOCAL_WORLD_ALIGNED
        error = self.shoulder.rotation.T @ (point - self.palm(angles))
        jacobian = pin.computeFrameJacobian(model, data, angles, self._palm, aligned)[:3]
        if self.elbow_height is None:
            return error, jacobian
        pin.computeJointJacobians(model, data, angles)
        rise = self.shoulder.rotation[2] @ pin.getJointJacobian(model, data, ELBOW + 1, aligned)[:3]
        drop = self.elbow_height - self.elbow_at(angles)[2]
        return np.append(error, drop), np.vstack([jacobian, rise])


class ArmSetup(SensorSetup):
    """A setup that holds an arm, so that an exercise may be a path of the hand.

    Attributes:
        arm: The arm's kinematics.
    """

    arm: ArmKinematics

    def start_with_hand(self, point: Array, pose: Array, path: Array | None = None) -> Task:
        """Call `start_at` for a `pose` (5,) with the palm at `point` (3,) of a `path` (k, 3), m."""
        return self.start_at(pose)

    @abstractmethod
    def check_hand(self, points: Array, poses: Array, key: str) -> None:
        """Refuse a path of the palm (k, 3), with its poses (m, 5), that the setting `key` gives."""

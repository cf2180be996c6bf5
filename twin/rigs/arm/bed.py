"""The patient on the bed: the arm's kinematics, and the zones and props around it."""

import numpy as np
import pinocchio as pin

from human_models import Limb
from robots.arm_map import ARM_ANGLES
from robots.interface import Array
from twin.rigs.arm.settings import ArmScenario
from twin.rigs.figure import (
    CLOTHES,
    HALF_WIDTH,
    HEAD_RADIUS,
    SKIN,
    TRUNK_RADIUS,
    Figure,
    body_zones,
)
from twin.safety.limits import Zone
from twin.sim.scene import Prop

ELBOW = ARM_ANGLES.index("elbow")
_ARM_RADIUS = 0.045  # m from the elbow's centre down to the mattress
SUPINE_GRAVITY = (-9.81, 0.0, 0.0)  # m/s^2 in the trunk's frame

# A point within reach is found to a tenth of a millimetre, with the elbow doing the work.
_JOINT_EASE = np.array([0.05, 0.05, 0.05, 1.0, 0.001])
_SHEET, _STEEL = (0.92, 0.94, 0.96, 1.0), (0.5, 0.53, 0.57, 1.0)


class Bed:
    """Places the patient in the robot's base frame.

    Attributes:
        shoulder: The pose of the limb's base frame.
        elbow: The elbow's centre while the upper arm lies on the bed, (3,), m.
        flexion_axis: The unit vector about which the elbow flexes, (3,).
        level: Height of the mattress, m.
    """

    def __init__(self, scenario: ArmScenario, limb: Limb) -> None:
        self._height = scenario.patient.height
        self._headward = 1.0 if scenario.patient.side == "right" else -1.0
        # The bed stops the shoulder from extending.
        self._lower, self._upper = np.append(0.0, limb.lower[1:]), limb.upper
        self._model = pin.buildModelFromXML(limb.urdf())
        joint, point = limb.landmarks["palm"]
        placement = pin.SE3(np.eye(3), np.array(point, dtype=float))
        self._palm = self._model.addFrame(pin.Frame("grip", joint + 1, placement, pin.OP_FRAME))
        self._data = self._model.createData()

        # The trunk's x (anterior) points up, and its z (cranial) to the head of the bed.
        sign = self._headward
        base_from_trunk = np.array([[0, sign, 0], [0, 0, sign], [1, 0, 0]], dtype=float)
        pin.forwardKinematics(self._model, self._data, np.zeros(self._model.nq))
        upper_arm = base_from_trunk @ self._data.oMi[ELBOW + 1].translation
        self.elbow = np.array(scenario.layout.elbow) * [1, sign, 1]
        self.shoulder = pin.SE3(base_from_trunk, self.elbow - upper_arm)
        self.flexion_axis = np.array([-sign, 0.0, 0.0])
        self.level = float(self.elbow[2] - _ARM_RADIUS)
        self._model.gravity.linear = np.array(SUPINE_GRAVITY)
        self._forearm = self.palm(self.flexed(0.0)) - self.elbow
        self._raised = np.cross(self.flexion_axis, self._forearm)

    def palm(self, angles: Array) -> Array:
        """Return the palm's position (3,) in m, for the limb's joint angles (5,)."""
        pin.framesForwardKinematics(self._model, self._data, angles)
        return self.shoulder.act(self._data.oMf[self._palm].translation)

    def flexed(self, angle: float) -> Array:
        """Return the limb's joint angles (5,), the upper arm on the bed, the elbow at `angle`."""
        return np.eye(self._model.nq)[ELBOW] * angle

    def arc(self, angles: Array) -> Array:
        """Return the palm's positions (k, 3) for elbow angles (k,), the upper arm on the bed."""
        return (
            self.elbow
            + np.outer(np.cos(angles), self._forearm)
            + np.outer(np.sin(angles), self._raised)
        )

    def pointing_at(self, point: Array) -> Array:
        """Return the joint angles with which the elbow alone brings the palm nearest `point`."""
        lever = point - self.elbow
        return self.flexed(np.arctan2(lever @ self._raised, lever @ self._forearm))

    def reach(self, point: Array, guess: Array) -> Array | None:
        """Return joint angles near `guess` that put the palm at `point`, or None if none do."""
        angles, aligned = guess.clip(self._lower, self._upper), pin.LOCAL_WORLD_ALIGNED
        for _ in range(100):
            error = self.shoulder.rotation.T @ (point - self.palm(angles))
            if np.abs(error).max() < 1e-4:
                return angles
            jacobian = pin.computeFrameJacobian(
                self._model, self._data, angles, self._palm, aligned
            )
            ease = _JOINT_EASE
            for _ in range(2):  # the second time without the joints that press on a limit
                eased = jacobian[:3] * ease
                step = eased.T @ np.linalg.solve(eased @ jacobian[:3].T + 1e-7 * np.eye(3), error)
                ease = ease * ~np.where(step < 0, angles <= self._lower, angles >= self._upper)
            angles += step * min(1.0, 0.2 / np.abs(step).max(initial=1e-12))
            angles = angles.clip(self._lower, self._upper)
        return None

    def hand_load(self) -> float:
        """Return the upward force at the palm that carries the forearm, N."""
        torque = pin.computeGeneralizedGravity(self._model, self._data, self.flexed(0.0))[ELBOW]
        return float(torque / np.linalg.norm(self._forearm))

    def zones(self) -> list[Zone]:
        """Return the keep-out zones. Sizes are assumed shares of the patient's height."""
        head, _, trunk, *_, mattress = self._parts()
        return [
            *body_zones(head, trunk, 0.05),
            # Inset and rounded, so that there is still a way out of it just under the surface.
            Zone("bed", mattress.low + 0.05, mattress.high - 0.05, 0.05),
        ]

    def props(self) -> tuple[Prop, ...]:
        """Return the body, the bed and the robot's stand."""
        *body, mattress = self._parts()
        (x0, y0, z0), (x1, y1, _), floor = mattress.low, mattress.high, self.level - 0.6
        legs = [
            Prop(np.array([x, y, floor]), np.array([x + 0.04, y + 0.04, z0]), 0.0, _STEEL)
            for x in (x0 + 0.03, x1 - 0.07)
            for y in (y0 + 0.1, y1 - 0.14)
        ]
        stand = Prop(np.array([-0.12, -0.12, floor]), np.array([0.12, 0.12, 0.0]), 0.0, _STEEL)
        return (*body, mattress, *legs, stand)

    def _parts(self) -> list[Prop]:
        """Return the head, the shoulders, the trunk, the other limbs, and last the mattress."""
        # From the shoulder: across the bed, towards the head, and up.
        part = Figure(self.shoulder.translation, self._height, self._headward).part
        mid, drop = HALF_WIDTH, -_ARM_RADIUS / self._height
        return [
            part((mid, 0.11, 0.035), (mid, 0.11, 0.035), HEAD_RADIUS, SKIN),
            part((0.02, 0.0, 0.008), (2 * mid - 0.02, 0.0, 0.008), 0.032, CLOTHES),
            part((mid, -0.035, 0.02), (mid, -0.27, 0.02), TRUNK_RADIUS, CLOTHES),
            part((mid - 0.036, -0.33, 0.008), (mid - 0.036, -0.78, 0.008), 0.033, CLOTHES),
            part((mid + 0.036, -0.33, 0.008), (mid + 0.036, -0.78, 0.008), 0.033, CLOTHES),
            part((2 * mid, 0.0, 0.0), (2 * mid, -0.36, 0.0), 0.023, SKIN),
            part((-0.06, -0.88, drop - 0.09), (2 * mid + 0.06, 0.23, drop), 0.0, _SHEET),
        ]

"""The patient lies on a bed, with the treated arm nearest the robot (Li et al. 2023)."""

import numpy as np
import pinocchio as pin

from human_models import Arm
from robots.interface import Array
from twin.setups.arm import ArmKinematics
from twin.setups.body import (
    CLOTHES,
    HALF_WIDTH,
    HEAD_RADIUS,
    SKIN,
    STEEL,
    TRUNK_RADIUS,
    Figure,
    body_zones,
    surface_zone,
)
from twin.setups.end_effector import EndEffectorSetup, Point
from twin.sim.scene import Prop, Rest

_ARM_RADIUS = 0.045  # m from the elbow's centre down to the mattress
_SHEET = (0.92, 0.94, 0.96, 1.0)


class SupineArm(EndEffectorSetup):
    """The upper arm lies on the mattress.

    Attributes:
        level: Height of the mattress, m.
    """

    class Settings(EndEffectorSetup.Settings):
        """Where the patient lies: on the back, along y, with the treated arm nearest the robot."""

        elbow: Point = (0.45, 0.1, -0.08)
        """The elbow of a right arm, whose hand points to -y, m. A left arm mirrors y."""

    gravity = (-9.81, 0.0, 0.0)
    # The tool's z axis points across the bed, at the back of the hand.
    facing = np.array([[0.0, 0, 1], [0, 1, 0], [-1, 0, 0]])
    placement = "layout.elbow"
    layout: Settings

    def place(self, limb: Arm) -> ArmKinematics:
        """Lay the patient down with the elbow at `layout.elbow`."""
        # The trunk's x (anterior) points up, and its z (cranial) to the head of the bed.
        base_from_trunk = np.array([[0, self.side, 0], [0, 0, self.side], [1, 0, 0]], dtype=float)
        home = np.zeros(len(limb.joints))
        upper_arm = ArmKinematics(limb, pin.SE3.Identity(), home).elbow
        elbow = np.array(self.layout.elbow) * [1, self.side, 1]
        self._shoulder = elbow - base_from_trunk @ upper_arm
        arm = ArmKinematics(limb, pin.SE3(base_from_trunk, self._shoulder), home)
        arm.elbow = elbow  # to the last digit
        arm.elbow_stays = True
        arm.span[0, 0] = 0.0  # The bed stops the shoulder from extending.
        self.level = float(elbow[2] - _ARM_RADIUS)
        self.rests = (Rest("elbow", float(elbow[2])), Rest("wrist", self.level + 0.025))
        head, _, trunk, *_, mattress = self._parts()
        self.zones = [*body_zones(head, trunk, 0.05), surface_zone("bed", mattress)]
        return arm

    def surroundings(self) -> tuple[tuple[Prop, ...], Array, Array]:
        """Return the body, the bed and the robot's stand, seen from beside the robot."""
        *body, mattress = self._parts()
        (x0, y0, z0), (x1, y1, _), floor = mattress.low, mattress.high, self.level - 0.6
        legs = [
            Prop(np.array([x, y, floor]), np.array([x + 0.04, y + 0.04, z0]), 0.0, STEEL)
            for x in (x0 + 0.03, x1 - 0.07)
            for y in (y0 + 0.1, y1 - 0.14)
        ]
        foot = np.array([-0.12, -0.12, min(floor, -0.05)])
        stand = Prop(foot, np.array([0.12, 0.12, 0.0]), 0.0, STEEL)
        focus = self.arm.elbow * [0.8, 0, 1] + [0, -0.1 * self.side, 0.3]
        eye = focus + np.array([-1.55, -1.6 * self.side, 0.75])
        return (*body, mattress, *legs, stand), eye, focus

    def _parts(self) -> list[Prop]:
        """Return the head, the shoulders, the trunk, the other limbs, and last the mattress."""
        # From the shoulder: across the bed, towards the head, and up.
        height = self.scenario.patient.height
        part = Figure(self._shoulder, height, self.side).part
        mid, drop = HALF_WIDTH, -_ARM_RADIUS / height
        return [
            part((mid, 0.11, 0.035), (mid, 0.11, 0.035), HEAD_RADIUS, SKIN),
            part((0.02, 0.0, 0.008), (2 * mid - 0.02, 0.0, 0.008), 0.032, CLOTHES),
            part((mid, -0.035, 0.02), (mid, -0.27, 0.02), TRUNK_RADIUS, CLOTHES),
            part((mid - 0.036, -0.33, 0.008), (mid - 0.036, -0.78, 0.008), 0.033, CLOTHES),
            part((mid + 0.036, -0.33, 0.008), (mid + 0.036, -0.78, 0.008), 0.033, CLOTHES),
            part((2 * mid, 0.0, 0.0), (2 * mid, -0.36, 0.0), 0.023, SKIN),
            part((-0.06, -0.88, drop - 0.09), (2 * mid + 0.06, 0.23, drop), 0.0, _SHEET),
        ]

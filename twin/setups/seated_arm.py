"""The patient sits at a table, faces the robot, and holds an upright handle."""

import numpy as np
import pinocchio as pin
from pydantic import Field

from human_models import Arm
from robots import InputError
from robots.interface import Array
from twin.setups.arm import ArmKinematics
from twin.setups.body import CLOTHES, SITTING, STEEL, Figure, body_zones, seated_body, surface_zone
from twin.setups.end_effector import EndEffectorSetup, Point
from twin.sim.scene import Prop, Rest

# From the hand to the shoulder, as shares of the person's height: back, outward and up. Assumed.
_TO_SHOULDER = np.array([0.215, 0.02, 0.115])
# Near these the arm is sought: with the elbow on the support, and with it hanging.
_RAISED = np.radians([25.0, 35.0, 40.0, 85.0, 0.0])
_HANGING = np.radians([15.0, 8.0, 10.0, 90.0, 0.0])
_JOINT_EASE = np.array([1.0, 0.4, 0.7, 1.0, 0.001])
_SKATE = 0.08  # m from the forearm's axis down to the table
_BELOW_ELBOW = 0.215  # of the person's height, from the shoulder down to a table with no skate
_BEYOND_HAND = 0.3  # m from the resting hand to the table's far edge
_FLAT = 0.002  # m by which the height of a planar robot's tool may vary
_EDGE = 0.1  # of the person's height, from the shoulder to the table
_SKATE_FRICTION = 0.01
_WOOD = (0.8, 0.7, 0.55, 1.0)


class SeatedArm(EndEffectorSetup):
    """The patient faces along -x, and the chair is set to the person's size."""

    class Settings(EndEffectorSetup.Settings):
        """Where the patient sits: at a table, facing the robot along -x."""

        hand: Point = (0.44, 0.0, 0.3)
        """A right hand's resting place, with the elbow about square, m. A left arm mirrors y.
        With a robot that moves in a level plane, z is that plane's."""
        forearm_support: bool = True
        """Whether the forearm lies on a skate that glides over the table, level with the hand."""
        table_width: float = Field(default=0.9, ge=0.3, le=3)
        """Width of the table, m."""

    gravity = (0.0, 0.0, -9.81)
    facing = np.diag([-1.0, 1.0, -1.0])  # down the handle
    placement = "layout.hand"
    layout: Settings

    def usual_rotation(self, posture: Array) -> Array:
        """Take the tool's axis that is nearest upright in the posture for the handle."""
        rotation = self.model.at(posture).rotation
        handle = rotation[:, np.abs(rotation[2]).argmax()]
        upright = pin.Quaternion.FromTwoVectors(handle, np.array([0, 0, np.sign(handle[2])]))
        return upright.matrix() @ rotation

    def place(self, limb: Arm) -> ArmKinematics:
        """Seat the patient so that the hand rests at `layout.hand`."""
        height = self.scenario.patient.height
        mirror = np.array([1, self.side, 1])
        hand = np.array(self.layout.hand) * mirror
        if (level := self._plane()) is not None:
            hand[2] = level
        shoulder = pin.SE3(np.diag([-1.0, -1.0, 1.0]), hand + height * _TO_SHOULDER * mirror)
        supported = float(hand[2]) if self.layout.forearm_support else None

        def posed(home: Array) -> ArmKinematics:
            arm = ArmKinematics(limb, shoulder, home)
            arm.ease = _JOINT_EASE
            arm.elbow_height = supported
            return arm

        guess = _HANGING if supported is None else _RAISED
        home = posed(guess).reach(hand, guess)
        if home is None:
            raise InputError("the patient's arm does not reach the table; check patient.height")
        top = shoulder.translation[2] - _BELOW_ELBOW * height
        if supported is not None:
            top = supported - _SKATE
            self.rests = [
                Rest(at, supported, friction=_SKATE_FRICTION, skate=_SKATE)
                for at in ("elbow", "wrist")
            ]
        self._body = seated_body(Figure(shoulder.translation, height, -self.side, -1.0), CLOTHES)
        near = shoulder.translation[0] - _EDGE * height
        half = self.layout.table_width / 2
        low = np.array([hand[0] - _BEYOND_HAND, hand[1] - half, top - 0.1])
        self._table = Prop(low, np.array([near, hand[1] + half, top]), 0.0, _WOOD)
        head, _, trunk, *_ = self._body
        self.zones = [*body_zones(head, trunk, 0.05), surface_zone("table", self._table)]
        return posed(home)

    def surroundings(self) -> tuple[tuple[Prop, ...], Array, Array]:
        """Return the body, the table and the robot's stand, seen from the treated side."""
        shoulder = self.arm.shoulder.translation
        floor = shoulder[2] - (SITTING + 0.27) * self.scenario.patient.height
        (x0, y0, _), (x1, y1, top) = self._table.low, self._table.high
        board = Prop(np.array([x0, y0, top - 0.03]), self._table.high, 0.0, _WOOD)
        boards = [board]
        if self.rests:  # The elbow's skate runs on a leaf beside the chair.
            sides = (shoulder[1], y1) if self.side > 0 else (y0, shoulder[1])
            corners = np.array([[x1, sides[0], top - 0.03], [shoulder[0] + 0.2, sides[1], top]])
            boards.append(Prop(corners[0], corners[1], 0.0, _WOOD))
        legs = [
            Prop(np.array([x, y, floor]), np.array([x + 0.04, y + 0.04, top - 0.03]), 0.0, STEEL)
            for x in (x0 + 0.02, x1 - 0.06)
            for y in (y0 + 0.02, y1 - 0.06)
        ]
        stand = Prop(np.array([-0.1, -0.1, min(floor, -0.05)]), np.array([0.1, 0.1, 0]), 0.0, STEEL)
        focus = shoulder * [0.55, 0.5, 1] - [0, 0, 0.1]
        eye = focus + np.array([-0.7, 2.1 * self.side, 1.1])
        return (*self._body, *boards, *legs, stand), eye, focus

    def _plane(self) -> float | None:
        """Return the tool's height in m, if no joint of the robot changes it."""
        spec = self.model.spec(())
        postures = np.random.default_rng(0).uniform(spec.lower, spec.upper, (8, len(spec.joints)))
        heights = [self.model.at(posture).position[2] for posture in postures]
        return round(float(np.mean(heights)), 6) if np.ptp(heights) < _FLAT else None

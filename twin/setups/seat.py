"""The seated patient: fitting the robot to the arm, and the zones and props around it."""

import numpy as np
import pinocchio as pin

from human_models import Limb
from robots import InputError
from robots.arm_map import ARM_ANGLES, ArmMap, joint_index, shoulder_rotation
from robots.exoskeleton import DISTAL, Fit
from robots.interface import Array
from robots.model import RobotModel
from twin.safety.limits import Zone, joint_range
from twin.setups.body import (
    CLOTHES,
    COAT,
    HALF_WIDTH,
    SITTING,
    Colour,
    Figure,
    body_zones,
    seated_body,
)
from twin.setups.exoskeleton_settings import ExoScenario
from twin.sim.scene import Prop

_REFERENCE_HEIGHT = 1.74  # m
_MISFIT = 0.05  # m between a cuff and the arm, beyond which the description must be wrong
_PROBE = 0.3  # rad by which each joint is turned to try the description


class Seat:
    """Sets the exoskeleton up for one person.

    Attributes:
        model: The robot, with its links at the patient's lengths and on the treated side.
        arm: Converts the arm's poses to joint positions and back.
        outward: The sign of y on the treated side.
        shoulder: The centre of the treated shoulder, as the robot is aligned to it, (3,), m.
        cuffs: For each landmark of the arm that is held, the robot's link.
        bones: An arm of the patient's size, with the masses of the tables.
    """

    def __init__(self, scenario: ExoScenario, limb: Limb, start: Array) -> None:
        """Take the arm's first pose as `start`, (5,) rad."""
        exoskeleton, patient = scenario.robot.exoskeleton, scenario.patient
        if exoskeleton is None:
            raise InputError(
                f"robot '{scenario.robot.name}' does not say how it sits on an arm; add an "
                '[exoskeleton] table to its file, or use robot = "ntuh-ii"'
            )
        self._limb, self._height = limb, patient.height
        self.outward = -1.0 if patient.side == "right" else 1.0
        upper_arm, forearm = (
            float(np.linalg.norm(limb.landmarks[n][1])) for n in ("elbow", "palm")
        )
        mirror = np.diag([1.0, -self.outward, 1.0])
        turned = mirror @ shoulder_rotation(start * exoskeleton.held) @ mirror
        mount = tuple(pin.rpy.matrixToRpy(turned).tolist())
        fit = Fit(patient.side, upper_arm, forearm, mount)
        self.model = model = RobotModel(scenario.robot.fitted(fit))
        self._data = model.pinocchio.createData()
        self.cuffs = {"palm": scenario.robot.tool}
        if exoskeleton.upper_cuff is not None:
            self.cuffs["upper_arm"] = exoskeleton.upper_cuff

        rest = np.zeros(len(model.joints))
        for joint, position in exoskeleton.rest.items():
            rest[joint_index(joint, model.joints, "rest")] = position
        slides = {k: joint_index(v, model.joints, "slides") for k, v in exoskeleton.slides.items()}
        # The seat stands still and the slides come to the shoulder. Without slides, the seat moves.
        for direction, share in (("outward", HALF_WIDTH), ("upward", SITTING)):
            if direction in slides:
                rest[slides[direction]] += share * (patient.height - _REFERENCE_HEIGHT)
        self._aligned = rest.copy()
        if scenario.layout.traction:
            if "traction" not in slides:
                raise InputError("layout.traction: this robot has no traction slide; set it to 0")
            rest[slides["traction"]] += scenario.layout.traction
        span = np.array(joint_range(model.spec(()), scenario.safety))
        self.arm = ArmMap(exoskeleton, model.joints, rest, span, start)
        self._aligned[self.arm.indices] = self.arm.joints(start)[self.arm.indices]
        self.shoulder = self.origin(exoskeleton.shoulder, self._aligned, "shoulder")

        # A lab knows the tables' masses, not this arm's own.
        self.bones = type(limb)(patient.but(limb_mass_scale=1.0))
        self._carrier = self._carrying(pin.buildModelFromXML(self.bones.urdf()))
        self._carrier_data = self._carrier.createData()

    def check(self) -> None:
        """Refuse a description whose cuffs would not stay on the arm as the joints turn."""
        for name, joint in ((None, None), *zip(self.arm.names, self.arm.indices, strict=True)):
            position = self._aligned.copy()
            if joint is not None:
                position[joint] += _PROBE
            for landmark, link in self.cuffs.items():
                held = self.shoulder + self._limb.locate(landmark, self.arm.pose(position))
                gap = np.linalg.norm(self.origin(link, position, "upper_cuff") - held)
                if gap > _MISFIT:
                    when = f"when '{name}' changes" if name else "in the first pose"
                    raise InputError(
                        f"robot.exoskeleton: link '{link}' is {gap:.2f} m from the patient's "
                        f"{landmark} {when}; correct the angles' joints, signs and offsets, or "
                        "the segments' lengths"
                    )

    def arm_gravity(self, position: Array) -> Array:
        """Return the joint torques (n,) that carry the relaxed arm at joint positions (n,)."""
        return pin.computeGeneralizedGravity(self._carrier, self._carrier_data, position).copy()

    def cuff_loads(self) -> dict[str, float]:
        """Return the upward force of each of `cuffs` that carries the level, relaxed arm, N."""
        model = pin.buildModelFromXML(self._limb.urdf())
        level = np.array([np.pi / 2 * (name == "shoulder_flexion") for name in ARM_ANGLES])
        shoulder, _, _, elbow, _ = pin.computeGeneralizedGravity(model, model.createData(), level)
        reach = {n: self._limb.locate(n, level)[0] for n in ("upper_arm", "elbow", "palm")}
        palm = elbow / (reach["palm"] - reach["elbow"])
        loads = {"palm": palm, "upper_arm": (shoulder - palm * reach["palm"]) / reach["upper_arm"]}
        return {name: float(loads[name]) for name in self.cuffs}

    def other_shoulder(self) -> Array:
        """Return the centre of the patient's other shoulder, (3,), m."""
        return self.shoulder - [0, 2 * HALF_WIDTH * self._height * self.outward, 0]

    def therapist_shoulder(self) -> Array:
        """Return the shoulder of a therapist who sits on the patient's free side, (3,), m."""
        return self.other_shoulder() + np.array([0.1, -0.75 * self.outward, 0.0])

    def zones(self) -> list[Zone]:
        """Return the keep-out zones. Sizes are assumed shares of the patient's height."""
        head, _, trunk, *_ = self._body(self.shoulder, CLOTHES)
        return body_zones(head, trunk, 0.02)

    def props(self, *, other_arm_hangs: bool, therapist: bool) -> tuple[Prop, ...]:
        """Return the bodies and their stools, without the arms that move."""
        props = self._body(self.shoulder, CLOTHES)[: None if other_arm_hangs else -1]
        if therapist:
            props += self._body(self.therapist_shoulder(), COAT)
        return tuple(props)

    def _body(self, shoulder: Array, shirt: Colour) -> list[Prop]:
        return seated_body(Figure(shoulder, self._height, -self.outward), shirt)

    def origin(self, link: str, position: Array, key: str) -> Array:
        """Return the origin (3,) of the link that `robot.exoskeleton.<key>` names, m."""
        pin.framesForwardKinematics(self.model.pinocchio, self._data, position)
        return self._data.oMf[self.model.link(link, f"robot.exoskeleton.{key}")].translation.copy()

    def _carrying(self, limb: pin.Model) -> pin.Model:
        """Return a massless copy of the robot, with the arm's segments fixed to its links."""
        robot = self.model.pinocchio.copy()
        robot_data, limb_data = robot.createData(), limb.createData()
        pin.forwardKinematics(robot, robot_data, self._aligned)
        pin.forwardKinematics(limb, limb_data, self.arm.pose(self._aligned))
        for joint in range(1, robot.njoints):
            robot.inertias[joint] = pin.Inertia.Zero()
        followers = dict(zip(self.arm.names, self.arm.indices, strict=True))
        shoulder = [j for name, j in followers.items() if name not in DISTAL]
        base = pin.SE3(np.eye(3), self.shoulder)
        for landmark, joints in (("upper_arm", shoulder), ("palm", self.arm.indices)):
            segment, joint = self._limb.landmarks[landmark][0] + 1, max(joints, default=-1) + 1
            placement = robot_data.oMi[joint].actInv(base * limb_data.oMi[segment])
            robot.inertias[joint] += placement.act(limb.inertias[segment])
        return robot

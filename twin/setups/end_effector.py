"""A robot that holds the arm by the palm alone, in any posture of the patient's."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

import numpy as np
import pinocchio as pin
from pydantic import Field

from controllers import Task
from human_models import Arm, Electrodes, Goniometer
from robots import InputError
from robots.description import per_joint
from robots.interface import WRENCH, Array
from robots.model import RobotModel
from twin.safety.limb import LimbModel, LimbRange
from twin.safety.limits import joint_range
from twin.safety.zones import KeepOut
from twin.scenario.schema import Scenario
from twin.setups.arm import ArmKinematics, ArmSetup
from twin.sim.scene import Cuff, Prop, Rest, Scene

Point = tuple[float, float, float]
_Offset = Annotated[float, Field(ge=-0.05, le=0.05)]

_RESERVE = 0.5  # of the force limit, which each joint must be able to hold at the tool


class EndEffectorSetup(ArmSetup):
    """The palm is strapped to the tool, on which it can swivel.

    Attributes:
        gravity: Gravity in the trunk's frame, m/s^2.
        tool_rotation: The tool's orientation (3, 3).
        swivel_axis: The tool's axis about which the hand swivels: 0, 1 or 2.
        placement: The setting that moves the patient, for messages.
        rests: The cushions under the arm.
        model: The robot.
        posture: `layout.posture`, (n,).
    """

    class Settings(ArmSetup.Settings):
        """Where the patient is."""

        misalignment: tuple[_Offset, _Offset] = (0.0, 0.0)
        """The patient from that place, along x and a right arm's y, m. Simulation only."""
        posture: tuple[float, ...] = (0.0, 0.7, 0.0, 1.5, 0.0, 0.9, 0.0)
        """Joint positions near which the robot's start pose is sought, rad."""
        cuff_stiffness: float = Field(default=3000.0, ge=500, le=20000)
        """Stiffness of the band that ties the palm to the tool, N/m. Assumed."""
        cuff_damping: float = Field(default=40.0, ge=0, le=200)
        """Its damping, N s/m. Assumed."""

    gravity: ClassVar[Point]
    tool_rotation: Array
    swivel_axis = 2
    placement: ClassVar[str]
    # A limp hand lies 5 degrees off its path, and a band round the palm hardly holds pronation.
    margin = np.radians([8, 8, 8, 8, 20])
    rests: Sequence[Rest] = ()

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.layout: Any = scenario.layout  # type: ignore[attr-defined]
        self.side = 1.0 if scenario.patient.side == "right" else -1.0
        limb = self._limb()
        self._sensors = (WRENCH, *limb.sensors)
        self.model = RobotModel(scenario.robot)
        self.posture = per_joint(self.layout.posture, len(self.model.joints), "layout.posture")
        self.range = LimbRange.of(limb, scenario.safety.stretch)
        self.arm = self.place(limb)

    @abstractmethod
    def place(self, limb: Arm) -> ArmKinematics:
        """Put the patient beside the robot. Set `zones` and `rests`, and return the arm."""

    @abstractmethod
    def surroundings(self) -> tuple[tuple[Prop, ...], Array, Array]:
        """Return what is drawn around the arm, and a camera's place and focus, (3,) m."""

    def start_at(self, pose: Array) -> Task:
        """Put the tool at the palm."""
        return self.start_with_hand(self.arm.palm(pose), pose)

    def start_with_hand(self, point: Array, pose: Array) -> Task:
        """Put the tool at `point` (3,), with the arm in `pose` (5,)."""
        model, scenario = self.model, self.scenario
        start = model.solve(point, self.tool_rotation, self.posture)
        if start is None:
            raise self.refusal(point, "is out of the robot's reach", "the path")
        bones = Arm(scenario.patient.but(limb_mass_scale=1.0))
        floors = {rest.landmark: rest.height for rest in self.rests if rest.landmark == "elbow"}
        cuffs = (self._cuff(),)
        self.limb = LimbModel(bones, self.arm.shoulder, pose, cuffs, self.range, floors=floors)
        self.task = Task(
            spec=model.spec(self._sensors),
            model=model,
            start=start,
            limb_weight=self.arm.hand_load(),
            limb_range=self.range.by_name(),
        )
        return self.task

    def check_poses(self, poses: Array, key: str) -> None:
        """Refuse poses whose palm the robot cannot follow."""
        self.check_hand(np.array([self.arm.palm(pose) for pose in poses]), poses, key)

    def check_hand(self, points: Array, poses: Array, key: str) -> None:
        """Refuse a path beyond the patient's range, or the robot's reach, strength or zones."""
        task, safety = self.task, self.scenario.safety
        self.range.refuse_beyond(poses, key)
        lower, upper = joint_range(task.spec, safety)
        keep_out = KeepOut(task.model, self.zones)
        position = task.start
        for point in points:
            solved = task.model.solve(point, self.tool_rotation, position)
            if solved is None:
                raise self.refusal(point, "is out of the robot's reach", key)
            position = solved
            tool = task.model.at(position)
            load = _RESERVE * safety.max_force * np.linalg.norm(tool.jacobian[:3], axis=0)
            if (np.abs(tool.gravity) + load > task.spec.max_torque).any():
                raise self.refusal(point, "is too far out for the robot to bear the patient", key)
            if ((position < lower) | (position > upper)).any():
                raise self.refusal(point, "is outside safety.lower or safety.upper", key)
            if keep_out.measure(position) < 0:
                raise self.refusal(point, f"is too near the patient: {keep_out.nearest()}", key)

    def refusal(self, point: Array, problem: str, key: str) -> InputError:
        """Return the error for a point (3,) of the path that the setting `key` gives."""
        where = ", ".join(f"{value:.3f}" for value in point)
        return InputError(f"path: the point [{where}] {problem}; change {key} or {self.placement}")

    def scene(self) -> Scene:
        """Return the patient with the hand on the tool."""
        props, eye, focus = self.surroundings()
        shoulder = self.arm.shoulder
        shift = np.array([*self.layout.misalignment, 0.0]) * [1, self.side, 1]
        base = pin.SE3(shoulder.rotation, shoulder.translation + shift)
        start, cuffs = self.limb.start, self.limb.cuffs
        return Scene(self._limb(), base, start, cuffs, tuple(self.rests), props, eye, focus)

    def misalignments(self) -> dict[str, dict[str, Any]]:
        """Move the patient 2 cm each way."""
        ways = {"+x": [0.02, 0.0], "-x": [-0.02, 0.0], "+y": [0.0, 0.02], "-y": [0.0, -0.02]}
        return {
            f"patient 2 cm along {way}": {"layout.misalignment": by} for way, by in ways.items()
        }

    def _limb(self) -> Arm:
        scenario = self.scenario
        step = scenario.physics.step
        limb = Arm(scenario.patient, gravity=self.gravity, step=step, seed=scenario.seed)
        limb.wear(Electrodes(("biceps", "triceps")))
        limb.wear(Goniometer(("elbow",)))
        return limb

    def _cuff(self) -> Cuff:
        """Return the band, in which the hand swivels, and which gives sideways as a wrist does."""
        layout = self.layout
        x, y, z = (3.0 * (axis == self.swivel_axis) for axis in range(3))
        return Cuff(
            WRENCH.name,
            self.scenario.robot.tool,
            "palm",
            layout.cuff_stiffness,
            layout.cuff_damping,
            alignment=(x, y, z),
            alignment_time=0.02,
        )

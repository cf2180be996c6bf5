"""Elbow flexion on a bed, guided at the palm by an end-effector robot (Li et al. 2023)."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pinocchio as pin

from controllers import Path, PathTask
from controllers.protocols import RADII, STAGE_OF, underway
from controllers.trajectories import cruise_time, spline, there_and_back
from human_models import Arm, Electrodes, Goniometer
from robots import InputError
from robots.arm_map import ARM_ANGLES
from robots.description import per_joint
from robots.interface import WRENCH, Array
from robots.model import RobotModel
from twin.recording.run import Run
from twin.rigs.arm.bed import ELBOW, SUPINE_GRAVITY, Bed
from twin.rigs.arm.metrics import metrics
from twin.rigs.arm.settings import ArmScenario
from twin.rigs.channels import in_base_frame, vectors
from twin.rigs.rig import Rig
from twin.safety.limb import LimbModel, LimbRange
from twin.safety.limits import joint_range
from twin.safety.zones import KeepOut
from twin.sim.scene import Cuff, Rest, Scene

if TYPE_CHECKING:
    from twin.report.page import Page
    from twin.report.panels import Panel

# The tool's z axis points across the bed, at the back of the hand.
_TOOL_ROTATION = np.array([[0.0, 0, 1], [0, 1, 0], [-1, 0, 0]])
_MAX_FLEXION = 2.5  # rad
_RESERVE = 0.5  # of the force limit, which each joint must be able to hold at the tool
_CHECKED_POINTS = 40
_ASIDE = np.array([0.3 * (name == "shoulder_abduction") for name in ARM_ANGLES])  # rad
_MARGIN = np.radians(8)  # from the end of the range; a limp hand lies 5 degrees off the path
_PRONATION = ARM_ANGLES.index("pronation")
_POSES = 200  # of the limb on the way out


class ArmRig(Rig):
    """The hand travels in a sphere along a path."""

    Scenario = ArmScenario
    derived_units: Mapping[str, str] = {
        **{f"target.{axis}": "m" for axis in "xyz"},
        "region.distance": "m",
        "region.radius": "m",
        "torque.elbow": "N m",
        "phase.active": "1",
    }
    scenario: ArmScenario
    task: PathTask

    def __init__(self, scenario: ArmScenario) -> None:
        super().__init__(scenario)
        limb = self._limb()
        self.bed = Bed(scenario, limb)
        self.zones = self.bed.zones()
        model = RobotModel(scenario.robot)
        limits = LimbRange.of(limb, scenario.safety.stretch)
        path = self._path(limits)
        self._pose_times, self._poses = self._limb_poses(path)
        # The palm lies on the forearm's axis, so any pronation will do.
        low, high = limits.inner(_MARGIN)[:, _PRONATION]
        self._poses[:, _PRONATION] = self._poses[:, _PRONATION].clip(low, high)
        bones = Arm(scenario.patient.but(limb_mass_scale=1.0))
        floors = {"elbow": float(self.bed.elbow[2])}
        self.limb = LimbModel(
            bones, self.bed.shoulder, self._poses[0], (self._cuff(),), limits, floors=floors
        )
        posture = per_joint(scenario.layout.posture, len(model.joints), "layout.posture")
        start = model.solve(path.points[0], _TOOL_ROTATION, posture)
        if start is None:
            raise self._unreachable(path.points[0], "is out of the robot's reach")
        self.task = PathTask(
            spec=model.spec((WRENCH, *limb.sensors)),
            model=model,
            start=start,
            limb_weight=self.bed.hand_load(),
            limb_range=limits.by_name(),
            path=path,
            radius=lambda time: RADII[scenario.patient.protocol_at(time)],
            stage=lambda time: STAGE_OF[scenario.patient.protocol_at(time)],
            protocol=scenario.patient.protocol_at,
        )

    def refuse_unfit(self) -> None:
        """Refuse a path that the robot cannot follow within its range, speed and zones."""
        task, safety = self.task, self.scenario.safety
        setting = "path.points" if self.scenario.path.points else "lying on the bed"
        self.limb.range.refuse_beyond(self._poses, setting)
        lower, upper = joint_range(task.spec, safety)
        keep_out = KeepOut(task.model, self.zones)
        position = task.start
        count = max(_CHECKED_POINTS, 4 * len(self.scenario.path.points or ()))
        for point in task.path.positions(np.linspace(0, self.scenario.path.move_time, count)):
            solved = task.model.solve(point, _TOOL_ROTATION, position)
            if solved is None:
                raise self._unreachable(point, "is out of the robot's reach")
            position, tool = solved, task.model.at(solved)
            load = _RESERVE * safety.max_force * np.linalg.norm(tool.jacobian[:3], axis=0)
            if (np.abs(tool.gravity) + load > task.spec.max_torque).any():
                raise self._unreachable(point, "is too far out for the robot to bear the patient")
            if ((position < lower) | (position > upper)).any():
                raise self._unreachable(point, "is outside safety.lower or safety.upper")
            if keep_out.measure(position) < 0:
                raise self._unreachable(point, f"is too near the patient: {keep_out.nearest()}")
        speed = np.linalg.norm(task.path.velocity(self.scenario.path.move_time / 2))
        if speed > safety.max_tool_speed:
            raise InputError(
                f"path: the hand would move at {speed:.2f} m/s, above safety.max_tool_speed = "
                f"{safety.max_tool_speed:g}; raise path.move_time or lower path.speed"
            )

    def scene(self) -> Scene:
        """Return the patient on the bed, ready to act out the protocol."""
        bed, limb = self.bed, self._limb()
        limb.perform(self._pose_times, self._poses, repeat=True)
        rests = (Rest("elbow", float(bed.elbow[2])), Rest("wrist", bed.level + 0.025))
        focus = bed.elbow * [0.8, 0, 1] + [0, bed.flexion_axis[0] * 0.1, 0.3]
        eye = focus + np.array([-1.55, bed.flexion_axis[0] * 1.6, 0.75])
        start, cuffs = self.limb.start, self.limb.cuffs
        away, headward = self.scenario.layout.misalignment
        shift = np.array([away, -bed.flexion_axis[0] * headward, 0.0])
        base = pin.SE3(bed.shoulder.rotation, bed.shoulder.translation + shift)
        return Scene(limb, base, start, cuffs, rests, bed.props(), eye, focus)

    def misalignments(self) -> dict[str, dict[str, Any]]:
        """Move the patient 2 cm on the bed."""
        ways = {"further off": [0.02, 0.0], "nearer": [-0.02, 0.0], "footward": [0.0, -0.02]}
        ways["headward"] = [0.0, 0.02]
        return {f"lying 2 cm {way}": {"layout.misalignment": by} for way, by in ways.items()}

    def limb_pose(self, clock: float) -> Array:
        """Return the limb's joint angles (5,) that put the palm on the path at `clock` s."""
        return self._poses[np.searchsorted(self._pose_times[:-1], clock % self.task.path.period)]

    def trace(self) -> Array:
        """Return the way out along the path, (k, 3), m."""
        return self.task.path.positions(np.linspace(0, self.scenario.path.move_time, 100))

    def region(self, values: Mapping[str, float]) -> tuple[Array, float]:
        """Return the sphere in force."""
        clock, radius = values["clock.exercise"], values.get("radius.region", np.nan)
        return self.task.path.position(clock), radius if radius > 0 else self.task.radius(clock)

    def derive(self, block: Mapping[str, Array], tool_rotations: Array) -> Sequence[Array]:
        """Compute the sphere, and the robot's torque about the elbow (flexion positive)."""
        clock, tool = block["clock.exercise"], vectors(block, "tool")
        target = self.task.path.positions(clock)
        # A controller that sets its own radius is held to that one.
        radius = block.get("radius.region")
        if radius is None:
            radius = np.array([self.task.radius(time) for time in clock])
        force, moment = (in_base_frame(block, k, tool_rotations) for k in ("force", "moment"))
        torque = -(np.cross(tool - self.bed.elbow, force) + moment) @ self.bed.flexion_axis
        distance = np.linalg.norm(tool - target, axis=1)
        return [*target.T, distance, radius, torque, underway(self.task.path, clock)]

    def metrics(self, run: Run) -> dict[str, float]:
        """Return containment, tracking and perceived torque, while the controller commanded."""
        return metrics(self, run)

    def panels(self, run: Run) -> Sequence["Panel"]:
        """Return the hand's path in its tube, and the distance against the radius."""
        from twin.rigs.arm.plots import panels

        return panels(self, run)

    @classmethod
    def add_sections(cls, page: "Page", runs: Sequence[tuple[Rig, Run]]) -> None:
        """Compare the protocols, if the runs hold several."""
        from twin.rigs.arm.protocol_plots import add_protocols

        add_protocols(page, [(rig.scenario.patient, run) for rig, run in runs])

    def _limb(self) -> Arm:
        scenario = self.scenario
        limb = Arm(
            scenario.patient, gravity=SUPINE_GRAVITY, step=scenario.physics.step, seed=scenario.seed
        )
        limb.wear(Electrodes(("biceps", "triceps")))
        limb.wear(Goniometer(("elbow",)))
        return limb

    def _cuff(self) -> Cuff:
        """Return the band, in which the hand swivels, and which gives sideways as a wrist does."""
        layout = self.scenario.layout
        return Cuff(
            WRENCH.name,
            self.scenario.robot.tool,
            "palm",
            layout.cuff_stiffness,
            layout.cuff_damping,
            alignment=(0.0, 0.0, 3.0),
            alignment_time=0.02,
        )

    def _path(self, limits: LimbRange) -> Path:
        settings, bed = self.scenario.path, self.bed
        if settings.points:
            curve = spline(np.array(settings.points))
            return there_and_back(curve, settings.move_time, settings.rest_time)
        span = settings.speed * cruise_time(settings.move_time)
        if settings.start_angle + span > _MAX_FLEXION:
            raise InputError(
                f"path: the arc ends at {settings.start_angle + span:.2f} rad, and an elbow flexes "
                f"to {_MAX_FLEXION}; lower path.speed, path.move_time or path.start_angle"
            )

        first = settings.start_angle
        asked = np.array([bed.flexed(first), bed.flexed(first + span)])
        fitted = limits.narrow(asked, asked[0], _MARGIN)
        self.narrowing = limits.changes(asked, fitted)
        if self.narrowing:
            first = fitted[0, ELBOW]
            span = fitted[1, ELBOW] - first

        def arc(share: Array) -> Array:
            return bed.arc(first + span * share)

        return there_and_back(arc, settings.move_time, settings.rest_time)

    def _limb_poses(self, path: Path) -> tuple[Array, Array]:
        """Return times (k,) over one period, and the limb's joint angles (k, 5) that follow it."""
        bed, settings, poses = self.bed, self.scenario.path, []
        out = np.linspace(0, settings.move_time, _POSES)
        # Off the arc, an arm that lies straight along the trunk is a saddle for the search.
        guess = bed.pointing_at(path.points[0]) + _ASIDE
        for point in path.positions(out):
            angles = bed.reach(point, guess if settings.points else bed.pointing_at(point))
            if angles is None:
                raise self._unreachable(point, "is out of the patient's reach")
            poses.append(guess := angles)
        times = np.concatenate([out, out + path.period / 2, [path.period]])
        times, kept = np.unique(times.round(9), return_index=True)  # with no rest, the ends meet
        return times, np.array([*poses, *poses[::-1], poses[0]])[kept]

    def _unreachable(self, point: Array, problem: str) -> InputError:
        where = ", ".join(f"{value:.3f}" for value in point)
        keys = "path.points" if self.scenario.path.points else "path.start_angle, path.speed"
        return InputError(f"path: the point [{where}] {problem}; change {keys} or layout.elbow")

"""The hand travels in a sphere along a path: by default elbow flexion (Li et al. 2023)."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from math import dist

import numpy as np
from pydantic import Field, field_validator

from controllers import Path, PathTask
from controllers.protocols import RADII, STAGE_OF, underway
from controllers.trajectories import cruise_time, spline, there_and_back
from robots import InputError, Settings
from robots.arm_map import ARM_ANGLES
from robots.interface import Array
from twin.recording.channels import in_base_frame, vectors
from twin.rigs.exercise import Exercise
from twin.scenario.schema import Scenario
from twin.setups.arm import ELBOW, ArmSetup
from twin.setups.end_effector import Point
from twin.sim.scene import Scene

_MAX_FLEXION = 2.5  # rad
_CHECKED_POINTS = 40
_ASIDE = np.array([0.3 * (name == "shoulder_abduction") for name in ARM_ANGLES])  # rad
_PRONATION = ARM_ANGLES.index("pronation")
_POSES = 200  # of the limb on the way out


class PathSettings(Settings):
    """The hand's path: out, rest, back, rest, over and over. By default an arc about the elbow."""

    move_time: float = Field(default=20.0, ge=0.5, le=600)
    """Time for one way, s."""
    rest_time: float = Field(default=10.0, ge=0, le=600)
    """Rest at each end, s."""
    start_angle: float = Field(default=0.2, ge=0, le=2.5)
    """Elbow flexion at which the arc starts, rad."""
    speed: float = Field(default=0.1, ge=0, le=2)
    """Speed along the arc, rad/s."""
    points: tuple[Point, ...] | None = Field(default=None, min_length=2, max_length=1000)
    """Instead of the arc, a smooth curve through these points [x, y, z], m."""

    @field_validator("points")
    @classmethod
    def _distinct(cls, points: tuple[Point, ...] | None) -> tuple[Point, ...] | None:
        if points and any(dist(a, b) < 1e-6 for a, b in pairwise(points)):
            raise ValueError("a point repeats the one before it; remove it")
        return points


class RegionScenario(Scenario):
    """A scenario with a path."""

    path: PathSettings = PathSettings()


class RegionExercise(Exercise):
    """Out along the path and back, in a sphere whose radius the protocol prescribes."""

    Tables = RegionScenario
    needs = ArmSetup
    derived_units: Mapping[str, str] = {
        **{f"target.{axis}": "m" for axis in "xyz"},
        "region.distance": "m",
        "region.radius": "m",
        "torque.elbow": "N m",
        "phase.active": "1",
    }
    scenario: RegionScenario
    setup: ArmSetup
    task: PathTask

    def __init__(self, scenario: RegionScenario, setup: ArmSetup) -> None:
        super().__init__(scenario, setup)
        self._key = "path.points" if scenario.path.points else "path.start_angle, path.speed"
        path = self._path()
        self._pose_times, self._poses = self._limb_poses(path)
        # The palm lies on the forearm's axis, so any pronation will do.
        low, high = setup.range.inner(setup.margin)[:, _PRONATION]
        self._poses[:, _PRONATION] = self._poses[:, _PRONATION].clip(low, high)
        patient = scenario.patient
        self.task = PathTask.extending(
            setup.start_with_hand(path.points[0], self._poses[0], self._checked_points(path)),
            path=path,
            radius=lambda time: RADII[patient.protocol_at(time)],
            stage=lambda time: STAGE_OF[patient.protocol_at(time)],
            protocol=patient.protocol_at,
        )

    def check(self) -> None:
        """Refuse a path that the robot or the patient cannot follow, or that is too fast."""
        task, safety, settings = self.task, self.scenario.safety, self.scenario.path
        self.setup.check_hand(self._checked_points(task.path), self._poses, self._key)
        speed = np.linalg.norm(task.path.velocity(settings.move_time / 2))
        if speed > safety.max_tool_speed:
            raise InputError(
                f"path: the hand would move at {speed:.2f} m/s, above safety.max_tool_speed = "
                f"{safety.max_tool_speed:g}; raise path.move_time or lower path.speed"
            )

    def instruct(self, scene: Scene) -> Scene:
        """Have the patient act out the protocol."""
        scene.limb.perform(self._pose_times, self._poses, repeat=True)
        return scene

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
        arm = self.setup.arm
        torque = -(np.cross(tool - arm.elbow, force) + moment) @ arm.flexion_axis
        distance = np.linalg.norm(tool - target, axis=1)
        return [*target.T, distance, radius, torque, underway(self.task.path, clock)]

    def _checked_points(self, path: Path) -> Array:
        settings = self.scenario.path
        count = max(_CHECKED_POINTS, 4 * len(settings.points or ()))
        return path.positions(np.linspace(0, settings.move_time, count))

    def _path(self) -> Path:
        settings, arm = self.scenario.path, self.setup.arm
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
        asked = np.array([arm.flexed(first), arm.flexed(first + span)])
        fitted = self.narrow(asked, asked[0])
        if self.narrowing:
            first = fitted[0, ELBOW]
            span = fitted[1, ELBOW] - first

        def arc(share: Array) -> Array:
            return arm.arc(first + span * share)

        return there_and_back(arc, settings.move_time, settings.rest_time)

    def _limb_poses(self, path: Path) -> tuple[Array, Array]:
        """Return times (k,) over one period, and the limb's joint angles (k, 5) that follow it."""
        arm, settings, poses = self.setup.arm, self.scenario.path, []
        out = np.linspace(0, settings.move_time, _POSES)
        # Off the arc, an arm that lies straight along the trunk is a saddle for the search.
        guess = arm.pointing_at(path.points[0]) + _ASIDE
        for point in path.positions(out):
            angles = arm.reach(point, guess if settings.points else arm.pointing_at(point))
            if angles is None:
                where = ", ".join(f"{value:.3f}" for value in point)
                raise InputError(
                    f"path: the point [{where}] is out of the patient's reach; change {self._key} "
                    "or the layout"
                )
            poses.append(guess := angles)
        times = np.concatenate([out, out + path.period / 2, [path.period]])
        times, kept = np.unique(times.round(9), return_index=True)  # with no rest, the ends meet
        return times, np.array([*poses, *poses[::-1], poses[0]])[kept]

"""The hand travels in a sphere along a path: by default elbow flexion (Li et al. 2023)."""

from itertools import pairwise
from math import dist

import numpy as np
from pydantic import Field, field_validator

from controllers import Path
from controllers.trajectories import cruise_time, spline, there_and_back
from robots import InputError, Settings
from robots.interface import Array
from twin.scenario.schema import Scenario
from twin.setups.arm import ELBOW, ArmSetup
from twin.setups.end_effector import Point
from twin.therapies.path import PathExercise, Stroke

_MAX_FLEXION = 2.5  # rad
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


class RegionExercise(PathExercise):
    """Out along the path and back, in a sphere whose radius the protocol prescribes."""

    Tables = RegionScenario
    scenario: RegionScenario

    def __init__(self, scenario: RegionScenario, setup: ArmSetup) -> None:
        self.key = "path.points" if scenario.path.points else "path.start_angle, path.speed"
        super().__init__(scenario, setup)

    def path(self) -> Path:
        """Return the arc about the elbow, or the curve through `path.points`."""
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

    def strokes(self) -> list[Stroke]:
        """Return the way out and the way back."""
        settings = self.scenario.path
        if not np.ptp(self.task.path.points, axis=0).any():
            return []
        words = ("Bend your elbow", "Straighten your elbow")
        if settings.points:
            words = ("Follow the target", "Follow the target back")
        begins = (0.0, self.task.path.period / 2)
        return [Stroke(t, t + settings.move_time, w) for t, w in zip(begins, words, strict=True)]

    def trace(self) -> Array:
        """Return the way out along the path, (k, 3), m."""
        return self.task.path.positions(np.linspace(0, self.scenario.path.move_time, 100))

    def _slower(self) -> str:
        return "raise path.move_time or lower path.speed"

    def _limb_poses(self, path: Path) -> tuple[Array, Array]:
        """Return the poses of the way out, and the same for the way back."""
        arm = self.setup.arm
        settings = self.scenario.path
        out = np.linspace(0, settings.move_time, _POSES)
        pose = arm.guess(path.points[0])
        poses = []
        for point in path.positions(out):
            pose = self._pose_at(point, pose if settings.points else arm.pointing_at(point))
            poses.append(pose)
        times = np.concatenate([out, out + path.period / 2, [path.period]])
        times, kept = np.unique(times.round(9), return_index=True)  # with no rest, the ends meet
        return times, np.array([*poses, *poses[::-1], poses[0]])[kept]

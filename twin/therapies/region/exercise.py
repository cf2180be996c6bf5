"""The hand travels in a sphere along a path: by default elbow flexion (Li et al. 2023)."""

import logging

import numpy as np

from controllers import Path
from controllers.trajectories import cruise_time, laps, spline, there_and_back, timed
from robots import InputError
from robots.interface import Array
from twin.scenario.schema import Scenario
from twin.setups.arm import ELBOW, ArmSetup
from twin.therapies.path import PathExercise, Stroke
from twin.therapies.region.settings import PathSettings

_log = logging.getLogger(__name__)

_MAX_FLEXION = 2.5  # rad
_POSES = 200  # of the limb on the way out


class RegionScenario(Scenario):
    """A scenario with a path."""

    path: PathSettings = PathSettings()


class RegionExercise(PathExercise):
    """Out and back along `[path]`, or round it, in a sphere whose radius the protocol sets."""

    Tables = RegionScenario
    scenario: RegionScenario

    def __init__(self, scenario: RegionScenario, setup: ArmSetup) -> None:
        self.key = scenario.path.origin
        # Whether the way back mirrors a way out that takes `move_time`.
        self._shuttles = not (scenario.path.times or scenario.path.loops)
        super().__init__(scenario, setup)

    def path(self) -> Path:
        """Return the arc about the elbow, the curve through `path.points`, or the timed path."""
        settings = self.scenario.path
        arm = self.setup.arm
        if settings.times:
            rest_time = None if settings.loops else settings.rest_time
            return timed(np.array(settings.times), np.array(settings.positions), rest_time)
        if settings.points:
            curve = spline(np.array(settings.points), closed=settings.loops)
            travel = laps if settings.loops else there_and_back
            return travel(curve, settings.move_time, settings.rest_time)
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

    def check(self) -> None:
        """Also warn of points that look like a loop, and are not gone round."""
        super().check()
        points = self.scenario.path.points or ()
        if len(points) > 3 and points[0] == points[-1] and self.scenario.path.closed is None:
            _log.warning(
                "path.points ends where it began, and is travelled out and back; to go round and "
                "round, set path.closed = true"
            )

    def strokes(self) -> list[Stroke]:
        """Return the way out and the way back."""
        if not self._shuttles:
            return super().strokes()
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
        if not self._shuttles:
            return super().trace()
        return self.task.path.positions(np.linspace(0, self.scenario.path.move_time, 100))

    def _slower(self) -> str:
        if self.scenario.path.times:
            return f"stretch the times of {self.key}, or mend a jump in it"
        return "raise path.move_time or lower path.speed"

    def _limb_poses(self, path: Path) -> tuple[Array, Array]:
        """Return the poses of the way out, and the same for the way back."""
        if not self._shuttles:
            return super()._limb_poses(path)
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

"""The patient's page in bilateral, lead and active exercise."""

from itertools import pairwise

import numpy as np

from controllers.protocols import STAGE_OF
from robots.arm_map import ARM_ANGLES
from robots.interface import Array
from twin.rigs.display import Display, Guidance, Moment, repetitions_left, worded
from twin.therapies.figure import OTHER_SIDE, figure, skeleton, views
from twin.therapies.following.exercise import FollowingExercise
from twin.therapies.following.plan import LEAD_IN, thesis_angles

# For each of `thesis_angles`, what to say as it falls and as it rises.
_STROKES = (
    ("Move your arm inwards", "Move your arm outwards"),
    ("Lower your arm", "Lift your arm"),
    ("Turn your arm outwards", "Turn your arm inwards"),
    ("Straighten your elbow", "Bend your elbow"),
)
_FOLLOW = "Follow the target"
_SENSED = [f"angle.{name}" for name in ARM_ANGLES[:4]]
_AT_HOME = 1e-3  # rad


class FollowingDisplay(Display):
    """Shows the plan to the arm that is to make it. A repetition is one of `exercise.tasks`."""

    def __init__(self, exercise: FollowingExercise) -> None:
        self._exercise, plan = exercise, exercise.plan
        self._side: str = exercise.scenario.patient.side
        self._wearer = exercise.scenario.sensors.on
        sides = [OTHER_SIDE[self._side]] * (self._wearer == "other_arm") + [self._side]
        self._views = views(plan.poses[::5], sides)
        angles, moving = thesis_angles(plan.poses), plan.still_for == 0
        moving[0] = False
        # A phase is a stroke or a rest. Strokes with no rest between them make one phase.
        edges = [0, *np.flatnonzero(np.diff(moving)) + 1, len(moving) - 1]
        self._edges = plan.times[edges]
        self._strokes = [_stroke(angles[a:b]) if moving[a] else None for a, b in pairwise(edges)]
        self._spans = _spans(plan.times, plan.poses)

    def guide(self, moment: Moment) -> Guidance:
        """Return the planned pose, and the arms as the robot and the armbands measure them."""
        exercise, side = self._exercise, self._side
        strapped, target = exercise.task.arm.pose(moment.position), exercise.limb_pose(moment.cue)
        own, other = strapped, None
        # A controller that reports no angles leaves only the strapped arm to be shown.
        if self._wearer == "other_arm" and all(name in moment.signals for name in _SENSED):
            own = np.array([*(moment.signals[name] for name in _SENSED), target[4]])
            other, side = skeleton(strapped, side), OTHER_SIDE[side]
        shapes = figure(skeleton(own, side), skeleton(target, side), other)
        left = repetitions_left(self._spans, exercise.plan.times[-1], moment)
        return Guidance(*self._words(moment.cue), left, self._views, shapes, f"Your {side} arm")

    def _words(self, cue: float) -> tuple[str, str, float]:
        time = cue % self._edges[-1]
        phase = min(int(np.searchsorted(self._edges, time, side="right")), len(self._strokes)) - 1
        begin, end = self._edges[phase : phase + 2]
        stroke, progress = self._strokes[phase], float((time - begin) / max(end - begin, 1e-9))
        protocol = self._exercise.scenario.patient.protocol_at(cue)
        if self._wearer == "other_arm":
            hint = f"Use your {OTHER_SIDE[self._side]} arm. The robot moves your {self._side} arm."
            return stroke or "Hold still", hint, progress
        if stroke:
            return *worded(protocol, stroke), progress
        # At first the strapped arm must lie in the cuffs, while their offsets are read.
        holds = STAGE_OF[protocol] == "active" and cue >= LEAD_IN
        return "Hold still" if holds else "Rest", "", progress


def _stroke(angles: Array) -> str:
    """Name a stroke through `thesis_angles` (k, 4), if one angle makes it in one direction."""
    travel, change = np.abs(np.diff(angles, axis=0)).sum(axis=0), angles[-1] - angles[0]
    most = int(travel.argmax())
    if abs(change[most]) <= 0.9 * travel.sum():
        return _FOLLOW
    return _STROKES[most][int(change[most] > 0)]


def _spans(times: Array, poses: Array) -> list[tuple[float, float]]:
    """Return when each excursion from the start pose begins and ends, s."""
    away = np.abs(poses - poses[0]).max(axis=1)
    step = np.abs(np.diff(poses, axis=0, prepend=poses[:1])).max(axis=1)
    # Rotation passes through the start pose at full speed, which ends nothing.
    out = np.maximum(away, step) > _AT_HOME
    edges = times[np.flatnonzero(np.diff(out, append=False))].tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))

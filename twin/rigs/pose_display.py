"""The patient's page for an exercise that has none: the hand or foot, and where it should be."""

import numpy as np

from robots.interface import Array
from twin.rigs.display import EFFORTS, Display, Guidance, Moment, Role, Shape, View, spread
from twin.rigs.exercise import Exercise

_TIP = 0.03  # m, the radius of the hand or foot as drawn
_NEAR = 0.03  # m within which it is on the target
_TRACK_TIME = 120.0  # s of the exercise that are drawn
_TRACK_POINTS = 600
_AXES = {  # in the limb's base frame: x to the front, y to the left, z towards the head
    "From the side": np.array([[1.0, 0, 0], [0, 0, 1]]),
    "From your head": np.array([[0, -1.0, 0], [1, 0, 0]]),
    "From behind you": np.array([[0, -1.0, 0], [0, 0, 1]]),
}


class PoseDisplay(Display):
    """Shows `Exercise.limb_pose` as a target, in the limb's base frame."""

    def __init__(self, exercise: Exercise) -> None:
        self._exercise = exercise
        self._limb = limb = exercise.setup.limb
        tool = exercise.task.model.at(exercise.task.start)
        start = limb.base.act(self._tip(limb.start))
        self._in_tool = tool.rotation.T @ (start - tool.position)
        times = np.linspace(0, min(exercise.scenario.duration, _TRACK_TIME), _TRACK_POINTS)
        self._track = track = np.array([self._tip(exercise.limb_pose(time)) for time in times])
        caption = max(_AXES, key=lambda name: round(spread(track, _AXES[name]), 6))
        self._view = View.around(caption, _AXES[caption], track, 5 * _TIP)

    def guide(self, moment: Moment) -> Guidance:
        """Return the measured hand or foot, the target, and the protocol's effort."""
        exercise = self._exercise
        patient = exercise.scenario.patient
        tool = exercise.task.model.at(moment.position)
        own = self._limb.base.actInv(tool.position + tool.rotation @ self._in_tool)
        target = self._tip(exercise.limb_pose(moment.cue))
        role: Role = "reached" if np.linalg.norm(own - target) <= _NEAR else "target"
        shapes = [
            Shape("line", "path", self._track, 0.012),
            Shape("circle", role, target[None], _NEAR + _TIP),
            Shape("circle", "own", own[None], _TIP),
        ]
        protocol = patient.protocol_at(moment.cue)
        words = {"P": "Relax", "A": "Follow the target", "R": "Push against the robot"}
        progress = moment.cue / max(moment.cue + moment.time_left, 1e-9)
        tip = "hand" if self._limb.bones.anatomy.tip == "palm" else "foot"
        name = f"Your {patient.side} {tip}"
        return Guidance(
            words[protocol[0]], EFFORTS[protocol], progress, 1, [self._view], shapes, name
        )

    def _tip(self, pose: Array) -> Array:
        bones = self._limb.bones
        return bones.locate(bones.anatomy.tip, pose)

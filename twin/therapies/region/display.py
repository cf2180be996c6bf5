"""The patient's page on the bed: the hand, and the region that travels along the path."""

import numpy as np

from controllers.protocols import STAGE_OF
from robots.interface import Array
from twin.rigs.display import (
    NOTICE,
    Display,
    Guidance,
    Moment,
    Role,
    Shape,
    View,
    repetitions_left,
    spread,
    worded,
)
from twin.therapies.region.exercise import RegionExercise

_HAND = 0.035  # m, its radius as drawn
_MARGIN = 0.19  # m around the path: the largest region, and the hand
_ON_ARC = 0.01  # m by which the path's distance from the elbow may vary


class ArmDisplay(Display):
    """Draws in the trunk's frame: x up from the bed, y to the left, z towards the head."""

    def __init__(self, exercise: RegionExercise) -> None:
        self._task, self._patient = exercise.task, exercise.scenario.patient
        self._shoulder = exercise.setup.arm.shoulder
        path = exercise.task.path
        out = self._in_trunk(path.points[: len(path.points) // 2 + 1])
        moving = np.flatnonzero(np.abs(np.diff(out, axis=0)).max(axis=1) > 1e-9)
        self._move_time = float(path.times[moving[-1] + 1]) if len(moving) else 0.0
        self._elbow = self._in_trunk(exercise.setup.arm.elbow)
        self._on_arc = np.ptp(np.linalg.norm(out - self._elbow, axis=1)) < _ON_ARC
        self._names = ("Follow the target", "Follow the target back")
        if self._on_arc and not exercise.scenario.path.points:
            self._names = ("Bend your elbow", "Straighten your elbow")

        inward = 1.0 if self._patient.side == "right" else -1.0
        head = np.array([0.05, 0.18 * inward, 0.2])
        trunk = np.array([[0.0, 0.18 * inward, 0.0], [0.0, 0.18 * inward, -0.9]])
        track = out[:: max(1, len(out) // 100)]
        self._scenery = [
            Shape("line", "body", trunk, 0.15),
            Shape("circle", "body", head[None], 0.09),
            Shape("line", "path", track, 0.012),
        ]
        choices = {
            "From the side": np.array([[0, 0, -inward], [1.0, 0, 0]]),
            "From above": np.array([[0, -1.0, 0], [0, 0, -1]]),
            "Looking towards your feet": np.array([[0, -1.0, 0], [1, 0, 0]]),
        }
        caption = max(choices, key=lambda name: round(spread(track, choices[name]), 6))
        corners = [track + _MARGIN, track - _MARGIN, head + 0.1, head - 0.1, self._elbow - 0.08]
        self._view = View.around(caption, choices[caption], np.vstack(corners), 0.0)

    def guide(self, moment: Moment) -> Guidance:
        """Return the hand in its region, and the words of the patient's protocol."""
        task, period = self._task, self._task.path.period
        hand = self._in_trunk(task.model.at(moment.position).position)
        target = self._in_trunk(task.path.position(moment.cue))
        radius = moment.signals.get("radius.region", np.nan)
        radius = radius if radius > 0 else task.radius(moment.cue)
        role: Role = "reached" if np.linalg.norm(hand - target) <= radius else "target"
        shapes = list(self._scenery)
        if self._on_arc:  # elsewhere the elbow leaves the bed, and nothing measures where it is
            shapes.append(Shape("line", "other", np.array([np.zeros(3), self._elbow, hand]), 0.04))
        # The drawn hand lies wholly in the ring just when the real one is in the region.
        shapes.append(Shape("circle", role, target[None], radius + _HAND))
        shapes.append(Shape("circle", "own", hand[None], _HAND))
        spans = [(0.0, period / 2 + self._move_time)] if self._move_time else []
        left = repetitions_left(spans, period, moment)
        limb = f"Your {self._patient.side} hand"
        return Guidance(*self._words(moment), left, [self._view], shapes, limb)

    def _words(self, moment: Moment) -> tuple[str, str, float]:
        half, protocol = self._task.path.period / 2, self._patient.protocol_at(moment.cue)
        way, since = divmod(moment.cue % (2 * half), half)
        if since < self._move_time:
            return *worded(protocol, self._names[int(way)]), since / self._move_time
        holds = STAGE_OF[protocol] == "active"
        soon = self._move_time > 0 and half - since < min(NOTICE, moment.time_left - 1e-6)
        progress = (since - self._move_time) / (half - self._move_time)
        return "Hold still" if holds else "Rest", "Get ready" if soon else "", progress

    def _in_trunk(self, points: Array) -> Array:
        """Return points (..., 3) of the base frame as seen from the shoulder, m."""
        return (points - self._shoulder.translation) @ self._shoulder.rotation

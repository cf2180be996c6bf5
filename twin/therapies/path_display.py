"""The patient's page for a path: the hand, and the region that travels along the path."""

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
from twin.therapies.path import PathExercise

HAND = 0.035
"""The hand's radius as drawn, m."""

_MARGIN = 0.19  # m around the path: the largest region, and the hand
_ON_ARC = 0.01  # m by which the path's distance from the elbow may vary
_TRACK_POINTS = 300


class PathDisplay(Display):
    """Draws in the trunk's frame: x to the front, y to the left, z towards the head."""

    def __init__(self, exercise: PathExercise) -> None:
        self._task = exercise.task
        self._patient = exercise.scenario.patient
        self._shoulder = exercise.setup.arm.shoulder
        self._strokes = exercise.strokes()
        # A repetition is one period of the path.
        self._spans = [(self._strokes[0].begin, self._strokes[-1].end)] if self._strokes else []
        track = self._in_trunk(exercise.trace())
        track = track[np.unique(np.linspace(0, len(track) - 1, _TRACK_POINTS).astype(int))]
        self._elbow = self._in_trunk(exercise.setup.arm.elbow)
        self._on_arc = np.ptp(np.linalg.norm(track - self._elbow, axis=1)) < _ON_ARC

        inward = 1.0 if self._patient.side == "right" else -1.0
        head = np.array([0.05, 0.18 * inward, 0.2])
        trunk = np.array([[0.0, 0.18 * inward, 0.0], [0.0, 0.18 * inward, -0.9]])
        self._scenery = [
            Shape("line", "body", trunk, 0.15),
            Shape("circle", "body", head[None], 0.09),
            Shape("line", "path", track, 0.012),
        ]
        if self._shoulder.rotation[2, 2] > 0.5:  # upright
            choices = {
                "From above": np.array([[0, -1.0, 0], [1, 0, 0]]),
                "From the side": np.array([[inward, 0, 0], [0, 0, 1]]),
                "Looking ahead": np.array([[0, -1.0, 0], [0, 0, 1]]),
            }
        else:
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
        hand = self._in_trunk(self._task.model.at(moment.position).position)
        left = repetitions_left(self._spans, self._task.path.period, moment)
        shapes = [*self._scenery, *self._shapes(moment, hand)]
        limb = f"Your {self._patient.side} hand"
        return Guidance(*self._words(moment), left, [self._view], shapes, limb)

    def _shapes(self, moment: Moment, hand: Array) -> list[Shape]:
        """Return what moves, for the hand (3,) in the trunk's frame."""
        target = self._in_trunk(self._task.path.position(moment.cue))
        radius = moment.signals.get("radius.region", np.nan)
        radius = radius if radius > 0 else self._task.radius(moment.cue)
        role: Role = "reached" if np.linalg.norm(hand - target) <= radius else "target"
        shapes = []
        if self._on_arc:  # elsewhere the elbow moves, and nothing measures where it is
            shapes.append(Shape("line", "other", np.array([np.zeros(3), self._elbow, hand]), 0.04))
        # The drawn hand lies wholly in the ring just when the real one is in the region.
        shapes.append(Shape("circle", role, target[None], radius + HAND))
        shapes.append(Shape("circle", "own", hand[None], HAND))
        return shapes

    def _words(self, moment: Moment) -> tuple[str, str, float]:
        protocol = self._patient.protocol_at(moment.cue)
        period = self._task.path.period
        now = moment.cue % period
        resting = "Hold still" if STAGE_OF[protocol] == "active" else "Rest"
        if not self._strokes:
            return resting, "", now / period
        since = self._strokes[-1].end - period
        until = self._strokes[0].begin + period
        for stroke in self._strokes:
            if now < stroke.begin:
                until = stroke.begin
                break
            if now < stroke.end:
                progress = (now - stroke.begin) / (stroke.end - stroke.begin)
                return *worded(protocol, stroke.words), progress
            since = stroke.end
        soon = until - now < min(NOTICE, moment.time_left - 1e-6)
        return resting, "Get ready" if soon else "", (now - since) / (until - since)

    def _in_trunk(self, points: Array) -> Array:
        """Return points (..., 3) of the base frame as seen from the shoulder, m."""
        return (points - self._shoulder.translation) @ self._shoulder.rotation

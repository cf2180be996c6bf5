"""The patient's page for reaching: the targets from above, the one to reach, and the hand."""

import numpy as np

from controllers.protocols import STAGE_OF
from robots.interface import Array
from twin.rigs.display import Moment, Role, Shape, View
from twin.therapies.path_display import PathDisplay
from twin.therapies.reaching.exercise import ReachingExercise

_CURSOR = 0.01  # m, the hand's radius as drawn
_PACER = 0.004  # m
_MARGIN = 0.04  # m around the targets
_FROM_ABOVE = np.array([[0, -1.0, 0], [1, 0, 0]])


class ReachingDisplay(PathDisplay):
    """Up on the screen is straight ahead. A repetition is one reach and its return."""

    def __init__(self, exercise: ReachingExercise) -> None:
        super().__init__(exercise)
        self._exercise = exercise
        pairs = zip(self._strokes[::2], self._strokes[1::2], strict=True)
        self._spans = [(out.begin, back.end) for out, back in pairs]
        centre = self._in_trunk(exercise.centre)
        targets = self._in_trunk(exercise.targets)
        radius = exercise.settings.target_radius
        self._scenery = [Shape("line", "path", np.array([centre, end]), 0.002) for end in targets]
        self._scenery += [Shape("circle", "body", end[None], radius) for end in (centre, *targets)]
        places = np.vstack([centre, targets])
        self._view = View.around("From above", _FROM_ABOVE, places, radius + _MARGIN)

    def _shapes(self, moment: Moment, hand: Array) -> list[Shape]:
        exercise = self._exercise
        goal = self._in_trunk(exercise.goal(int(exercise.movement_at(moment.cue))))
        pacer = self._in_trunk(self._task.path.position(moment.cue))
        radius = exercise.settings.target_radius
        role: Role = "reached" if np.linalg.norm((hand - goal)[:2]) <= radius else "target"
        return [
            # The drawn hand lies wholly in the ring just when the real one is in the target.
            Shape("circle", role, goal[None], radius + _CURSOR),
            Shape("circle", "own", hand[None], _CURSOR),
            Shape("circle", "other", pacer[None], _PACER),
        ]

    def _words(self, moment: Moment) -> tuple[str, str, float]:
        instruction, hint, progress = super()._words(moment)
        active = STAGE_OF[self._patient.protocol_at(moment.cue)] == "active"
        stays = active and self._exercise.dwells(moment.cue)
        return "Stay in the ring" if stays else instruction, hint, progress

"""The patient's page at the ankle: the foot, and the motion to attempt."""

import numpy as np

from controllers.ankle.motions import MOTIONS, direction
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
)
from twin.therapies.ankle.exercise import AnkleExercise

ACTIONS = {
    "dorsiflexion": "pull your toes up",
    "plantarflexion": "press the ball of your foot down",
    "inversion": "roll your sole inwards",
    "eversion": "roll your sole outwards",
    "adduction": "turn your toes inwards",
    "abduction": "turn your toes outwards",
}
"""How a person is asked for each motion."""

_NEAR = 0.035  # rad from the target, within which it counts as reached
_RELAX = "Relax your foot"

# A right foot's outline for each of the ankle's axes, in cm from the ankle and in that view's
# own right and up. The second has the plate under it, which shows a small roll better.
_OUTLINES = (
    [(-3, 2), (3, 2), (6, -1.5), (13, -4), (19, -5), (20, -6), (19, -7), (-4, -7), (-5.5, -5)],
    [(-3, 2), (3, 2), (4.5, -6), (13, -6), (13, -7.2), (-13, -7.2), (-13, -6), (-4.5, -6)],
    [
        *[(0, -5.5), (2.6, -4), (3.3, 2), (4.8, 11), (4.4, 15), (2, 18), (-1, 19.5), (-3.4, 20)],
        *[(-4.6, 18), (-4.7, 12), (-2.6, 5), (-3, -1), (-2.6, -4)],
    ],
)
_CAPTIONS = ("From the side", "From behind", "From above")
_AXES = np.array([[[1.0, 0, 0], [0, 0, 1]], [[0, -1, 0], [0, 0, 1]], [[0, -1, 0], [1, 0, 0]]])
_SHANK = np.array([[0.0, 0, 0.02], [0, 0, 0.3]])
_ARROW_RADII = (0.235, 0.165, 0.235)  # m, just outside each outline


class AnkleDisplay(Display):
    """Draws in the base frame, about the ankle, and looks along the axis of the motion."""

    def __init__(self, exercise: AnkleExercise) -> None:
        self._task, self._settings = exercise.task, exercise.scenario.exercise
        self._limb = f"Your {exercise.scenario.patient.side} foot"
        side = exercise.task.pivot.side
        self._outlines = [
            0.01 * np.array(outline) @ axes * [1, side, 1]
            for outline, axes in zip(_OUTLINES, _AXES, strict=True)
        ]
        self._views = []
        for axis, outline in enumerate(self._outlines):
            pair = MOTIONS[2 * axis : 2 * axis + 2]
            turned = [outline @ self._turn(m, self._task.amplitudes[m]).T for m in pair]
            axes = _AXES[axis] * [[side if axis == 0 else 1], [1]]  # from the foot's own side
            held = np.vstack([outline, *turned, [0, 0, 0.06]])
            self._views.append(View.around(_CAPTIONS[axis], axes, held, 0.06))

    def guide(self, moment: Moment) -> Guidance:
        """Return the foot at the plate's measured angles, and where the motion ends."""
        settings, task = self._settings, self._task
        spans = [(settings.first, settings.first + settings.attempt)] if settings.motions else []
        left = repetitions_left(spans, settings.period, moment)
        motion, angle, pushing, words = self._asked(moment)
        axis = MOTIONS.index(motion) // 2
        outline, rotation = self._outlines[axis], task.model.at(moment.position).rotation
        error = np.array(task.pivot.angles(rotation)) - angle * direction(motion)
        role: Role = "reached" if np.abs(error).max() < _NEAR else "target"
        shapes = [
            Shape("line", "body", _SHANK, 0.07),
            Shape("outline", "own", outline @ rotation.T, 0.0),
            Shape("outline", role, outline @ self._turn(motion, angle).T, 0.0),
        ]
        if pushing:
            shapes += self._arrow(motion, role)
        return Guidance(*words, left, [self._views[axis]], shapes, self._limb)

    def _asked(self, moment: Moment) -> tuple[str, float, bool, tuple[str, str, float]]:
        """Return the motion in view, the target's angle in rad, whether to push, and the words."""
        settings = self._settings
        if not settings.motions:
            progress = moment.cue / max(moment.cue + moment.time_left, 1e-9)
            return MOTIONS[0], 0.0, False, (_RELAX, "", progress)
        turn, since = divmod(moment.cue - settings.first, settings.period)
        motion = settings.motions[max(0, int(turn)) % len(settings.motions)]
        amplitude = self._task.amplitudes[motion]
        if turn >= 0 and since < settings.attempt:
            words = (ACTIONS[motion].capitalize(), "", since / settings.attempt)
            return motion, amplitude, True, words
        rest = settings.period - settings.attempt if turn >= 0 else settings.first
        wait = settings.period - since if turn >= 0 else settings.first - moment.cue
        progress = 1 - wait / max(rest, 1e-9)
        if wait < min(NOTICE, moment.time_left - 1e-6):
            coming = settings.motions[max(0, int(turn) + 1) % len(settings.motions)]
            return coming, 0.0, False, (_RELAX, f"Next: {ACTIONS[coming]}", progress)
        # The robot carries on to the end of the path after the attempt, and then comes back.
        outward = turn >= 0 and since < amplitude / self._task.speed + 0.5
        return motion, amplitude * outward, False, (_RELAX, "", progress)

    def _turn(self, motion: str, angle: float) -> Array:
        return self._task.pivot.pose(angle * direction(motion))[1]

    def _arrow(self, motion: str, role: Role) -> list[Shape]:
        """Return a curved arrow beside the toes or the plate, which points the way to push."""
        axis = MOTIONS.index(motion) // 2
        outline, reach = self._outlines[axis], max(self._task.amplitudes[motion], 0.25)
        tip = outline[np.linalg.norm(outline, axis=1).argmax()]
        if axis == 1:  # beside the edge of the plate that rises
            tip = max(tip, tip * [1, -1, 1], key=lambda p: (self._turn(motion, 0.1) @ p)[2])
        tip = tip / np.linalg.norm(tip) * _ARROW_RADII[axis]
        arc = np.array([self._turn(motion, a) @ tip for a in np.linspace(0, reach, 8)])
        back = self._turn(motion, reach - 0.018 / _ARROW_RADII[axis]) @ tip
        barb = back * 0.014 / _ARROW_RADII[axis]
        head = np.array([back - barb, arc[-1], back + barb])
        return [Shape("line", role, arc, 0.008), Shape("line", role, head, 0.008)]

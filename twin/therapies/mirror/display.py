"""The patient's page in `exo-mirror`."""

from typing import NamedTuple

import numpy as np

from controllers.movement import STEP
from twin.rigs.display import NOTICE, Display, Guidance, Moment
from twin.therapies.figure import OTHER_SIDE, figure, skeleton, views
from twin.therapies.mirror.exercise import MirrorExercise
from twin.therapies.mirror.movements import HANGING, OTHER, REST, demonstrations

_ACTIONS = {
    "elbow_flexion": "bend your elbow",
    "shoulder_flexion": "lift your arm forwards",
    "shoulder_abduction": "lift your arm sideways",
    "lifting_trousers": "pull up your trousers",
    "eating": "bring food to your mouth",
    OTHER: "make any other movement",
}
_OTHER_TIME = 3.0  # s


class _Turn(NamedTuple):
    begin: float
    end: float
    name: str


class MirrorDisplay(Display):
    """Demonstrates each turn to the healthy arm, which has electrodes and no measured pose."""

    def __init__(self, exercise: MirrorExercise) -> None:
        self._task, self._settings = exercise.task, exercise.scenario.exercise
        self._side = exercise.scenario.patient.side
        self._free_side = OTHER_SIDE[self._side]
        self._poses = demonstrations(self._settings)
        self._poses[OTHER] = np.tile(HANGING, (round(_OTHER_TIME / STEP), 1))
        self._poses[REST] = HANGING[None]
        asked = [HANGING[None], *(self._poses[name][::5] for name in self._settings.movements)]
        played = [exercise.task.arm.pose(m.points[::5]) for m in exercise.task.movements.values()]
        self._views = views(np.vstack([*asked, *played]), [self._free_side, self._side])

    def guide(self, moment: Moment) -> Guidance:
        """Return the movement on the healthy side, and the strapped arm as the robot holds it."""
        cue, horizon = moment.cue, moment.cue + moment.time_left
        turns = self._turns(horizon)
        left = [turn for turn in turns if turn.end > cue]
        if left and left[0].begin <= cue:
            begin, end, name = left[0]
            pose = self._poses[name][int((cue - begin) / STEP)]
            instruction, hint = _action(name).capitalize(), f"With your {self._free_side} arm"
        else:
            begin = max((turn.end for turn in turns if turn.end <= cue), default=0.0)
            end = left[0].begin if left else horizon
            pose = HANGING
            instruction = f"Let your {self._free_side} arm hang"
            hint = f"Relax your {self._side} arm too"
            if left and end - cue < NOTICE:
                hint = f"Next: {_action(left[0].name)}"
        own = skeleton(self._task.arm.pose(moment.position), self._side)
        shapes = figure(own, skeleton(pose, self._free_side))
        progress, limb = (cue - begin) / max(end - begin, 1e-9), f"Your {self._side} arm"
        return Guidance(instruction, hint, progress, len(left), self._views, shapes, limb)

    def _turns(self, horizon: float) -> list[_Turn]:
        """Return the turns to ask for. One that the run's end would cut short is left out."""
        longest = self._settings.turn_time
        turns = [
            _Turn(begin, begin + min(STEP * (len(self._poses[name]) - 1), longest), name)
            for begin, name in self._settings.turns(horizon)
            if name != REST
        ]
        return [turn for turn in turns if turn.end <= horizon] or turns


def _action(name: str) -> str:
    return _ACTIONS.get(name, name.replace("_", " "))
